"""Algebraic multigrid from PyAMG, as the preconditioner of CG or GMRES. Memory is linear in the size."""

from importlib import metadata
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.sparse.linalg import LinearOperator, gmres

from kipm_backends.common import libraries
from kipm_backends.contract import Backend, BackendError, Factorization, Structure, TooLargeError, Vector
from kipm_backends.threads import serial_blas

#: A row whose other entries sum to less than this share of its diagonal needs no coarse grid.
_LOOSE = 0.1
#: Krylov steps before a hierarchy that was made for other values is rebuilt, and before giving up.
_STALE_STEPS, _MOST_STEPS = 20, 120
_COARSEST = 300


class Multigrid(Backend):
    """Classical multigrid, for diffusion-like matrices: a positive diagonal that about balances its row."""

    name = "amg"
    structures = frozenset({Structure.GENERAL, Structure.POSITIVE_DEFINITE})
    install_hint = "pip install pyamg"
    iterative = True

    def version(self) -> str:
        _library()
        return f"PyAMG {metadata.version('pyamg')}"

    def analyze(
        self,
        matrix: sp.csr_array,
        structure: Structure,
        *,
        pivoting: bool = False,
        threads: int | None = None,
    ) -> Factorization:
        if matrix.nnz > np.iinfo(np.int32).max:
            raise TooLargeError("PyAMG: the matrix has more entries than 32-bit indices can count")
        return _Preconditioned(matrix, symmetric=structure is Structure.POSITIVE_DEFINITE)


class _Cycle:
    """A V-cycle on the rows `loose` of a matrix."""

    def __init__(self, matrix: sp.csr_array, loose: NDArray[np.bool_]) -> None:
        self.loose, self.rows = loose, np.flatnonzero(loose)
        part = matrix.copy() if loose.all() else matrix[self.rows][:, self.rows]
        if _library().__version__.startswith("5.2."):
            part = sp.csr_matrix(part)  # That release warns when it has to convert a sparse array.
        with np.errstate(all="ignore"):
            self._levels = (
                _library().ruge_stuben_solver(part, interpolation="direct", max_coarse=_COARSEST).levels
            )
        coarsest = self._levels[-1].A
        if not all(np.isfinite(level.A.data).all() for level in self._levels):
            raise _unsuited("its coarse matrices are not finite")
        # Coarsening stops early only where no strong links are left, and there smoothing is enough.
        self._inverse = np.linalg.pinv(coarsest.toarray(), 1e-14) if coarsest.shape[0] <= _COARSEST else None
        self.entries = sum(int(level.A.nnz) for level in self._levels)

    def apply(self, b: Vector, depth: int = 0) -> Vector:
        """One sweep forward on the way down and one backward on the way up keep the cycle symmetric."""
        level, last = self._levels[depth], depth == len(self._levels) - 1
        if last and self._inverse is not None:
            return np.asarray(self._inverse @ b)
        A, x, sweep = level.A, np.zeros(len(b)), _library().amg_core.gauss_seidel
        sweep(A.indptr, A.indices, A.data, x, b, 0, len(b), 1)
        if not last:
            x += level.P @ self.apply(level.R @ (b - A @ x), depth + 1)
        sweep(A.indptr, A.indices, A.data, x, b, len(b) - 1, -1, -1)
        return x


class _Preconditioned(Factorization):
    def __init__(self, matrix: sp.csr_array, symmetric: bool) -> None:
        self._pattern = tuple(a.astype(np.int32, copy=False) for a in (matrix.indices, matrix.indptr))
        self._symmetric = symmetric
        self._matrix: sp.csr_array | None = None
        self._cycle: _Cycle | None = None
        self._fresh = False
        #: Which of the cycle's rows still need it; None for all.
        self._still: NDArray[np.bool_] | None = None

    @serial_blas()
    def factorize(self, values: Vector) -> None:
        self._matrix, self._fresh = None, False
        n = len(self._pattern[1]) - 1
        matrix = sp.csr_array((values, *self._pattern), shape=(n, n))
        self._diagonal = matrix.diagonal()
        if not ((self._diagonal > 0).all() and np.isfinite(values).all()):
            raise _unsuited("its diagonal is not positive")
        self._loose = np.add.reduceat(np.abs(values), matrix.indptr[:-1]) > (1 + _LOOSE) * self._diagonal
        self._matrix = matrix
        if self._cycle is None or np.count_nonzero(self._loose != self._cycle.loose) > 0.05 * n:
            self._rebuild()
        else:
            still = self._loose[self._cycle.rows]
            self._still = None if still.all() else still

    @serial_blas()
    def solve(self, rhs: Vector, tolerance: float = 0.0) -> Vector:
        if self._matrix is None:
            raise BackendError("multigrid has no matrix")
        size = float(np.abs(rhs).max())
        x, r = np.zeros(len(rhs)), rhs
        tolerance, spent = max(tolerance, 1e-13 * size), 0
        while (error := float(np.abs(r).max())) > tolerance:
            if spent and not self._fresh:
                self._rebuild()
            x += (self._conjugate_gradients if self._symmetric else self._gmres)(self._matrix, r, tolerance)
            r, spent = rhs - self._matrix @ x, spent + _STALE_STEPS
            left = float(np.abs(r).max())
            if left <= 1e-9 * size and left > 0.1 * error:
                break  # Rounding.
            if left > tolerance and self._fresh and (not left < 0.5 * error or spent >= _MOST_STEPS):
                raise _unsuited(f"the residual stays at {left / size:.0e} of the right-hand side")
        return x

    def release(self) -> None:
        self._matrix = self._cycle = None

    @property
    def fill(self) -> int:
        if self._matrix is None:
            return 0
        return self._cycle.entries if self._cycle else len(self._diagonal)

    @property
    def flops(self) -> float:
        return 100.0 * self.fill  # The set-up costs as much as ten cycles.

    def _rebuild(self) -> None:
        self._cycle = self._still = None
        self._cycle, self._fresh = _Cycle(self._matrix, self._loose) if self._loose.any() else None, True

    def _precondition(self, r: Vector) -> Vector:
        z: Vector = r / self._diagonal
        if self._cycle is not None:
            rows = self._cycle.rows
            if self._still is None:
                z[rows] = self._cycle.apply(r[rows])
            else:
                z[rows] = np.where(self._still, self._cycle.apply(r[rows] * self._still), z[rows])
        return z

    def _conjugate_gradients(self, A: sp.csr_array, r: Vector, tolerance: float) -> Vector:
        """SciPy's stops on the 2-norm, which takes a cycle or two more than the largest entry needs."""
        x, direction, previous = np.zeros(len(r)), np.zeros(len(r)), 1.0
        for _ in range(_STALE_STEPS):
            z = self._precondition(r)
            energy = float(r @ z)
            direction = z + energy / previous * direction
            image = A @ direction
            curvature = float(direction @ image)
            if not (energy > 0 and curvature > 0):
                break
            x += energy / curvature * direction
            r, previous = r - energy / curvature * image, energy
            if max(r.max(), -r.min()) <= tolerance:
                break
        return x

    def _gmres(self, A: sp.csr_array, r: Vector, tolerance: float) -> Vector:
        """Preconditioning from the right makes it minimize the true residual."""
        product = LinearOperator(A.shape, lambda y: A @ self._precondition(y), dtype=np.float64)
        reduction = 0.5 * tolerance / np.abs(r).max()
        return self._precondition(gmres(product, r, rtol=reduction, restart=_STALE_STEPS, maxiter=1)[0])


def _unsuited(reason: str) -> BackendError:
    return BackendError(f"multigrid does not suit this matrix: {reason}")


def _library() -> Any:
    return libraries.require("pyamg")
