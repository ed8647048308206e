"""A few Levenberg-Marquardt steps on the Fischer-Burmeister equations, as a start for semismooth Newton.

A start may have large local mismatches, as the flat start of a power flow has across a phase shifter.
Newton's step magnifies them along the directions in which the Jacobian is nearly singular. Damped least
squares removes them and leaves those directions alone. Further steps would only crawl along the kinks of the
equations, so Newton's method takes over.
"""

import numpy as np

from sparse_kipm.methods.nonlinear.fischer_burmeister import FischerBurmeister
from sparse_kipm.methods.nonlinear.function import Model
from sparse_kipm.methods.nonlinear.local_units import Sample, Units
from sparse_kipm.methods.nonlinear.run import NonlinearRun
from sparse_kipm.methods.nonlinear.semismooth import semismooth_newton

NAME = "levenberg-marquardt"

_TRIALS = 3
_FIRST_DAMPING = 1e-2
_DAMPING_FACTOR = 10.0


def levenberg_marquardt(run: NonlinearRun, model: Model, start: Sample) -> None:
    """Take a few damped least-squares steps, and then semismooth Newton steps."""
    run.record.begin(NAME)
    units, point, damping = Units.near(model, start), start, _FIRST_DAMPING
    # Sizes from the Jacobian would hold back just the variables with large entries, which must move.
    sizes = np.where(start.x != 0, np.abs(start.x), 1.0)
    equations = FischerBurmeister(model, units, point.x, point.s)
    for _ in range(_TRIALS):
        run.limits.check()
        x = model.project(point.x + equations.least_squares_step(run.subproblems, point, sizes, damping))
        trial = FischerBurmeister(model, units, x, model.value(x))
        if not trial.norm < equations.norm:
            damping *= _DAMPING_FACTOR
            continue
        run.arrive(model.original(x), 1.0)
        if run.done or (reached := Sample.at(model, x)) is None:
            return
        point, equations, damping = reached, trial, damping / _DAMPING_FACTOR
    semismooth_newton(run, model, point, units)
