"""The predictor-corrector on a nonlinear model: the linear method's step, from a fresh Jacobian each time.

The iterates stay strictly inside the box, so the model need not be defined on its bounds.
"""

from collections import deque
from dataclasses import replace

import numpy as np

from kipm_backends.switches import Switch
from sparse_kipm.claims.solution import violation
from sparse_kipm.inputs.arrays import Vector, largest
from sparse_kipm.methods.active_set.steps import Face
from sparse_kipm.methods.interior.guess import ActiveSetGuess
from sparse_kipm.methods.interior.points import Bounds, Point, mehrotra_start
from sparse_kipm.methods.interior.predictor_corrector import NAME
from sparse_kipm.methods.interior.step import Step, compute_step
from sparse_kipm.methods.nonlinear.active_set import follow_face
from sparse_kipm.methods.nonlinear.function import Model
from sparse_kipm.methods.nonlinear.local_units import Sample, Units
from sparse_kipm.methods.nonlinear.progress import Patience
from sparse_kipm.methods.nonlinear.run import NonlinearRun
from sparse_kipm.newton.system import NewtonSystem

_INFEASIBILITY_FLOOR = Switch("mu-above-infeasibility", "Let mu fall no faster than the infeasibility does.")
_CURVATURE_FLOOR = Switch("mu-above-curvature", "Keep mu above the error of the last linearization.")
_FOLLOWING = Switch("following-multipliers", "Let the multipliers take up the error of the linearization.")
_FINISH = Switch("nonlinear-finish", "End the nonlinear interior-point method with active-set steps.")

_MAX_ITERATIONS = 150
_PATIENCE = 12
_MAX_HALVINGS = 14
#: A step is measured against the worst of this many last points.
_MEMORY = 5
#: It may raise the merit by this factor at most.
_MAX_GROWTH = 10.0
#: The user's start is moved into the box by its own residual, in local units, but by no more than this.
_MAX_MARGIN = 0.1
_MIN_MARGIN = 1e-6
#: A multiplier may change by this factor to follow s.
_MULTIPLIER_RANGE = 2.0
#: The ratio of mu to the infeasibility may fall to this share of its first value. In a linear problem the two
#: fall together. Beside a logarithmic cost the infeasibility lags, and a tiny mu then blocks every step.
_LEAST_RATIO = 0.01


def interior_from_start(run: NonlinearRun, model: Model, start: Sample) -> None:
    """Run the predictor-corrector from the user's start, with rows and columns in their own units."""
    units = Units.near(model, start)
    lcp = units.linearized(model, start)
    # A wider margin would give the barrier the weight of the model's own terms, and lose a good start.
    margin = min(_MAX_MARGIN, max(largest(violation(lcp, lcp.origin, lcp.q)), _MIN_MARGIN))
    if point := Sample.at(model, model.inside(start.x, margin * units.x)):
        path = _Iterations(run, model, Units.near(model, point), None)
        lift = margin * np.minimum(1.0, margin / path.slacks(point.x))
        path.follow(point, np.maximum(path.bounds.inward(point.s / path.units.s), 0.0) + lift)


def interior_from_inside(run: NonlinearRun, model: Model, start: Sample) -> None:
    """Run the predictor-corrector from well inside the box, and let mu fall as fast as it will.

    Where the model is nearly flat, a small residual can hide a distant solution. The bounds then block every
    step from a narrow margin, and the infeasibility goes only once mu has.
    """
    if point := Sample.at(model, model.inside(start.x, _MAX_MARGIN * Units.near(model, start).x)):
        path = _Iterations(run, model, Units.near(model, point), None, least_ratio=0.0)
        path.follow(point, np.maximum(path.bounds.inward(point.s / path.units.s), 0.0) + _MAX_MARGIN)


def interior_from_afar(run: NonlinearRun, model: Model, start: Sample) -> None:
    """Run the predictor-corrector from Mehrotra's point, in units that keep a monotone model monotone."""
    run.limits.check()
    units = Units.symmetric(model, start)
    linear = run.subproblems.run(units.linearized(model, start))
    lcp, signs = linear.problem, linear.system.pattern.signs
    bounds = Bounds(lcp.lb, lcp.ub, signs)
    first = mehrotra_start(lcp, bounds, linear.system, lcp.origin, 1.0)
    # Mehrotra's point may lie outside the box, since its slacks are shifted on their own. x must follow them.
    lift = bounds.net(first.w - bounds.inward(first.x) + bounds.offset)
    x = model.inside(start.x + units.x * (first.x + lift), units.x * _least(bounds, first.w))
    if point := Sample.at(model, x):
        path = _Iterations(run, model, units, signs)
        path.follow(point, first.z * np.minimum(first.w / path.slacks(x), 1e3))


def _least(bounds: Bounds, w: Vector) -> Vector:
    """Return about the least slack of each variable, or 0 if it has no bound."""
    inverse = bounds.net(1 / w, 1.0)
    return np.where(inverse > 0, 1 / inverse, 0.0)


def _raised(step: Step, mu: float, system: NewtonSystem, bounds: Bounds, point: Point) -> Step:
    """Return the step with a larger target for its products. The direction is linear in that target."""
    push = (mu - step.mu) / point.w
    dx = system.solve(bounds.net(push), 1e-2 * largest(push))
    dw, old = bounds.inward(dx), step.direction
    direction = Point(old.x + dx, old.w + dw, old.z + push - point.z / point.w * dw)
    primal, dual = (min(1.0, 0.99 * reach) for reach in point.reach(direction, bounds))
    return replace(step, direction=direction, lengths=(primal, dual), mu=mu)


class _Iterations:
    """The iterations in fixed units. The slacks are always those of x. `signs` are as for `Bounds`."""

    def __init__(
        self,
        run: NonlinearRun,
        model: Model,
        units: Units,
        signs: Vector | None,
        least_ratio: float = _LEAST_RATIO,
    ) -> None:
        self._run, self._model, self.units, self._signs = run, model, units, signs
        self.bounds, self._least_ratio = Bounds(model.lb, model.ub, signs), least_ratio
        self._slack_units, products = np.abs(self.bounds.inward(units.x)), units.x * units.s
        #: The error of the last linearization in units of mu, and the first ratio of mu to the infeasibility.
        self._curvature, self._first_ratio = 0.0, 0.0
        self._mu_unit = products[0] if np.ptp(products) == 0 else np.nan

    def slacks(self, x: Vector) -> Vector:
        return (self.bounds.inward(x) - self.bounds.offset) / self._slack_units

    def follow(self, point: Sample, z: Vector) -> None:
        run, model, units = self._run, self._model, self.units
        run.record.begin(NAME)
        w = self.slacks(point.x)
        merits = deque([self._merit(point.x, point.s, z)], maxlen=_MEMORY)
        patience, guess = Patience(_PATIENCE, merits[0]), ActiveSetGuess(point.J, self.bounds, float(w @ z))
        for _ in range(_MAX_ITERATIONS):
            moved = self._step(point, z, min(max(merits), _MAX_GROWTH * merits[-1]))
            if moved is None:
                break
            w_before, z_before, (point, z, merit, alpha) = w, z, moved
            w = self.slacks(point.x)
            merits.append(merit)
            guess.update(w_before, z_before, w, z)
            gap = float(w @ z)
            if guess.has_settled(gap, alpha) and not run.done and _FINISH.on:
                follow_face(run, model, units, point, guess.face, guess.begin_try(gap))
            if run.done or patience.runs_out(merit, alpha):
                break
        if not run.done:
            follow_face(run, model, units, point, Face(*self.bounds.sides(z / w)))

    def _step(self, point: Sample, z: Vector, ceiling: float) -> tuple[Sample, Vector, float, float] | None:
        """Return the next point, its multipliers, merit and step size, or None if none is below `ceiling`."""
        run, model, units = self._run, self._model, self.units
        run.limits.check()
        linear = run.subproblems.run(units.linearized(model, point))
        lcp = linear.problem
        bounds = Bounds(lcp.lb, lcp.ub, self._signs)
        if not (len(z) and (bounds.offset < 0).all()):  # There is no bound, or x has met one by rounding.
            return None
        here = Point(lcp.origin, -bounds.offset, z)
        step = compute_step(linear.kernel, linear.system, bounds, here, lcp.q)
        if (mu := min(self._least_mu(step), step.mean_product)) > step.mu:
            step = _raised(step, mu, linear.system, bounds, here)
        shorter = ((step.alpha / 2**k,) * 2 for k in range(_MAX_HALVINGS))
        for lengths in dict.fromkeys([step.lengths, *shorter]):
            there = here.moved(step.direction, bounds, *lengths)
            x = model.project(point.x + units.x * there.x)
            s = model.value(x)
            # The multipliers take up what the linearization missed, as far as they stay near their targets.
            predicted = lcp.q + lcp.M @ there.x
            missed = s / units.s - predicted
            factor = _MULTIPLIER_RANGE if _FOLLOWING.on else 1.0
            z_new = np.clip(there.z + bounds.inward(missed), there.z / factor, there.z * factor)
            merit = self._merit(x, s, z_new)
            sound = step.admits(lengths, predicted, bounds, there.z)
            if sound and merit < ceiling and (reached := Sample.at(model, x)):
                # The next step must undo what was missed, and needs a gap of that size to have room for it.
                self._curvature = np.abs(there.x) @ np.abs(missed) / len(z)
                run.record.count_update()
                run.arrive(model.original(x), min(lengths), step.mu * self._mu_unit, step.psi, step.delta)
                return reached, z_new, merit, min(lengths)
        return None

    def _least_mu(self, step: Step) -> float:
        self._first_ratio = self._first_ratio or step.mean_product / (step.infeasibility or 1.0)
        floors = (
            (self._curvature, _CURVATURE_FLOOR),
            (self._least_ratio * self._first_ratio * step.infeasibility, _INFEASIBILITY_FLOOR),
        )
        return max((mu for mu, switch in floors if mu > step.mu and switch.on), default=0.0)

    def _merit(self, x: Vector, s: Vector, z: Vector) -> float:
        infeasibility = np.linalg.norm(s / self.units.s - self.bounds.net(z))
        return float(np.hypot(infeasibility, np.linalg.norm(self.slacks(x) * z)))
