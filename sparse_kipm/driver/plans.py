"""The plans of a linear solve: every stage in its order, with its condition.

The loop runs a stage only if all before it have ended without an outcome. The conditions are in
`conditions`, and `stages` calls the methods. docs/numerics.md has the same table in words.
"""

from sparse_kipm.driver import conditions as when
from sparse_kipm.driver import stages as do
from sparse_kipm.driver.attempt import Effort, Job, LinearAttempt, Plan
from sparse_kipm.driver.loop import Stage, always
from sparse_kipm.options import PAPER_METHODS

#: The plan of ``method="auto"``.
AUTO: Plan = (
    Stage("dense-active-set", when.dense_or_tiny, do.dense_active_set),
    Stage("sweeps", when.sparse_with_positive_diagonal, do.sweeps),
    Stage("presolve", always, LinearAttempt.presolve, optional=False),
    Stage("test-start", always, do.test_start, optional=False),
    Stage("multigrid", when.large_diffusion, do.multigrid),
    Stage("blocks", when.blocks_are_cheaper, do.blocks),
    Stage("condensation", when.few_bounds, do.condensation),
    Stage("warm-active-set", when.start_is_near, do.warm_active_set),
    Stage("free-boundary", when.dominant_or_stiff, do.free_boundary),
    Stage("predictor-corrector", always, do.interior_point),
    Stage("blocks-after-a-stall", when.reducible_and_not_yet_split, do.blocks),
    Stage("safeguard", when.not_monotone, do.safeguard),
    Stage("homotopy", when.not_monotone, do.homotopy),
    Stage("least-violation", always, do.least_violation),
    Stage("pivoted-restart", always, do.pivoted_restart),
    Stage("distant-restart", always, do.distant_restart),
    Stage("lenient-certificate", always, do.lenient_certificate),
    Stage("fallbacks", when.more_than_rounding_left, do.fallbacks),
)


def _of_auto(*names: str) -> Plan:
    by_name = {stage.name: stage for stage in AUTO}
    return tuple(by_name[name] for name in names)


#: The plan of ``method="predictor-corrector"``.
INTERIOR: Plan = _of_auto(
    "presolve",
    "test-start",
    "predictor-corrector",
    "safeguard",
    "least-violation",
    "pivoted-restart",
    "distant-restart",
    "lenient-certificate",
)

#: The plan of ``method="large-update"`` and ``"small-update"``.
PAPER: Plan = (
    *_of_auto("presolve"),
    Stage("algorithm-1", always, do.algorithm_1, optional=False),
    Stage("certificate-after-algorithm-1", when.runs_until_tol, do.certificate_after_algorithm_1),
)

#: A point that is right to rounding gets these two plans in turn; see `follow_ups`.
REFINEMENT: Plan = (*_of_auto("presolve", "multigrid"), Stage("refinement", always, do.refinement))
CORRECTION: Plan = _of_auto("presolve", "test-start", "free-boundary", "predictor-corrector", "safeguard")


def plan_for(job: Job, method: str) -> Plan:
    if job.effort is not Effort.FULL:
        return REFINEMENT if job.effort is Effort.REFINE else CORRECTION
    if method == "auto":
        return AUTO
    return PAPER if method in PAPER_METHODS and job.view.centre is None else INTERIOR
