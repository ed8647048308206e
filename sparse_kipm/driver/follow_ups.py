"""Which jobs follow from the outcome of a linear one. Nothing here changes any state.

One job is the rule. More follow if its answer is not yet an answer to the problem as it was given:

===================  =================================================================================
Outcome              What follows
===================  =================================================================================
broke a far limit    The problem again, with the broken limits restored.
rounding             Corrections to the point, which start from a residual that is computed exactly.
infeasible           The certificate leaned on something that the presolve removed, so that comes back.
                     For a correction it marks dependent rows: they become elastic, or x moves along it.
stalled              The problem again with all far limits, if any were set aside.
posed a subproblem   The subproblem, and then the rest of the same attempt.
===================  =================================================================================
"""

from dataclasses import replace
from typing import TypeAlias

import numpy as np

from kipm_backends.switches import Switch
from sparse_kipm.claims.certificate import Inequality
from sparse_kipm.claims.solution import LAST_DIGITS
from sparse_kipm.driver.attempt import Effort, Job, LinearAttempt
from sparse_kipm.driver.loop import Outcome
from sparse_kipm.inputs.arrays import Mask, Vector, largest
from sparse_kipm.presolve.null_step import null_step
from sparse_kipm.presolve.presolver import View
from sparse_kipm.reporting import messages

#: A new job, or an attempt that goes on with its remaining stages.
Work: TypeAlias = Job | LinearAttempt

_ELASTIC_ROWS = Switch(
    "elastic-rows", "Regularize dependent rows whose entries of q disagree in their last digits."
)
#: Elastic rows are given up after this many corrections, so that some are left for steps along null vectors.
_MAX_ELASTIC_ROUNDS = 16
#: Each such step allows this many more.
_ROUNDS_PER_NULL_STEP = 7
#: After far limits have come back this often, all of them do.
_MAX_RESTORATIONS = 3
#: The largest diagonal entry, in scaled units, that makes a row elastic.
_ELASTICITY = 1e-6
#: Rows that disagree by more than this many times what may be forgiven are in true conflict.
_MAX_DISAGREEMENT = 1e4


def follow_ups(attempt: LinearAttempt, outcome: Outcome) -> list[Work]:
    """Return the work that follows, in the order in which it is to be done."""
    if attempt.target.verdict.reached or not attempt.is_presolved:
        return []
    job, monitor = replace(attempt.job, first=False, credit="", note=""), attempt.monitor
    if attempt.subproblem is not None:
        return [Job(attempt.subproblem, first=True), attempt]
    if outcome is Outcome.BROKE_FAR_LIMIT:
        broken = attempt.presolved.broken_limits(monitor.best)
        assert broken is not None
        return [_restoring(job, broken)]
    if outcome is Outcome.ROUNDING and monitor.converged:
        return _corrections(attempt, job)
    if outcome is Outcome.ROUNDING:
        return [*_corrections(attempt, replace(job, effort=min(job.effort, Effort.BRIEF))), attempt]
    if job.effort is Effort.REFINE:
        return []
    if monitor.certificate is not None:
        return _after_certificate(attempt, job, monitor.certificate)
    if attempt.presolved.aside is not None and not attempt.correcting:
        return [replace(job, view=replace(job.view, restored=True))]
    return []


def _corrections(attempt: LinearAttempt, job: Job) -> list[Work]:
    """Refine on the active set, and then solve for the correction afresh."""
    budget = _MAX_ELASTIC_ROUNDS + _ROUNDS_PER_NULL_STEP * len(job.null_vectors)
    if job.view.give is not None and job.target.corrections > budget:
        return []
    view = View(attempt.best_point(), give=job.view.give)
    job = replace(job, view=view, credit=attempt.monitor.finder)
    refine = replace(job, view=replace(view, restored=True), effort=Effort.REFINE)
    return [refine, job] if job.effort > Effort.REFINE else [refine]


def _after_certificate(attempt: LinearAttempt, job: Job, y: Vector) -> list[Work]:
    """y proves that the presolved problem has no solution, but it does not hold for the problem as given."""
    presolved, view, aside = attempt.presolved, job.view, attempt.presolved.aside
    jobs: list[Work] = []
    if attempt.correcting and view.give is None:
        jobs += _for_dependent_rows(attempt, job, y)
    if job.effort is not Effort.FULL:
        return jobs  # The attempt that asked for this correction has stages left.
    if aside is None:
        return [*jobs, replace(job, view=replace(view, reduced=False))] if presolved.reductions else jobs

    # Iterates run off along y. If that ray meets a far limit, a solution may lie on the limit.
    origin, ray = presolved.unscaled(presolved.scaled.origin), presolved.weights(y)
    ray /= largest(ray)
    step, met = aside.first_met(origin, ray)
    if step < np.inf:
        restored, note = _restoring(job, met), ""
        if not attempt.correcting:
            note = messages.far_limit(presolved.problem, met, presolved.certificate(y, pruned=False))
        centre = presolved.completed(origin + step * ray)
        jobs.append(replace(restored, view=replace(restored.view, centre=centre, give=None), note=note))
    return jobs if attempt.correcting else [*jobs, replace(job, view=replace(view, restored=True))]


def _for_dependent_rows(attempt: LinearAttempt, job: Job, y: Vector) -> list[Job]:
    """The rows that y weighs are dependent. Return the corrections to try if only rounding sets them apart.

    The first adds a diagonal to those rows, in proportion to the last digits of their q. It sends the
    disagreement to the rows in which the definition of "solved" forgives it. The second moves x along y.
    """
    presolved, scaled, view = attempt.presolved, attempt.presolved.scaled, job.view
    forgivable = LAST_DIGITS * np.abs(presolved.problem.q[presolved.scaling.kept]) / scaled.s_unit * (y != 0)
    if not 0 < Inequality.of(scaled, y).margin <= _MAX_DISAGREEMENT * (np.abs(y) @ forgivable):
        return []
    jobs = []
    if _ELASTIC_ROWS.on:
        give = presolved.spread(
            _ELASTICITY * forgivable / largest(forgivable) * scaled.s_unit / scaled.x_unit
        )
        jobs.append(replace(job, view=replace(view, give=give), effort=min(job.effort, Effort.BRIEF)))
    null_vectors = (*job.null_vectors, presolved.weights(y))
    if (moved := null_step(presolved, null_vectors)) is not None:
        jobs.append(replace(job, view=replace(view, centre=moved), null_vectors=null_vectors))
    return jobs


def _restoring(job: Job, limits: Mask) -> Job:
    view = job.view
    everything = view.restored is True or job.restorations >= _MAX_RESTORATIONS
    view = replace(view, restored=everything or limits | view.restored)
    return replace(job, view=view, restorations=job.restorations + 1)
