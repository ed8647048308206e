"""Interior points of a box LCP: a slack w and a multiplier z for each finite bound.

Where signs for the rows make M symmetric, the variables are of two kinds, like the quantities and the
prices of a market. The *primal* side is then x and w of the first kind and z of the second, and the *dual*
side is the rest. Each side has its own scale at the start and its own step length. In any other problem
all variables are of the first kind.
"""

import math
from dataclasses import dataclass

import numpy as np

from sparse_kipm.inputs.arrays import Indices, Mask, Vector, largest, selector
from sparse_kipm.newton.system import NewtonSystem
from sparse_kipm.presolve.scaling import Scaled

#: A bound whose slack is this many times the first point's distance from the origin is left out of the start.
_FAR_SLACK = 1e3
#: The start replaces each bound by a quadratic penalty of this weight. A larger one gives too small a first
#: point where M is ill-conditioned.
_PENALTY = 0.1


class Bounds:
    """The finite bounds, written as ``w = inward(x) - offset >= 0``. Those of the first kind come first."""

    def __init__(
        self, lb: Vector, ub: Vector, signs: Vector | None = None, first: float | None = None
    ) -> None:
        """The first kind is that of the variables with the sign `first`, or else that of variable 0."""
        self.n = len(lb)
        second = np.zeros(self.n, dtype=bool) if signs is None else signs != (first or signs[:1])
        #: The variables of the second kind, and the number of bounds of the first.
        self.second: Indices | slice | None = selector(second) if second.any() else None
        self.split, self._groups, end = 0, [], 0
        for kind in (~second, second):
            self.split = end
            for bound, upper in ((lb, False), (ub, True)):
                chosen = kind & np.isfinite(bound)
                if count := int(np.count_nonzero(chosen)):
                    self._groups.append((selector(chosen), slice(end, end + count), upper))
                    end += count
        self._standard = end == self.n and np.isfinite(lb).all() and not second[: self.split].any()
        self.offset: Vector = np.zeros(end)
        for variables, places, upper in self._groups:
            self.offset[places] = -ub[variables] if upper else lb[variables]

    def restricted(self, lb: Vector, ub: Vector, kept: Mask) -> tuple["Bounds", Indices]:
        """Return the bounds of the kept variables, in the same order, and their places among these."""
        signs = np.ones(self.n)
        if self.second is not None:
            signs[self.second] = -1.0
        return Bounds(lb[kept], ub[kept], signs[kept], first=1.0), np.flatnonzero(
            self.inward(kept.astype(float))
        )

    def inward(self, x: Vector) -> Vector:
        """For each bound, the component of x that points into the box."""
        if self._standard:
            return x
        values = np.empty(len(self.offset))
        for variables, places, upper in self._groups:
            values[places] = -x[variables] if upper else x[variables]
        return values

    def net(self, z: Vector, upper_sign: float = -1.0) -> Vector:
        """For each variable, the entry of its lower bound minus (or plus) that of its upper bound."""
        if self._standard:
            return z
        total = np.zeros(self.n)
        for variables, places, upper in self._groups:
            if not upper:
                total[variables] = z[places]
            elif upper_sign > 0:
                total[variables] += z[places]
            else:
                total[variables] -= z[places]
        return total

    def sides(self, strength: Vector) -> tuple[Mask, Mask]:
        """The variables whose lower, and whose upper, bound has the larger strength, and one above 1."""
        pull = self.net(strength * (strength > 1))
        return pull > 0, pull < 0

    def by_side(self, w: Vector, z: Vector) -> tuple[list[Vector], list[Vector]]:
        """Views of the parts of w and z that make up the primal and the dual side."""
        k = self.split
        if 0 < k < len(w):
            return [w[:k], z[k:]], [z[:k], w[k:]]
        return ([w], [z]) if k else ([z], [w])

    def swapped(self, w: Vector, z: Vector) -> tuple[Vector, Vector]:
        """From slacks and multipliers to the primal and the dual side, and back."""
        k = self.split
        return np.concatenate([w[:k], z[k:]]), np.concatenate([z[:k], w[k:]])


@dataclass(frozen=True, eq=False)
class Point:
    """An iterate or a direction."""

    x: Vector
    w: Vector
    z: Vector

    def reach(self, direction: "Point", bounds: Bounds) -> tuple[float, float]:
        """The ratio test: the primal and the dual step at which a slack or a multiplier first vanishes."""
        sides = bounds.by_side(direction.w / self.w, direction.z / self.z)
        primal, dual = (step_to_zero([rate.min() for rate in rates]) for rates in sides)
        return primal, dual

    def pair(self, direction: "Point", bounds: Bounds, primal: float, dual: float) -> tuple[Vector, Vector]:
        """Return w and z after a step with these two lengths."""
        k, w, z = bounds.split, primal * direction.w, dual * direction.z
        if k < len(w) and primal != dual:
            np.multiply(direction.w[k:], dual, out=w[k:])
            np.multiply(direction.z[k:], primal, out=z[k:])
        w += self.w
        z += self.z
        return w, z

    def moved(self, direction: "Point", bounds: Bounds, primal: float, dual: float) -> "Point":
        x = primal * direction.x
        if bounds.second is not None and primal != dual:
            x[bounds.second] = dual * direction.x[bounds.second]
        x += self.x
        return Point(x, *self.pair(direction, bounds, primal, dual))


def step_to_zero(falls: list[float]) -> float:
    """Return the least t > 0 with ``1 + t * fall = 0`` for one of `falls`, or NaN if one of them is NaN."""
    return math.nan if math.isnan(sum(falls)) else float(-1 / min(*falls, -1e-300))


def mehrotra_start(
    problem: Scaled, bounds: Bounds, system: NewtonSystem, origin: Vector, spread: float
) -> Point:
    """Mehrotra's starting point: solve a regularized system, then shift w and z to be positive and balanced.

    x solves ``Mx + q + p (x - origin) = 0``, where p is `_PENALTY` for a bounded variable and 0 for a free
    one. It need not lie in the box. `spread` multiplies the second shift, which balances the products w z.
    """
    s = problem.M @ origin + problem.q
    near = bounds.inward(origin) - bounds.offset < 1e8 * max(1.0, largest(s))
    system.factorize(np.where(bounds.net(near.astype(float), 1.0) > 0, _PENALTY, 0.0))
    x = origin - system.solve(s, 1e-6 * largest(s))
    w, z = bounds.inward(x) - bounds.offset, bounds.inward(problem.M @ x + problem.q)
    near = w < _FAR_SLACK * max(1.0, largest(x - origin))
    if not near.any():
        return Point(x, w, 1 / w)
    primal, dual = (side + max(-1.5 * side[near].min(), 1e-4) for side in bounds.swapped(w, z))
    gap, lift = primal[near] @ dual[near], spread / 2
    primal, dual = primal + lift * gap / dual[near].sum(), dual + lift * gap / primal[near].sum()
    lifted_w, lifted_z = bounds.swapped(primal, dual)
    return Point(x, np.where(near, lifted_w, w), np.where(near, lifted_z, (primal * dual)[near].mean() / w))
