"""Newton's method for complementarity: each step solves the LCP of the linearized model (Josephy).

If the LCP has no solution or its step leads uphill, a proximal term is added to the diagonal, which shortens
the step and makes the LCP more nearly monotone. The term fades again after long steps.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kipm_backends.switches import Switch
from sparse_kipm.inputs.arrays import Vector, largest
from sparse_kipm.methods.nonlinear.function import Model
from sparse_kipm.methods.nonlinear.local_units import Gauge, Sample, Units
from sparse_kipm.methods.nonlinear.progress import Patience
from sparse_kipm.methods.nonlinear.run import NonlinearRun
from sparse_kipm.newton.traits import Traits

NAME = "successive-lcp"

_DAMPING = Switch("damped-lcps", "Add a proximal term to a linearized problem that gives no step.")
_YIELD = Switch("yield-at-singular-bounds", "End successive LCPs that keep aiming at an undefined point.")

_MAX_ITERATIONS = 500
_PATIENCE = 12
#: A warm start that needs more iterations than this was not near, and its caller has a better use for them.
_MAX_WARM_ITERATIONS = 25
_SHORTEST_WARM_STEP = 0.25
_ARMIJO = 1e-4
_MAX_HALVINGS = 8
_MAX_DAMPINGS = 6
#: The proximal term is always at least this multiple of the merit, which selects the nearest solution.
_LEAST_DAMPING = 1e-9
#: After a failure it is at least this multiple.
_FIRST_DAMPING = 1e-2
#: In a row without entries, a value below this share of `tol` is rounding.
_NOISE = 1e-6
#: If this many steps in a row aim at points where the function is undefined, the solution lies at such a
#: point. These steps would only halve the distance to it, and the interior-point method does better.
_MAX_UNDEFINED_TARGETS = 6


class _StepTaken(NamedTuple):
    s: Vector
    merit: float
    alpha: float
    #: Whether the function was finite at the solution of the linearized problem.
    defined: bool


def successive_lcps(run: NonlinearRun, model: Model, start: Sample) -> None:
    """Solve the linearized problem and search along the way to its solution, until progress stops."""
    size, patience, undefined = largest(start.s), Patience(_PATIENCE), 0
    for count, (s, merit, alpha, defined) in enumerate(_iterates(run, model, start)):
        undefined = 0 if defined else undefined + 1
        # Only the default plan has an interior-point stage to yield to.
        if undefined >= _MAX_UNDEFINED_TARGETS and run.subproblems.method == "auto" and _YIELD.on:
            return
        # Down the side of a steep function the units shrink with s, so the merit hides the gain.
        if run.verdict.tol < largest(s) < size / 2:
            size = largest(s)
            patience.renew()
        if patience.runs_out(merit, alpha) or count >= _MAX_ITERATIONS:
            return


def warm_newton(run: NonlinearRun, model: Model, start: Sample) -> None:
    """Solve successive LCPs from the solution of a nearby problem, for as long as the steps are long."""
    for count, iterate in enumerate(_iterates(run, model, start)):
        if iterate.alpha < _SHORTEST_WARM_STEP or count >= _MAX_WARM_ITERATIONS:
            return


def _iterates(run: NonlinearRun, model: Model, point: Sample) -> Iterator[_StepTaken]:
    """Yield the iterates until the run is done or no step is found."""
    run.record.begin(NAME)
    gauge, damping, dominant = Gauge(model, point), 0.0, Traits(point.J).dominant
    while True:
        run.limits.check()
        units, found = gauge.units, None
        merit = units.merit(model, point.x, point.s)
        scale = min(merit, 1.0)
        for _ in range(_MAX_DAMPINGS + 1):
            lcp = units.linearized(model, _without_noise(point, run.verdict.tol))
            step = run.subproblems.solve(lcp, max(damping, _LEAST_DAMPING * scale), dominant=dominant)
            target = None if step is None else units.moved(model, point.x, step)
            if target is not None and (target != point.x).any():
                # A secant update is trusted only while its full step lowers the merit.
                trials = 1 if point.secant else _MAX_HALVINGS
                if found := _search(model, units, point.x, target, merit, trials):
                    break
            if point.secant and (fresh := Sample.at(model, point.x)):
                point = fresh
            elif (target is not None and (target == point.x).all()) or not _DAMPING.on:
                break
            else:
                damping = max(10 * damping, _FIRST_DAMPING * scale)
        if found is None:
            return
        x, alpha, defined = found
        damping /= 10 if alpha >= 0.5 else 1
        run.arrive(model.original(x), alpha)
        if run.done or (reached := Sample.estimated(model, x) if alpha == 1 else Sample.at(model, x)) is None:
            return
        gauge.follow(point := reached)
        yield _StepTaken(point.s, gauge.units.merit(model, point.x, point.s), alpha, defined)


def _without_noise(point: Sample, tol: float) -> Sample:
    """Zero what rounding leaves in an empty row. Divided by the damping, it would move x by millions."""
    noise = np.abs(point.s) <= _NOISE * tol
    if noise.any():
        noise &= abs(point.J) @ np.ones(len(noise)) == 0
    return replace(point, s=np.where(noise, 0.0, point.s))


def _search(
    model: Model, units: Units, x: Vector, target: Vector, merit: float, trials: int
) -> tuple[Vector, float, bool] | None:
    """Return the first point on the way back from `target` that lowers the `merit` by Armijo's rule.

    Return also the step size, and whether the function is finite at `target`.
    """
    alpha, trial, defined = 1.0, target, bool(np.isfinite(model.value(target)).all())
    for _ in range(trials):
        if units.merit(model, trial, model.value(trial)) < (1 - _ARMIJO * alpha) * merit:
            return trial, alpha, defined
        alpha /= 2
        trial = model.project(x + alpha * (target - x))
    return None
