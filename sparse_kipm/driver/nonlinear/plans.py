"""The plans of a nonlinear solve: every stage in its order, with its condition."""

from collections.abc import Callable

from sparse_kipm.claims.solution import violation
from sparse_kipm.driver.loop import Stage, always
from sparse_kipm.driver.nonlinear.attempt import NonlinearAttempt, Plan
from sparse_kipm.inputs.arrays import largest
from sparse_kipm.methods.nonlinear.active_set import active_set_steps
from sparse_kipm.methods.nonlinear.function import Model
from sparse_kipm.methods.nonlinear.interior import interior_afar, interior_near
from sparse_kipm.methods.nonlinear.proximal import proximal_perturbation
from sparse_kipm.methods.nonlinear.run import NonlinearRun
from sparse_kipm.methods.nonlinear.subproblems import SMALL
from sparse_kipm.methods.nonlinear.successive import successive_lcps
from sparse_kipm.methods.nonlinear.units import Sample, Units
from sparse_kipm.newton.traits import Traits

#: A start is near a solution if no condition fails there by this share of its terms.
_NEAR = 0.5


def large(attempt: NonlinearAttempt) -> bool:
    return len(attempt.start.x) > SMALL


def lcps_are_cheap(attempt: NonlinearAttempt) -> bool:
    """Tell whether the linearized problem is small enough for pivoting, or diagonally dominant."""
    return not large(attempt) or Traits(attempt.start.J).dominant


def lcps_are_costly(attempt: NonlinearAttempt) -> bool:
    return not lcps_are_cheap(attempt)


def costly_and_near(attempt: NonlinearAttempt) -> bool:
    lcp = Units.near(attempt.model, attempt.start).linearized(attempt.model, attempt.start)
    return lcps_are_costly(attempt) and largest(violation(lcp, lcp.origin, lcp.q)) < _NEAR


def _stage(
    name: str,
    applies: Callable[[NonlinearAttempt], bool],
    method: Callable[[NonlinearRun, Model, Sample], None],
) -> Stage[NonlinearAttempt]:
    def run(attempt: NonlinearAttempt) -> None:
        method(attempt.run, attempt.model, attempt.start)

    run.__doc__ = method.__doc__
    return Stage(name, applies, run)


AUTO: Plan = (
    _stage("successive-lcp", lcps_are_cheap, successive_lcps),
    _stage("nonlinear-active-set", costly_and_near, active_set_steps),
    _stage("interior-afar", large, interior_afar),
    _stage("interior-near", always, interior_near),
    _stage("late-successive-lcp", lcps_are_costly, successive_lcps),
    _stage("proximal", always, proximal_perturbation),
)


def _of_auto(*names: str) -> Plan:
    return tuple(stage for stage in AUTO if stage.name in names)


INTERIOR: Plan = _of_auto("interior-afar", "interior-near")
PAPER: Plan = (_stage("successive-lcp", always, successive_lcps), *_of_auto("proximal"))
WARM: Plan = PAPER[:1]
RESTART: Plan = _of_auto("successive-lcp", "interior-near")
