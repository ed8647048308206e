"""Steps that go a little past the boundary of the positive orthant, and the projection back into it.

In a large problem a handful of bounds block each step. Passing them and then raising those slacks and
multipliers adds some infeasibility, which the next step removes with the rest. An infeasible interior-point
method converges as long as its infeasibility is O(mu), so the *leeway*, the depth to which a slack or a
multiplier may become negative, is in proportion to mu.
"""

import numpy as np

from kipm_backends.switches import Switch
from sparse_kipm.inputs.arrays import Vector
from sparse_kipm.methods.interior.points import Bounds, Point, step_to_zero

LEEWAY = Switch("leeway", "Let a step pass the few bounds that block it, by a depth in proportion to mu.")
#: The leeway of the primal side is this many times mu over the mean of the dual side, and vice versa.
_DEPTH = 30.0
#: A step is at most this many times as long as the step to the boundary.
_MAX_STRETCH = 1.4
#: It also gains at most this share of what the step to the boundary lacks of a full step.
_MAX_GAIN = 0.5
#: Afterwards each product w z is raised to this share of their mean, as far as the leeway allows.
_MIN_PRODUCT = 0.7


class Leeway:
    """How far below zero the primal and the dual side may go in a step from `point`."""

    def __init__(self, point: Point, bounds: Bounds) -> None:
        self._point, self._bounds = point, bounds
        primal, dual = (sum(part.sum() for part in side) for side in bounds.by_side(point.w, point.z))
        gap = _DEPTH * (point.w @ point.z)
        self._depths = float(gap / dual), float(gap / primal)

    def reach(self, direction: Point) -> tuple[float, float]:
        """The ratio test of `Point.reach`, relaxed by the leeway for a side whose step is below 1."""
        point, by_side = self._point, self._bounds.by_side
        sides = by_side(point.w, point.z), by_side(direction.w / point.w, direction.z / point.z)
        primal, dual = map(_reach, *sides, self._depths)
        return primal, dual

    def lift(self, reached: Point) -> None:
        """Raise the small products of the point that a step has reached, in place.

        Of a slack and its multiplier, the one that fell is raised. If both did, they keep their old ratio.
        """
        point, w, z = self._point, reached.w, reached.z
        least = _MIN_PRODUCT * max(w @ z, 1e-6 * (point.w @ point.z)) / len(w)
        level = np.sqrt(point.z / point.w * least)
        floors = np.maximum(z, level), np.maximum(w, np.divide(least, level, out=level), out=level)
        for floor in floors:
            np.divide(least, floor, out=floor)
        by_side = self._bounds.by_side
        for values, limits, depth in zip(by_side(w, z), by_side(*floors), self._depths, strict=True):
            for value, limit in zip(values, limits, strict=True):
                np.maximum(value, np.minimum(limit, depth, out=limit), out=value)


def _reach(values: list[Vector], rates: list[Vector], depth: float) -> float:
    """The longest step t within the limits above for which ``values * (1 + t * rates) >= -depth``."""
    falls = [rate.min() for rate in rates]
    reach = step_to_zero(falls)
    if not 0 < reach < 1:
        return reach
    reach = min(_MAX_STRETCH * reach, reach + _MAX_GAIN * (1 - reach))
    for value, rate, fall in zip(values, rates, falls, strict=True):
        if fall * reach < -1:
            (passed,) = (rate < -1 / reach).nonzero()
            reach = ((1 + depth / value[passed]) / -rate[passed]).min(initial=reach)
    return float(reach)
