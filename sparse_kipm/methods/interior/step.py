"""One step of the predictor-corrector: its direction, with the kernel's centering term, and its length."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from sparse_kipm.inputs.arrays import Vector, largest
from sparse_kipm.kernels import Kernel
from sparse_kipm.kernels.centering import centering
from sparse_kipm.methods.interior.leeway import Leeway
from sparse_kipm.methods.interior.points import Bounds, Point
from sparse_kipm.newton.system import NewtonSystem

#: The kernel is evaluated at max(v, floor), and its pull is capped: a steep barrier would
#: otherwise let a few small products dictate the whole direction.
_FLOOR, _MOST_PULL = 0.8, 2.0
#: Gondzio's correctors aim at a step this much longer, and at products within this factor of mu.
_FURTHER, _BAND = 0.25, 10.0
#: None is tried for a step of this length, and at most so many for a shorter one.
_LONG, _MOST_CORRECTORS = 0.9, 4
#: If a factorization is worth at most this many solves, only a step below this length is corrected.
_CHEAP, _SHORT = 3, 0.6
#: Factors that have broken down give a huge direction, so one that reaches no further is checked.
_SUSPECT = 0.01


@dataclass(frozen=True, eq=False)
class Step:
    direction: Point
    #: The lengths of the primal and the dual side.
    lengths: tuple[float, float]
    mu: float
    psi: float
    delta: float
    #: Of the point that the step starts from: w'z for each bound, and the norm of ``s - net(z)``.
    mean_product: float
    infeasibility: float

    @property
    def alpha(self) -> float:
        """A length that suits both sides."""
        return min(self.lengths)


def compute_step(
    kernel: Kernel,
    system: NewtonSystem,
    bounds: Bounds,
    point: Point,
    s: Vector,
    leeway: Leeway | None = None,
) -> Step:
    """The step from `point`, where ``s = Mx + q``. Without a `leeway` it stays inside the boundary."""
    equations = _Equations(system, bounds, point, s, leeway)
    predictor = equations.aim(None)
    w, z = point.pair(predictor.direction, bounds, *predictor.lengths)
    sigma = min(1.0, max(float(w @ z) / len(w) / equations.mu, 1e-3)) ** 3
    mu = sigma * equations.mu

    # The right side of (2.4), -mu v psi'(v), is target - w z with target = mu v (v - psi'(v)).
    v = np.divide(equations.products, mu, out=w)
    target, psi, delta = centering(kernel, np.maximum(np.sqrt(v, out=v), _FLOOR, out=v))
    np.clip(target, 0.0, _MOST_PULL, out=target)
    target *= mu

    second_order = np.multiply(predictor.direction.w, predictor.direction.z, out=z)
    best = equations.aim(target - second_order)
    if min(best.lengths) < 0.1:
        # The second-order term belongs to a full predictor step, and misleads far from one.
        cautious = equations.aim(target - min(predictor.lengths) * second_order)
        best = max(best, cautious, key=lambda aim: min(aim.lengths))
    best = equations.checked(_centred(equations, best, mu))

    share = max(0.99, 1 - 10 * sigma**0.5)
    lengths = min(1.0, share * best.reach[0]), min(1.0, share * best.reach[1])
    if max(lengths) < 1.03 * min(lengths):  # Two lengths cost a check, which so small a gain does not repay.
        lengths = min(lengths), min(lengths)
    return Step(best.direction, lengths, mu, psi, delta, equations.mu, equations.infeasibility)


def _centred(equations: "_Equations", best: "_Aim", mu: float) -> "_Aim":
    """Correct the products that block a longer step, as often as a factorization is worth solves."""
    worth = equations.system.solves_per_factorization
    for _ in range(min(_MOST_CORRECTORS, math.ceil(worth / 4))):
        if (
            min(best.lengths) > (_LONG if worth > _CHEAP else _SHORT)
            or best.target is None
            or not equations.system.accurate
        ):
            break
        further = (min(1.0, length + _FURTHER) for length in best.lengths)
        products, z = equations.point.pair(best.direction, equations.bounds, *further)
        products *= z
        np.minimum(products, 2 * _BAND * mu, out=products)  # So none is pulled down by more than the band.
        target = np.subtract(np.clip(products, mu / _BAND, mu * _BAND, out=z), products, out=z)
        target += best.target
        trial = equations.aim(target)
        if not sum(trial.lengths) > 1.01 * sum(best.lengths):
            break
        best = trial
    return best


@dataclass(frozen=True, eq=False)
class _Aim:
    """The direction for one target of the products, the right side that gave it, and how far it reaches."""

    target: Vector | None
    push: Vector | float
    rhs: Vector
    direction: Point
    reach: tuple[float, float]
    checked: bool

    @property
    def lengths(self) -> tuple[float, float]:
        return min(1.0, self.reach[0]), min(1.0, self.reach[1])


class _Equations:
    """The Newton equations at a point, factorized::

    M dx - net(dz) = -(Mx + q - net(z))
    inward(dx) - dw = -(inward(x) - offset - w)
    z dw + w dz = target - w z
    """

    def __init__(
        self, system: NewtonSystem, bounds: Bounds, point: Point, s: Vector, leeway: Leeway | None
    ) -> None:
        self.point, self.bounds, self.system = point, bounds, system
        self._reach = leeway.reach if leeway else partial(point.reach, bounds=bounds)
        self.products = point.w * point.z
        self.mu = float(point.w @ point.z) / len(point.w)
        self._ratio = point.z / point.w
        self._lag = bounds.inward(point.x) - bounds.offset
        self._lag -= point.w
        self._rhs = s + bounds.net(self._ratio * self._lag)
        np.negative(self._rhs, out=self._rhs)
        unmet = s - bounds.net(point.z)
        self.infeasibility = math.sqrt(unmet @ unmet)
        self._tolerance = 0.05 * max(largest(unmet), min(self.mu, 1e-4), 1e-13)
        system.factorize(bounds.net(self._ratio, 1.0))

    def aim(self, target: Vector | None) -> _Aim:
        """Aim the products at `target`, or at zero. While the factors are accurate, nothing is checked."""
        push = 0.0 if target is None else target / self.point.w
        rhs = self._rhs if isinstance(push, float) else self._rhs + self.bounds.net(push)
        if (dx := self.system.estimate(rhs)) is not None:
            aim = self._completed(target, push, rhs, dx, checked=False)
            if aim.reach[0] > _SUSPECT and aim.reach[1] > _SUSPECT:
                return aim
        dx = self.system.solve(rhs, self._tolerance * (10 if target is None else 1))
        return self._completed(target, push, rhs, dx, checked=True)

    def checked(self, aim: _Aim) -> _Aim:
        """The same aim, refined if it needs that."""
        dx = aim.direction.x if aim.checked else self.system.solve(aim.rhs, self._tolerance, aim.direction.x)
        return (
            aim if dx is aim.direction.x else self._completed(aim.target, aim.push, aim.rhs, dx, checked=True)
        )

    def _completed(
        self, target: Vector | None, push: Vector | float, rhs: Vector, dx: Vector, *, checked: bool
    ) -> _Aim:
        point = self.point
        dw = self.bounds.inward(dx) + self._lag
        dz = self._ratio * dw
        dz += point.z
        direction = Point(dx, dw, np.subtract(push, dz, out=dz))
        return _Aim(target, push, rhs, direction, self._reach(direction), checked)
