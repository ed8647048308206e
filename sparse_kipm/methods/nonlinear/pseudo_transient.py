"""Pseudo-transient continuation: implicit Euler steps of the adjustment ``dx/dt = -s(x)`` within the box.

Each step is one semismooth Newton step on the proximal problem ``s(x) + weight (x - centre)``, whose centre
is the last iterate. A large weight makes that problem monotone. The weight falls while the steps solve it
well, so that the method ends as Newton's. No merit function must fall, so a false minimum of one is no trap.
"""

import numpy as np

from kipm_backends.switches import Switch
from sparse_kipm.methods.nonlinear.fischer_burmeister import FischerBurmeister
from sparse_kipm.methods.nonlinear.function import Model
from sparse_kipm.methods.nonlinear.local_units import Sample, Units
from sparse_kipm.methods.nonlinear.progress import Patience
from sparse_kipm.methods.nonlinear.run import NonlinearRun

NAME = "pseudo-transient"

_FAST_MULTIPLIERS = Switch("fast-multipliers", "Give variables without a diagonal entry longer time steps.")
_CURVATURE_TEST = Switch("curvature-test", "Shorten a time step whose direction has negative curvature.")

_MAX_TRIALS = 400
_PATIENCE = 50
#: The weight is chosen so that a step leaves about this share of the residual of its proximal problem.
_TARGET_SHARE = 0.75
_FASTEST_FALL = 0.3
_RISE_AFTER_FAILURE = 4.0
_MAX_WEIGHT = 1e8
#: A multiplier gets this share of the weight. As in an augmented Lagrangian, its inverse is the penalty of
#: the constraint, which must outweigh the negative curvature that the constraint causes.
_MULTIPLIER_SHARE = 0.05
#: A variable counts as a multiplier if its scaled diagonal entry is below this.
_NO_DIAGONAL = 1e-6


def pseudo_transient(run: NonlinearRun, model: Model, point: Sample) -> None:
    """Follow the model's own adjustment, in which x falls where s is positive, with growing time steps."""
    run.record.begin(NAME)
    units, weight, patience = Units.symmetric(model, point), 1.0, Patience(_PATIENCE)
    multipliers = np.abs(point.J.diagonal()) * units.x < _NO_DIAGONAL * units.s
    shares = np.where(multipliers & (multipliers.any() and _FAST_MULTIPLIERS.on), _MULTIPLIER_SHARE, 1.0)
    equations = FischerBurmeister(model, units, point.x, point.s)
    for _ in range(_MAX_TRIALS):
        run.limits.check()
        step = equations.newton_step(run.subproblems, point, weight * shares)
        x, diagonal = model.project(point.x + step), weight * shares * units.s / units.x
        # Along negative curvature a step would run against the adjustment, back to where it is unstable.
        curvature = (step / units.x) @ ((point.J @ step + diagonal * step) / units.s)
        s = np.full(len(x), np.nan) if curvature < 0 and _CURVATURE_TEST.on else model.value(x)
        left, reached = FischerBurmeister(model, units, x, s + diagonal * (x - point.x)).norm, None
        if left < equations.norm:
            run.arrive(model.original(x), 1.0)
            reached = None if run.done else Sample.at(model, x)
        if reached is None:
            weight *= _RISE_AFTER_FAILURE
        else:
            weight *= max(left / equations.norm / _TARGET_SHARE, _FASTEST_FALL)
            point, equations = reached, FischerBurmeister(model, units, x, s)
        if run.done or weight > _MAX_WEIGHT or (reached and patience.runs_out(equations.norm, 1.0)):
            return
