"""The columns of a table, and which of them label its entries."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from sparse_kipm.inputs.labels import Labels, Names, numbering, unless_made_up
from sparse_kipm.io import numerals
from sparse_kipm.io.meaning import headings
from sparse_kipm.io.meaning.contents import Expected
from sparse_kipm.io.meaning.headings import BOUNDS, Unread
from sparse_kipm.io.tables.separators import SAMPLE

_GUARDED = re.compile(r"^'(?=\s*[=@+-])")
_NAMELESS = re.compile(r"(index|unnamed: \d|#)?", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Column:
    """A column, or a row of a table that lies on its side. Without a header, its heading is None."""

    heading: str | None
    cells: list[str]
    place: Callable[[int], str]

    @cached_property
    def part(self) -> str | None:
        """The vector that the heading names."""
        part = headings.part_of(self.heading or "")
        return None if part == "M" else part

    @cached_property
    def is_text(self) -> bool:
        return numerals.are_words(self.cells[-SAMPLE:])

    @property
    def is_label(self) -> bool:
        """Whether it is headed as labels are."""
        return self.heading is not None and headings.is_label(self.heading)

    @cached_property
    def labels(self) -> Labels:
        """A count is a tool's default, unless the heading says what it counts."""
        labels = [_GUARDED.sub("", cell) for cell in self._whole_numbers]
        return (
            unless_made_up(labels) if _NAMELESS.fullmatch(self.heading or "") or labels[0] != "1" else labels
        )

    def spelled(self, part: str) -> list[str]:
        """The cells, with an infinity for each bound that is left out."""
        infinity = "-inf" if part == "lb" else "inf"
        return (
            [infinity if numerals.is_absent(cell) else cell for cell in self.cells]
            if part in BOUNDS
            else self.cells
        )

    def numbers_entries(self, expected: Expected, *, first: bool) -> bool:
        """Whether these numbers are labels, such as those of buses. `first` says that no column precedes."""
        if self.part or self.is_label:
            return not self.part and all(self.cells)
        cells = self._whole_numbers
        if not numerals.are_labels(cells) or headings.bounds_hinted(self.heading or ""):
            return False
        fits, counts = 0 < expected.shared(cells) == len(expected.labels), numbering(cells) is not None
        return (first and (fits or counts)) if self.heading is None else (first or (fits and not counts))

    def unread(self) -> Unread:
        """The column as one that has no meaning by its heading. Infinities give a bound away."""
        numbers = [cell.casefold() for cell in self.cells if numerals.is_number(cell)]
        sides = {"lb" if cell[0] == "-" else "ub" for cell in numbers if "inf" in cell or "\u221e" in cell}
        has_digits = numbers or any(
            cell[:1] in "[(" or cell[0].isdigit() or numerals.is_formula(cell)
            for cell in filter(None, self.cells)
        )
        hinted = headings.bounds_hinted(self.heading or "") if has_digits else ()
        what = (
            f"the column {numerals.quoted(self.heading)}"
            if self.heading
            else f"the column at {self.place(0)}"
        )
        return Unread(what, tuple(sorted(sides)) or hinted)

    @cached_property
    def _whole_numbers(self) -> list[str]:
        """numpy saves an index as floats, with the rest of its table."""
        try:
            numbers = [*map(float, self.cells)]
        except ValueError:
            return self.cells
        as_floats = all("." in cell for cell in self.cells) and all(map(float.is_integer, numbers))
        return [str(int(number)) for number in numbers] if as_floats else self.cells


def best_labels(others: list[Column], leading: list[Column], expected: Expected) -> list[Column]:
    """The columns that label the entries: the best one, or several that do so only together.

    `others` are all that hold no part of the problem, and `leading` those of them before the values.
    """
    # A column that repeats itself, such as a region, may stand before the labels.
    first = next((column for column in leading if len({*column.cells}) == len(column.cells)), None)
    firsts = leading[:1] + [first] * (first is not None and numbering(first.cells) is not None)
    choices = [
        [column]
        for column in others
        if (column.is_text or column.numbers_entries(expected, first=column in firsts))
        and not isinstance(column.labels, range)
    ]
    several = [column for column in leading if not isinstance(column.labels, range)]
    if len(several) > 1 and len({*several[0].cells}) < len(several[0].cells):
        choices.append(several)
    by_words = not all(map(numerals.is_number, expected.labels))

    def merit(columns: list[Column]) -> tuple[int, ...]:
        """All zeros for what labels nothing, such as remarks, or years where the matrix has words."""
        texts, first = Names(joined(columns)), columns[0]
        distinct = len({*texts}) == len(texts)
        placed = first.is_label or (first in leading and (distinct or not expected.labels))
        fit = placed and (first.is_text or not by_words or numbering(texts) is not None)
        # Beside a matrix without labels, only numbers can tell the order.
        ordering = not expected.labels and numbering(texts) is not None
        virtues = True, distinct, ordering, first.is_text, first.is_label
        return distinct * expected.shared(texts), *(fit and virtue for virtue in virtues)

    best = max(choices, key=merit, default=[])
    return best if best and any(merit(best)) else []


def joined(columns: list[Column]) -> Labels:
    """The labels of one column, or tuples from several."""
    return columns[0].labels if len(columns) == 1 else [*zip(*(c.cells for c in columns), strict=True)]
