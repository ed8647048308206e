"""Semismooth Newton on the Fischer-Burmeister equations, with a projected line search.

It needs one factorization for each iteration and no monotonicity. Unlike the method of successive LCPs, it
does not commit itself to the active set of a linearization that is still far off.
"""

from collections import deque

import numpy as np

from sparse_kipm.inputs.arrays import Indices, Vector
from sparse_kipm.methods.nonlinear.fischer_burmeister import FischerBurmeister
from sparse_kipm.methods.nonlinear.forms.logarithms import InLogarithms
from sparse_kipm.methods.nonlinear.function import Model
from sparse_kipm.methods.nonlinear.local_units import Sample, Units
from sparse_kipm.methods.nonlinear.progress import Patience
from sparse_kipm.methods.nonlinear.run import NonlinearRun

NAME = "semismooth-newton"

_MAX_ITERATIONS = 100
_PATIENCE = 8
#: A step is measured against the worst of this many last norms, which lets it leave a shallow valley.
_MEMORY = 4
_MAX_HALVINGS = 10
_ARMIJO = 1e-4
#: The norm of the scaled equations that rounding leaves.
_SOLVED_NORM = 1e-14
#: These multiples of the norm are added to the diagonal in turn, until the direction leads downhill.
_DAMPINGS = (1e-10, 1e-2, 1.0)


def semismooth_newton(run: NonlinearRun, model: Model, point: Sample, units: Units | None = None) -> None:
    """Take Newton steps on the Fischer-Burmeister equations, with a line search for each separate part."""
    run.record.begin(NAME)
    units, parts = units or Units.near(model, point), run.parts_of(model)
    equations, patience = FischerBurmeister(model, units, point.x, point.s), Patience(_PATIENCE)
    recent = deque([_norms(equations, parts)], maxlen=_MEMORY)
    for _ in range(_MAX_ITERATIONS):
        run.limits.check()
        # A part that is solved accepts every step, which says nothing about the others.
        unsolved = recent[-1] >= min(_SOLVED_NORM, recent[-1].max())
        for damping in _DAMPINGS:
            step = equations.newton_step(run.subproblems, point, damping * min(equations.norm, 1.0))
            x, lengths = _search(model, units, point.x, step, parts, np.max(recent, axis=0), recent[-1])
            if lengths[unsolved].any():
                break
        else:
            return
        alpha = lengths[unsolved].max()
        run.arrive(model.original(x), alpha)
        if run.done or (reached := Sample.at(model, x)) is None:
            return
        point, equations = reached, FischerBurmeister(model, units, x, reached.s)
        recent.append(_norms(equations, parts))
        # The geometric mean shows progress in any part, even while another part has no solution.
        merit = np.exp(np.log(np.maximum(recent[-1], 1e-16)).mean())
        if patience.runs_out(merit, alpha):
            return


def semismooth_in_logarithms(run: NonlinearRun, model: Model, start: Sample) -> None:
    """Take semismooth Newton steps in the logarithms of the variables that start off their bounds."""
    form = InLogarithms(model, start.x)
    semismooth_newton(run, form, form.converted(start))


def _norms(equations: FischerBurmeister, parts: Indices) -> Vector:
    return np.sqrt(np.bincount(parts, equations.values**2))


def _search(
    model: Model, units: Units, x: Vector, step: Vector, parts: Indices, ceilings: Vector, norms: Vector
) -> tuple[Vector, Vector]:
    """Return the next point and the step length of each part, which is 0 where no step was found."""
    lengths = np.ones(len(norms))
    for _ in range(_MAX_HALVINGS):
        trial = model.project(x + lengths[parts] * step)
        reached = _norms(FischerBurmeister(model, units, trial, model.value(trial)), parts)
        # A part that is solved to rounding may take any step that leaves it so.
        accepted = reached <= np.maximum(ceilings - _ARMIJO * lengths * norms, _SOLVED_NORM)
        if accepted.all():
            return trial, lengths
        lengths[~accepted] /= 2
    lengths[~accepted] = 0.0
    return model.project(x + lengths[parts] * step), lengths
