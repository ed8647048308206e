"""Steps that go a little past the boundary, and the way back inside.

In a large problem a handful of bounds block each step. Passing them and then lifting those slacks and
multipliers adds some infeasibility, which the next step removes with the rest. The method still converges
as long as that infeasibility shrinks with mu, so the *leeway* of each side is in proportion to mu.
"""

import numpy as np

from sparse_kipm.inputs.arrays import Vector
from sparse_kipm.methods.interior.points import Bounds, Point, step_to_zero

#: A side's leeway is this many times mu over the mean of the other side.
_LEEWAY = 30.0
#: A step may be this many times as long as that to the boundary, and make up this share of its shortfall.
_STRETCH, _MAKE_UP = 1.4, 0.5
#: Afterwards each product is lifted to this share of their mean, as far as the leeway allows.
_LIFT = 0.7


class Leeway:
    """How far below zero the primal and the dual side may go in a step from `point`."""

    def __init__(self, point: Point, bounds: Bounds) -> None:
        self._point, self._bounds = point, bounds
        primal, dual = (sum(part.sum() for part in side) for side in bounds.by_side(point.w, point.z))
        gap = _LEEWAY * (point.w @ point.z)
        self._depths = float(gap / dual), float(gap / primal)

    def reach(self, direction: Point) -> tuple[float, float]:
        """Like `Point.reach`, with the leeway used where a step falls short of 1."""
        point, by_side = self._point, self._bounds.by_side
        sides = by_side(point.w, point.z), by_side(direction.w / point.w, direction.z / point.z)
        primal, dual = map(_reach, *sides, self._depths)
        return primal, dual

    def lift(self, reached: Point) -> None:
        """Raise the small products of the point that a step has reached, in place.

        Of a slack and its multiplier, the one that fell is raised. If both did, they keep their old ratio.
        """
        point, w, z = self._point, reached.w, reached.z
        least = _LIFT * max(w @ z, 1e-6 * (point.w @ point.z)) / len(w)
        level = np.sqrt(point.z / point.w * least)
        floors = np.maximum(z, level), np.maximum(w, np.divide(least, level, out=level), out=level)
        for floor in floors:
            np.divide(least, floor, out=floor)
        by_side = self._bounds.by_side
        for values, limits, depth in zip(by_side(w, z), by_side(*floors), self._depths, strict=True):
            for value, limit in zip(values, limits, strict=True):
                np.maximum(value, np.minimum(limit, depth, out=limit), out=value)


def _reach(values: list[Vector], rates: list[Vector], depth: float) -> float:
    falls = [rate.min() for rate in rates]
    reach = step_to_zero(falls)
    if not 0 < reach < 1:
        return reach
    reach = min(_STRETCH * reach, reach + _MAKE_UP * (1 - reach))
    for value, rate, fall in zip(values, rates, falls, strict=True):
        if fall * reach < -1:
            (passed,) = (rate < -1 / reach).nonzero()
            reach = ((1 + depth / value[passed]) / -rate[passed]).min(initial=reach)
    return float(reach)
