"""A linear solve from its first job to its result."""

from functools import partial

from sparse_kipm.claims.verdict import Verdict
from sparse_kipm.driver.attempt import Effort, Job, LinearAttempt, Shared, Target
from sparse_kipm.driver.conclusion import build_result, status_after
from sparse_kipm.driver.follow_ups import Work, follow_ups
from sparse_kipm.driver.limits import Limits
from sparse_kipm.driver.loop import run_jobs
from sparse_kipm.driver.plans import plan_for
from sparse_kipm.driver.record import Record
from sparse_kipm.kernels import Kernel, lookup
from sparse_kipm.newton.system import Settings
from sparse_kipm.newton.workspace import Workspace
from sparse_kipm.options import Options
from sparse_kipm.presolve.presolver import Presolver
from sparse_kipm.problem import Problem
from sparse_kipm.result import Result

#: At most this many corrections follow one another. Each gains some 14 digits, and a double spans 630.
_MAX_CORRECTIONS = 47


def solve_linear(target: Target, options: Options, kernel: Kernel) -> Result:
    """Solve the target's problem. Its presolver and its workspace keep what a later solve can use."""
    verdict, shared = target.verdict, _shared(target, options, kernel)
    unsolved = status_after(partial(seek_claim, target, shared), shared.record, target.workspace.release)
    proof = None if verdict.solved else verdict.certificate
    return build_result(verdict.problem, verdict.best, proof, verdict.method, shared.record, unsolved)


def seek_claim(target: Target, shared: Shared) -> None:
    """Run the plans until the target's verdict is reached or nothing is left. A limit raises `Stop`."""
    unfinished: set[Target] = set()

    def begin(work: Work) -> LinearAttempt | None:
        if isinstance(work, LinearAttempt):
            unfinished.discard(work.subproblem)
        elif work.target is not target:
            unfinished.add(work.target)
        return _begin(work, shared)

    first: Work = Job(target, first=True)
    try:
        run_jobs(first, begin, follow_ups)
    finally:
        for subproblem in unfinished:
            subproblem.workspace.release()


def stages_ahead(problem: Problem) -> list[str]:
    """Name the methods that a default solve would try in turn. Only the preparing stages are run."""
    options = Options()
    target = Target(Verdict(problem, options.tol, ""), Presolver(once=True), Workspace(Settings.of(options)))
    job = Job(target, first=True)
    shared = _shared(target, options, lookup.resolve(options.kernel))
    attempt, names = LinearAttempt(job, plan_for(job, options.method), shared), []
    for stage in attempt.remaining:
        if stage.optional:
            names += [stage.name] if stage.is_due(attempt) else []
            continue
        stage.run(attempt)
        if not attempt.is_presolved:
            return []
    return names


def _shared(target: Target, options: Options, kernel: Kernel) -> Shared:
    ledger = target.workspace.settings.ledger
    ledger.restart()
    record = Record(options, ledger)
    return Shared(options, kernel, record, Limits(options, record))


def _begin(work: Work, shared: Shared) -> LinearAttempt | None:
    target = work.target
    if target.verdict.reached:
        return None
    if isinstance(work, LinearAttempt):
        work.resume()
        return work
    if work.note:
        shared.record.note(work.note)
    # Corrections that lead nowhere must end, but they must not prevent a fresh start.
    target.corrections = 0 if work.view.centre is None else target.corrections + 1
    if target.corrections > _MAX_CORRECTIONS:
        return None
    if work.effort is Effort.REFINE and work.credit:
        shared.record.begin(work.credit)
    return LinearAttempt(work, plan_for(work, shared.options.method), shared)
