"""The safeguard of the predictor-corrector: the kernel's proximity Psi decides every step.

Mehrotra's steps go nearly to the boundary, wherever that leaves the products w z. On a monotone problem the
next step mends that. Where the handicap is large it does not, and the steps shrink to nothing. So here

- a predictor-corrector step is the longest that keeps Psi under a threshold, and
- if there is none of a useful length, a centering step (2.4) lowers Psi as far as it can.

Easy stretches of the path are passed in long steps, and hard ones as Algorithm 1 would pass them.
"""

import math
from collections.abc import Iterator

import numpy as np

from kipm_backends.switches import Switch
from sparse_kipm.driver.run import Run
from sparse_kipm.inputs.arrays import Vector
from sparse_kipm.kernels import Kernel
from sparse_kipm.methods.interior.arcs import Arc, Linearization
from sparse_kipm.methods.interior.finish import Finish
from sparse_kipm.methods.interior.points import Bounds, Point
from sparse_kipm.methods.interior.predictor_corrector import NAME
from sparse_kipm.methods.rescaling import balanced
from sparse_kipm.presolve.scaling import Scaled

_NEIGHBOURHOOD = Switch("kernel-neighbourhood", "Keep Psi under a threshold in the safeguard's steps.")
_REWEIGHTING = Switch("reweighting", "Aim higher with the products that block the safeguard's predictor.")

#: Psi is kept under this many times the number of bounds, which is the tau of the large-update method.
THRESHOLD = 1.0
#: The slacks and multipliers of the first point, in units in which the residual at the origin is about 1.
_START = 10.0
#: The longest steps that are tried. Shorter ones follow by the factor `_BACKTRACKING`.
_LONG_STEPS = (0.9999, 0.999, 0.99, 0.95, 0.9, 0.8)
_BACKTRACKING = 0.75
#: A predictor's arc is searched from this many times its `unit`.
_LONGEST = 4.0
#: The search ends at this many times that `unit`.
_SHORTEST = 1e-4
#: It ends here already if Psi is above half of the threshold.
_SHORTEST_AT_EDGE = 0.25
#: The most points at which a centering step evaluates Psi.
_CENTERING_TRIALS = 30
#: Where the full centering term does not fit, this share of the way to the boundary is tried.
_PARTIAL_CENTERING = 0.3
#: A product blocks the predictor if a full step changes its two factors by more than this many times.
_BLOCKING = 5.0
#: Its weight then grows by the square root of the excess, but by this factor at most in one iteration.
_MAX_REWEIGHTING = 2.0
#: A step below this length suggests infeasibility, so its direction is tested as a certificate.
_SHORT_STEP = 0.2
#: The method gives up after this many iterations that together fail to halve mu.
_PATIENCE = 60
_MAX_ITERATIONS = 500
#: It also ends once mu has fallen by this factor while the residual has not halved: only rounding is left.
_FUTILE_FALL = 1e-12


def safeguarded_steps(run: Run) -> None:
    """Follow the central path of the balanced problem from its start, until the run is done or stalls."""
    run.record.begin(NAME)
    if np.isfinite(run.problem.lb).any() or np.isfinite(run.problem.ub).any():
        with balanced(run) as view:
            _follow_path(view)


class _Neighbourhood:
    """The points with Psi(v) under the threshold, where ``v^2 = w z / (mu weights)``."""

    def __init__(self, kernel: Kernel, count: int) -> None:
        self._kernel, self._weights = kernel, np.ones(count)
        self.threshold = THRESHOLD * count if _NEIGHBOURHOOD.on else np.finfo(float).max

    def mu(self, point: Point) -> float:
        """The mean of the weighted products."""
        return float((point.w / self._weights) @ point.z) / len(point.w)

    def proximity(self, point: Point, mu: float | None = None) -> float:
        """Return Psi, by default for the point's own mu. It is infinite unless w and z are positive."""
        if not (point.w.min() > 0 and point.z.min() > 0):
            return math.inf
        Psi = float(self._kernel.psi(self._v(point, mu or self.mu(point))).sum())
        return math.inf if math.isnan(Psi) else Psi

    def centering(self, point: Point, mu: float) -> tuple[Vector, float]:
        """Return the right side of (2.4), ``-mu v psi'(v)`` times the weights, and delta."""
        v = self._v(point, mu)
        gradient = self._kernel.dpsi(v)
        return -mu * self._weights * v * gradient, math.sqrt(gradient @ gradient) / 2

    def reweight(self, point: Point, predictor: Point) -> None:
        """Raise the weights of the products that block the predictor from `point`.

        Scaling a row changes the weight of its product, so this goes on where balancing left off: a
        variable with a larger product has more room for the changes that the others force on it.
        """
        excess = np.sqrt(np.abs(predictor.w / point.w * predictor.z / point.z)) / _BLOCKING
        if excess.max() > 1 and _REWEIGHTING.on:
            self._weights *= np.clip(np.sqrt(excess), 1.0, _MAX_REWEIGHTING)

    def _v(self, point: Point, mu: float) -> Vector:
        return np.sqrt(point.w * point.z / (mu * self._weights))


def _follow_path(run: Run) -> None:
    problem, monitor = run.problem, run.monitor
    bounds = Bounds(problem.lb, problem.ub)
    point = previous = _centred_start(problem, bounds)
    s = problem.M @ point.x + problem.q
    near, finish = _Neighbourhood(run.kernel, len(point.w)), Finish(run, bounds)
    least_mu, idle, least_error, mu_at_error = math.inf, 0, math.inf, math.inf
    for _ in range(_MAX_ITERATIONS):
        run.limits.check()
        mu, Psi = near.mu(point), near.proximity(point)
        change, delta = near.centering(point, mu)
        equations = Linearization(run.system, bounds, point)
        centering, predictor = equations.direction(change), equations.predictor(s)
        step = _longest_step(equations, near, predictor, centering, Psi)
        if step is None:
            step = _centering_step(equations, near, equations.arc(centering), mu, Psi)
            progress = 0.0
        else:
            run.record.count_update()
            progress = step[1]
        if step is None:
            break
        previous, (point, alpha) = point, step
        direction = equations.split(predictor.terms[0] / predictor.unit)
        if near.proximity(point) <= near.threshold:
            near.reweight(previous, direction)
        s = problem.M @ point.x + problem.q
        monitor.offer(point.x, s)
        run.record.add(mu=mu * problem.mu_unit, psi=Psi, delta=delta, alpha=alpha)
        if progress < _SHORT_STEP and not monitor.refute(direction.x):
            monitor.refute(point.x)
        finish.consider(previous, point, progress)
        if monitor.done:
            return
        least_mu, idle = (mu, 0) if mu < least_mu / 2 else (least_mu, idle + 1)
        if monitor.error < least_error / 2:
            least_error, mu_at_error = monitor.error, mu
        if idle > _PATIENCE or mu < _FUTILE_FALL * mu_at_error:
            break
    finish.try_last(previous, point, with_pivoting=False)


def _centred_start(problem: Scaled, bounds: Bounds) -> Point:
    """Return a point inside the box whose products are all equal. It need not be feasible."""
    margin = np.minimum(_START, (problem.ub - problem.lb) / 2)
    x = np.clip(problem.origin, problem.lb + margin, problem.ub - margin)
    w = np.maximum(bounds.inward(x) - bounds.offset, np.abs(bounds.inward(margin)))
    return Point(x, w, _START**2 / w)


def _longest_step(
    equations: Linearization, near: _Neighbourhood, predictor: Arc, centering: Vector, Psi: float
) -> tuple[Point, float] | None:
    """Return the farthest point along the predictor, with the centering term, that stays `near`."""
    if Psi > near.threshold:
        return None
    # Near the edge of the neighbourhood, centering gains more than a short step. Near the centre it cannot.
    shortest = predictor.unit * (_SHORTEST_AT_EDGE if 2 * Psi > near.threshold else _SHORTEST)
    shares = (1.0, _PARTIAL_CENTERING * equations.unit(centering))
    for alpha in _trial_lengths(_LONGEST * predictor.unit, shortest):
        move = predictor.move(alpha)
        trials = [equations.after(move + (share * (1 - alpha)) * centering) for share in shares]
        values = [near.proximity(trial) for trial in trials]
        if min(values) <= near.threshold:
            return trials[values.index(min(values))], alpha
    return None


def _trial_lengths(longest: float, shortest: float) -> Iterator[float]:
    yield from (alpha for alpha in _LONG_STEPS if alpha <= longest)
    alpha = min(_BACKTRACKING * _LONG_STEPS[-1], longest)
    while alpha > shortest:
        yield alpha
        alpha *= _BACKTRACKING


def _centering_step(
    equations: Linearization, near: _Neighbourhood, arc: Arc, mu: float, Psi: float
) -> tuple[Point, float] | None:
    """Backtrack along the arc to a local minimum of Psi, or return None if no point on it is below `Psi`."""
    best = None
    for alpha in 2 * arc.unit * _BACKTRACKING ** np.arange(_CENTERING_TRIALS):
        trial = equations.after(arc.move(alpha))
        if (value := near.proximity(trial, mu)) < Psi:
            best, Psi = (trial, float(alpha)), value
        elif best is not None:
            break
    return best
