"""Natural units: a typical size for each x and each s, derived from the data alone.

They change with the units in which the user states a row or a variable, so a residual that is measured in
them does not.
"""

from typing import Protocol

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from sparse_kipm.inputs.arrays import (
    Indices,
    Mask,
    Matrix,
    Vector,
    largest,
    magnitudes_times,
    row_indices,
    times_magnitudes,
    with_values,
)

#: The most sweeps of the geometric-mean scaling.
_MAX_SWEEPS = 40
#: The sweeps end when the logarithm of no factor changes by more than this.
_SWEEP_TOLERANCE = 0.15
#: Violations that differ by more than this factor do not belong to one scale.
_SCALE_GAP = 1e6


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
    """Return s at the origin, which is the point of the box that is nearest to 0."""
    origin = np.minimum(np.maximum(0.0, data.lb), data.ub)
    return data.M @ origin + data.q if np.count_nonzero(origin) else data.q


def balancing_columns(M: Matrix) -> Vector:
    """The column factors of Curtis and Reid's scaling, which minimizes the sum of log^2 |r_i M_ij c_j|.

    It brings the geometric mean of each row and column to 1. Unlike a scaling of the largest entries, its
    result does not depend on the units that the user chose.
    """
    n, stored = M.shape[0], M.data != 0
    links = with_values(M, stored.astype(float))
    logs = with_values(M, np.log(np.where(stored, np.abs(M.data), 1.0)))
    ones, back = np.ones(n), links.T
    in_row, in_column = np.maximum(links @ ones, 1), np.maximum(back @ ones, 1)
    row_sums, column_sums, by_column = logs @ ones, logs.T @ ones, np.zeros(n)
    for _ in range(_MAX_SWEEPS):
        by_row = -(row_sums + links @ by_column) / in_row
        before, by_column = by_column, -(column_sums + back @ by_row) / in_column
        if largest(by_column - before) < _SWEEP_TOLERANCE:
            break
    return np.asarray(np.exp(np.clip(by_column, -300, 300)))


def rough_units(data: Data) -> Vector:
    """Estimate the sizes of s from one sweep of scaling and the lowest decile of q, so as to err low."""

    def reciprocal(sums: Vector) -> Vector:
        return 1 / np.where(sums > 0, sums, 1.0)

    M, rows = data.M, magnitudes_times(data.M, np.ones(len(data.q)))
    rows = magnitudes_times(M, reciprocal(times_magnitudes(reciprocal(rows), M)))
    s = at_origin(data)
    informative = (s != 0) & (rows > 0) & (data.lb < data.ub)
    implied = np.abs(s[informative]) / rows[informative]
    return np.asarray(
        rows * (np.partition(implied, len(implied) // 10)[len(implied) // 10] if len(implied) else 0.0)
    )


def natural_units(data: Data, tol: float) -> tuple[Vector, Vector]:
    """Return the typical sizes of x and of s.

    Scaling M determines them up to one factor for each of its `blocks`. A row that is violated at the origin
    implies a factor: |s_i| over the row's scaled 1-norm, the move of x that would satisfy it. A block takes
    the median of these. Rows that are not violated count only in a block without any that is, because a
    limit that stands for "none" must not set the scale. Nor must noise in q, that is, a violation that is
    tiny both in the user's units and beside the rest of its block.
    """
    M, origin = data.M, np.clip(0.0, data.lb, data.ub)
    columns, sizes = balancing_columns(M), with_values(M, np.abs(M.data))
    rows, s = sizes @ columns, at_origin(data)
    count, row_block, column_block = blocks(M)
    informative = (s != 0) & (rows > 0)
    violated = informative & np.where(s > 0, origin > data.lb, origin < data.ub)
    implied = np.abs(s) / np.where(informative, rows, np.inf)

    factors = _factors(s, implied, violated, row_block, count, tol)
    factors[factors == 0] = 1.0
    for_rows, for_columns = factors[row_block], factors[column_block]
    if largest(implied) > _SCALE_GAP * implied[informative].min(initial=np.inf):
        # The data span several scales, so each strongly connected component of a block gets its own factor.
        parts, part = connected_components(sizes > 0, connection="strong")
        pairs, group = np.unique(
            np.concatenate([row_block, column_block]) * parts + np.tile(part, 2), return_inverse=True
        )
        own = _factors(s, implied, violated, group[: len(s)], len(pairs), tol)[group]
        for_rows, for_columns = np.split(np.where(own > 0, own, np.concatenate([for_rows, for_columns])), 2)
    return np.minimum(columns * for_columns, data.ub - data.lb), rows * for_rows


def blocks(M: Matrix) -> tuple[int, Indices, Indices]:
    """Find the connected components of the bipartite graph of M's rows and columns.

    Return their number, the component of each row, and that of each column.
    """
    n, stored = M.shape[0], M.data != 0
    if M.nnz == n * n and stored.all():
        return 1, np.zeros(n, dtype=int), np.zeros(n, dtype=int)
    ends = np.where(stored, M.indices + n, row_indices(M))
    graph = sp.csr_array((M.data, ends, np.append(M.indptr, np.full(n, M.nnz))), shape=(2 * n, 2 * n))
    count, labels = connected_components(graph, directed=False)
    return count, labels[:n].astype(np.int64), labels[n:].astype(np.int64)


def _factors(s: Vector, implied: Vector, violated: Mask, groups: Indices, count: int, tol: float) -> Vector:
    """Return the median implied factor of each group of rows, or 0 if none of its rows implies one."""

    def quantiles(chosen: Mask, rank: float) -> Vector:
        return _quantiles(implied[chosen], groups[chosen], count, rank)

    slack, top = quantiles((implied > 0) & ~violated, 0.5), quantiles(violated, 1.0)
    noise = (np.abs(s) <= tol) & (_SCALE_GAP * implied < top[groups])
    noise |= (np.abs(s) <= 1e-4 * tol) & (_SCALE_GAP**2 * implied < slack[groups])
    factors = quantiles(violated & ~noise, 0.5)
    return np.where(factors > 0, factors, slack)


def _quantiles(values: Vector, groups: Indices, count: int, rank: float) -> Vector:
    """Return this quantile of the values of each group, or 0 for an empty group."""
    order = np.argsort(values)
    order = order[np.argsort(groups[order], kind="stable")]
    counts, found = np.bincount(groups, minlength=count), np.zeros(count)
    places = np.cumsum(counts) - counts + (rank * (counts - 1)).astype(int)
    found[counts > 0] = values[order[places[counts > 0]]]
    return found
