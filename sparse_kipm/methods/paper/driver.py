"""The methods "large-update" and "small-update": parameters, a start and limits for Algorithm 1."""

import math
from contextlib import suppress
from functools import partial

import numpy as np

from kipm_backends.switches import Switch
from sparse_kipm.driver.record import Stop
from sparse_kipm.driver.run import Run
from sparse_kipm.errors import InputError
from sparse_kipm.inputs.arrays import Vector
from sparse_kipm.kernels import Exponential, Logarithmic
from sparse_kipm.methods.paper.algorithm1 import algorithm_1, inner_iteration, proximity
from sparse_kipm.methods.paper.path import Halt, Path, PoorUnits
from sparse_kipm.methods.paper.standard_form import StandardLcp
from sparse_kipm.methods.paper.step_size import searched_step, theoretical_step
from sparse_kipm.methods.rescaling import balanced
from sparse_kipm.newton.system import LinearFailure
from sparse_kipm.presolve.scaling import Scaled
from sparse_kipm.result import Status
from sparse_kipm.theory import iteration_bound, most_updates

_RESCALING = Switch("rescaled-algorithm-1", "Restart Algorithm 1 in balanced units if M is not monotone.")

#: The bounds on x that the artificial LCP tries in turn; the scaled residual at the origin is about 1.
#: Small ones come first: they are soon found wanting, while a needlessly large one lengthens the path,
#: and by thousands of iterations where the handicap is large.
_BIGS = (1.0, 30.0, 1e3, 1e6, 1e9, 1e12)
#: Without `eps`, the scaled mu at which `tol` is given up as out of reach.
_LAST_MU = 1e-50
#: Above this Psi, the squares in delta and in the step sizes are about to overflow.
_HUGE_PSI = 1e100
_STEP_RULES = {"search": searched_step, "theoretical": theoretical_step}


def run_paper_method(run: Run, x0: Vector | None) -> None:
    """Run Algorithm 1 from `x0`, in the run's units, or else on the artificial LCP.

    If it returns with the run undone, the problem may be infeasible. After a feasible `x0` a search for a
    certificate would be vain, so a stall raises `Stop` instead.
    """
    if not run.problem.n:
        run.monitor.offer(run.problem.origin)
        return
    try:
        path = _feasible_start(run, x0)
        if path is None:
            _embed(run)
        else:
            _conclude(run, _follow(run, path), feasible=True)
    finally:
        _note_handicap(run)


def _feasible_start(run: Run, x0: Vector | None) -> Path | None:
    if x0 is None:
        return None
    lcp = StandardLcp(run.problem, run.system)
    path = Path(run, lcp, lcp.lifted(x0))
    if path.x.min() > 0 and 0 < (path.x * path.s).min() <= path.x @ path.s < math.inf:
        return path
    run.record.note(
        "x0 is not strictly feasible (inside the box, with M x0 + q > 0 where ub is infinite and < 0 where "
        "lb is), so the artificial LCP was used."
    )
    return None


def _embed(run: Run) -> None:
    """Solve the artificial LCP. If the handicap makes its steps short, start again in balanced units.

    Should those prove worse, as they can for a matrix with a huge part of low rank, the given units return.
    Only the search may change units: the theoretical step relies on the user's kappa, which is that of M.
    """
    if run.options.step == "search":
        with suppress(PoorUnits):
            return _enlarge_until_solved(run, may_rescale=_RESCALING.on)
        with suppress(PoorUnits), balanced(run) as view:
            if view is not run:
                return _enlarge_until_solved(view, run.problem, may_rescale=True)
    return _enlarge_until_solved(run)


def _enlarge_until_solved(run: Run, given: Scaled | None = None, *, may_rescale: bool = False) -> None:
    for big in _BIGS:
        lcp = StandardLcp(run.problem, run.system, big)
        n = len(lcp.q)
        _, tau = _theta_and_tau(run, n)
        # The theory assumes a start with Psi < tau.
        for spread in 0.5 ** np.arange(1, 30):
            path = Path(run, lcp, lcp.start(spread), given, may_rescale=may_rescale)
            if proximity(run.kernel, path, float(path.x @ path.s) / n) < tau:
                break
        trouble = _follow(run, path)
        if run.monitor.converged or not lcp.bound_too_small(path.x, path.s, kappa=0.0):
            _conclude(run, trouble, feasible=False)
            return
        if any(run.monitor.refute(ray) for ray in lcp.rays(path.x)):
            return
    run.record.note("The extra variables of the artificial LCP did not vanish, however far it was enlarged.")


def _theta_and_tau(run: Run, n: int) -> tuple[float, float]:
    options = run.options
    theta, tau = (0.5, n) if options.method == "large-update" else (min(0.5, 1 / math.sqrt(n)), 1)
    if options.theta is not None and 1 - options.theta == 1:
        raise InputError(f"theta = {options.theta!r} is too small to change mu in floating point")
    return float(options.theta or theta), float(options.tau or tau)


def _follow(run: Run, path: Path) -> str:
    """Run Algorithm 1 once. Return what went wrong, if anything did."""
    options, n = run.options, path.n
    theta, tau = _theta_and_tau(run, n)
    mu = float(path.x @ path.s) / n
    eps = n * _LAST_MU if options.eps is None else max(options.eps / run.problem.mu_unit, 1e-290)
    run.limits.allow(_allowance(run, n, mu, theta, tau, eps))
    path.offer()
    if run.monitor.converged and options.eps is None:
        return ""
    try:
        if not proximity(run.kernel, path, mu) < _HUGE_PSI:
            _recentre(run, path, mu, tau)
        step_size = partial(_STEP_RULES[options.step], kappa=options.kappa)
        algorithm_1(path, run.kernel, step_size, mu, theta, tau, eps)
    except Halt as halt:
        return str(halt)
    except LinearFailure as failure:
        return f"the linear solver failed ({failure})"
    return "mu fell as far as it usefully can" if options.eps is None else ""


def _allowance(run: Run, n: int, mu: float, theta: float, tau: float, eps: float) -> int:
    """The default limit on the inner iterations of one pass."""
    most = 20 * most_updates(n, mu, theta, eps)
    if run.options.step == "theoretical":
        p = run.kernel.p if isinstance(run.kernel, Exponential) else 1.0
        most = iteration_bound(n, theta=theta, tau=tau, eps=eps, kappa=run.options.kappa, p=p, mu0=mu)
    return 1000 + int(min(most, 1e18))


def _recentre(run: Run, path: Path, mu: float, tau: float) -> None:
    """Bring a start at which the kernel overflows to Psi < tau, where the paper assumes it to be."""
    run.record.note("The kernel overflows at x0, so the first steps used the logarithmic kernel.")
    mild = Logarithmic()
    Psi = proximity(mild, path, mu)
    while not proximity(run.kernel, path, mu) < tau:
        Psi = inner_iteration(path, mild, partial(searched_step, kappa=run.options.kappa), mu, Psi)


def _conclude(run: Run, trouble: str, *, feasible: bool) -> None:
    options = run.options
    if trouble and not (run.monitor.converged and options.eps is None):
        run.record.note(f"Algorithm 1 ended early: {trouble}.")
    if run.monitor.converged:
        return
    if not trouble:
        run.record.explain(
            f"Algorithm 1 ended as asked, at n mu < eps = {options.eps:g}, but its point does not pass "
            f"tol = {options.tol:g}. Lower eps, or leave it out to run until tol is met."
        )
    if feasible:
        raise Stop(Status.STALLED)


def _note_handicap(run: Run) -> None:
    proven, given = run.record.kappa_lower_bound, run.options.kappa
    if proven == math.inf:
        run.record.note(
            "A direction proves that M is not P*(kappa) for any kappa: the theory does not apply."
        )
    elif proven > given:
        run.record.note(
            f"A direction proves that kappa = {given:g} is too small: the handicap of M is at least "
            f"{proven:.4g}. Only the theoretical step and the iteration bound depend on kappa."
        )
