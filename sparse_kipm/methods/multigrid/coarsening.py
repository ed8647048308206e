"""One step of smoothed aggregation: which variables merge, and how a coarse vector is interpolated."""

from typing import NamedTuple

import numpy as np

from kipm_backends.common.aggregation import Labels, aggregate
from sparse_kipm.inputs.arrays import Mask, Matrix, RowBlock, Vector, unchecked_csr, with_values
from sparse_kipm.methods.multigrid.row_blocks import Workers, row_blocks

#: A negative entry is a strong link if it is at least this share of the most negative one in its row.
_STRONG = 0.25
#: Sweeps alone solve a row whose largest link is below this share of the sum of its magnitudes.
_NEGLIGIBLE = 0.002
#: The weight of the Jacobi step that smooths the interpolation: 4/3 over the spectral radius, which is 2.
_DAMPING = 2 / 3


class Coarsening(NamedTuple):
    """The aggregate of each variable or -1, the variable at the centre of each aggregate, and P and R."""

    labels: Labels
    roots: Labels
    interpolation: Matrix
    restriction: Matrix


def coarsen(A: Matrix, mirror: Vector | None, step: Vector, workers: Workers) -> Coarsening | None:
    """Return None if A has no strong links. `mirror` and `step` are as in `Smoother`.

    P smooths the indicator of each aggregate along the strong links. R does so only along the part of a link
    that its mirror entry shares, which is the diffusion. Along a drift it stays piecewise constant, so that
    R A P is still an upwind scheme. For a symmetric A, R is the transpose of P.
    """
    strong, mirror_strong = _strong_links(A, A.data if mirror is None else mirror, step, workers)
    labels, roots = aggregate(_aggregation_graph(A, strong, mirror_strong))
    if not len(roots):
        return None
    n, ones = A.shape[0], np.ones(A.shape[0])
    starts = np.arange(n + 1, dtype=np.int32)
    indicators = unchecked_csr((labels >= 0).astype(float), np.maximum(labels, 0), starts, (n, len(roots)))

    def smoothed(block: RowBlock, shared_with: Vector | None = None) -> Matrix:
        rows, entries, matrix = block
        counts, links = np.diff(matrix.indptr), matrix.data * strong[entries]
        # Weak links and positive entries are lumped on the diagonal, which keeps the sum of each row.
        excess, pull = np.maximum(matrix @ ones, 0.0), -(with_values(matrix, links) @ ones)
        # A variable outside all aggregates has nothing to keep, and takes the mean of its neighbours.
        damping = np.where(labels[rows] < 0, 1.0, _DAMPING)
        weights = np.divide(damping, excess + pull, out=np.zeros(len(pull)), where=pull > 0)
        if shared_with is not None:
            links = np.maximum(links, np.minimum(shared_with[entries], 0.0))
            pull = -(with_values(matrix, links) @ ones)
        links *= np.repeat(-weights, counts)
        on_diagonal = matrix.indices == np.repeat(starts[rows], counts)
        links[on_diagonal.nonzero()[0]] = 1 - weights * (excess + pull)
        return with_values(matrix, links) @ indicators

    P = workers.stack(smoothed, A)
    transposed_R = P if mirror is None else workers.stack(lambda block: smoothed(block, mirror), A)
    return Coarsening(labels, roots, P, transposed_R.T.tocsr())


def _strong_links(A: Matrix, mirror: Vector, step: Vector, workers: Workers) -> tuple[Mask, Mask]:
    """For each entry (i, j), whether it is strong in row i, and whether entry (j, i) is strong in row j."""
    threshold, blocks = np.empty(A.shape[0]), row_blocks(A)
    strong, mirror_strong = np.empty((2, A.nnz), dtype=bool)

    def in_rows(block: RowBlock) -> None:
        rows, entries, matrix = block
        strongest = np.minimum.reduceat(matrix.data, matrix.indptr[:-1])
        threshold[rows] = np.where(strongest * step[rows] < -2 * _NEGLIGIBLE, _STRONG * strongest, -np.inf)
        strong[entries] = matrix.data <= np.repeat(threshold[rows], np.diff(matrix.indptr))

    def in_columns(block: RowBlock) -> None:
        mirror_strong[block.entries] = mirror[block.entries] <= threshold.take(block.matrix.indices)

    workers.map(in_rows, blocks)
    workers.map(in_columns, blocks)
    return strong, mirror_strong


def _aggregation_graph(A: Matrix, strong: Mask, mirror_strong: Mask) -> Matrix:
    """The links that are strong both ways, and the one-way links among variables that have no others.

    A one-way link often leads to a boundary or to another material, which must not share an aggregate with
    the interior. Under a pure drift all links are one-way.
    """
    edges = strong & mirror_strong
    if (one_way := strong ^ mirror_strong).any():
        lone = ~np.logical_or.reduceat(edges, A.indptr[:-1])
        edges |= one_way & np.repeat(lone, np.diff(A.indptr)) & lone[A.indices]
    graph = unchecked_csr(edges, A.indices.copy(), A.indptr.copy(), A.shape)
    graph.eliminate_zeros()
    return graph
