"""Sizes for each x and each s that follow from the data, in whatever units those are given."""

from typing import Protocol

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from sparse_kipm.inputs.arrays import Indices, Mask, Matrix, Vector, largest, row_indices, with_values

_SWEEPS = 40
#: The sweeps end when no factor changes by more than this, in its logarithm.
_SETTLED = 0.15
#: Violations that differ by more than this factor are not of one scale.
_SPREAD = 1e6


class Data(Protocol):
    """A problem, in the user's units or in scaled ones."""

    @property
    def M(self) -> Matrix: ...
    @property
    def q(self) -> Vector: ...
    @property
    def lb(self) -> Vector: ...
    @property
    def ub(self) -> Vector: ...


def at_origin(data: Data) -> Vector:
    """s at the point of the box that is nearest to 0."""
    origin = np.minimum(np.maximum(0.0, data.lb), data.ub)
    return data.M @ origin + data.q if np.count_nonzero(origin) else data.q


def balancing_columns(M: Matrix) -> Vector:
    """Column factors that, with factors for the rows, bring the geometric mean of each line to 1.

    Unlike those that level the largest entries, they undo any units that the user chose (Curtis and Reid).
    """
    n, stored = M.shape[0], M.data != 0
    links = with_values(M, stored.astype(float))
    logs = with_values(M, np.log(np.where(stored, np.abs(M.data), 1.0)))
    ones, back = np.ones(n), links.T
    in_row, in_column = np.maximum(links @ ones, 1), np.maximum(back @ ones, 1)
    row_sums, column_sums, by_column = logs @ ones, logs.T @ ones, np.zeros(n)
    for _ in range(_SWEEPS):
        by_row = -(row_sums + links @ by_column) / in_row
        before, by_column = by_column, -(column_sums + back @ by_row) / in_column
        if largest(by_column - before) < _SETTLED:
            break
    return np.asarray(np.exp(np.clip(by_column, -300, 300)))


def rough_units(data: Data) -> Vector:
    """Sizes of s from one sweep of balancing and the smaller entries of q, so they tend to be too small."""
    M, ones = data.M, np.ones(len(data.q))
    sizes = with_values(M, np.abs(M.data))
    rows = sizes @ ones
    columns = sizes.T @ (1 / np.where(rows > 0, rows, 1.0))
    rows = sizes @ (1 / np.where(columns > 0, columns, 1.0))
    s = at_origin(data)
    telling = (s != 0) & (rows > 0) & (data.lb < data.ub)
    wanted = np.abs(s[telling]) / rows[telling]
    return np.asarray(
        rows * (np.partition(wanted, len(wanted) // 10)[len(wanted) // 10] if len(wanted) else 0.0)
    )


def natural_units(data: Data, tol: float) -> tuple[Vector, Vector]:
    """The sizes of x and of s.

    Balancing fixes them up to one factor for each independent block of M. That factor is the median of
    what the block's violated conditions ask for at the origin. Slacks count only in a block without any,
    since a limit that stands for "none" must not set the scale. Nor must noise in q, which is what a
    violation is if it is tiny both in the user's units and beside the rest of its block.
    """
    M, origin = data.M, np.clip(0.0, data.lb, data.ub)
    columns, sizes = balancing_columns(M), with_values(M, np.abs(M.data))
    rows, s = sizes @ columns, at_origin(data)
    count, row_block, column_block = blocks(M)
    telling = (s != 0) & (rows > 0)
    violated = telling & np.where(s > 0, origin > data.lb, origin < data.ub)
    wanted = np.abs(s) / np.where(telling, rows, np.inf)

    factors = _factors(s, wanted, violated, row_block, count, tol)
    factors[factors == 0] = 1.0
    for_rows, for_columns = factors[row_block], factors[column_block]
    if largest(wanted) > _SPREAD * wanted[telling].min(initial=np.inf):
        # A part of a block that does not depend on the rest has a scale of its own.
        parts, part = connected_components(sizes > 0, connection="strong")
        pairs, group = np.unique(
            np.concatenate([row_block, column_block]) * parts + np.tile(part, 2), return_inverse=True
        )
        own = _factors(s, wanted, violated, group[: len(s)], len(pairs), tol)[group]
        for_rows, for_columns = np.split(np.where(own > 0, own, np.concatenate([for_rows, for_columns])), 2)
    return np.minimum(columns * for_columns, data.ub - data.lb), rows * for_rows


def blocks(M: Matrix) -> tuple[int, Indices, Indices]:
    """The components of the graph that joins each row to the columns of its entries."""
    n, stored = M.shape[0], M.data != 0
    if M.nnz == n * n and stored.all():
        return 1, np.zeros(n, dtype=int), np.zeros(n, dtype=int)
    ends = np.where(stored, M.indices + n, row_indices(M))
    graph = sp.csr_array((M.data, ends, np.append(M.indptr, np.full(n, M.nnz))), shape=(2 * n, 2 * n))
    count, labels = connected_components(graph, directed=False)
    return count, labels[:n].astype(np.int64), labels[n:].astype(np.int64)


def _factors(s: Vector, wanted: Vector, violated: Mask, groups: Indices, count: int, tol: float) -> Vector:
    """The factor of each group of rows, or 0 if none of its rows tells."""

    def quantiles(chosen: Mask, rank: float) -> Vector:
        return _quantiles(wanted[chosen], groups[chosen], count, rank)

    slack, top = quantiles((wanted > 0) & ~violated, 0.5), quantiles(violated, 1.0)
    noise = (np.abs(s) <= tol) & (_SPREAD * wanted < top[groups])
    noise |= (np.abs(s) <= 1e-4 * tol) & (_SPREAD**2 * wanted < slack[groups])
    factors = quantiles(violated & ~noise, 0.5)
    return np.where(factors > 0, factors, slack)


def _quantiles(values: Vector, groups: Indices, count: int, rank: float) -> Vector:
    """For each group the value at this share of its sorted values, or 0 if it has none."""
    order = np.argsort(values)
    order = order[np.argsort(groups[order], kind="stable")]
    counts, found = np.bincount(groups, minlength=count), np.zeros(count)
    places = np.cumsum(counts) - counts + (rank * (counts - 1)).astype(int)
    found[counts > 0] = values[order[places[counts > 0]]]
    return found
