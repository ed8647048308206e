"""Linear equations whose solutions come with a bound on their error.

A Newton step may be inexact, since the next one corrects it. A derivative is handed to the user as it is,
and a small residual says little about it where the matrix is ill-conditioned. So residuals are computed
without rounding error, and refinement goes on until the residual times the norm of the inverse is small.
That bound does not depend on how the factors were made, so it serves iterative backends too.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property

import numpy as np

from kipm_backends import BackendError, Factorization, Structure
from sparse_kipm.claims import exact
from sparse_kipm.claims.units import balancing_columns
from sparse_kipm.errors import InputError
from sparse_kipm.inputs.arrays import Matrix, Vector, largest
from sparse_kipm.newton import choice, cost
from sparse_kipm.newton.structure import Pattern
from sparse_kipm.newton.system import LinearFailure, NewtonSystem, Settings, Unsuitable
from sparse_kipm.presolve.scaling import Scaling, balance

#: The relative error that a solution may have, both in the caller's units and in equilibrated ones.
ACCURACY = 1e-7
#: Direct solves are cheap, so they refine down to rounding, which also gets the small entries right.
_DIRECT_GOAL = 1e-14
_MAX_REFINEMENTS = 40
#: A random right-hand side has a component of about 1 along any left null vector. So the matrix is
#: regular if the residual falls below this.
_PROBE_RESIDUAL = 1e-4
#: The solution of a random system is shorter than the norm of the inverse by this factor once in 100.
_PROBE_SAFETY = 100.0
#: Below this norm of the inverse, an equilibrated matrix is regular without a further test.
_CLEARLY_REGULAR = 1e10
#: A matrix is singular to working precision if relative changes of its entries are amplified this much.
_SINGULAR_AMPLIFICATION = 2e13
#: A singular system counts as consistent if this share of the right-hand side is left.
_CONSISTENT = 1e-7


class BoundedErrorSystem:
    """``A x = b`` and its transpose, for a square matrix in any units.

    Attributes
    ----------
    regular
        False if A is singular to working precision. `solve` then finds one of many solutions, if any.
    """

    def __init__(self, A: Matrix, settings: Settings) -> None:
        self._first = _Regularized(A, settings)
        self._inverse: _Inverse = self._first
        self._others = _more_stable(A, self._first, settings)
        self.regular = self._first.proves_regular() or self._escalate()

    def solve(self, rhs: Vector, *, transposed: bool = False, rough: bool = False) -> tuple[Vector, bool]:
        """The solution, and whether it meets `ACCURACY`. For a singular A, whether the system is consistent.

        A `rough` solution has about three digits.
        """
        if not self.regular:
            return self._first.particular_solution(rhs, transposed)
        while True:
            x, error = self._inverse.solve(rhs, transposed, 1e-3 if rough else None)
            if rough or error <= ACCURACY or not self._escalate():
                return x, error <= ACCURACY

    def release(self) -> None:
        self._first.release()
        self._inverse.release()

    def _escalate(self) -> bool:
        """Change to more stable factors, and tell whether there are any."""
        for inverse in self._others:
            if inverse.proves_regular():
                self.release()
                self._inverse = inverse
                return True
            inverse.release()
        return False


def _more_stable(A: Matrix, first: "_Regularized", settings: Settings) -> Iterator["_Inverse"]:
    if settings.backend is not None and settings.backend.iterative:
        raise InputError(
            f"the backend {settings.backend.name!r} does not converge on the equations of the derivative, "
            "which are singular or too ill-conditioned for it; name another backend"
        )
    balanced = _Pivoted(A, balancing_columns(A), settings, first.fill)
    yield balanced
    # Where effects multiply along a chain, only the solution itself shows the right units (Skeel's scaling).
    sizes = np.abs(balanced.probe) * balanced.columns
    if 0 < sizes.min() <= sizes.max() < np.inf:
        yield _Pivoted(A, sizes, settings, first.fill)


class _Inverse(ABC):
    """An approximate inverse of the equilibrated matrix ``diag(rows) A diag(columns)``."""

    #: Refinement stops at a step that leaves more than this share of the residual.
    progress: float
    iterative = False

    def __init__(self, rows: Vector, columns: Vector, scaled: Matrix) -> None:
        self.rows, self.columns, self._matrix = rows, columns, scaled
        #: The solution for a random right-hand side, and the bound that it gives on the norm of the inverse.
        self.probe, self._norm = np.zeros(len(rows)), np.inf

    @abstractmethod
    def approximate(self, rhs: Vector, transposed: bool) -> Vector:
        """One solve with the factors. It may raise `LinearFailure` or `BackendError`."""

    @abstractmethod
    def release(self) -> None:
        """Free the factors."""

    @cached_property
    def _transpose(self) -> Matrix:
        return self._matrix.T.tocsr()

    def proves_regular(self) -> bool:
        """Solve for a random right-hand side, which also estimates the norm of the inverse."""
        random = np.random.default_rng(0)
        for self.probe, left in self._refinements(random.normal(size=len(self.rows)), False):  # noqa: B020
            if left <= _PROBE_RESIDUAL:
                break
        else:
            return False
        self._norm = _PROBE_SAFETY * float(np.linalg.norm(self.probe))
        if self._norm <= _CLEARLY_REGULAR:
            return True
        # A singular matrix whose entries were rounded is regular as stored, but then rounding decides x.
        terms = abs(self._matrix) @ np.abs(self.probe)
        changes = (self._step(terms * random.normal(size=len(terms)), False) for _ in range(3))
        return all(largest(change) <= _SINGULAR_AMPLIFICATION * largest(self.probe) for change in changes)

    def solve(self, rhs: Vector, transposed: bool, goal: float | None) -> tuple[Vector, float]:
        """The solution in the caller's units, and a bound on its relative error."""
        before, after = (self.columns, self.rows) if transposed else (self.rows, self.columns)
        goal = goal or (ACCURACY if self.iterative else _DIRECT_GOAL)
        x, error = np.zeros(len(rhs)), np.inf if rhs.any() else 0.0
        for x, left in self._refinements(before * rhs, transposed):
            error = self._norm * left * largest(after) / largest(after * x) if left else 0.0
            if error <= goal:
                break
        return after * x, error

    def particular_solution(self, rhs: Vector, transposed: bool) -> tuple[Vector, bool]:
        """A solution of a singular system, and whether there is one."""
        before, after = (self.columns, self.rows) if transposed else (self.rows, self.columns)
        for x, left in self._refinements(before * rhs, transposed):
            if left <= _CONSISTENT * np.linalg.norm(before * rhs):
                # Beyond this length, x cancels the residual only by the rounding of the entries of A.
                return after * x, largest(x) <= _CLEARLY_REGULAR * largest(before * rhs)
        return np.zeros(len(rhs)), not rhs.any()

    def _refinements(self, rhs: Vector, transposed: bool) -> Iterator[tuple[Vector, float]]:
        """The iterates of iterative refinement with the norms of their residuals, while these fall.

        The residual is that of the exact sum of all corrections, so the rounding of x does not hold it up.
        """
        matrix = self._transpose if transposed else self._matrix
        x, residual, norm = np.zeros(len(rhs)), rhs, float(np.linalg.norm(rhs))
        for _ in range(_MAX_REFINEMENTS if norm else 0):
            correction = self._step(residual, transposed)
            if not np.isfinite(correction).all():
                return
            x, residual = x + correction, exact.affine(matrix, -correction[None], residual)
            before, norm = norm, float(np.linalg.norm(residual))
            yield x, norm
            if not 0 < norm < self.progress * before:
                return

    def _step(self, rhs: Vector, transposed: bool) -> Vector:
        with suppress(LinearFailure, BackendError):
            return self.approximate(rhs, transposed)
        return np.full(len(rhs), np.nan)


class _Regularized(_Inverse):
    """The fast factors that the methods use, with their symmetry, eliminations and choice of backend."""

    progress = 0.1

    def __init__(self, A: Matrix, settings: Settings) -> None:
        scaling = Scaling(A, np.ones(A.shape[0], dtype=bool))
        super().__init__(scaling.rows, scaling.columns, scaling.M)
        self._system = NewtonSystem(scaling.M, settings, traits=scaling.traits)
        self._zero = np.zeros(A.shape[0])
        #: The systems that have factors, by whether they are transposed.
        self._factorized: dict[bool, NewtonSystem] = {}

    @property
    def fill(self) -> int:
        return self._system.fill

    def approximate(self, rhs: Vector, transposed: bool) -> Vector:
        try:
            if not (transposed and True in self._factorized):
                with suppress(NotImplementedError):
                    return self._solve(False, rhs, transposed)
            return self._solve(True, rhs, False)
        except Unsuitable as error:
            advice = "" if self._system.settings.backend is None else "; name another backend"
            raise InputError(f"the derivative cannot be computed: {error}{advice}") from None

    def release(self) -> None:
        while self._factorized:
            self._factorized.popitem()[1].release()

    def _solve(self, of_transpose: bool, rhs: Vector, transposed: bool) -> Vector:
        system = self._factorized.pop(of_transpose, None)
        if system is None:
            system = NewtonSystem(self._transpose, self._system.settings) if of_transpose else self._system
            system.factorize(self._zero)
        self.iterative = system.iterative
        try:
            return system.solve(
                rhs, (1e-7 if self.iterative else 1e-10) * largest(rhs), transposed=transposed
            )
        except (LinearFailure, Unsuitable):
            system.release()
            system = None
            raise
        finally:
            if system is not None:
                self._factorized[of_transpose] = system


class _Pivoted(_Inverse):
    """LU factors with pivoting and without regularization, which would drown the small eigenvalues."""

    progress = 0.7

    def __init__(self, A: Matrix, sizes: Vector, settings: Settings, fill: int) -> None:
        super().__init__(*balance(A, sizes, np.ones(len(sizes))))
        self._settings, self._fill = settings, fill
        self._factors: dict[bool, Factorization] = {}

    def approximate(self, rhs: Vector, transposed: bool) -> Vector:
        if transposed and True not in self._factors:
            with suppress(NotImplementedError):
                return self._factorized(False).solve_transposed(rhs)
        return self._factorized(transposed).solve(rhs)

    def release(self) -> None:
        while self._factors:
            self._factors.popitem()[1].release()

    def _factorized(self, transposed: bool) -> Factorization:
        if transposed not in self._factors:
            matrix = Pattern(self._transpose if transposed else self._matrix).matrix
            if objection := cost.objection(matrix, Structure.GENERAL, self._settings.time_limit):
                raise InputError(
                    "the equations of the derivative are singular or ill-conditioned, and the factorization "
                    f"that would tell was not begun, because {objection.reason}"
                )
            backend = choice.stable(self._fill, matrix)
            factors = backend.analyze(
                matrix, Structure.GENERAL, pivoting=True, threads=self._settings.threads
            )
            self._factors[transposed] = factors
            factors.factorize(matrix.data)
        return self._factors[transposed]
