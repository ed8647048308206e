"""SciPy's Krylov methods, with preconditioners that need no nested dissection and have no fill."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, cg, gmres, minres

from kipm_backends.common.forest import forest_preconditioner
from kipm_backends.contract import Backend, BackendError, Factorization, Structure, Vector
from kipm_backends.switches import Switch
from kipm_backends.threads import serial_blas

_FOREST = Switch(
    "forest", "Precondition conjugate gradients with a spanning forest where the diagonal is slow."
)

#: The default limit on the products with the matrix in one solve.
MAX_STEPS = 20_000
#: The first round of a solve has this many steps, and each later one twice as many as the one before.
_FIRST_ROUND = 60
#: The rate is not judged before this many steps, or a tenth of those that are allowed.
_TRIAL_STEPS = 800
#: GMRES keeps this many vectors. A system that is small enough for all of them to fit here keeps all.
_RESTART = 20
_BASIS_ENTRIES = 100_000
#: A row whose diagonal entry is this many times the sum of the others is solved by one Jacobi step.
_STRONG = 10.0
#: No round tries to reduce the residual by more than this, and no solve by more than the second number.
_ROUND_REDUCTION = 1e-11
_TOTAL_REDUCTION = 1e-13
#: A residual that stops falling below this share of the right-hand side is taken for rounding error.
_ROUNDING = 1e-9
#: So is one below this share of the terms of A x, if it is also below the second share of the right side.
_ROUNDING_OF_TERMS = 1e-13
_USEFUL = 1e-2


class Krylov(Backend):
    """Conjugate gradients for a positive definite matrix, MINRES for a quasi-definite one, and else GMRES.

    The steps depend on the conditioning and not on the graph, so this suits networks whose factors fill in.
    Each solve may take `max_steps` products with the matrix; if that is not `renewed`, all solves on one
    pattern share them. A solve gives up once its rate of convergence shows that those will not do.
    """

    name = "krylov"
    structures = frozenset(Structure)
    install_hint = "pip install scipy"
    iterative = True

    def __init__(self, max_steps: int = MAX_STEPS, *, renewed: bool = True) -> None:
        self.max_steps, self.renewed = max_steps, renewed

    def version(self) -> str:
        return f"SciPy {scipy.__version__}"

    def analyze(
        self,
        matrix: sp.csr_array,
        structure: Structure,
        *,
        pivoting: bool = False,
        threads: int | None = None,
    ) -> Factorization:
        return _Preconditioned(matrix, structure, self)


class _Preconditioned(Factorization):
    """Iterates on S A S with a positive diagonal S, which keeps both symmetry and monotonicity."""

    def __init__(self, matrix: sp.csr_array, structure: Structure, backend: Krylov) -> None:
        self._pattern, self._structure, self._backend = (matrix.indices, matrix.indptr), structure, backend
        self._matrix: sp.csr_array | None = None
        self._spent = 0
        #: Once the diagonal has been too slow for a definite matrix, all later values get a forest too.
        self._wants_forest = False

    def factorize(self, values: Vector) -> None:
        self.release()
        matrix, sizes = self._with(np.ascontiguousarray(values)), self._with(np.abs(values))
        diagonal = matrix.diagonal()
        row_sums = sizes @ np.ones(len(diagonal))
        if not (row_sums.min() > 0 and row_sums.max() < np.inf):
            raise BackendError("a row of the matrix is empty or not finite")
        weights = np.abs(diagonal)
        self._strong = np.flatnonzero(_STRONG * (row_sums - weights) < weights)
        self._strong_pivots = diagonal[self._strong]
        if self._structure is not Structure.POSITIVE_DEFINITE or not weights.all():
            weights = _schur_diagonal(sizes, row_sums)
        self._matrix, self._scale = matrix, weights**-0.5

    def solve(self, rhs: Vector, tolerance: float = 0.0) -> Vector:
        return self._solve(rhs, tolerance, transposed=False)

    def solve_transposed(self, rhs: Vector, tolerance: float = 0.0) -> Vector:
        return self._solve(rhs, tolerance, transposed=True)

    def release(self) -> None:
        self._matrix = None
        vars(self).pop("_forest", None)
        self._scale = self._strong_pivots = np.empty(0)

    @property
    def fill(self) -> int:
        return 0 if self._matrix is None else len(self._scale)

    @property
    def flops(self) -> float:
        return float(self.fill)

    @cached_property
    def _forest(self) -> LinearOperator | None:
        scale = sp.diags_array(self._scale)
        return forest_preconditioner(sp.csr_array(scale @ self._matrix @ scale))

    def _with(self, values: Vector) -> sp.csr_array:
        n = len(self._pattern[1]) - 1
        return sp.csr_array((values, *self._pattern), shape=(n, n))

    @serial_blas()
    @np.errstate(all="ignore")
    def _solve(self, rhs: Vector, tolerance: float, *, transposed: bool) -> Vector:
        """Restart from the true residual after each round, and forecast the remaining steps from its fall."""
        if self._matrix is None:
            raise BackendError("the Krylov method has no matrix")
        A, scale = self._matrix.T if transposed else self._matrix, self._scale
        x, r, size = np.zeros(len(rhs)), rhs, float(np.abs(rhs).max())
        tolerance, error = max(tolerance, _TOTAL_REDUCTION * size), size
        self._spent = 0 if self._backend.renewed else self._spent
        steps, norm, caution, first = _FIRST_ROUND, float(np.linalg.norm(scale * r)), 0.5, self._spent

        def multiply(y: Vector) -> Vector:
            self._spent += 1
            image: Vector = A @ (scale * y)
            image *= scale
            return image

        if self._spent > self._backend.max_steps:
            raise BackendError("the Krylov steps that were allowed are spent")
        while error > tolerance:
            before, earlier_norm = self._spent, norm
            reduction = max(caution * tolerance / error, _ROUND_REDUCTION)
            x += norm * scale * self._iterate(multiply, scale * r / norm, reduction, steps)
            r = self._residual(A, x, rhs, tolerance)
            error, norm = float(np.abs(r).max()), float(np.linalg.norm(scale * r))
            taken, exhaustive = self._spent - before, reduction == _ROUND_REDUCTION
            stuck = norm > 0.5 * earlier_norm and (taken >= steps or exhaustive)
            rounding = max(_ROUNDING * size, _ROUNDING_OF_TERMS * float(np.abs(x / scale**2).max()))
            if error <= tolerance or (stuck and error <= min(rounding, _USEFUL * size)):
                break
            definite = self._structure is Structure.POSITIVE_DEFINITE
            if definite and taken >= steps and not self._wants_forest and _FOREST.on:
                self._wants_forest = True
                continue
            # A round that ended early met its own test, which is in another norm, so the next asks for more.
            steps, caution = (2 * steps, caution) if taken >= steps else (steps, caution / 10)
            ahead = (
                taken * _rounds_ahead(error / tolerance, earlier_norm / norm) if taken >= _FIRST_ROUND else 0
            )
            # Krylov methods speed up as they go, so a bad forecast counts only after a trial.
            allowed = self._backend.max_steps
            slow = self._spent + ahead > allowed and self._spent > min(allowed / 10, _TRIAL_STEPS)
            if slow or not error < np.inf:
                share = f"{error / size:.0e} of the right-hand side"
                raise BackendError(
                    f"{self._spent - first} Krylov steps left {share}, and converge too slowly"
                )
        return x

    def _residual(self, A: sp.sparray, x: Vector, rhs: Vector, tolerance: float) -> Vector:
        """Return ``rhs - A x``, after a Jacobi step on the rows whose residual the scaling has hidden."""
        r: Vector = rhs - A @ x
        if np.abs(r[self._strong]).max(initial=0.0) > tolerance:
            x[self._strong] += r[self._strong] / self._strong_pivots
            r = rhs - A @ x
        self._spent += 1
        return r

    def _iterate(
        self, multiply: Callable[[Vector], Vector], r: Vector, reduction: float, steps: int
    ) -> Vector:
        n = len(r)
        operator = LinearOperator((n, n), multiply, dtype=np.float64)
        if self._structure is Structure.GENERAL:
            restart = min(max(_RESTART, _BASIS_ENTRIES // n), steps)
            return np.asarray(
                gmres(operator, r, rtol=reduction, restart=restart, maxiter=steps // restart)[0]
            )
        if self._structure is Structure.QUASI_DEFINITE:
            return np.asarray(minres(operator, r, rtol=reduction, maxiter=steps)[0])
        forest = self._forest if self._wants_forest else None
        return np.asarray(cg(operator, r, rtol=reduction, maxiter=steps, M=forest)[0])


def _rounds_ahead(wanted: float, gained: float) -> float:
    """How many rounds reduce the residual by the factor `wanted`, if each reduces it by `gained`."""
    return math.log(wanted) / math.log(gained) if gained > 1 and wanted < math.inf else math.inf


def _schur_diagonal(sizes: sp.csr_array, row_sums: Vector) -> Vector:
    """Approximate the w with ``w_i = |a_ii| + sum(a_ij^2 / w_j for j != i)``. It overwrites `sizes`.

    In a saddle-point matrix this is the diagonal of the Schur complement, where the matrix's own diagonal
    may be zero. The geometric mean damps the fixed-point iteration, which would otherwise oscillate.
    """
    diagonal, weights = sizes.diagonal(), row_sums
    sizes.setdiag(0.0)
    sizes.data *= sizes.data
    for _ in range(3):
        weights = np.sqrt(weights) * np.sqrt(diagonal + sizes @ (1 / weights))
    return weights
