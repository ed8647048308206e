"""The test behind "solved" where s is a nonlinear function of x."""

from typing import Protocol

import numpy as np

from sparse_kipm.claims.solution import Measurement, violation
from sparse_kipm.inputs.arrays import Mask, Matrix, Vector, largest, row_indices, with_values

#: Each condition must also hold to this share of its own terms, or to `tol` if that is more.
_BALANCED = 1e-8
#: What rounding may leave of a sum, as a share of its terms.
_ROUNDING = 1e-13
#: A variable may stand for zero, or for its bound, if it is within this share of its size at the start.
_VANISHING = 1e-6


class Evaluator(Protocol):
    """The user's function on the variables that are not fixed."""

    lb: Vector
    ub: Vector

    def value(self, x: Vector) -> Vector: ...
    def jacobian(self, x: Vector) -> Matrix | None: ...


class NonlinearVerdict:
    """Holds the solution or else the best point, each tested on the user's own function.

    The natural residual must be at most `tol`, with no allowance. That alone would pass a row in tiny
    units, prices that all collapse to zero, and an x that runs off to where the function fades. So each
    condition must also be small beside its own terms, ``|J||x| + |s|``, which no choice of units changes.
    """

    def __init__(self, function: Evaluator, start: Vector, tol: float, method: str) -> None:
        self._function, self.tol, self._relative = function, tol, max(tol, _BALANCED)
        self._x_sizes, self._s_sizes = np.zeros((2, len(start)))
        self._settled = False
        #: The method that found the best point, that point, and the function's value there.
        self.method, self.best, self.s = (
            method,
            Measurement(start, start * np.nan, np.inf, False),
            start * np.nan,
        )

    @property
    def solved(self) -> bool:
        return self.best.passed

    def calibrate(self, sizes: Vector, s: Vector, J: Matrix, *, settled: bool = False) -> None:
        """Take the variables' sizes, and s and J, at the start. They serve where a row's terms all vanish.

        `settled` says that a method has tried in vain to do better, so that what is left may be rounding.
        """
        self._settled = settled
        self._x_sizes, self._s_sizes = sizes, abs(J) @ sizes + np.abs(s)

    def offer(self, x: Vector, method: str) -> float:
        """Test a point of the box, and return its residual."""
        s = self._function.value(x)
        residual = self._residual(x, s)
        if not self.solved:
            answer = self._answer(x, s) if residual <= self.tol else None
            if answer is not None:
                x, s = answer
                residual = self._residual(x, s)
            if answer is not None or residual < self.best.residual or self.best.residual == np.inf:
                self.method, self.best, self.s = method, Measurement(x, s, residual, answer is not None), s
        return residual

    def shortfalls(self) -> Vector:
        """By what share of its own terms each condition fails at the best point."""
        return self._shortfalls(self.best.x, self.s, self._magnitudes(self.best.x))

    def limited_by_rounding(self) -> bool:
        """Whether all that keeps the best point from `tol` is the rounding of large terms."""
        x, s = self.best.x, self.s
        if not self.tol < self.best.residual < np.inf:
            return False
        terms = self._magnitudes(x) @ np.abs(x)
        return bool(((self.violations(x, s) <= self.tol) | (np.abs(s) <= _ROUNDING * terms)).all())

    def violations(self, x: Vector, s: Vector) -> Vector:
        """The natural residual of each condition."""
        return np.abs(violation(self._function, x, s))

    def _residual(self, x: Vector, s: Vector) -> float:
        return largest(self.violations(x, s)) if np.isfinite(s).all() else np.inf

    def _answer(self, x: Vector, s: Vector) -> tuple[Vector, Vector] | None:
        """x or its cleaned form, with the function's value, if one of them passes the balanced test."""
        if not self.violations(x, s).any():
            return x, s
        A, function = self._magnitudes(x), self._function
        doubtful = self._shortfalls(x, s, A) > self._relative
        if not doubtful.any():
            return x, s

        # Terms that vanish at the solution give no scale. Their variables are put where they tend, which
        # also shows whether the function has a value there: collapsing prices end in 0 / 0.
        rest = np.where(x - function.lb < function.ub - x, function.lb, function.ub)
        rest = np.where(np.abs(x - rest) <= np.abs(x), rest, 0.0)
        involved = doubtful | (A.T @ doubtful.astype(float) > 0)
        vanishing = involved & (np.abs(x - rest) <= _VANISHING * self._x_sizes)
        cleaned = np.where(vanishing, rest, x)
        s_cleaned = function.value(cleaned)
        if not np.isfinite(s_cleaned).all():
            return None
        blur = _ROUNDING * self._x_sizes * vanishing
        noise = np.minimum(A @ blur, _ROUNDING * self._s_sizes)
        if self._residual(cleaned, s_cleaned) <= self.tol and self._holds(cleaned, s_cleaned, A, noise, blur):
            return cleaned, s_cleaned

        if not self._settled:
            noise = np.minimum(noise, A @ (blur * (np.abs(x - rest) <= blur)))
        # Terms that cancel in the Jacobian too show only in how the last digits of x move the value.
        moved = np.abs(function.value(np.clip(x * (1 + _ROUNDING), function.lb, function.ub)) - s)
        noise = np.maximum(noise, np.where(np.isfinite(moved), 4 * moved, 0.0))
        return (x, s) if self._holds(x, s, A, noise, blur) else None

    def _holds(self, x: Vector, s: Vector, A: Matrix, noise: Vector, blur: Vector) -> bool:
        excused: Mask = (np.abs(s) <= noise) | (self._gaps(x, s) <= blur)
        return bool((excused | (self._shortfalls(x, s, A) <= self._relative)).all())

    def _shortfalls(self, x: Vector, s: Vector, A: Matrix) -> Vector:
        """The lesser of s, and of what the way to the bound would do to any condition, beside their terms."""
        terms = A @ np.abs(x) + np.abs(s)
        weights = 1 / np.where(terms > 0, terms, np.inf)
        influence = np.zeros(len(x))
        # A root moves a cost however near zero the rent of idle land is, so in the end being near must do.
        if not self._settled:
            np.maximum.at(influence, A.indices, A.data * weights[row_indices(A)])
        gaps = self._gaps(x, s)
        # A variable that moves nothing here may do so on the way, so its size at the start counts too.
        influence = np.maximum(influence, 1 / np.maximum(self._x_sizes, np.abs(x)))
        return np.fmin(np.abs(s) * weights, np.where(gaps > 0, gaps * influence, 0.0))

    def _gaps(self, x: Vector, s: Vector) -> Vector:
        """How far x is from the bound that s pushes it to."""
        return np.where(s > 0, x - self._function.lb, self._function.ub - x)

    def _magnitudes(self, x: Vector) -> Matrix:
        J = self._function.jacobian(x)
        return Matrix((len(x), len(x))) if J is None else with_values(J, np.abs(J.data))
