"""What a table means as a dense matrix, with the labels around it."""

from dataclasses import dataclass
from functools import partial

from sparse_kipm.errors import InputError
from sparse_kipm.inputs.labels import Labelled, Labels, loosely, unless_made_up
from sparse_kipm.io import numerals
from sparse_kipm.io.meaning import headings
from sparse_kipm.io.meaning.contents import FileContents
from sparse_kipm.io.meaning.headings import BOUNDS, part_of
from sparse_kipm.io.tables.columns import Column, joined
from sparse_kipm.io.tables.table import Table


@dataclass(frozen=True)
class Dense:
    """The `columns` of a table that hold M. Their numbers are parsed last, after q has been checked."""

    table: Table
    columns: list[int]
    axes: tuple[Labels | None, Labels | None]

    def matrix(self) -> Labelled:
        """M with its labels."""
        return Labelled(self.table.numbers(self.columns), self.axes)


def read(table: Table) -> FileContents:
    """M as a `Dense`, and q and the bounds if they stand in further columns."""
    header, labels = table.header or [""] * table.width, _label_columns(table)

    def column_at(j: int) -> Column:
        return Column(header[j], table.column(j), partial(table.place, j))

    further = range(labels + table.height, table.width)
    beside = [j for j in range(labels, table.width) if part_of(header[j]) in ("q", *BOUNDS)]
    if len(beside) != len(further):
        # A variable may be called q or max, so the columns of M come first unless the count says otherwise.
        beside = [j for j in beside if j in further]
    remarks = [
        j
        for j in further
        if header[j] and j not in beside and not any(map(numerals.is_number, table.column(j)))
    ]
    if table.width - labels != table.height + len({part_of(header[j]) for j in beside}) + len(remarks):
        raise InputError(
            f"M must be square, or three columns of row, column and value, but the table from line "
            f"{table.body.numbers[0]} on is {table.height} x {table.width - labels}"
        )
    own = sorted({*range(labels, table.width)} - {*beside, *remarks})
    across = [header[j] for j in own]
    keys = [column_at(j) for j in range(labels)]
    keys = [key for key in keys if not isinstance(key.labels, range)] or keys[:1]
    if not keys or isinstance(keys[0].labels, range):
        # The labels of the rows may come last.
        repeating = [j for j in remarks if {*loosely(table.column(j))} & {*loosely(across)}][:1]
        keys, remarks = [*map(column_at, repeating)] or keys, [j for j in remarks if j not in repeating]
    down = joined(keys) if keys else None
    found = FileContents({"M": Dense(table, own, (down, unless_made_up(across) if all(across) else None))})
    found.unread = [column_at(j).unread() for j in remarks]
    for column in map(column_at, beside):
        part = column.part or ""
        found.values[part] = Labelled(table.convert(column.spelled(part), column.place), (down,))
    return found


def with_numbered_header(table: Table) -> Table:
    """A first row that holds numbers is a header if they are labels, and the rest is square."""
    if table.header or table.height < 2:
        return table
    first = table.row(0)
    corner = not numerals.is_number(first[0])
    cells = first[corner:]
    if len(cells) != table.height - 1 or (table.width == 3 and not corner):
        return table
    if corner:
        is_header = numerals.counts(cells) or (len({*cells}) == len(cells) and repeats_labels(table.headed()))
    else:
        is_header = _are_labels(cells, table.row(1)) and (table.width > 3 or cells[0] == "0")
    return table.headed() if is_header else table


def repeats_labels(table: Table) -> bool:
    """Whether the table is square after its first column, and most of that column is in the header."""
    if not table.header or table.width != table.height + 1:
        return False
    return 2 * len({*loosely(table.header[1:])} & {*loosely(table.column(0))}) > table.height


def _label_columns(table: Table) -> int:
    words = next((j for j in range(table.width) if not table.is_text(j)), 0)
    if words or table.width <= table.height:
        return words
    if (
        table.header
        and table.width > table.height + 1
        and table.is_text(1)
        and numerals.counts(table.column(0))
    ):
        # pandas' index stands before the labels.
        return 2
    if table.header:
        return int(headings.is_label(table.header[0]) or repeats_labels(table))
    return int(table.width == table.height + 1 > 2 and _are_labels(table.column(0), table.column(1)))


def _are_labels(cells: list[str], beside: list[str]) -> bool:
    """Whether numbers count, or are whole and all differ while those beside them are not whole."""
    return numerals.counts(cells) or (numerals.are_labels(cells) and not all(map(numerals.is_whole, beside)))
