"""Give each equation of a model a free variable and a sign.

No choice changes the solutions. A good one makes M monotone, or symmetric up to the signs of its
rows, where the model allows it, and that decides which factorization the solver can use.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import maximum_bipartite_matching

from sparse_kipm.inputs.arrays import Indices, Mask, Matrix, Vector, row_indices, with_values

# Each round costs a pass over the matrix, so a fixed number keeps the time linear.
_MAX_PASSES = 10


class Pairing(NamedTuple):
    """The row of each variable and that row's sign, with the structure that they were chosen for."""

    order: Indices
    signs: Vector
    basis: tuple[Any, ...]


def structural_matching(A: Matrix) -> Indices:
    """For as many rows as possible a column of their own in which they have an entry; -1 for the rest."""
    # csgraph takes 32-bit indices only.
    graph = sp.csr_array((A.data, A.indices.astype(np.int32), A.indptr.astype(np.int32)), shape=A.shape)
    columns: Indices = maximum_bipartite_matching(graph, perm_type="column")
    return columns


def match_equations(A: Matrix, partner: Indices) -> Indices:
    """Complete `partner`, which is negative for the equations of the square matrix A, to a permutation."""
    pattern = with_values(A, np.ones(A.nnz)).astype(np.int64)
    in_order = _complete(partner)
    ordered = pattern[np.argsort(in_order)]
    if (partner >= 0).all() or (ordered != ordered.T).nnz == 0:
        return in_order
    partner = partner.copy()
    _match_mirrors(pattern, partner, ties=False)
    _match_dominant(A, partner)
    _match_mirrors(pattern, partner, ties=True)
    equations, free = _open(partner)
    columns = structural_matching(A[equations][:, free])
    partner[equations[columns >= 0]] = free[columns[columns >= 0]]
    return _complete(partner)


def orientation(M: Matrix, free: Mask) -> Vector:
    """Signs for the rows: a free one gets a positive diagonal or, with none, opposes its column."""
    signs = np.where(free, np.sign(M.diagonal()), 1.0)
    unit = M.sign()
    mirrored = unit.multiply(unit.T)
    for _ in range(_MAX_PASSES):
        signs = np.where(signs == 0, -np.sign(mirrored @ signs), signs)
    return np.where(signs == 0, 1.0, signs)


def _open(partner: Indices) -> tuple[Indices, Indices]:
    """The rows and the columns that are not matched yet."""
    return np.flatnonzero(partner < 0), np.delete(np.arange(len(partner)), partner[partner >= 0])


def _complete(partner: Indices) -> Indices:
    equations, free = _open(partner)
    complete = partner.copy()
    complete[equations] = free
    return complete


def _match_mirrors(pattern: Matrix, partner: Indices, *, ties: bool) -> None:
    """Match a row with the column that meets the same pairs, as a constraint and its multiplier do.

    A set of pairs is known by the sum of their random labels.
    """
    labels = np.random.default_rng(0).integers(1, 2**40, len(partner))
    for _ in range(_MAX_PASSES):
        equations, free = _open(partner)
        of_rows = np.where(partner >= 0, labels, 0)
        of_columns = np.zeros_like(labels)
        of_columns[partner[partner >= 0]] = labels[partner >= 0]
        rows, row_keys = _keys((pattern @ of_columns)[equations], ties)
        columns, column_keys = _keys((of_rows @ pattern)[free], ties)
        _, i, j = np.intersect1d(row_keys, column_keys, return_indices=True)
        if not len(i):
            return
        partner[equations[rows[i]]] = free[columns[j]]


def _keys(sums: Indices, ties: bool) -> tuple[Indices, Indices]:
    """Where the sums are usable, and keys for them; with `ties`, equal sums are told apart by order."""
    order = np.argsort(sums, kind="stable")
    ordered = sums[order]
    first, last = np.searchsorted(ordered, ordered), np.searchsorted(ordered, ordered, side="right")
    usable = (ordered != 0) & (ties | (last - first == 1))
    return order[usable], (ordered + np.arange(len(sums)) - first)[usable]


def _match_dominant(A: Matrix, partner: Indices) -> None:
    """Match a row with the entry that outweighs all its others, as in a discretized operator."""
    rows, sizes = row_indices(A), np.abs(A.data)
    total = np.bincount(rows, sizes, minlength=len(partner))
    # Of two entries one always dominates, which says nothing. The slack is for rounding in the sum.
    dominant = (2 * sizes >= (1 - 1e-12) * total[rows]) & (np.diff(A.indptr)[rows] != 2)
    dominant &= (partner[rows] < 0) & np.isin(A.indices, _open(partner)[1])
    columns, first = np.unique(A.indices[dominant], return_index=True)
    partner[rows[dominant][first]] = columns
