"""Taylor arcs through an interior point: Newton's direction with its higher-order corrections.

Where the handicap is large, a direction changes some slacks and multipliers by far more than it changes their
products. A straight step then spoils those products by its second-order term long before it gains anything.
Each further term of the series removes one such order, and costs one solve with the factors at hand.
"""

from dataclasses import dataclass

import numpy as np

from kipm_backends.switches import Switch
from sparse_kipm.inputs.arrays import Vector, largest
from sparse_kipm.methods.interior.points import Bounds, Point
from sparse_kipm.newton.system import NewtonSystem

_ARCS = Switch("taylor-arcs", "Step along a Taylor arc in the safeguard, and not along a straight line.")
#: The degree of the arcs.
_DEGREE = 3
#: The relative residual that is asked of each solve.
_ACCURACY = 1e-10


@dataclass(frozen=True, eq=False)
class Arc:
    """The move ``sum of (t / unit)^k terms[k-1]``. Each term holds dx, dw and dz in one vector."""

    terms: list[Vector]
    #: The step at which the first term alone would reach the boundary, or 1 if that is less.
    unit: float

    def move(self, t: float) -> Vector:
        """Evaluate the polynomial by Horner's rule."""
        t /= self.unit
        total = t * self.terms[-1]
        for term in reversed(self.terms[:-1]):
            total += term
            total *= t
        return total


class Linearization:
    """The Newton equations at a point, factorized."""

    def __init__(self, system: NewtonSystem, bounds: Bounds, point: Point) -> None:
        self._system, self._bounds, self._point = system, bounds, point
        self._stacked = np.concatenate([point.x, point.w, point.z])
        system.factorize(bounds.net(point.z / point.w, 1.0))

    def predictor(self, s: Vector) -> Arc:
        """The arc on which the products w z and the infeasibility both fall like 1 - t. s is Mx + q."""
        point, bounds = self._point, self._bounds
        drift = bounds.inward(point.x) - bounds.offset - point.w
        return self.arc(self.direction(-point.w * point.z, s - bounds.net(point.z), drift))

    def direction(self, change: Vector, unmet: Vector | float = 0.0, drift: Vector | float = 0.0) -> Vector:
        """Solve ``z dw + w dz = change``, ``M dx - net(dz) = -unmet`` and ``dw = inward(dx) + drift``."""
        w, z, bounds = self._point.w, self._point.z, self._bounds
        rhs = bounds.net((change - z * drift) / w) - unmet
        dx = self._system.solve(rhs, _ACCURACY * largest(rhs))
        dw = bounds.inward(dx) + drift
        return np.concatenate([dx, dw, (change - z * dw) / w])

    def arc(self, direction: Vector) -> Arc:
        """Extend a direction to the arc along which the products change linearly, up to the arc's degree."""
        unit = self.unit(direction)
        terms = [unit * direction]
        while len(terms) < _DEGREE and _ARCS.on:
            parts = [self.split(term) for term in terms]
            cross = np.sum([one.w * other.z for one, other in zip(parts, parts[::-1], strict=True)], axis=0)
            terms.append(self.direction(-cross))
        return Arc(terms, unit)

    def unit(self, direction: Vector) -> float:
        """Return the step at which a slack or a multiplier first vanishes, or 1 if that is less."""
        n = self._bounds.n
        return 1 / max(1.0, -float((direction[n:] / self._stacked[n:]).min()))

    def after(self, move: Vector) -> Point:
        return self.split(self._stacked + move)

    def split(self, stacked: Vector) -> Point:
        n, m = self._bounds.n, len(self._point.w)
        return Point(stacked[:n], stacked[n : n + m], stacked[n + m :])
