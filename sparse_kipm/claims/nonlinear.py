"""The test behind "solved" where s is a nonlinear function of x. docs/nonlinear.md states it in words."""

from collections.abc import Callable

import numpy as np

from sparse_kipm.claims.fading import FadingTest
from sparse_kipm.claims.probing import Evaluator, follows_jacobian, magnitudes
from sparse_kipm.claims.solution import Measurement, violation
from sparse_kipm.inputs.arrays import Mask, Matrix, Vector, largest, row_indices

#: Each condition must hold to this share of its own terms, whatever `tol` is.
_RELATIVE_TOLERANCE = 1e-8
#: Once a method has failed to reach that, as with a noisy function, `tol` counts instead, up to this share.
_LOOSEST_RELATIVE_TOLERANCE = 1e-4
#: Rounding may leave this many rounding units of a sum's terms. That is 1e-13 in double precision.
_ROUNDING_UNITS = 900
#: In single precision the relative tolerance is this many rounding units.
_ATTAINABLE_UNITS = 64
#: A Newton step changes only the last digits of x if it is below this share of x.
_NEGLIGIBLE_STEP = 1e-10
#: A variable may stand for zero, or for its bound, if it is within this share of its size at the start.
_VANISHING = 1e-6
#: Where the function is undefined at such a limit, the distance to it is multiplied by this instead.
_DEPTH = 1e-30
#: A Jacobian also gives the size of the terms at points that differ from its own by this share of each entry.
_SAME_POINT = 1e-6

#: Takes x, s, the Jacobian and the conditions that hold as equations. Returns the step, or None if singular.
NewtonStep = Callable[[Vector, Vector, Matrix, Mask], Vector | None]


class NonlinearVerdict:
    """Holds the solution or else the best point, each tested on the user's own function.

    A point passes if all of these hold:

    - Its natural residual is at most `tol`, or what is above `tol` is the rounding of large terms.
    - Each condition is small beside its own terms, ``|J||x| + |s|``, which no choice of units changes.
    - No variable rests beside a pole on its bound.
    - No condition holds only because a term has faded; see `fading`.
    """

    def __init__(
        self, function: Evaluator, start: Vector, tol: float, method: str, newton_step: NewtonStep
    ) -> None:
        self._function, self.tol, self._newton_step = function, tol, newton_step
        self._x_sizes, self._s_sizes = np.zeros((2, len(start)))
        self._fading = FadingTest(function, start)
        self._linearization: tuple[Vector, Matrix] | None = None
        self._rounding_level = 0.0
        self._relaxed = False
        #: The method that found the best point.
        self.method = method
        self.best = Measurement(start, start * np.nan, np.inf, False)
        #: The conditions that held only by fading, in the latest test that found any.
        self.faded = np.zeros(len(start), dtype=bool)
        #: The conditions that were found to have a pole on their variable's bound.
        self.poles = np.zeros(len(start), dtype=bool)

    @property
    def solved(self) -> bool:
        return self.best.passed

    def calibrate(self, sizes: Vector, s: Vector, J: Matrix) -> None:
        """Take the variables' sizes, and s and J, at the start. They serve where a row's terms all vanish."""
        self._x_sizes, self._s_sizes = sizes, magnitudes(J) @ sizes + np.abs(s)
        self._rounding_level = _RELATIVE_TOLERANCE * largest(self._s_sizes)

    def relax(self) -> None:
        """Note that a method has tried in vain to improve on the best point, so the rest may be noise."""
        self._relaxed = True

    def offer(self, x: Vector, method: str) -> float:
        """Test a point of the box, and return its residual."""
        s = self._function.value(x)
        residual = self._residual(x, s)
        if not self.solved:
            # Rounding is an excuse only once the residual has stopped falling.
            stagnant = self.best.residual / 2 <= residual <= self._rounding_level
            answer = self._answer(x, s) if residual <= self.tol or stagnant else None
            if answer is not None:
                x, s = answer
                residual = self._residual(x, s)
            if answer is not None or residual <= self.best.residual:
                self.method, self.best = method, Measurement(x, s, residual, answer is not None)
        return residual

    def shortfalls(self, J: Matrix) -> Vector:
        """Return the share of its own terms by which each condition fails at the best point."""
        return self._shortfalls(self.best.x, self.best.s, magnitudes(J))

    def limited_by_rounding(self) -> bool:
        """Tell whether all that keeps the best point from `tol` is the rounding of large terms."""
        x, s = self.best.x, self.best.s
        if (
            not self.tol
            < self.best.residual
            <= max(self._rounding_level, self._rounding * largest(self._s_sizes))
        ):
            return False
        return self._only_rounding_is_left(x, s, self._rounding)

    def violations(self, x: Vector, s: Vector) -> Vector:
        """Return the natural residual of each condition."""
        return np.abs(violation(self._function, x, s))

    @property
    def _rounding(self) -> float:
        return min(_ROUNDING_UNITS * self._function.roundoff, self._relative)

    @property
    def _relative(self) -> float:
        strict = max(_RELATIVE_TOLERANCE, _ATTAINABLE_UNITS * self._function.roundoff)
        return max(strict, min(self.tol, _LOOSEST_RELATIVE_TOLERANCE)) if self._relaxed else strict

    def _residual(self, x: Vector, s: Vector) -> float:
        return largest(self.violations(x, s)) if np.isfinite(s).all() else np.inf

    def _answer(self, x: Vector, s: Vector) -> tuple[Vector, Vector] | None:
        """Return x or its cleaned form, with the function's value there, if it passes."""
        if not (self._gaps(x, s).any() or (s == 0).any()):
            return x, s  # Every variable is on a bound, and s pushes it there.
        forgiven = self._residual(x, s) > self.tol
        if forgiven and not self._only_rounding_is_left(x, s, _ROUNDING_UNITS * 2.0**-53):
            return None
        J = self._jacobian(x)
        A = magnitudes(J)
        answer = self._relatively_accurate(x, s, A)
        if answer is None:
            return None
        x, s = answer
        active = (np.abs(s) <= self._relative * (A @ np.abs(x))) | (
            self._gaps(x, s) > _VANISHING * self._x_sizes
        )
        if self._is_beside_pole(x, s, A) or (forgiven and not self._step_is_negligible(x, s, J, active)):
            return None
        faded, ran_off = self._fading.faded(x, s, J, active)
        if faded.any() or not ran_off:
            self.faded = faded
        return None if ran_off else answer

    def _only_rounding_is_left(self, x: Vector, s: Vector, share: float) -> bool:
        """Tell whether each condition that misses `tol` is within this share of its terms."""
        missed = self.violations(x, s) > self.tol
        # One call that moves the last digits of x rules out most points without the cost of a Jacobian.
        if largest(self._noise(x, s, 100 * share)) < largest(s[missed]):
            return False
        J = self._jacobian(x)
        # The terms at the start count too, so that a point cannot earn an allowance by running off.
        allowance = np.minimum(share * (magnitudes(J) @ np.abs(x)), self._relative * self._s_sizes)
        small = (np.abs(s) <= allowance)[missed].all()
        return bool(small and follows_jacobian(self._function, x, s, J)[missed].all())

    def _step_is_negligible(self, x: Vector, s: Vector, J: Matrix, active: Mask) -> bool:
        step = self._newton_step(x, s, J, active)
        # A variable that is zero has no digits of its own, so its size at the start serves.
        sizes = np.maximum(np.abs(x), 1e-3 * self._x_sizes)
        return step is not None and bool((np.abs(step) <= _NEGLIGIBLE_STEP * sizes).all())

    def _is_beside_pole(self, x: Vector, s: Vector, A: Matrix) -> bool:
        """Tell whether a variable counts as on its bound only because s grows without limit there.

        With ``s = 1 / x`` the natural residual tends to zero with x, but the product x s does not.
        """
        function, gaps = self._function, self._gaps(x, s)
        usual = np.where(self._s_sizes > 0, self._x_sizes * self._s_sizes, 0.0)
        pushed = (gaps < np.abs(s)) & (np.abs(s) > self._relative * (A @ np.abs(x)))
        pushed |= np.abs(s) > 0.01 * (A @ gaps)
        loaded = pushed & (gaps * np.abs(s) > np.minimum(self.tol, self._relative * usual))
        loaded &= gaps <= _VANISHING * np.maximum(self._x_sizes, np.abs(x))
        if not loaded.any():
            return False
        on_bounds = np.where(loaded, np.where(s > 0, function.lb, function.ub), x)
        there = function.value(on_bounds)
        # If s is infinite with the other sign there, as a logarithm is, it has a root within the gap.
        poles = loaded & ~np.isfinite(there) & ~(there * s < 0)
        self.poles |= poles
        return bool(poles.any())

    def _relatively_accurate(self, x: Vector, s: Vector, A: Matrix) -> tuple[Vector, Vector] | None:
        """Return x, or x with its vanishing entries cleaned, if each condition is small beside its terms."""
        function = self._function
        doubtful = self._shortfalls(x, s, A) > self._relative
        if not doubtful.any():
            return x, s

        # Terms that vanish at the solution give no scale. Their variables are set to the limits that they
        # tend to, which also shows whether the function has a value there: collapsing prices end in 0 / 0.
        limit = np.where(x - function.lb < function.ub - x, function.lb, function.ub)
        limit = np.where(np.abs(x - limit) <= np.abs(x), limit, 0.0)
        involved = doubtful | (A.T @ doubtful.astype(float) > 0)
        vanishing = involved & (np.abs(x - limit) <= _VANISHING * self._x_sizes)
        cleaned = np.where(vanishing, limit, x)
        s_cleaned = function.value(cleaned)
        if not np.isfinite(s_cleaned).all():
            return self._next_to_limits(x, s, A, np.where(vanishing, limit, np.nan), doubtful)
        x_noise = self._rounding * self._x_sizes * vanishing
        s_noise = np.minimum(A @ x_noise, self._rounding * self._s_sizes)
        accurate = self._residual(cleaned, s_cleaned) <= max(self.tol, self._residual(x, s))
        if accurate and self._holds(cleaned, s_cleaned, A, s_noise, x_noise):
            return cleaned, s_cleaned

        if not self._relaxed:
            s_noise = np.minimum(s_noise, A @ (x_noise * (np.abs(x - limit) <= x_noise)))
        # Terms that cancel in the Jacobian too show only in how the last digits of x move the value.
        s_noise = np.maximum(s_noise, 4 * self._noise(x, s, self._rounding))
        return (x, s) if self._holds(x, s, A, s_noise, x_noise) else None

    def _next_to_limits(
        self, x: Vector, s: Vector, A: Matrix, limits: Vector, doubtful: Mask
    ) -> tuple[Vector, Vector] | None:
        """Test a point very near to limits at which the function is undefined. `limits` is NaN elsewhere.

        The price of an idle factor is zero, although a CES cost is 0 / 0 there. The vanishing variables keep
        their ratios, so the signs of s show whether they are still pushed to their bounds.
        """
        function, vanishing = self._function, ~np.isnan(limits)
        # A condition that is made of vanishing terms still has a sign, which its own variable must obey.
        obeying = doubtful & ~vanishing & np.isfinite(self._gaps(x, s))
        near = np.where(obeying, np.where(s > 0, function.lb, function.ub), x)
        near = np.where(vanishing, limits + _DEPTH * (x - limits), near)
        s_near = function.value(near)
        if self._residual(near, s_near) > max(self.tol, self._residual(x, s)):
            return None
        # The terms of the vanishing variables are left out, since A no longer describes them.
        balanced = np.abs(s_near) <= self._relative * (A @ np.where(vanishing, 0.0, np.abs(near)))
        slack = np.where(vanishing, np.abs(near - limits), ~doubtful * self._relative * self._x_sizes)
        return (near, s_near) if (balanced | (self._gaps(near, s_near) <= slack)).all() else None

    def _noise(self, x: Vector, s: Vector, share: float) -> Vector:
        """Return the change of s when each entry of x moves by about this share of itself."""
        function, shares = self._function, share * np.random.default_rng(0).uniform(0.5, 1.5, len(x))
        change = np.abs(function.value(np.clip(x * (1 + shares), function.lb, function.ub)) - s)
        return np.where(np.isfinite(change), change, 0.0)

    def _holds(self, x: Vector, s: Vector, A: Matrix, s_noise: Vector, x_noise: Vector) -> bool:
        excused: Mask = (np.abs(s) <= s_noise) | (self._gaps(x, s) <= x_noise)
        return bool((excused | (self._shortfalls(x, s, A) <= self._relative)).all())

    def _shortfalls(self, x: Vector, s: Vector, A: Matrix) -> Vector:
        """Return the natural residual in relative terms.

        That is the lesser of two shares: of s in its own terms, and of the distance to the bound in the terms
        of the condition that it affects most.
        """
        terms = A @ np.abs(x) + np.abs(s)
        weights = 1 / np.where(terms > 0, terms, np.inf)
        influence = np.zeros(len(x))
        # A term like x**0.1 stays large however near x is to 0. After `relax`, being near the bound suffices.
        if not self._relaxed:
            np.maximum.at(influence, A.indices, A.data * weights[row_indices(A)])
        gaps = self._gaps(x, s)
        # A variable without influence here may have some nearer the bound, so its own size counts too.
        influence = np.maximum(influence, 1 / np.maximum(self._x_sizes, np.abs(x)))
        return np.fmin(np.abs(s) * weights, np.where(gaps > 0, gaps * influence, 0.0))

    def _gaps(self, x: Vector, s: Vector) -> Vector:
        """Return the distance from x to the bound that s pushes it to."""
        return np.where(s > 0, x - self._function.lb, self._function.ub - x)

    def _jacobian(self, x: Vector) -> Matrix:
        """Return the Jacobian at x or at a point next to it. It is empty if it is not finite."""
        if self._linearization is not None:
            point, J = self._linearization
            if (np.abs(x - point) <= _SAME_POINT * np.abs(point)).all():
                return J
        fresh = self._function.jacobian(x)
        self._linearization = x, Matrix((len(x), len(x))) if fresh is None else fresh
        return self._linearization[1]
