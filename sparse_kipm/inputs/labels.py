"""Labels say which entry is which, so labelled data are matched by label and not by position.

pandas and xarray are never imported: a value can only be theirs if the caller has imported them.
"""

import logging
import re
import sys
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self, TypeAlias
from unicodedata import normalize

import numpy as np
import scipy.sparse as sp

from sparse_kipm.errors import InputError, first_few
from sparse_kipm.inputs.arrays import Indices, as_matrix

#: A `range` stands for labels that a tool made up, which tell nothing beyond the position.
Labels: TypeAlias = Sequence[Hashable]

#: Values of these exact types carry no labels.
PLAIN = frozenset({np.ndarray, float, int, list, tuple, type(None), np.float64, sp.csr_array, sp.csr_matrix})

# How R, MATLAB, pandas and polars name the columns that nobody named.
_MADE_UP = re.compile(r"(?:V|X|Var|Column|column_|Unnamed: |\[,?)?(0|[1-9]\d{0,17})(?:,?\])?", re.ASCII)


class Names(tuple[str, ...]):
    """Labels as text, with the `originals` that were numbers, dates or tuples. Pickles name this class."""

    originals: Labels

    def __new__(cls, labels: Iterable[Hashable]) -> Self:
        if isinstance(labels, cls):
            return labels
        originals = tuple(labels)
        names = super().__new__(cls, map(_text, originals))
        names.originals = originals
        return names


@dataclass(frozen=True)
class Labelled:
    """An array with the labels along each of its axes."""

    values: Any
    axes: tuple[Labels | None, ...]


class Axis:
    """One kind of thing, such as the variables, in the order of the first labels that it is shown.

    Each method takes a value as the caller gave it, and returns it in that order and without labels.
    A value that has none comes back as it is. Its length and its entries are left for others to check.

    `names` fix the order beforehand; with `renaming`, the first labels may be wholly other ones.
    `numbered` says that entries which count from 0 or 1, in any order, belong where their numbers say.
    Beside a matrix without labels they are refused, since it may have been sorted along with them.
    """

    def __init__(
        self, names: Iterable[Hashable] | None = None, *, renaming: bool = False, numbered: bool = False
    ) -> None:
        self._known: list[tuple[str, Names]] = [] if names is None else [("the problem", Names(names))]
        self._renaming = renaming
        self._numbered = self._by_assumption = numbered
        self._after_plain = self._shuffled = self._one_sided = False

    @property
    def names(self) -> Names | None:
        """The labels, unless a tool made them up. Words are preferred to a count."""
        known = [names for _, names in self._known]
        counts = [names for names in known if _counts(names)]
        words = [names for names in known if names not in counts]
        return next(iter(words + [names for names in counts if names[:1] == ("1",)]), None)

    def closed(self) -> "Axis":
        """A copy for data that come after the problem is built, and cannot rename its variables."""
        twin = Axis()
        twin._known, twin._numbered, twin._after_plain = self._known.copy(), self._numbered, True
        return twin

    def vector(self, name: str, value: Any) -> Any:
        """A Series, a mapping, or a DataFrame of one row or one column."""
        found = None if type(value) in PLAIN else labelled(value)
        unlabelled = found is None or found.axes == (None,)
        if unlabelled and self._shuffled and value is not None and not np.isscalar(value):
            logging.getLogger("sparse_kipm").warning(
                "%s has no labels, so it is taken in the order of the matrix (%s) and not by number.",
                name,
                listing(self._known[0][1]),
            )
        if found is None:
            return value
        values, axes = found.values, found.axes
        if len(axes) == 2 and 1 in values.shape:
            axes = axes[:1] if values.shape[1] == 1 else axes[1:]
        order = self.order(name, axes[0]) if len(axes) == 1 else None
        if order is not None and self._one_sided:
            logging.getLogger("sparse_kipm").warning(
                "The matrix has labels on one side only; its other side is taken to be in the same order."
            )
            self._one_sided = False
        return (
            values if order is None else np.ravel(values.toarray() if sp.issparse(values) else values)[order]
        )

    def point(self, name: str, value: Any) -> Any:
        """A vector, or the x of a `Result`."""
        if hasattr(value, "certificate") and not is_pandas(value):
            value = Labelled(value.x, (value.names,))
        return self.vector(name, value)

    def bound(self, name: str, value: Any) -> Any:
        """A vector of bounds. What pandas holds as missing becomes None, which is no bound."""
        if type(value) in PLAIN:
            return value
        if is_pandas(value) and (found := labelled(value)) and (missing := value.isna().to_numpy()).any():
            logging.getLogger("sparse_kipm").warning("The missing entries of %s are taken as no bound.", name)
            value = Labelled(np.where(missing, np.array(None), value.to_numpy()), found.axes)
        return self.vector(name, value) if getattr(value, "size", 1) else None

    def square(self, name: str, value: Any) -> Any:
        """A matrix with a row and a column for each entry. A labelled vector is taken too.

        Rows and columns may be named wholly apart, as conditions and variables. They then pair by position.
        """
        found = None if type(value) in PLAIN else labelled(value)
        if found is None:
            self._after_plain |= getattr(value, "ndim", 2) == 2 and not np.isscalar(value)
            return value
        if len(found.axes) != 2 or found.values.shape[0] != found.values.shape[1]:
            return self.vector(name, found)
        self._after_plain |= found.axes == (None, None)
        rows = self.order(f"the rows of {name}", found.axes[0])
        before = sum(not _counts(names) for _, names in self._known)
        columns = self.order(f"the columns of {name}", found.axes[1], other_names=True)
        if 0 < before < sum(not _counts(names) for _, names in self._known):
            logging.getLogger("sparse_kipm").warning(
                "The rows and the columns of %s have no label in common, so they are paired by position.",
                name,
            )
        for order, own, other in ((rows, *found.axes), (columns, *found.axes[::-1])):
            unlabelled = other is None or isinstance(other, range)
            if order is not None and unlabelled and numbering(Names(own or ())) is None:
                raise InputError(
                    f"{name} has labels on one side only, and in another order than the problem; label both "
                    "its rows and its columns"
                )
        first = self._known[0][1] if self._known else ()
        self._shuffled = rows is None and numbering(first) is not None and not _counts(first)
        self._one_sided = found.axes.count(None) == 1
        return _permuted(name, found.values, rows, columns)

    def table(self, name: str, value: Any, columns: "Axis") -> Any:
        """A matrix whose rows lie along this axis. A labelled vector is one row."""
        found = None if type(value) in PLAIN else labelled(value)
        if found is None:
            return value
        if len(found.axes) != 2:
            return columns.vector(name, found)
        down = self.order(f"the rows of {name}", found.axes[0])
        return _permuted(name, found.values, down, columns.order(f"the columns of {name}", found.axes[1]))

    def order(self, name: str, labels: Labels | None, *, other_names: bool = False) -> Indices | None:
        """Where each entry stands among `labels`, or None if they are in order.

        With `other_names`, labels that are all new are further names for the entries, in order.
        """
        if labels is None:
            return None
        if isinstance(labels, range):
            self._numbered |= self._renaming or not self._known
            if all(numbering(old) is None for _, old in self._known):
                return None
        new = Names(labels)
        for spelling in (tuple, loosely):
            for owner, old in self._known:
                ours, theirs = spelling(old), spelling(new)
                if ours == theirs or (len(old) == len(new) and {*ours} == {*theirs}):
                    self._renaming = False
                    return None if ours == theirs else _positions(owner, ours, name, theirs)
        if isinstance(labels, range):
            return None
        numbers = numbering(new)
        only_counts = _counts(new) or all(_counts(old) for _, old in self._known)
        may_be_new = other_names or self._renaming or only_counts or (numbers is not None and self._numbered)
        for owner, old in self._known:
            if not (may_be_new and {*loosely(old)}.isdisjoint(loosely(new))):
                raise InputError(_difference(owner, old, name, new))
        order = None
        if numbers is not None and not _counts(new):
            if self._numbered:
                order = np.argsort(numbers)
                new = Names([new.originals[k] for k in order])
                if self._by_assumption:
                    logging.getLogger("sparse_kipm").warning(
                        "The entries of %s are sorted by their numbers.", name
                    )
            elif self._after_plain:
                raise InputError(
                    f"the entries of {name} are numbered out of order ({listing(new)}) and the matrix has no "
                    "labels, so their order is ambiguous; sort them if the numbers are its rows (pandas: "
                    "sort_index()), or leave the numbers out if they stand in its order (to_numpy())"
                )
        elif (self._after_plain or self._by_assumption) and not self._known and _count_out_of_order(new):
            logging.getLogger("sparse_kipm").warning(
                "The labels of %s (%s) are taken in the order given, since the matrix has none.",
                name,
                listing(new),
            )
        self._known.append((name, new))
        self._renaming = False
        return order


def labelled(value: Any) -> Labelled | None:
    """The values and the labels of a Series, a DataFrame, a DataArray or a mapping."""
    if isinstance(value, Labelled):
        return value
    if isinstance(value, Mapping) and not sp.issparse(value):
        return Labelled(np.fromiter(value.values(), object, len(value)), (list(value),))
    if "xarray" in sys.modules and isinstance(value, sys.modules["xarray"].DataArray) and 0 < value.ndim < 3:
        value = value.to_pandas()
    if not is_pandas(value):
        return None
    return Labelled(_values(value), tuple(map(_labels, value.axes)))


def is_pandas(value: object) -> bool:
    """Whether the value is a Series or a DataFrame."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, pandas.Series | pandas.DataFrame)


def numbering(labels: Sequence[str]) -> Indices | None:
    """The numbers of labels that count from 0 or 1 in some order, perhaps after a tool's prefix."""
    numbers = []
    for label in labels:
        if not (match := _MADE_UP.fullmatch(label)):
            return None
        numbers.append(int(match[1]))
    least = min(numbers, default=0)
    return np.array(numbers) if least < 2 and {*numbers} == {*range(least, least + len(numbers))} else None


def unless_made_up(labels: Sequence[str]) -> Labels:
    """The labels, or a range if they only count, as 1, 2, ... or V1, V2, ... do."""
    first = int(bool(labels) and "1" in labels[0])
    return range(first, first + len(labels)) if _counts(labels) else labels


def locate(names: Names, wanted: Sequence[str]) -> Indices:
    """Where each of the wanted labels stands among `names`, or -1."""
    where = {name: k for k, name in enumerate(names)}
    if len(where) < len(names):
        raise InputError(f"entries cannot be found by label, because labels repeat: {_repeated(names)}")
    if others := [*{*wanted}.difference(where)]:
        loose = {name: k for k, name in enumerate(loosely(names))}
        where |= {label: loose.get(loosely([label])[0], -1) for label in others}
    return np.array([where[label] for label in wanted], dtype=np.intp)


def listing(labels: Sequence[str]) -> str:
    """The first few labels, for a message."""
    return first_few(labels, lambda label: repr(label[:40]))


def _counts(labels: Sequence[str]) -> bool:
    numbers = numbering(labels)
    return numbers is not None and bool((np.diff(numbers) == 1).all())


def _count_out_of_order(labels: Sequence[str]) -> bool:
    """Whether they are one word with shuffled numbers, as x2, x3, x1 are."""
    if len({re.sub(r"[0-9]+", "0", label) for label in labels}) != 1:
        return False
    numbers = [re.sub(r"[^0-9]", "", label).lstrip("0") or "0" for label in labels]
    return numbering(numbers) is not None and not _counts(numbers)


def _text(label: Hashable) -> str:
    return ", ".join(map(str, label)) if isinstance(label, tuple) else str(label)


def loosely(names: Sequence[str]) -> tuple[str, ...]:
    """Labels without what tools change in passing: R writes `a b` and 7 as a.b and X7 in a header."""
    plain = (re.sub(r"^X(?=\d)|(?<=\d)\.0+$", "", normalize("NFKC", name).strip()) for name in names)
    loose = tuple(re.sub(r"\W", ".", name.casefold()) for name in plain)
    return loose if len({*loose}) == len({*names}) else tuple(names)


def _positions(owner: str, ours: Sequence[str], name: str, theirs: Sequence[str]) -> Indices:
    where = {label: k for k, label in enumerate(theirs)}
    if len(where) < len(theirs):
        raise InputError(
            f"{name} and {owner} are in different orders, and cannot be matched because labels repeat: "
            f"{_repeated(theirs)}"
        )
    return np.array([where[label] for label in ours])


def _repeated(labels: Sequence[str]) -> str:
    return listing([label for label, count in Counter(labels).items() if count > 1])


def _difference(owner: str, old: Names, name: str, new: Names) -> str:
    odd = [(name, Counter(new) - Counter(old)), (owner, Counter(old) - Counter(new))]
    sides = "; ".join(f"only in {side}: {listing([*labels])}" for side, labels in odd if labels)
    return (
        f"the labels of {name} differ from those of {owner} ({sides}); make them agree, or leave them out "
        "to match by position"
    )


def _permuted(name: str, values: Any, rows: Indices | None, columns: Indices | None) -> Any:
    if sp.issparse(values) and (rows is not None or columns is not None):
        values = as_matrix(name, values)
    values = values if rows is None else values[rows]
    return values if columns is None else values[:, columns]


def _labels(index: Any) -> Labels:
    if index.dtype.kind in "iu" and np.array_equal(index, np.arange(len(index))):
        return range(len(index))
    labels: list[Any] = index.tolist()
    return unless_made_up(labels) if all(isinstance(label, str) for label in labels) else labels


def _values(data: Any) -> Any:
    if data.ndim == 2 and data.size and all(getattr(kind, "fill_value", None) == 0 for kind in data.dtypes):
        return data.sparse.to_coo()
    values = data.to_numpy()
    # pandas' own missing value cannot be converted to a float.
    return np.where(data.isna(), np.nan, values) if values.dtype.hasobject else values
