"""Newton steps with some variables held on their bounds: one factorization for each fresh Jacobian."""

import numpy as np

from sparse_kipm.methods.active_set.steps import NAME, Face, FallingFlips, step_on_face
from sparse_kipm.methods.nonlinear.function import Model
from sparse_kipm.methods.nonlinear.local_units import Sample, Units
from sparse_kipm.methods.nonlinear.run import NonlinearRun
from sparse_kipm.newton.faces import FaceSystem
from sparse_kipm.newton.structure import Pattern
from sparse_kipm.newton.system import LinearFailure

_MAX_STEPS = 25
#: The first step may flip this share of the variables.
_FIRST_FLIP_SHARE = 0.05


def near_active_set(run: NonlinearRun, model: Model, start: Sample) -> None:
    """Take Newton steps on the active set, from a start that is nearly a solution."""
    run.record.begin(NAME)
    symmetric = Pattern(start.J).signs is not None  # Worth keeping for the factorization.
    units = Units.symmetric(model, start) if symmetric else Units.near(model, start)
    lcp = units.linearized(model, start)
    follow_face(run, model, units, start, Face.guess(lcp, lcp.origin, lcp.q))


def follow_face(
    run: NonlinearRun, model: Model, units: Units, point: Sample, face: Face, most_flips: float | None = None
) -> None:
    """Take steps from a guess for as long as the flips fall briskly or, without any, the merit does."""
    progress = FallingFlips(_FIRST_FLIP_SHARE * len(point.x) + 10 if most_flips is None else most_flips)
    merit = units.merit(model, point.x, point.s)
    for _ in range(_MAX_STEPS):
        run.limits.check()
        linear = run.subproblems.run(units.linearized(model, point))
        try:
            landing = step_on_face(linear, FaceSystem(linear.system), face, linear.problem.origin)
        except LinearFailure:
            return
        x = units.moved(model, point.x, landing.x)
        before, merit = merit, units.merit(model, x, model.value(x))
        if point.secant and not merit < before / 2:
            reached, merit = Sample.at(model, point.x), before
        elif merit == np.inf:
            return
        else:
            run.arrive(model.original(x), 1.0)
            if run.done or not progress.allows_more(landing.flips, merit):
                return
            reached, face = Sample.estimated(model, x), landing.face
        if reached is None:
            return
        point = reached
