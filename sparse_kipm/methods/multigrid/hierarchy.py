"""Coarser and coarser copies of a diffusion matrix, built from its entries alone by smoothed aggregation.

The hierarchy knows nothing of q or the bounds, so it is built once for a matrix, whatever the active set.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import reverse_cuthill_mckee

from kipm_backends.common.aggregation import Labels
from kipm_backends.switches import Switch
from sparse_kipm.inputs.arrays import Indices, Matrix, RowBlock, Vector, row_block, unchecked_csr, with_values
from sparse_kipm.methods.active_set.sweeps import Single
from sparse_kipm.methods.multigrid.coarsening import Coarsening, coarsen
from sparse_kipm.methods.multigrid.row_blocks import Workers, row_blocks
from sparse_kipm.methods.multigrid.smoother import Smoother

_RENUMBERING = Switch("renumbering", "Renumber a mesh whose neighbours lie far apart in memory.")

#: The last level has at most this many variables.
_MAX_COARSEST = 300
#: A graph is no mesh if its coarse matrix is expected to have this many times the entries of the fine one.
_MAX_GROWTH = 1.5
#: That expectation comes from about this many rows of the coarse matrix.
_SAMPLE = 30
#: A numbering is scattered if the typical row reaches across this share of all variables.
_SCATTERED = 0.2


@dataclass(frozen=True, eq=False)
class Transfer:
    """The way from a level to the next coarser one and back."""

    #: The aggregate of each fine variable, or -1, and the fine variable at the centre of each aggregate.
    labels: Labels
    roots: Labels
    interpolation: list[RowBlock]
    #: It takes the fine level's Jacobi step, ``-step * s``, to the coarse level's.
    restriction: list[RowBlock]
    #: The restriction of a vector of ones.
    volumes: Single


@dataclass(frozen=True, eq=False)
class Hierarchy:
    """The levels from the finest on. `transfers[k]` lies between `smoothers[k]` and `smoothers[k + 1]`."""

    #: The variables in the order in which the finest level has them.
    order: Indices | slice
    smoothers: list[Smoother]
    transfers: list[Transfer]


def build_hierarchy(M: Matrix, symmetric: bool, workers: Workers) -> Hierarchy | None:
    """Coarsen M, whose smoothest vector must be about constant. Return None if M turns out to be no mesh."""
    if M.nnz > np.iinfo(np.int32).max // 2:
        return None
    indices, starts = (array.astype(np.int32, copy=False) for array in (M.indices, M.indptr))
    A = unchecked_csr(M.data, indices, starts, M.shape)
    order = _local_order(A)
    if not isinstance(order, slice):
        A = _renumbered(A, order)
    smoothers: list[Smoother] = []
    transfers: list[Transfer] = []
    coarsening = None
    while True:
        A, mirror = (A, None) if symmetric else _with_mirror(A)
        smoothers.append(Smoother(A, mirror, workers))
        if coarsening is not None:
            transfers.append(_transfer(coarsening, smoothers[-2].step, smoothers[-1].step))
        coarsening = coarsen(A, mirror, smoothers[-1].step, workers) if _is_wide(A) else None
        if coarsening is None:
            return Hierarchy(order, smoothers, transfers)
        if _expected_entries(A, coarsening) > _MAX_GROWTH * A.nnz:
            return None
        A = _galerkin_product(A, coarsening, workers)
        if not (A.diagonal() > 0).all():
            return None  # M is not positive on smooth vectors.


def _is_wide(A: Matrix) -> bool:
    """Whether a dozen sweeps may fail to cross A's graph. With short rows it may be a long line."""
    n = A.shape[0]
    return bool(n > min(_MAX_COARSEST, 3 * (A.nnz / n) ** 2))


def _expected_entries(A: Matrix, coarsening: Coarsening) -> float:
    """Estimate the entries of R A P from a sample of its rows. Without small separators it fills in."""
    R = coarsening.restriction
    sample = R[:: 1 + R.shape[0] // _SAMPLE]
    return float(((sample @ A) @ coarsening.interpolation).nnz / sample.shape[0] * R.shape[0])


def _galerkin_product(A: Matrix, coarsening: Coarsening, workers: Workers) -> Matrix:
    """Return R A P, by blocks of R's rows, so that R A never exists whole."""

    def rows_of_product(block: RowBlock) -> Matrix:
        R, first, last = _trimmed(block.matrix)
        near, first, last = _trimmed(row_block(A, first, last).matrix)
        return (R @ near) @ row_block(coarsening.interpolation, first, last).matrix

    return workers.stack(rows_of_product, coarsening.restriction)


def _trimmed(B: Matrix) -> tuple[Matrix, int, int]:
    """Return B without its empty columns at both ends, and the range of the columns that are left."""
    first, last = int(B.indices.min(initial=B.shape[1] - 1)), int(B.indices.max(initial=0)) + 1
    last = max(last, first + 1)
    return unchecked_csr(B.data, B.indices - first, B.indptr, (B.shape[0], last - first)), first, last


def _transfer(coarsening: Coarsening, fine_step: Vector, coarse_step: Vector) -> Transfer:
    labels, roots, P, R = coarsening
    weights = np.empty(R.nnz, np.float32)
    for rows, entries, block in row_blocks(R):
        ratios = np.repeat(coarse_step[rows], np.diff(block.indptr)) / fine_step.take(block.indices)
        weights[entries] = block.data * ratios
    P, R = with_values(P, P.data.astype(np.float32)), with_values(R, weights)
    return Transfer(labels, roots, row_blocks(P), row_blocks(R), R @ np.ones(R.shape[1], np.float32))


def _with_mirror(A: Matrix) -> tuple[Matrix, Vector]:
    """Return A on a symmetric pattern, and the entries of its transpose on that pattern."""
    transpose = A.T.tocsr()
    if np.array_equal(A.indptr, transpose.indptr) and np.array_equal(A.indices, transpose.indices):
        return A, transpose.data
    both = A + 1j * transpose
    return with_values(both, both.data.real.copy()), both.data.imag.copy()


def _local_order(A: Matrix) -> Indices | slice:
    """An order in which neighbours are close. It saves cache misses, and packs the aggregates tightly."""
    n = A.shape[0]
    rows = np.arange(0, n, 1 + n // 1000)
    reach = A.indices[A.indptr[rows + 1] - 1] - A.indices[A.indptr[rows]]
    if np.median(reach) > _SCATTERED * n and _RENUMBERING.on:
        return np.asarray(reverse_cuthill_mckee(A, symmetric_mode=True), dtype=np.intp)
    return slice(None)


def _renumbered(A: Matrix, order: Indices) -> Matrix:
    places = np.empty(len(order), np.int32)
    places[order] = np.arange(len(order))
    rows = A[order]
    return unchecked_csr(rows.data, places.take(rows.indices), rows.indptr, A.shape)
