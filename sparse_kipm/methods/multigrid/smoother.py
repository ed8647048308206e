"""Projected Jacobi sweeps with Chebyshev's acceleration, on one level of the hierarchy.

Their cost is memory traffic, and they only ever compute a correction, so they use single precision.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from kipm_backends.switches import Switch
from sparse_kipm.inputs.arrays import Mask, Matrix, RowBlock, Vector, with_values
from sparse_kipm.methods.active_set.sweeps import Single, sweep_matrix
from sparse_kipm.methods.multigrid.row_blocks import Workers, row_blocks

_DRIFT_CAP = Switch("momentum-cap", "Give the sweeps of multigrid less momentum in rows with a drift.")


@dataclass(frozen=True, eq=False)
class Correction:
    """The complementarity problem for a correction e, whose s is ``A e + (springs * e - push) / step``."""

    #: The Jacobi step at e = 0.
    push: Single
    lb: Single
    #: None if no variable has an upper bound.
    ub: Single | None
    #: An addition to the diagonal, for the held variables of finer levels that this level cannot resolve.
    springs: Single | None = None

    def project(self, e: Single) -> Single:
        """Move e into the box, in place."""
        np.maximum(e, self.lb, out=e)
        return e if self.ub is None else np.minimum(e, self.ub, out=e)

    def reaches_bound(self, e: Single) -> Mask:
        return e <= self.lb if self.ub is None else (e <= self.lb) | (e >= self.ub)


class _SweepBlock(NamedTuple):
    """A block of rows of ``I - diag(step) A``, on the columns that it spans."""

    rows: slice
    matrix: Matrix | sp.dia_array
    columns: slice


class Smoother:
    """Sweeps with a matrix A. `mirror` holds the entries of A' on A's pattern, or None if A is symmetric."""

    def __init__(self, A: Matrix, mirror: Vector | None, workers: Workers) -> None:
        self.entries, ones = int(A.nnz), np.ones(A.shape[0])
        #: It is 2 over the sum of a row's magnitudes, so no eigenvalue of ``diag(step) A`` exceeds 2.
        self.step: Vector = np.empty(A.shape[0])
        capped = mirror is not None and _DRIFT_CAP.on
        self._largest_weight = np.empty(A.shape[0], np.float32) if capped else None

        def prepare(block: RowBlock) -> _SweepBlock:
            rows, entries, matrix = block
            step = self.step[rows] = 2 / (with_values(matrix, np.abs(matrix.data)) @ ones)
            if mirror is not None and self._largest_weight is not None:
                # Momentum amplifies modes with complex eigenvalues, so a row gets less the more skew it is.
                skew = with_values(matrix, np.abs(matrix.data - mirror[entries])) @ ones
                self._largest_weight[rows] = np.maximum(2 - skew * step / 2, 1)
            return _SweepBlock(rows, *sweep_matrix(matrix, step, rows.start))

        self._parts = workers.map(prepare, row_blocks(A))

    def jacobi_step(self, problem: Correction, e: Single, workers: Workers) -> Single:
        """Return ``-step * s`` at e."""
        move: Single = np.concatenate(workers.map(lambda part: part.matrix @ e[part.columns], self._parts))
        move += problem.push
        move -= e if problem.springs is None else (1 + problem.springs) * e
        return move

    def sweep(self, problem: Correction, e: Single, sweeps: int, workers: Workers) -> Single:
        """Sweep with the weights of Chebyshev's polynomials of the fourth kind, and overwrite e.

        They damp the rough part of the error best, and need no estimate of the smallest eigenvalue (Lottes,
        2023). A sweep goes from the point before the last through the Jacobi point of the last.
        """
        before, cap = e.copy(), self._largest_weight
        shrink = None if problem.springs is None else 1 / (1 + problem.springs)

        def update(weight: np.float32, last: Single, before: Single, part: _SweepBlock) -> None:
            rows, new = part.rows, part.matrix @ last[part.columns]
            new += problem.push[rows]
            if shrink is not None:
                new *= shrink[rows]
            old = before[rows]
            new -= old
            new *= weight if cap is None else np.minimum(cap[rows], weight)
            new += old
            if problem.ub is not None:
                np.minimum(new, problem.ub[rows], out=new)
            np.maximum(new, problem.lb[rows], out=old)

        for k in range(1, sweeps + 1):
            workers.map(partial(update, np.float32((4 * k - 2) / (2 * k + 1)), e, before), self._parts)
            before, e = e, before
        return e
