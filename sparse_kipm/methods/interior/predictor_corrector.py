"""The default interior-point method: Mehrotra's predictor-corrector with the kernel's centering term."""

from sparse_kipm.driver.run import Run
from sparse_kipm.inputs.arrays import Vector
from sparse_kipm.methods.interior.finish import Finish
from sparse_kipm.methods.interior.leeway import LEEWAY, Leeway
from sparse_kipm.methods.interior.points import Bounds, Point, mehrotra_start
from sparse_kipm.methods.interior.progress import Progress, Trend
from sparse_kipm.methods.interior.screening import Screening
from sparse_kipm.methods.interior.step import Step, compute_step

NAME = "predictor-corrector"

#: The spread of the second start, if the first proves too small for the solution.
_WIDE_SPREAD = 1e6


def predictor_corrector(
    run: Run, spread: float = 1.0, anchor: Vector | None = None, *, first_run: bool = False
) -> bool:
    """Iterate until the run is done or progress stops. `spread` and `anchor` go to `mehrotra_start`.

    A `first_run` aims at speed. It uses screening and the leeway, which blur the divergence from which a
    certificate is read, and so pause while the problem seems infeasible. It also ends early if its steps are
    short and a direction shows that M is not monotone. Return whether one did, which calls for `safeguard`.
    """
    run.record.begin(NAME)
    run.limits.check()
    anchor = run.problem.origin if anchor is None else anchor
    trend, not_monotone = _iterate_from_start(run, spread, anchor, first_run)
    if trend is Trend.START_TOO_SMALL:
        not_monotone |= _iterate_from_start(run, _WIDE_SPREAD, anchor, first_run)[1]
    return not_monotone


def _iterate_from_start(run: Run, spread: float, anchor: Vector, first_run: bool) -> tuple[Trend, bool]:
    """Return why the iterations ended, and whether a direction showed that M is not monotone."""
    problem = run.problem
    with run.record.ledger.timing("analysis"):
        bounds = Bounds(problem.lb, problem.ub, run.system.pattern.signs)
    point = mehrotra_start(problem, bounds, run.system, anchor, spread)
    s = problem.M @ point.x + problem.q
    progress, finish = Progress(point, may_restart=spread == 1, may_hand_over=first_run), Finish(run, bounds)
    trend = Trend.GOING if len(point.w) else Trend.INACCURATE
    previous, screening = point, Screening(run, bounds, finish, iterate)
    while trend is Trend.GOING:
        previous = point
        point, s, step = iterate(run, bounds, point, s, with_leeway=first_run and not progress.suspicious)
        progress.inspect(problem.M, step.direction.x, step.alpha)
        trend = progress.classify(point, step.alpha, step.mean_product, step.infeasibility, run.monitor.error)
        if progress.suspicious and not run.monitor.refute(step.direction.x):
            run.monitor.refute(point.x)
        finish.consider(previous, point, step.alpha)
        if first_run and not progress.suspicious:
            screening.consider(point)
        if run.monitor.done:
            return Trend.GOING, False
    if trend in (Trend.INACCURATE, Trend.STALLED):
        finish.try_last(previous, point, with_pivoting=trend is Trend.INACCURATE)
    return trend, progress.not_monotone


def iterate(
    run: Run, bounds: Bounds, point: Point, s: Vector, *, with_leeway: bool
) -> tuple[Point, Vector, Step]:
    """One iteration from `point`, where ``s = Mx + q``: the new point, its s, and the step to it."""
    run.limits.check()
    problem, leeway = run.problem, Leeway(point, bounds) if with_leeway and LEEWAY.on else None
    step = compute_step(run.kernel, run.system, bounds, point, s, leeway)
    for lengths in dict.fromkeys([step.lengths, (step.alpha, step.alpha)]):
        reached = point.moved(step.direction, bounds, *lengths)
        s = problem.M @ reached.x + problem.q
        if step.admits(lengths, s, bounds, reached.z):
            break
    if leeway:
        leeway.lift(reached)
    run.monitor.offer(reached.x, s)
    run.record.count_update()
    run.record.add(mu=step.mu * problem.mu_unit, psi=step.psi, delta=step.delta, alpha=step.alpha)
    return reached, s, step
