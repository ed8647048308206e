"""A nonlinear solve from its start to its result."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from kipm_backends.switches import Switch
from sparse_kipm.driver.conclusion import build_result
from sparse_kipm.driver.loop import Outcome, run_jobs
from sparse_kipm.driver.nonlinear import diagnosis, plans
from sparse_kipm.driver.nonlinear.attempt import NonlinearAttempt, NonlinearJob, Plan, failed_parts
from sparse_kipm.inputs.arrays import Vector, largest
from sparse_kipm.methods.nonlinear.forms.homogeneity import Normalized, nominal_variables, probe_point
from sparse_kipm.methods.nonlinear.forms.parts import Part, Parts
from sparse_kipm.methods.nonlinear.function import Model
from sparse_kipm.methods.nonlinear.local_units import Sample, Units
from sparse_kipm.methods.nonlinear.run import NonlinearRun
from sparse_kipm.methods.nonlinear.starts import first_sample, scattered
from sparse_kipm.options import PAPER_METHODS
from sparse_kipm.problem import Problem
from sparse_kipm.result import Result, Status

_RESTARTS = Switch("nonlinear-restarts", "Start again from seeded random points around x0.")
_SEPARATE_PARTS = Switch(
    "separate-parts", "Keep the best point of each separate part, and solve failed parts alone."
)
_MAX_RESTARTS = 6
#: All restarts together may process this many Jacobian entries, so large models get fewer.
_RESTART_BUDGET_NONZEROS = 200_000


def pursue(run: NonlinearRun, x0: Vector, *, warm: bool = False) -> None:
    """Run the plans until the problem is solved or nothing is left to try. A limit raises `Stop`.

    `warm` says that x0 solves a nearby problem, on the same function and subproblems. Then only Newton's
    method runs, with the sizes and the nominal variables of that solve, and it gives up early.
    """
    if (start := _prepare(run, x0, warm)) is None:
        return
    jobs = _jobs(run, start, warm)

    def begin(job: NonlinearJob) -> NonlinearAttempt:
        return NonlinearAttempt(run, job)

    def follow_ups(attempt: NonlinearAttempt, outcome: Outcome) -> list[NonlinearJob]:
        following = next(jobs, None) if outcome is not Outcome.ROUNDING and not run.verdict.solved else None
        return [] if following is None else [following]

    run_jobs(next(jobs), begin, follow_ups)


def conclude(run: NonlinearRun, unsolved: Status, box: Problem) -> Result:
    """Build the result, whose status is `unsolved` if no point has passed."""
    function, verdict, point = run.function, run.verdict, run.verdict.best
    x = function.expanded(point.x)
    whole = replace(point, x=x, s=point.s if len(x) == len(point.x) else function.whole_value(point.x))
    message = diagnosis.message(run, Status.SOLVED if verdict.solved else unsolved, box.names, whole)
    result = build_result(box, whole, None, verdict.method, run.record, unsolved)
    timings = {"evaluation": function.seconds} | result.timings
    timings["step"] -= function.seconds
    return replace(result, message=message, evaluations=function.evaluations, timings=timings)


def _prepare(run: NonlinearRun, x0: Vector, warm: bool) -> Sample | None:
    """Test x0, and find the units and the nominal variables. Return the start, unless the solve is over."""
    function, verdict, subproblems = run.function, run.verdict, run.subproblems
    if not warm:
        function.sizes, subproblems.nominal = np.where(x0 != 0, np.abs(x0), 1.0), None
    run.offer(x0)
    if verdict.solved:
        return None
    # This comes before the Jacobian at the start, which must be the latest for `Function.estimate`.
    probe = None if warm or verdict.best.residual <= verdict.tol else probe_point(function, x0)
    start = run.start = (warm and Sample.estimated(function, x0)) or first_sample(function, x0, run.limits)
    if start is None:
        return None
    if not warm:
        function.sizes = Units.near(function, start).x
    # An x0 from an earlier solve holds rounding noise, which is no measure of a variable's size.
    verdict.calibrate(np.maximum(function.sizes, 1e-3 * min(1.0, largest(start.x))), start.s, start.J)
    run.offer(start.x)
    if verdict.solved:
        return None
    run.limits.check()
    if not warm:
        subproblems.nominal = nominal_variables(function, start, probe, subproblems.settings)
        parts = Parts([start.J] if probe is None else [start.J, probe.J], start.x)
        run.parts = parts if parts.count > 1 and _SEPARATE_PARTS.on else None
    return start


def _jobs(run: NonlinearRun, start: Sample, warm: bool) -> Iterator[NonlinearJob]:
    """Yield the jobs in their order. Each is posed only when all before it have stalled."""
    function, method, nominal = run.function, run.subproblems.method, run.subproblems.nominal
    plan = plans.AUTO if method == "auto" else plans.PAPER if method in PAPER_METHODS else plans.INTERIOR
    forms: list[tuple[Model, Sample]] = [(function, start)]
    if nominal is not None:
        normalized = Normalized(function, start, nominal)
        forms.insert(0, (normalized, normalized.extended(start)))
    if warm:
        yield NonlinearJob(plans.WARM if method == "auto" else plan, *forms[0])
        return
    restart = plans.RESTART if method == "auto" else plan
    for job in chain((NonlinearJob(plan, *form) for form in forms), _restarts(run, restart, *forms[0])):
        yield job
        if run.parts is not None and (failed := failed_parts(run)):
            for part in failed:
                yield from _jobs_of_part(run, plan, restart, start, part)
            if (run.parts.residuals > run.verdict.tol).any():
                return  # A part has failed alone, and would fail with the others too.
            # Each part is within `tol`, yet the whole has not passed, so its later stages are still due.
            yield job


def _jobs_of_part(
    run: NonlinearRun, plan: Plan, restart: Plan, start: Sample, part: int
) -> Iterator[NonlinearJob]:
    """Yield the jobs for one separate part, with the others held at their best points."""
    assert run.parts is not None
    variables = np.flatnonzero(run.parts.labels == part)
    alone = Part(run.function, variables, run.parts.best)
    if point := Sample.at(alone, start.x[variables]):
        for job in chain([NonlinearJob(plan, alone, point)], _restarts(run, restart, alone, point)):
            if run.parts.residuals[part] <= run.verdict.tol:
                return
            yield replace(job, part=part)


def _restarts(run: NonlinearRun, plan: Plan, model: Model, start: Sample) -> Iterator[NonlinearJob]:
    """Yield jobs from random points, each farther from the start than the one before."""
    random, sizes = np.random.default_rng(0), Units.near(model, start).x
    for turn in range(min(_MAX_RESTARTS, _RESTART_BUDGET_NONZEROS // (start.J.nnz + len(start.x)))):
        if _RESTARTS.on and (
            point := Sample.at(model, scattered(model, start.x, sizes, 0.5 + 0.4 * turn, random))
        ):
            yield NonlinearJob(plan, model, point)
