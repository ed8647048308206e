"""Delimited text as a rectangle of cells, under its header and whatever else stands above it."""

import logging
import re
from collections import Counter
from collections.abc import Callable, Sequence, Set
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product, takewhile

import numpy as np

from sparse_kipm.errors import InputError
from sparse_kipm.inputs.arrays import Vector
from sparse_kipm.inputs.labels import loosely, unless_made_up
from sparse_kipm.io import numerals
from sparse_kipm.io.meaning import headings
from sparse_kipm.io.meaning.headings import part_of
from sparse_kipm.io.numerals import is_number, is_word
from sparse_kipm.io.source import Lines
from sparse_kipm.io.tables import separators
from sparse_kipm.io.tables.separators import SAMPLE, SPACE, split

#: A header is looked for in this many lines at the top.
_MAX_TITLE_LINES = 5
#: In a table of more than this many columns, the leading ones are cut off without splitting the rest.
_WIDE_TABLE_COLUMNS = 100
_MAX_LABEL_COLUMNS = 4
_MISTYPED = re.compile(r"[+-]?[.,]?\d\S*")
# MATLAB and Octave print a common factor above the numbers.
_FACTOR = re.compile(r" *(?:(\d\.?\d*e[+-]?\d+) *\*|Common scale factor is +(\d\.?\d*(?:e[+-]?\d+)?)) *")
_SCALE = re.compile(
    r"((?<!-)\bscal(e|ed|ing)|\bmultipl(y|ied|ier)|\bdivided?|^factor)( factor)?( by| is| of|\s*[:=])?\s*\d"
    r"|(?<!\d)(?<!\d )(\bx|[\u00d7*/]|\btimes|\bunits?( of|:)) ?(1[,.' ]?000|1(\.0*)?e[+-]?\d|10\^)|^-q( |$)",
    re.IGNORECASE,
)
_PROSE = frozenset({"the", "of", "for", "and", "with", "our", "my", "this", "by", "matrix", "vector"})
_SIZES = re.compile("nnz|non-?zeros", re.IGNORECASE)
_UNIT = re.compile(r"\bin (thousands|millions|billions|per ?cent)\b|\btransposed\b", re.IGNORECASE)


@dataclass(frozen=True)
class Table:
    """The cells `margin` to `end - 1` of each line of `body`.

    A first row that holds a number is left in the body, since only the size of the problem can tell
    whether it is a header. `captions` are the titles and comments above, and `lines` is the number of
    the header's line and of the file's last.
    """

    body: Lines
    delimiter: str
    margin: int
    end: int
    header: list[str] | None = None
    captions: tuple[str, ...] = ()
    lines: tuple[int, int] = (0, 0)
    decimal: str | None = None
    factor: float = 1.0
    #: Whether a line is an empty cell between quotes, as pandas writes in a single column.
    spells_empty: bool = False
    #: Whether the header was found in a comment or a title, which may speak of something else.
    commented: bool = False
    #: The lines above the body that are no comments, the header among them, by their numbers.
    skipped: dict[int, str] = field(default_factory=dict)
    #: The numbers of the comment lines below the first row.
    comments: frozenset[int] = frozenset()

    @property
    def width(self) -> int:
        return self.end - self.margin

    @property
    def height(self) -> int:
        return len(self.body.texts)

    @cached_property
    def rows(self) -> list[list[str]]:
        return [self.row(k) for k in range(self.height)]

    def row(self, k: int) -> list[str]:
        line = self.body.texts[k]
        row = split(line, self.delimiter)
        if len(row) < self.end and (not line or self.end <= separators.cell_count(line, self.delimiter)):
            row += [""] * (self.end - len(row))
        if len(row) != self.end or any(row[: self.margin]):
            found = len(row) - self.margin + sum(map(bool, row[: self.margin]))
            shifted = self.delimiter == "," and found > self.width
            raise InputError(
                f"line {self.body.numbers[k]}: {numerals.quoted(line.strip())} has {found} cell(s) where the "
                f"table has {self.width} column(s){'; a number must not contain an unquoted comma' * shifted}"
            )
        return row[self.margin :]

    def column(self, j: int) -> list[str]:
        if (
            self.width > _WIDE_TABLE_COLUMNS
            and j < _MAX_LABEL_COLUMNS
            and not self.margin
            and "rows" not in vars(self)
        ):
            # The labels of a large matrix are needed before its numbers, which may never be.
            mark = self.delimiter.strip(SPACE) or None
            if not any('"' in line for line in self.body.texts):
                heads = [line.split(mark, _MAX_LABEL_COLUMNS) for line in self.body.texts]
                if all(len(head) > _MAX_LABEL_COLUMNS for head in heads):
                    return [head[j].strip() for head in heads]
        return [row[j] for row in self.rows]

    def is_text(self, j: int) -> bool:
        """Whether column j holds words, to judge by its end."""
        return numerals.are_words([row[j] for row in self._sample])

    @cached_property
    def _sample(self) -> list[list[str]]:
        return [self.row(k) for k in range(self.height)[-SAMPLE:]]

    def place(self, column: int, row: int) -> str:
        return f"line {self.body.numbers[row]}, column {self.margin + column + 1}"

    def headed(self) -> "Table":
        """The table with its first row as the header."""
        lines = self.body.numbers[0], self.lines[1]
        return replace(self, header=self.row(0), body=self.body.after(1), lines=lines, commented=False)

    def numbers(self, columns: Sequence[int]) -> Vector:
        """These columns as a matrix."""
        if not self.margin and self.decimal != "," and self.delimiter != ";":
            values = numerals.plain_rows(self.body, self.end, self.delimiter.strip(SPACE) or None)
            if values is not None:
                return self.factor * values[:, columns]
        cells, width = [row[j] for row in self.rows for j in columns], len(columns)
        return self.convert(cells, lambda k: self.place(columns[k % width], k // width)).reshape(-1, width)

    def convert(self, cells: list[str], place: Callable[[int], str]) -> Vector:
        """The values of some cells, which settle the decimal mark together."""
        return self.factor * numerals.convert(cells, place, self.decimal, continental=self.delimiter == ";")


def parse(text: str, decimal: str | None, role: str, labels: Set[str], delimiter: str | None = None) -> Table:
    """Find the table that should hold `role`: M, or the name of a vector whose `labels` may be known."""
    lines, declared = separators.records(text)
    lines, factor = _without_factor(lines)
    table = (
        _by_heading(lines, role)
        or _by_labels(lines, labels, [mark for mark in separators.MARKS if mark != decimal])
        or _by_numbers(
            lines, delimiter or declared or separators.delimiter_of(lines, decimal, vector=role != "M")
        )
    )
    start, top = table.body.numbers[0], table.lines[0]
    above = enumerate(text.split("\n", start - 1)[: start - 1], 1)
    captions = {k: caption for k, line in above if k != top and (caption := line.strip('#%," \t;|'))}
    below = enumerate(text.split("\n")[start:] if "#" in text or "%" in text else [], start + 1)
    comments = {k: line for k, line in below if line.lstrip().startswith(("#", "%"))}
    _require_unscaled(comments)
    _require_unscaled(captions | {top: " ".join(filter(part_of, table.header or []))})
    skipped = dict(takewhile(lambda line: line[0] < start, zip(lines.numbers, lines.texts, strict=True)))
    _require_no_formula(table, skipped)
    return replace(
        table,
        skipped=skipped,
        comments=frozenset(comments),
        header=table.header or _header_among([*captions.values()], table, role),
        commented=not table.header,
        captions=tuple(captions.values()),
        lines=(top or max(captions, default=0), text.count("\n") + (not text.endswith("\n"))),
        decimal=decimal,
        factor=factor,
        spells_empty='\n""\n' in f"\n{text}\n",
    )


def _without_factor(lines: Lines) -> tuple[Lines, float]:
    for k, line in enumerate(lines.texts[:-1][:_MAX_TITLE_LINES]):
        if match := _FACTOR.fullmatch(line):
            logging.getLogger("sparse_kipm").warning(
                "The numbers are multiplied by %s. They were rounded for display, so save them if you can.",
                match[1] or match[2],
            )
            return lines.after(k + 1), float(match[1] or match[2])
        if _MISTYPED.match(line.strip()):
            break
    return lines, 1.0


def _require_unscaled(captions: dict[int, str]) -> None:
    for number, line in captions.items():
        if _SCALE.search(line[:200]) and not _FACTOR.fullmatch(line):
            raise InputError(
                f"line {number}: {numerals.quoted(line)} may scale the numbers below it; apply it to them "
                "if it does, and remove the line"
            )
        if unit := _UNIT.search(line):
            logging.getLogger("sparse_kipm").warning(
                "Line %d says %r; the numbers are read as they stand.", number, unit[0]
            )


def _require_no_formula(table: Table, skipped: dict[int, str]) -> None:
    """A formula right above a number is an entry that was never computed, and no title or heading."""
    for number, line in [*skipped.items()][-1:]:
        above, below = (split(text, table.delimiter) for text in (line, table.body.texts[0]))
        for cell, under in zip(above, below, strict=False):
            if numerals.is_formula(cell) and not cell.startswith("#") and not is_word(under):
                raise InputError(
                    f"line {number}: {numerals.quoted(cell)} is not a number{numerals.FORMULA_ADVICE}"
                )


def _by_heading(lines: Lines, role: str) -> Table | None:
    """The table under a header that names `role` or triplets, whatever its other columns hold."""
    for (k, line), delimiter in product(enumerate(lines.texts[:-1][:_MAX_TITLE_LINES]), separators.MARKS):
        header = _heading_cells(line, delimiter) if delimiter in line else []
        if len(header) < 2 + (role == "M") or any(map(is_number, header)):
            continue
        named = None not in headings.index_columns(header) if role == "M" else role in map(part_of, header)
        body = lines.after(k + 1)
        counts = [separators.cell_count(row, delimiter) for row in body.texts[-SAMPLE:]]
        # Where only some rows fill the last column, the header alone tells that it is there.
        lengths = {len(split(row, delimiter)) for row in body.texts[-SAMPLE:]}
        ragged = {*counts} == {len(header)} and len(lengths) > 1 and len(header) > 2 and all(header[1:])
        named |= ragged and any(map(is_number, split(body.texts[0], delimiter)))
        if named and max(counts) >= len(header):
            if min(counts) > len(header) and _lacks_corner(header, body, delimiter):
                header = ["", *header]
            margin = _margin([header, *(split(row, delimiter) for row in body.texts[-SAMPLE:])])
            return Table(body, delimiter, margin, len(header), header[margin:], lines=(lines.numbers[k], 0))
    return None


def _by_labels(lines: Lines, labels: Set[str], marks: list[str]) -> Table | None:
    """The table whose rows begin with the known labels, even if they hold nothing else."""
    # Two labels above two whole numbers would pass for one column with decimal commas.
    rows = [split(line, ",") for line in lines.texts] if "," in marks and len(lines.texts) == 2 else [[]]
    if len(rows[0]) == len(rows[-1]) == 2 and {*rows[0]} == labels and all(map(numerals.is_whole, rows[1])):
        return Table(lines, ",", 0, 2)
    top = len(lines.texts) - len(labels)
    for delimiter in marks if labels and top >= 0 else []:
        body = lines.after(top)
        width = separators.cell_count(body.texts[-1], delimiter)
        if width != 2 or {(split(line, delimiter) or [""])[0] for line in body.texts} != labels:
            continue
        if top and len(header := split(lines.texts[top - 1], delimiter)) == width:
            is_data = not is_word(header[1]) and not (header[1] == "0" and headings.is_label(header[0]))
            return (
                None
                if is_data
                else Table(body, delimiter, 0, width, header, lines=(lines.numbers[top - 1], 0))
            )
        return None if top else Table(body, delimiter, 0, width)
    return None


def _by_numbers(lines: Lines, delimiter: str) -> Table:
    """The table whose rows look like the last lines, and its header if the line above it fits."""
    last = [split(line, delimiter) for line in reversed(lines.texts[-SAMPLE:])]
    rows = [row for row in last if any(map(is_number, row))] or [
        row for row in last if any(map(numerals.is_absent, row))
    ]
    if not rows:
        found = numerals.quoted(lines.texts[-1].strip())
        raise InputError(f"line {lines.numbers[-1]}: expected real numbers, but found {found}")
    widths = Counter(map(len, rows))
    # A row that ends in empty cells is shorter, so a tie goes to the longer one unless that is a title.
    plain = {len(row) for row in rows if not any(map(is_word, row))}
    end = max(widths, key=lambda width: (widths[width], width if width in plain else 0))
    rows = [row for row in last if len(row) == end and not all(map(is_word, filter(None, row)))]
    margin = _margin(rows + [row for row in last[:1] if len(row) < end])
    labels = 0
    while margin + labels < end - 1 and numerals.are_words([row[margin + labels] for row in rows]):
        labels += 1
    table = Table(lines, delimiter, margin, end)
    start = _first_data_row(table, labels)
    # A header without a corner is told by its length, even if it is all numbers.
    for k in (start, start - 1)[: 1 + bool(start)]:
        header, body = _heading_cells(lines.texts[k], delimiter), lines.after(k + 1)
        if len(header) == end - 1 and _lacks_corner(header, body, delimiter):
            header = ["", *header]
        elif k == start:
            continue
        if len(header) == end and (k == start or not _is_title(lines.after(k), header, delimiter)):
            return replace(table, body=body, header=header[margin:], lines=(lines.numbers[k], 0))
    return replace(table, body=lines.after(start))


def _is_title(lines: Lines, words: list[str], delimiter: str) -> bool:
    """A title may have a word for each column by chance. It stands apart, or has the marks of a sentence."""
    if delimiter != SPACE or '"' in lines.texts[0] or all(map(headings.is_known, words[1:] or words)):
        return False
    if len(words) > 1 and not _PROSE.isdisjoint(map(str.casefold, words)):
        return True
    gaps = np.diff(lines.numbers[:3])
    apart = gaps[0] > (gaps[1] if len(gaps) > 1 else 1)
    return bool(apart and not any(map(part_of, words))) or any(word.endswith((":", ",")) for word in words)


def _margin(rows: list[list[str]]) -> int:
    """How many columns are empty on the left."""
    return min((next((k for k, cell in enumerate(row) if cell), 0) for row in rows), default=0)


def _heading_cells(line: str, delimiter: str) -> list[str]:
    """R heads a column that has no name with a pair of quotes."""
    cells = split(line, delimiter)
    return cells + [""] * (line.endswith(f'"{delimiter}""') and len(cells) > 1)


def _lacks_corner(header: list[str], body: Lines, delimiter: str) -> bool:
    """Whether the rows begin with labels for which the header has no cell, as R and printed frames do."""
    rows = [split(line, delimiter) for line in body.texts[:SAMPLE]]
    if not rows or not header[0] or max(map(len, rows)) <= len(header):
        return False
    labels, words = [row[0] for row in rows], not any(map(is_number, header))
    if loosely(labels) == loosely(header[:SAMPLE]) or (
        body.texts[0].startswith('"') and not body.texts[0].endswith('"')
    ):
        return len(rows) > 1 or (words and not (len(header) == 1 and part_of(labels[0])))
    made_up = isinstance(unless_made_up(header), range) and (words or delimiter == SPACE)
    if numerals.are_words(labels):
        return delimiter == SPACE and (words or made_up)
    known = all(map(headings.is_known, header)) and (len(header) > 2 or part_of(header[0]) is not None)
    counted = words and numerals.counts(labels) and len(header) < len(body.texts) - 1
    return counted or (len(rows) > 1 and (made_up or known) and numerals.are_labels(labels))


def _first_data_row(table: Table, labels: int) -> int:
    texts, delimiter = table.body.texts, table.delimiter
    # A title such as "Table 1" looks like a label and its value, unless a plain header follows it.
    for k, line in reversed([*enumerate(texts[:-1][:_MAX_TITLE_LINES] if labels else [])]):
        words = [*filter(None, row := split(line, delimiter))]
        if len(row) == table.end and all(map(is_word, words)) and any(map(headings.is_known, words)):
            return k + 1
    start = next((k for k, line in enumerate(texts) if _is_data(split(line, delimiter), table, labels)), 0)
    # Labels without values are data, if a header stands above them.
    for k in reversed(range(start if labels and delimiter != SPACE else 0)):
        if (count := len(split(texts[k], delimiter))) != table.margin + labels:
            return k + 1 if count == table.end else start
    return start


def _is_data(cells: list[str], table: Table, labels: int) -> bool:
    """Whether a row is data, sound or not. A faulty first row must not be skipped as a title."""
    filled = [cell for cell in cells if cell]
    if not any(map(is_word, filled)) or all(map(_MISTYPED.fullmatch, filled)):
        return True
    if len(cells) == table.end and (labels or table.delimiter != SPACE):
        return any(cell and not is_word(cell) for cell in cells[table.margin + labels :])
    numbers = sum(map(is_number, filled))
    return 2 * numbers > len(filled) or (len(cells) == table.end and not is_word(filled[0]))


def _header_among(captions: list[str], table: Table, role: str) -> list[str] | None:
    """numpy writes the header as a comment, which may say more around it: `columns: q lb ub (EUR)`."""
    width = table.width
    for caption in reversed(captions if width > 1 else []):
        words = re.findall(r"[^\s,;|\"'()\[\]]+", caption[:200].rpartition(":")[2])
        parts = {*map(part_of, words)} - {None, "M"}
        for header in (words[k : k + width] for k in reversed(range(len(words) - width + 1))):
            if role == "M":
                i, j = headings.index_columns(header)
                fits = i is not None and j is not None and abs(i - j) == 1 and not _SIZES.search(caption)
                fits = fits and width in (3, len(words)) and table.is_text(i or 0) == table.is_text(j or 0)
                fits = fits and not (width == 3 and table.is_text(3 - (i or 0) - (j or 0)))
            else:
                fits = (
                    bool(parts)
                    and parts <= {*map(part_of, header)}
                    and not any(map(headings.is_value, header))
                )
            unknown = sum(not headings.is_known(word) and not headings.bounds_hinted(word) for word in header)
            if fits and unknown <= (len(words) == width > 2):
                return header
    return None
