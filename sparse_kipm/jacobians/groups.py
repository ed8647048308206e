"""Columns that share no row can be moved in one call of the function (Curtis, Powell and Reid)."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from sparse_kipm.inputs.arrays import Indices, Mask, Matrix, Vector, row_indices

Map: TypeAlias = Callable[[Vector], Vector]

#: The columns of a row all need different colours. With a row this full, colouring is not worth its time.
_FULL_ROW = 0.9


class Groups:
    """A pattern, and a partition of its columns into groups in which no two share a row."""

    def __init__(self, pattern: Matrix) -> None:
        self.pattern, self.rows = pattern, row_indices(pattern)
        colours = colour_columns(pattern)
        self.count = int(colours.max(initial=-1)) + 1
        self._columns = split_by(colours, self.count)
        self._entries = split_by(colours[pattern.indices], self.count)

    def quotients(self, fun: Map, x: Vector, s: Vector, target: Vector) -> Vector:
        """The difference quotient of each entry, as its variable goes from x to `target`.

        Variables that stay where they are cost nothing, and their entries are NaN.
        """
        steps, changes = target - x, np.full(self.pattern.nnz, np.nan)
        for columns, entries in zip(self._columns, self._entries, strict=True):
            if len(entries) and steps[columns].any():
                moved = x.copy()
                moved[columns] = target[columns]
                changes[entries] = (fun(moved) - s)[self.rows[entries]]
        changes /= np.where(steps != 0, steps, np.nan)[self.pattern.indices]
        return changes

    def columns_with(self, entries: Mask) -> Mask:
        """The columns that hold any of these entries."""
        return np.bincount(self.pattern.indices[entries], minlength=self.pattern.shape[1]) > 0

    def column_maxima(self, values: Vector) -> Vector:
        """The largest of each column's nonnegative values; NaN if any is."""
        maxima = np.zeros(self.pattern.shape[1])
        np.maximum.at(maxima, self.pattern.indices, values)
        return maxima


def colour_columns(pattern: Matrix) -> Indices:
    """Give each column in turn the first colour, counted from 0, that none of its rows has yet."""
    n = pattern.shape[1]
    if np.diff(pattern.indptr).max(initial=0) > _FULL_ROW * n:
        return np.arange(n)
    by_column = pattern.tocsc()
    starts, all_rows = by_column.indptr.tolist(), by_column.indices.tolist()
    # The colours that a row has are the bits of one Python integer.
    taken, colours = [0] * pattern.shape[0], []
    for j in range(n):
        rows, used = all_rows[starts[j] : starts[j + 1]], 0
        for row in rows:
            used |= taken[row]
        bit = ~used & (used + 1)
        for row in rows:
            taken[row] |= bit
        colours.append(bit.bit_length() - 1)
    return np.array(colours, dtype=np.intp)


def split_by(keys: Indices, count: int) -> list[Indices]:
    """For each number below `count`, the places at which `keys` has it."""
    order = np.argsort(keys, kind="stable")
    return np.split(order, np.cumsum(np.bincount(keys, minlength=count)))[:count]
