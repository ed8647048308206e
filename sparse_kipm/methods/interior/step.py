"""One step of the predictor-corrector: its direction, with the kernel's centering term, and its length."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from kipm_backends.switches import Switch
from sparse_kipm.inputs.arrays import Vector, largest
from sparse_kipm.kernels import Kernel
from sparse_kipm.kernels.centering import centering
from sparse_kipm.methods.interior.leeway import Leeway
from sparse_kipm.methods.interior.points import Bounds, Point
from sparse_kipm.newton.system import NewtonSystem

_TWO_LENGTHS = Switch("two-step-lengths", "Give the primal and the dual side a step length each.")
_GONDZIO = Switch("gondzio-correctors", "After a short step, correct the products that block a longer one.")
_DAMPED_CORRECTOR = Switch(
    "damped-corrector", "After a very short step, try the second-order term scaled by the predictor's step."
)

#: The kernel is evaluated at max(v, this), since a steep barrier would otherwise let a few small products
#: dictate the whole direction.
_LEAST_V = 0.8
#: For the same reason no product is aimed higher than this multiple of mu.
_LARGEST_TARGET = 2.0
#: Below this step length the damped second-order term is tried.
_VERY_SHORT_STEP = 0.1
#: Two lengths cost a test, so they are used only if they differ by more than this factor.
_DISTINCT_LENGTHS = 1.03
#: Two lengths must give this share of the fall in infeasibility that the shorter one would give.
_REQUIRED_PROGRESS = 0.3
#: Gondzio's correctors aim at a step that is this much longer.
_STEP_EXTENSION = 0.25
#: They aim at products within this factor of mu.
_PRODUCT_BAND = 10.0
_MAX_CORRECTORS = 4
#: A step of this length gets no corrector.
_LONG_STEP = 0.9
#: A factorization is cheap if it is worth at most this many solves.
_CHEAP_FACTORIZATION = 3
#: Another iteration then gains more than a corrector, unless the step is shorter than this.
_LONG_STEP_IF_CHEAP = 0.6
#: Factors that have broken down give a huge direction, so one that reaches no further than this is checked.
_SUSPECT_REACH = 0.01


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

    def admits(self, lengths: tuple[float, float], s: Vector, bounds: Bounds, z: Vector) -> bool:
        """Whether a step of these lengths, which leads to s and z, lowers the infeasibility enough.

        One length always does. Two are sure to only where M is skew, as in a linear program.
        """
        if max(lengths) <= self.alpha:
            return True
        unmet = s - bounds.net(z)
        return math.sqrt(unmet @ unmet) <= (1 - _REQUIRED_PROGRESS * self.alpha) * self.infeasibility


def compute_step(
    kernel: Kernel,
    system: NewtonSystem,
    bounds: Bounds,
    point: Point,
    s: Vector,
    leeway: Leeway | None = None,
) -> Step:
    """The step from `point`, where ``s = Mx + q``. Without a `leeway` it stays inside the boundary."""
    equations = _NewtonEquations(system, bounds, point, s, leeway)
    predictor = equations.aim(None)
    w, z = point.pair(predictor.direction, bounds, *predictor.lengths)
    sigma = min(1.0, max(float(w @ z) / len(w) / equations.mu, 1e-3)) ** 3
    mu = sigma * equations.mu

    # The right side of (2.4), -mu v psi'(v), is target - w z with target = mu v (v - psi'(v)).
    v = np.divide(equations.products, mu, out=w)
    target, psi, delta = centering(kernel, np.maximum(np.sqrt(v, out=v), _LEAST_V, out=v))
    np.clip(target, 0.0, _LARGEST_TARGET, out=target)
    target *= mu

    second_order = np.multiply(predictor.direction.w, predictor.direction.z, out=z)
    best = equations.aim(target - second_order)
    if min(best.lengths) < _VERY_SHORT_STEP and _DAMPED_CORRECTOR.on:
        # The second-order term belongs to a full predictor step, and misleads far from one.
        cautious = equations.aim(target - min(predictor.lengths) * second_order)
        best = max(best, cautious, key=lambda aim: min(aim.lengths))
    best = equations.checked(_with_gondzio_correctors(equations, best, mu))

    share = max(0.99, 1 - 10 * sigma**0.5)
    lengths = min(1.0, share * best.reach[0]), min(1.0, share * best.reach[1])
    if max(lengths) < _DISTINCT_LENGTHS * min(lengths) or not _TWO_LENGTHS.on:
        lengths = min(lengths), min(lengths)
    return Step(best.direction, lengths, mu, psi, delta, equations.mu, equations.infeasibility)


def _with_gondzio_correctors(equations: "_NewtonEquations", best: "_Aim", mu: float) -> "_Aim":
    """Correct the products that block a longer step, as often as a factorization is worth solves."""
    worth = equations.system.solves_per_factorization
    for _ in range(min(_MAX_CORRECTORS, math.ceil(worth / 4))):
        if (
            min(best.lengths) > (_LONG_STEP if worth > _CHEAP_FACTORIZATION else _LONG_STEP_IF_CHEAP)
            or best.target is None
            or not equations.system.accurate
            or not _GONDZIO.on
        ):
            break
        further = (min(1.0, length + _STEP_EXTENSION) for length in best.lengths)
        products, z = equations.point.pair(best.direction, equations.bounds, *further)
        products *= z
        # The cap keeps a large product from being pulled down by more than the band's upper end.
        np.minimum(products, 2 * _PRODUCT_BAND * mu, out=products)
        target = np.subtract(
            np.clip(products, mu / _PRODUCT_BAND, mu * _PRODUCT_BAND, out=z), products, out=z
        )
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


class _NewtonEquations:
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
            if aim.reach[0] > _SUSPECT_REACH and aim.reach[1] > _SUSPECT_REACH:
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
