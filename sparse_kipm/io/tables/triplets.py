"""What a table means as triplets of row, column and value, which go by number or by name."""

import logging
import re
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from sparse_kipm.errors import InputError
from sparse_kipm.inputs.arrays import Vector
from sparse_kipm.inputs.labels import Labelled, Labels, Names, listing, locate, numbering
from sparse_kipm.io import numerals
from sparse_kipm.io.meaning import headings
from sparse_kipm.io.meaning.contents import Expected
from sparse_kipm.io.meaning.headings import Unread, part_of
from sparse_kipm.io.tables import full_matrix
from sparse_kipm.io.tables.separators import SAMPLE
from sparse_kipm.io.tables.table import Table

_BASE_ADVICE = "--index-base 0 or 1 (index_base= in Python)"
_SYMMETRIC = re.compile(r"(?<!not )(?<!non-)(?<!non )\bsymmetric\b", re.IGNORECASE)
_UNNAMED = ["0", "1", "2"]


def find(table: Table, index_base: int | None) -> "Triplets | None":
    """The triplets that a table holds, or may hold if it is 3 x 3."""
    if table.width < 3:
        return None
    first = table.row(0)
    # pandas heads what has no name with numbers from 0.
    unnamed = first[-1] == "0" and table.width < 5 and not any(map(numerals.is_number, first[:-1]))
    unnamed |= first == ["", *_UNNAMED] or (first == _UNNAMED and table.is_text(0))
    if unnamed and not table.header and table.height > 1:
        table = table.headed()
    header = table.header or [""] * table.width
    has_corner = table.width == 3 == table.height + 1 and not header[0] and all(header[1:])
    if has_corner or (full_matrix.repeats_labels(table) and header[1:] != _UNNAMED):
        return None
    if table.width == table.height > 3 and all(header) and not any(map(headings.is_value, header)):
        return None
    i, j = headings.index_columns(header)
    labelled = table.is_text(0) or (table.header is not None and headings.is_label(header[0]))
    labelled |= table.width == 4 != table.height and numerals.counts(table.column(0))
    rest = [k for k in range(table.width == 4 and labelled, table.width) if k not in (i, j)]
    valued = [k for k in rest if headings.is_value(header[k]) or part_of(header[k]) in ("M", "x")]
    if i is not None and j is not None:
        value = valued or (rest if len(rest) == 1 else [k for k in rest if not table.is_text(k)])
        certain = not (table.commented and table.height == 3 == table.width) or table.is_text(i)
        return Triplets(table, (i, j, value[0]), index_base, certain) if len(value) == 1 else None
    if len(rest) + (i is not None) + (j is not None) != 3:
        return None
    # Without both partners, x and m may as well be indices.
    valued = [k for k in valued if header[k] == "M" or headings.is_value(header[k])]
    rest.remove(last := valued[0] if len(valued) == 1 and header[-3:] != _UNNAMED else rest[-1])
    i, j = rest.pop(0) if i is None else i, rest[-1] if j is None else j
    if headings.are_reversed(header[i], header[j]):
        i, j = j, i
    if table.is_text(i) != table.is_text(j) or (
        table.width == 4 == table.height + 1 and table.is_text(0) and not table.is_text(1)
    ):
        return None
    return Triplets(table, (i, j, last), index_base, certain=table.is_text(i))


@dataclass(frozen=True)
class Triplets:
    """Three `columns` of a table, whose meaning depends on q. Unless `certain`, they may be dense."""

    table: Table
    columns: tuple[int, int, int]
    base: int | None
    certain: bool

    def unread(self) -> list[Unread]:
        """The other columns."""
        others = [cell for k, cell in enumerate(self.table.header or []) if k not in self.columns]
        return [
            Unread(f"the column {cell!r}", headings.bounds_hinted(cell))
            for cell in others
            if not headings.is_label(cell)
        ]

    def expected(self) -> Expected:
        """What the triplets suggest of the variables."""
        if self._words:
            return Expected(len({*self._words}), frozenset(self._words), certain=False)
        indices = np.unique(self._entries[int(self._may_be_headed) :, :2])
        if not np.isfinite(indices).all():
            return Expected(None)
        n = int(indices[-1]) + int(indices[0] == 0 or self.base == 0)
        if self._may_be_dense(self.table.height - self._may_be_headed):
            return Expected(3, certain=n != 4 or not np.isin(indices, np.arange(5)).all())
        labels = frozenset(_as_text(indices))
        return Expected(
            n if len(labels) <= n <= len(labels) + 1 else len(labels),
            labels,
            certain=False,
            extensible=self.base is not None or "0" in labels,
            decimal_commas=self.table.delimiter != "," and "," in "".join(self.table.body.texts[-SAMPLE:]),
        )

    def matrix(self, n: int | None, labels: Labels | None) -> object:
        """M, for a q of this length and with these labels."""
        table, base = self.table, self.base
        names = None if labels is None or isinstance(labels, range) else Names(labels)
        if self._words:
            if n is not None and names is None:
                raise InputError(
                    "its triplets go by name, so q needs names too; put them in a column before q"
                )
            return self._by_label(self._words, names or Names(dict.fromkeys(self._words)))
        if self._may_be_headed and self._has_header(n):
            return replace(self, table=table.headed()).matrix(n, labels)
        if self._may_be_dense(table.height) and n in (3, None) and self._is_dense(names):
            return (
                full_matrix.read(replace(table, header=None) if table.commented else table)
                .values["M"]
                .matrix()
            )
        if table.header and not self.certain and numbering(table.header[-3:]) is None:
            logging.getLogger("sparse_kipm").warning(
                "The columns %s are read as row, column and value.",
                listing([table.header[k] for k in self.columns]),
            )
        if names and base is None:
            indices, numbers = self._entries[:, :2], numbering(names)
            known = locate(names, _as_text(np.unique(indices))) >= 0
            if numbers is None and (known.all() or (known.any() and indices.max() > len(names))):
                return self._by_label(_as_text(indices.ravel()), names)
            base = int(numbers.min()) if numbers is not None and known.all() else None
        return self._by_position(n, base)

    @cached_property
    def _words(self) -> list[str]:
        """The row and the column of each entry in turn, unless they are numbers."""
        last = (self.table.row(k) for k in range(self.table.height)[-SAMPLE:])
        named = sum(numerals.is_word(row[k]) for row in last for k in self.columns[:2]) > 1
        return [row[k] for row in self.table.rows for k in self.columns[:2]] if named else []

    @cached_property
    def _entries(self) -> Vector:
        return self.table.numbers(self.columns)

    @property
    def _may_be_headed(self) -> bool:
        """pandas heads three columns that have no names with 0, 1, 2."""
        return not self.table.header and self.table.height > 1 and self.table.row(0) == _UNNAMED

    def _may_be_dense(self, height: int) -> bool:
        return height == 3 and not self.certain and self.base is None

    def _place(self, k: int) -> str:
        return f"line {self.table.body.numbers[k // 2]}"

    def _has_header(self, n: int | None) -> bool:
        """Whether a first line 0,1,2 is a header and not the entry M[0, 1] = 2."""
        indices = self._entries[1:, :2]
        others_too = any(
            numerals.is_whole(self.table.row(k)[2]) for k in range(1, self.table.height)[:SAMPLE]
        )
        possible = n is not None and np.isin(indices, np.arange(n)).all() and self.base != 1
        if not possible or not others_too:
            return True
        if ((indices[:, 0] == 0) & (indices[:, 1] <= 1)).any() or n == 3 == len(indices):
            raise InputError(
                f"{self._place(0)}: 0,1,2 is ambiguous, an entry or the header that pandas writes; remove it "
                "if it is the header, or put the header row,column,value above it"
            )
        logging.getLogger("sparse_kipm").warning("The first line of M, 0,1,2, is read as an entry.")
        return False

    def _is_dense(self, names: Names | None) -> bool:
        """Whether three triplets are rather the matrix of three variables."""
        indices = self._entries[:, :2]
        possible = any(np.isin(indices, np.arange(3) + base).all() for base in (0, 1))
        announced = self.table.commented and self.table.header is not None
        possible |= announced and {*_as_text(indices.ravel())} <= {*(names or ())}
        if not possible or len(np.unique(indices, axis=0)) < 3:
            if announced:
                logging.getLogger("sparse_kipm").warning(
                    "The 3 x 3 table is read as a dense matrix, despite the comment; for triplets give %s.",
                    _BASE_ADVICE,
                )
            return True
        if announced:
            return False
        advice = f"for triplets give {_BASE_ADVICE}, and for a dense matrix begin each row with a name"
        if len({*indices[:, 0]}) == len({*indices[:, 1]}) == 3:
            raise InputError(f"{self._place(0)}: the table is ambiguous, 3 x 3 or three triplets; {advice}")
        # As triplets they would leave a row or a column of M empty, which is much the rarer meaning.
        logging.getLogger("sparse_kipm").warning("The 3 x 3 table is read as a dense matrix; %s.", advice)
        return True

    def _by_label(self, keys: list[str], names: Names) -> Labelled:
        places = locate(names, keys)
        if len(unknown := np.flatnonzero(places < 0)):
            odd = listing([*dict.fromkeys(keys[k] for k in unknown)])
            raise InputError(
                f"{self._place(int(unknown[0]))}: q has no entry for {odd}; make the labels agree"
            )
        self._require_header(names)
        if len(unused := np.setdiff1d(np.arange(len(names)), places)):
            _report_unused([names[k] for k in unused.tolist()])
        values = self.table.numbers(self.columns[2:])[:, 0]
        M = sp.coo_array((values, (places[::2], places[1::2])), shape=(len(names),) * 2)
        return Labelled(M, (names, names))

    def _require_header(self, names: Names) -> None:
        """A first entry whose value is text looks like a header, but begins with two of the labels."""
        table = self.table
        if table.header and not table.commented and None in headings.index_columns(table.header):
            row, column, value = (table.header[k] for k in self.columns)
            is_heading = headings.is_known(value) and not numerals.stands_for_number(value)
            if not is_heading and (locate(names, [row, column]) >= 0).all():
                raise InputError(f"line {table.lines[0]}: {numerals.quoted(value)} is not a real number")

    def _by_position(self, n: int | None, base: int | None) -> object:
        if n is None:
            raise InputError("triplets do not tell the size of M; give q as well")
        entries, place = self._entries, self._place
        indices = entries[:, :2].ravel()
        if not self.table.header and entries[0].tolist() == [n, n, len(entries) - 1]:
            raise InputError(
                f"{place(0)} is ambiguous, an entry or the size of the matrix; remove it if it is the size, "
                "or put the header row,column,value above it"
            )
        what = f"read as triplets with q of length {n}, an index"
        if base is None:
            numerals.whole(indices, place, what, 0, n)
            if indices.min() > 0 and indices.max() < n:
                raise InputError(
                    f"{place(0)} on: no index is 0 or {n}, so it is ambiguous whether they count from 0 or "
                    f"1; give {_BASE_ADVICE}"
                )
            base = int(indices.min() > 0)
        i, j = (numerals.whole(indices, place, what, base, n - 1 + base) - base).reshape(-1, 2).T
        if any(map(_SYMMETRIC.search, self.table.captions)) and (i < j).any() != (i > j).any():
            raise InputError(
                "it is called symmetric, but lists one triangle only; list both, or save it as a symmetric "
                "Matrix Market file, or remove that word if M is triangular"
            )
        if (used := int(max(i.max(), j.max())) + 1) < n:
            logging.getLogger("sparse_kipm").warning(
                "q has %d entries and the triplets end at %d, so M ends in an empty row and column. If q "
                "begins with a header such as the 0 that pandas writes, remove it.",
                n,
                used,
            )
        return sp.coo_array((entries[:, 2], (i, j)), shape=(n, n))


def _report_unused(labels: list[str]) -> None:
    """An entry of q that no triplet mentions is a variable with an empty row and column, or none at all."""
    for label in filter(headings.is_total, labels):
        raise InputError(f"no triplet mentions {label!r} of q; remove that row if it holds totals")
    logging.getLogger("sparse_kipm").warning(
        "No triplet mentions %s of q, so M has an empty row and column there. Remove what is no variable.",
        listing(labels),
    )


def _as_text(indices: Vector) -> list[str]:
    return [f"{index:.15g}" for index in indices.tolist()]
