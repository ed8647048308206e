"""The plans of a nonlinear solve: every stage in its order, with its condition.

Each stage begins at the job's start, and yields as soon as it stops making progress. `solve` says which jobs
there are. docs/nonlinear.md has the same table in words.
"""

from collections.abc import Callable
from functools import partial, update_wrapper

import numpy as np

from sparse_kipm.claims.solution import violation
from sparse_kipm.driver.loop import Stage, always
from sparse_kipm.driver.nonlinear.attempt import NonlinearAttempt, Plan
from sparse_kipm.inputs.arrays import largest
from sparse_kipm.methods.nonlinear.active_set import near_active_set
from sparse_kipm.methods.nonlinear.forms.logarithms import off_one_bound
from sparse_kipm.methods.nonlinear.function import Model
from sparse_kipm.methods.nonlinear.interior import (
    interior_from_afar,
    interior_from_inside,
    interior_from_start,
)
from sparse_kipm.methods.nonlinear.least_squares import levenberg_marquardt
from sparse_kipm.methods.nonlinear.local_units import Sample, Units
from sparse_kipm.methods.nonlinear.pseudo_transient import pseudo_transient
from sparse_kipm.methods.nonlinear.run import NonlinearRun
from sparse_kipm.methods.nonlinear.semismooth import semismooth_in_logarithms, semismooth_newton
from sparse_kipm.methods.nonlinear.subproblems import PIVOTING_SIZE
from sparse_kipm.methods.nonlinear.successive import successive_lcps, warm_newton
from sparse_kipm.newton.traits import Traits

Method = Callable[[NonlinearRun, Model, Sample], None]

#: A start is near a solution if no condition fails there by this share of its terms.
_NEAR = 0.5
#: A model in which a smaller share of the variables has bounds is mostly a system of equations.
_FEW_BOUNDS = 1 / 3


def large(attempt: NonlinearAttempt) -> bool:
    return len(attempt.start.x) > PIVOTING_SIZE


def lcps_are_cheap(attempt: NonlinearAttempt) -> bool:
    """Tell whether the linearized problem is small enough for pivoting, or diagonally dominant."""
    return not large(attempt) or Traits(attempt.start.J).dominant


def large_and_near(attempt: NonlinearAttempt) -> bool:
    if lcps_are_cheap(attempt):
        return False
    lcp = Units.near(attempt.model, attempt.start).linearized(attempt.model, attempt.start)
    return largest(violation(lcp, lcp.origin, lcp.q)) < _NEAR


def mostly_equations(attempt: NonlinearAttempt) -> bool:
    """A variable with two bounds counts half, since such limits on a control are mostly slack."""
    lower, upper = np.isfinite(attempt.model.lb), np.isfinite(attempt.model.ub)
    return bool(np.mean((lower | upper) - (lower & upper) / 2) < _FEW_BOUNDS)


def separable(attempt: NonlinearAttempt) -> bool:
    """Tell whether no separate part holds most of the variables."""
    return bool(2 * np.bincount(attempt.run.parts_of(attempt.model)).max() <= len(attempt.start.x))


def newton_first(attempt: NonlinearAttempt) -> bool:
    return mostly_equations(attempt) or separable(attempt)


def many_bounds(attempt: NonlinearAttempt) -> bool:
    return not mostly_equations(attempt)


def large_or_mostly_equations(attempt: NonlinearAttempt) -> bool:
    """A small model with many bounds, such as an economy, is solved sooner from its own start."""
    return large(attempt) or mostly_equations(attempt)


def starts_off_bounds(attempt: NonlinearAttempt) -> bool:
    return bool(off_one_bound(attempt.model, attempt.start.x).any())


def _stage(name: str, applies: Callable[[NonlinearAttempt], bool], method: Method) -> Stage[NonlinearAttempt]:
    return Stage(name, applies, update_wrapper(partial(NonlinearAttempt.call, method=method), method))


#: The plan of ``method="auto"``.
AUTO: Plan = (
    _stage("successive-lcp", lcps_are_cheap, successive_lcps),
    _stage("near-active-set", large_and_near, near_active_set),
    _stage("fischer-burmeister", newton_first, semismooth_newton),
    _stage("interior-from-afar", large_or_mostly_equations, interior_from_afar),
    _stage("interior-from-start", many_bounds, interior_from_start),
    _stage("interior-from-inside", always, interior_from_inside),
    _stage("logarithms", starts_off_bounds, semismooth_in_logarithms),
    _stage("pseudo-transient", always, pseudo_transient),
    _stage("levenberg-marquardt", always, levenberg_marquardt),
)
#: From each random point.
RESTART: Plan = (
    _stage("successive-lcp", lcps_are_cheap, successive_lcps),
    _stage("interior-from-start", always, interior_from_start),
)
#: From the solution of a nearby problem.
WARM: Plan = (_stage("warm-newton", always, warm_newton),)
#: The plan of ``method="predictor-corrector"``.
INTERIOR: Plan = (
    _stage("interior-from-afar", large, interior_from_afar),
    _stage("interior-from-start", always, interior_from_start),
    _stage("interior-from-inside", always, interior_from_inside),
)
#: The plan of the paper's methods, which then solve the linearized problems.
PAPER: Plan = (
    _stage("successive-lcp", always, successive_lcps),
    _stage("pseudo-transient", always, pseudo_transient),
)
