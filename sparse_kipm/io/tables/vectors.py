"""What a table means as vectors: which column is which part of the problem."""

import logging
from collections import Counter
from dataclasses import replace
from functools import partial

import numpy as np

from sparse_kipm.errors import InputError
from sparse_kipm.inputs.labels import Labelled, numbering
from sparse_kipm.io import numerals
from sparse_kipm.io.meaning import headings
from sparse_kipm.io.meaning.contents import Expected, FileContents
from sparse_kipm.io.meaning.headings import BOUNDS, RESULTS, part_of
from sparse_kipm.io.source import Lines
from sparse_kipm.io.tables.columns import Column, best_labels, joined
from sparse_kipm.io.tables.separators import SAMPLE, SPACE, cell_count, split
from sparse_kipm.io.tables.table import Table


def read(table: Table, role: str, expected: Expected) -> FileContents:
    """The vector `role`, and the bounds beside it."""
    if role in BOUNDS and expected.n:
        _require_titles(table, role, expected.n)
        table = _with_empty_cells(table, expected.n)
    table = _with_numbered_header(_without_title(table, expected), expected)
    columns = _columns(table, role, expected)
    wanted = _wanted(table, columns, role, expected)
    others = [
        column for column in columns if column not in wanted.values() and column.part in (None, *wanted)
    ]
    leading = [column for column in columns[: min(map(columns.index, wanted.values()))] if column in others]
    keys, length = best_labels(others, leading, expected), len(columns[0].cells)
    labels = joined(keys) if keys else expected.among(table.captions, length)
    found = FileContents(where=f"lines {table.body.numbers[0]} to {table.body.numbers[-1]}")
    others = [column for column in others if column not in keys]
    if (
        keys
        and not keys[0].is_text
        and (
            words := best_labels(
                [c for c in others if c.is_text], [c for c in leading if c.is_text][:1], expected
            )
        )
    ):
        found.aliases = Labelled(np.array(joined(words), dtype=object), (labels,))
        others.remove(words[0])
    cells = [cell for part, column in wanted.items() for cell in column.spelled(part)]
    places = [column.place for column in wanted.values()]
    values = table.convert(cells, lambda k: places[k // length](k % length)).reshape(-1, length)
    found.values = {part: Labelled(vector, (labels,)) for part, vector in zip(wanted, values, strict=True)}
    found.unread = [
        column.unread()
        for column in others
        if any(column.cells)
        and column.heading not in RESULTS
        and not (column in leading and (column.is_label or isinstance(column.labels, range)))
    ]
    if role == "q":
        found.unread += headings.bounds_stated(table.captions)
    if role in BOUNDS and length == 1 != expected.n and leading and not keys:
        logging.getLogger("sparse_kipm").warning("The one entry of %s bounds every variable.", role)
    if "lb" in wanted and not any(wanted["lb"].cells):
        logging.getLogger("sparse_kipm").warning("lb is empty, so x has no lower bound; write 0 for x >= 0.")
    return found


def may_be_headed(table: object, expected: Expected) -> bool:
    """Whether a first line 0 is either pandas' header, or shows a last variable that the triplets omit."""
    return (
        isinstance(table, Table)
        and not (table.header or expected.certain)
        and table.height - 1 == expected.n
        and table.row(0) == ["0"]
    )


def _zero_is_header(table: Table, expected: Expected) -> bool:
    cells, values = table.column(0)[1:], table.numbers([0])[1:, 0].tolist()
    whole = all(map(numerals.is_whole, cells))
    # pandas writes a column all as whole numbers, or all as Python prints a float.
    printed = [cell.replace(",", ".") for cell in cells] == [*map(repr, values)]
    if not (printed or whole):
        return False
    # What writes 3.0 would write 0.0. And beside an empty row of M, a negative q has no solution.
    likely = any(map(float.is_integer, values)) or (values[-1] < 0 and not expected.bounded)
    if whole or not expected.labels or (expected.extensible and not likely):
        raise InputError(
            f"line {table.body.numbers[0]}: 0 is ambiguous, an entry or the header that pandas writes; "
            "remove it if it is the header, or put the header q above it"
        )
    logging.getLogger("sparse_kipm").warning(
        "The first line of q, 0, is read as the header that pandas writes, since the triplets have no "
        "entry for a further variable. Put the header q above it if it is a value."
    )
    return True


def _without_title(table: Table, expected: Expected) -> Table:
    """Words between spaces above a row are a title if none of them is a label."""
    words = table.header or []
    if table.delimiter != SPACE or table.height > 1 or table.width != expected.n or not expected.labels:
        return table
    if not words or expected.shared(words) or any(map(part_of, words)) or numbering(words) is not None:
        return table
    logging.getLogger("sparse_kipm").warning(
        "The line %s is read as a title.", numerals.quoted(" ".join(words))
    )
    return replace(table, header=None)


def _with_numbered_header(table: Table, expected: Expected) -> Table:
    """pandas heads what has no name with 0, 1, ..., and the labels of a row may be numbers."""
    if table.header or table.height < 2:
        return table
    first, second = table.row(0), table.row(1)
    corner = table.width > 1 and not first[0] and second[0] and all(first[first.count("") :])
    above_a_row = table.height == 2 and table.width == expected.n != 1
    if above_a_row and (numbering(first) is not None or expected.shared(first) == table.width):
        return table if table.width == 2 and numerals.counts([first[0], second[0]]) else table.headed()
    if corner and first[-1] and (first[-1] == "0" or table.height == 2):
        return table.headed()
    if first[-1] != "0" or table.height - 1 != expected.n:
        return table
    if may_be_headed(table, expected) and not _zero_is_header(table, expected):
        return table
    # The heading of the labels is known by its name, or by being no label itself.
    is_heading = (len(first[0]) > 1 and headings.is_label(first[0])) or (
        numerals.is_word(first[0]) and expected.shared(second[:1]) > expected.shared(first[:1])
    )
    return table.headed() if table.width == 1 or is_heading else table


def _require_titles(table: Table, role: str, n: int) -> None:
    """Above fewer than n bounds, text that is no heading may be the entries that are missing.

    Skipping it would move the other bounds up, or leave one of them to stand for all.
    """
    if table.height >= n or (table.width >= n and table.height == 1):
        return
    doubtful, lines = {}, Counter(table.skipped.values())
    for number, line in reversed(table.skipped.items()):
        cells = [cell for cell in split(line, table.delimiter if table.width > 1 else "\t") if cell] or [line]
        is_heading = any(headings.is_known(cell) or headings.bounds_hinted(cell) for cell in cells)
        # A word such as `max` that stands in several lines is an entry.
        if is_heading and lines[line] == 1 and not numerals.stands_for_number(cells[-1]):
            break
        doubtful[number] = cells[-1]
    could_be_all = table.lines[1] - min(doubtful, default=0) + 1 >= n
    for number, text in doubtful.items():
        if number <= table.body.numbers[-1] - n:
            return
        if could_be_all or numerals.stands_for_number(text):
            raise InputError(
                f"line {number}: {numerals.quoted(text)} is not a number, and below it are fewer than {n} "
                f"bounds; write a number or inf there, or else replace the line by the heading {role}"
            )
        logging.getLogger("sparse_kipm").warning("The line %s is read as a title.", numerals.quoted(text))


def _with_empty_cells(table: Table, n: int) -> Table:
    """An empty cell at either end of a row, or alone in its line, counts if that gives n entries."""
    (top, last), first = table.lines, table.body.texts[0]
    if table.height == 1 and not table.header and table.width < n == cell_count(first, table.delimiter):
        return replace(table, margin=0, end=n)
    if last - top == n + 1 and not table.header and first in ("0", '"0"') and table.spells_empty:
        table, top = table.headed(), top + 1
    if (
        table.height >= n
        or last - top != n
        or table.comments.difference(table.body.numbers)
        or (table.width > 1 and not all(map(part_of, table.header or [""])))
    ):
        return table
    if table.height == 1 and not table.spells_empty:
        raise InputError(
            f"line {table.body.numbers[0]} is ambiguous, a bound for all or for one entry among empty lines; "
            "remove the empty lines, or write inf in them"
        )
    texts, numbers = dict(zip(table.body.numbers, table.body.texts, strict=True)), range(top + 1, last + 1)
    return replace(table, body=Lines([texts.get(k, "") for k in numbers], [*numbers]))


def _columns(table: Table, role: str, expected: Expected) -> list[Column]:
    header, corner = table.header, table.row(0)[0]
    headed = header is not None and role in map(part_of, header)
    is_heading = (part_of(corner) or headings.bounds_hinted(corner)) and not _is_name(corner, role, expected)
    is_heading = is_heading and not numerals.stands_for_number(corner)
    is_only = (
        expected.n == 1 and expected.certain and corner in (*expected.labels, *map(str, expected.numbers))
    )
    is_entry = table.width == 2 and (table.is_text(0) or is_only) and not is_heading
    labelled = header and (
        headings.is_value(header[-1]) or (len(header[0]) != 1 and headings.is_label(header[0]))
    )
    if (
        table.height == 1
        and table.width > 1
        and not is_entry
        and not (expected.n == 1 and header and (expected.certain or labelled))
    ):
        # Over a single row, the headings may as well be the names of its entries.
        turned = not (
            header and headed and (table.width != expected.n or all(map(headings.is_known, header)))
        )
    else:
        turned = not headed and table.width > 2 and role in map(part_of, table.column(0)[:SAMPLE])
    if not turned:
        return [
            Column(header[j] if header else None, table.column(j), partial(table.place, j))
            for j in range(table.width)
        ]
    skip = int(table.is_text(0) or bool(header and not header[0]))
    columns = [
        Column(row[0] if skip and table.is_text(0) else None, row[skip:], partial(_across, table, k, skip))
        for k, row in enumerate(table.rows)
    ]
    return [Column("", header[skip:], lambda _: "the header"), *columns] if header else columns


def _is_name(heading: str, role: str, expected: Expected) -> bool:
    """Whether a word such as `low` names the only variable, and not another part of the problem."""
    if expected.n != 1 or part_of(heading) == role:
        return False
    return heading in expected.labels or (role == "q" and heading.casefold() in ("low", "high", "min", "max"))


def _across(table: Table, row: int, skip: int, k: int) -> str:
    return table.place(k + skip, row)


def _wanted(table: Table, columns: list[Column], role: str, expected: Expected) -> dict[str, Column]:
    """The column of `role`, and those of the bounds."""
    parts: dict[str, Column] = {}
    for column in columns:
        if column.part and (first := parts.setdefault(column.part, column)) is not column:
            exact = [other for other in (first, column) if (other.heading or "").casefold() == column.part]
            if len(exact) != 1:
                raise InputError(
                    f"two columns are headed as {column.part}, {first.heading!r} and {column.heading!r}; "
                    "remove or rename one"
                )
            parts[column.part] = exact[0]
    if role not in parts:
        own = _unheaded(table, columns, role, expected)
        parts = {part: column for part, column in parts.items() if column is not own} | {role: own}
    return {
        part: column for part, column in parts.items() if part == role or (part in BOUNDS and role != "x")
    }


def _unheaded(table: Table, columns: list[Column], role: str, expected: Expected) -> Column:
    """The only column of numbers that is neither labels nor headed as something else."""
    if {"x", "s"} <= {(column.heading or "").casefold() for column in columns}:
        raise InputError(f"it holds a result, x and s, but was given as {role}")
    known = expected.labels or {*map(str, expected.numbers)}
    blank = role in BOUNDS and not table.header and len(columns) == 2 and not any(columns[1].cells)
    if blank and {*columns[0].cells} == known:
        if numbering(columns[0].cells) is None:
            return columns[1]
        raise InputError(
            f"line {table.body.numbers[0]} on is ambiguous, values or an index beside empty cells; remove "
            f"the separator at the end of each line, or put the header index,{role} above it"
        )
    numbers = [column for column in columns if not column.is_text and any(column.cells)] or columns[-1:]
    valued = [column for column in columns if headings.is_value(column.heading or "") and not column.is_text]
    if len(valued) == 1:
        numbers = valued
    else:
        labels = [
            column for column in numbers[:-1] if column.numbers_entries(expected, first=column is columns[0])
        ]
        numbers = [column for column in numbers if column not in labels]
        numbers = [column for column in numbers if not column.is_label] or numbers
        for column in numbers if len(numbers) == 1 or all(column.part for column in numbers) else []:
            if not _is_name(column.heading or "", role, expected):
                headings.require_role(column.heading or "", role)
    if len(numbers) != 1:
        raise InputError(
            f"{role} must be one row or one column, but the table from line {table.body.numbers[0]} on is "
            f"{table.height} x {table.width}; head the column that is meant with {role!r}"
        )
    for later in columns[columns.index(numbers[0]) + 1 :]:
        _require_remarks(later, numbers[0], role, expected)
    if (hinted := headings.bounds_hinted(numbers[0].heading or "")) and role not in hinted:
        logging.getLogger("sparse_kipm").warning(
            "The column %r is read as %s, though its heading suggests %s.",
            numbers[0].heading,
            role,
            " or ".join(hinted),
        )
    if role not in map(part_of, table.captions):
        for caption in table.captions:
            headings.require_role(caption, role)
    return numbers[0]


def _require_remarks(later: Column, chosen: Column, role: str, expected: Expected) -> None:
    """Text after the `chosen` numbers must not be the values beside their index, or a factor of theirs."""
    if not later.is_text or (later.heading and later.is_label) or expected.shared(later.cells):
        return
    heading, texts = later.heading or "", [k for k, cell in enumerate(later.cells) if numerals.is_word(cell)]
    announced = headings.is_value(heading) or role in headings.bounds_hinted(heading)
    counting = numerals.counts(chosen.cells) and role in BOUNDS and (chosen.is_label or not heading)
    entries = any(numerals.stands_for_number(cell) or numerals.is_number(cell) for cell in later.cells)
    is_index = numerals.are_labels(chosen.cells) and not headings.is_value(chosen.heading or "")
    if is_index and (announced or counting or entries):
        raise InputError(
            f"{later.place(texts[0])}: {numerals.quoted(later.cells[texts[0]])} is not a real number; if the "
            f"column before it holds {role} and is no index, head it {role!r}"
        )
    if not heading and numerals.are_factors(later.cells):
        raise InputError(
            f"{later.place(texts[0])} on: the words after the numbers, such as "
            f"{numerals.quoted(later.cells[texts[0]])}, may scale them; write plain numbers in one unit"
        )
