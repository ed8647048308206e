"""Jacobians to about ten digits, with an estimate of their error, for the derivatives of a solution.

Three difference quotients for each entry are extrapolated to a step of zero. The extrapolation from two of
them, both on one side, is less accurate, and its distance shows truncation, noise and kinks alike.
"""

from dataclasses import dataclass, replace

import numpy as np

from sparse_kipm.inputs.arrays import Matrix, Vector, with_values
from sparse_kipm.jacobians.groups import Groups, Map
from sparse_kipm.jacobians.noise import rounding_errors

#: A column whose error is above this multiple of what is attainable is tried with another step.
_ACCEPTABLE = 1e3
_MAX_TRIALS = 6
_SHRINKAGE = 30.0
_MAX_GROWTH = 1e4
#: The noise is measured within this share of the sizes of the variables.
_NOISE_REACH = 1e-3


@dataclass(frozen=True, eq=False)
class Extrapolation:
    """A function on a box, at the point x where it is s.

    `terms` are the sizes of the terms of each row, and `roundoff` is their relative rounding error.
    """

    fun: Map
    lb: Vector
    ub: Vector
    x: Vector
    s: Vector
    terms: Vector
    roundoff: float

    def with_hidden_terms(self, sizes: Vector) -> "Extrapolation":
        """The same with larger `terms` in the rows whose noise shows that large terms cancel in them."""
        below, above = self.x - self.lb, self.ub - self.x
        direction = np.minimum(_NOISE_REACH * sizes, np.maximum(below, above) / 2)
        direction *= np.where(above >= below, 1, -1) * np.random.default_rng(0).uniform(0.5, 1, len(sizes))
        errors = rounding_errors(self.fun, self.x, direction, self.roundoff * self.terms)
        return replace(self, terms=errors / self.roundoff)

    def jacobian(self, groups: Groups, sizes: Vector, longest: Vector | float) -> tuple[Matrix, Matrix]:
        """The Jacobian and a sample of its error. Columns of size 0 are left out, and get zeros.

        The steps start from `sizes`. Each is then made longer, up to `longest`, where rounding dominates the
        error of its column, and shorter where truncation does.
        """
        columns, terms = groups.pattern.indices, self.terms[groups.rows]
        goal, steps = _ACCEPTABLE * self.roundoff ** (2 / 3), 2 * self.roundoff ** (1 / 3) * sizes
        signs = np.random.default_rng(0).choice([-1.0, 1.0], len(columns))
        slopes, errors = np.where(steps[columns] > 0, np.nan, 0.0), np.zeros(len(columns))
        best, grown = np.full(len(steps), np.inf), np.zeros(len(steps), dtype=bool)
        leeway = np.full(len(columns), np.inf)
        for _ in range(_MAX_TRIALS):
            found, error, steps = self._trial(groups, steps)
            rounding = self.roundoff / steps
            truncation = groups.column_maxima(np.abs(error) / terms)
            share = (truncation + rounding) / groups.column_maxima(np.abs(found) / terms)
            # A longer step may cross a kink, and then disagrees with the shorter one.
            agrees = ~(grown & groups.columns_with(~(np.abs(found - slopes) <= leeway)))
            better = (steps > 0) & agrees & (share <= best)
            taken, best = better[columns], np.where(better, share, best)
            floor = rounding[columns] * terms
            slopes = np.where(taken, found, slopes)
            errors = np.where(taken, error + signs * floor * (found != 0), errors)
            leeway = np.where(taken, 10 * np.abs(error) + 100 * floor, leeway)
            grown = truncation < 10 * rounding
            factor = np.where(grown, np.clip(10 * share / goal, 3, _MAX_GROWTH), 1 / _SHRINKAGE)
            going = (best > goal) & (better | ~grown) & agrees & ~(grown & (steps >= longest))
            steps = np.where(going, np.minimum(steps * factor, longest), 0.0)
            if not steps.any():
                break
        return with_values(groups.pattern, slopes), with_values(groups.pattern, errors)

    def along(self, direction: Vector) -> tuple[Vector, Vector]:
        """The derivative along a direction that leads into the box, and a bound on its error."""
        ends = [np.clip(self.x + t * direction, self.lb, self.ub) for t in (1, 2, 3)]
        slope, error = _at_zero([(self.fun(end) - self.s) / t for t, end in enumerate(ends, 1)], [1, 2, 3])
        return slope, np.abs(error) + 30 * self.roundoff * self.terms

    def _trial(self, groups: Groups, steps: Vector) -> tuple[Vector, Vector, Vector]:
        """The slopes and their errors for about these steps, and the steps that fitted into the box."""
        x, columns = self.x, groups.pattern.indices
        below, above = x - self.lb, self.ub - x
        steps = np.minimum(steps, np.maximum(below, above) / 3)
        forward = np.where(above >= below, steps, -steps)
        central = np.minimum(below, above) >= steps
        slopes, errors = self._extrapolated(groups, forward, np.where(central, -1.0, 3.0))
        # The function may be defined on one side only, as a root of a parameter that is zero.
        for side in (forward, -forward * (np.minimum(below, above) >= 3 * steps)):
            if (failed := central & (side != 0) & groups.columns_with(~np.isfinite(slopes))).any():
                retried = self._extrapolated(groups, side * failed, 3.0)
                slopes, errors = np.where(failed[columns], retried, (slopes, errors))
        return slopes, errors, steps

    def _extrapolated(self, groups: Groups, steps: Vector, third: Vector | float) -> tuple[Vector, Vector]:
        targets = [np.clip(self.x + multiple * steps, self.lb, self.ub) for multiple in (1.0, 2.0, third)]
        quotients = [groups.quotients(self.fun, self.x, self.s, target) for target in targets]
        return _at_zero(quotients, [(target - self.x)[groups.pattern.indices] for target in targets])


def _at_zero(quotients: list[Vector], steps: list[Vector] | list[int]) -> tuple[Vector, Vector]:
    """Newton's form of the parabola through three quotients, at a step of zero, and its last term."""
    (a, b, c), (t, u, v) = quotients, steps
    last = ((c - b) / (v - u) - (b - a) / (u - t)) * (t / (v - t)) * u
    return a - t / (u - t) * (b - a) + last, last
