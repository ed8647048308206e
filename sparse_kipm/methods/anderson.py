"""Projected Jacobi sweeps with Anderson acceleration, for networks whose factors would fill in.

A solution is a fixed point of ``g(x) = clip(x - omega (Mx + q) / diag(M), lb, ub)``. Anderson's method
combines the last few values of g so that the same combination of ``g(x) - x`` is least. Once the active set
has settled g is affine, and the method is then restarted GMRES (Walker and Ni, 2011).

The sweeps need no scaling and no ordering, so they run on the user's own data, before the presolve.
"""

import math

import numpy as np

from sparse_kipm.claims.solution import violation
from sparse_kipm.claims.verdict import Verdict
from sparse_kipm.driver.limits import Limits
from sparse_kipm.driver.record import Record
from sparse_kipm.inputs.arrays import Vector, largest
from sparse_kipm.newton import cost
from sparse_kipm.newton.structure import is_banded
from sparse_kipm.newton.traits import is_dense
from sparse_kipm.problem import Problem

NAME = "sweeps"
BACKEND = "krylov"

#: With fewer entries, a whole solve by factors takes about as long as the overhead of the sweeps.
_MIN_NONZEROS = 20_000
#: The history starts afresh after this many sweeps, which count as one iteration.
_CYCLE = 10
#: Beyond this many sweeps, the interior-point method with Krylov solves is the better way.
_MAX_SWEEPS = 1_500
#: No problem needs fewer sweeps than this, so a smaller budget is not begun.
_MIN_SWEEPS = 40
#: The first cycles find the step size and the active set, so their rate is not judged.
_TRIAL_CYCLES = 6
#: The residual must fall by this factor at least, whatever `tol` is, or tiny units would pass at once.
_REDUCTION = 1e-8
#: A fall by this factor is all that double precision gives.
_ROUNDING = 1e-15
#: A point whose residual has fallen by this factor is a good start for the stages that follow.
_NEAR = 1e-5


def suits(problem: Problem) -> bool:
    M = problem.M
    if M.nnz < _MIN_NONZEROS or is_dense(M):
        return False
    return bool(((M.diagonal() > 0) | (problem.lb == problem.ub)).all()) and not is_banded(M)


def accelerated_sweeps(
    verdict: Verdict, record: Record, limits: Limits, tol: float, start: Vector | None
) -> Vector | None:
    """Sweep while the rate promises a solution within the budget. Return a near point that did not pass."""
    problem = verdict.problem
    budget = _budget(problem)
    if budget < _MIN_SWEEPS:
        return None
    record.begin(NAME)
    sweeps = _Sweeps(problem, start)
    origin = np.clip(0.0, problem.lb, problem.ub)
    cold = (
        sweeps.residual
        if start is None
        else largest(violation(problem, origin, problem.M @ origin + problem.q))
    )
    goal = max(min(0.5 * tol, _REDUCTION * cold), _ROUNDING * cold)
    trail = [sweeps.norm]
    try:
        while sweeps.residual < np.inf:
            if sweeps.residual <= goal:
                with record.ledger.timing("check"):
                    passed = verdict.offer(sweeps.x[None], NAME).passed
                if passed or goal <= _ROUNDING * cold:
                    break
                goal = max(0.01 * sweeps.residual, _ROUNDING * cold)
            if _forecast(trail, sweeps.residual / goal) > budget:
                break
            limits.check()
            with record.ledger.timing("solves"):
                sweeps.cycle(goal)
            trail.append(sweeps.norm)
            record.reach(sweeps.residual)
            record.add(alpha=sweeps.omega)
    except BaseException:
        verdict.offer(sweeps.x[None], NAME)  # A limit has ended the solve, which reports its best point.
        raise
    if verdict.solved:
        record.ledger.backend = BACKEND
    return sweeps.x if not verdict.solved and sweeps.residual <= _NEAR * cold else None


def _budget(problem: Problem) -> float:
    """The sweeps that may be spent. A mesh gets none, since their rate worsens as its error gets smooth.

    The estimate may be far too high, so the cost of an ordering is a limit too, unless it is dwarfed.
    """
    estimate = cost.estimate(problem.M)
    if not estimate.expander:
        return 0.0
    return _MAX_SWEEPS if estimate.dwarfs_ordering else min(estimate.products, estimate.ordering_products)


def _forecast(trail: list[float], wanted: float) -> float:
    """The number of sweeps in all, if the norms in `trail` go on falling as in their later half."""
    cycles = len(trail) - 1
    if cycles < _TRIAL_CYCLES:
        return 0.0
    gained = trail[cycles // 2] / trail[-1] if trail[-1] else math.inf
    if not gained > 1:
        return math.inf
    return _CYCLE * (cycles + (cycles - cycles // 2) * math.log(wanted) / math.log(gained))


class _Sweeps:
    """`x` is a point of the box, with its natural residual, and a norm that does not depend on omega."""

    x: Vector
    _s: Vector
    residual: float
    norm: float

    def __init__(self, problem: Problem, start: Vector | None) -> None:
        self._problem, diagonal = problem, problem.M.diagonal()
        self._inverse = 1 / np.where(diagonal > 0, diagonal, 1.0)
        # In this norm the iteration is the same for M and for D M D.
        self._weights = self._inverse**-0.5
        self._capped = bool((problem.ub < np.inf).any())
        self.omega = 1.0
        self._changes_of_f, self._changes_of_g = np.empty((2, _CYCLE, problem.n))
        self._arrive(np.clip(0.0 if start is None else start, problem.lb, problem.ub))

    def cycle(self, goal: float) -> None:
        """Take one cycle, or less if that meets the goal. If it fails, go back and shorten the steps."""
        before, df, dg = (self.x, self._s, self.residual, self.norm), self._changes_of_f, self._changes_of_g
        steps, gram = self.omega * self._inverse, np.zeros((_CYCLE, _CYCLE))
        g, f = self._sweep(self.x, steps * self._s)
        x, enough = g, float(f @ f) * (0.5 * goal / self.residual) ** 2
        for k in range(_CYCLE):
            s = self._problem.M @ x
            s += self._problem.q
            s *= steps
            last_g, last_f = g, f
            g, f = self._sweep(x, s)
            np.subtract(f, last_f, out=df[k])
            np.subtract(g, last_g, out=dg[k])
            gram[k, : k + 1] = gram[: k + 1, k] = df[: k + 1] @ df[k]
            if not 0 < gram[k, k] < np.inf or f @ f <= enough:
                x = g
                break
            normal = gram[: k + 1, : k + 1] * (1 + 1e-10 * np.eye(k + 1))
            x = g - np.linalg.solve(normal, df[: k + 1] @ f) @ dg[: k + 1]
        # A last plain sweep puts the active variables exactly on their bounds.
        if x is not g:
            x = self._sweep(x, steps * (self._problem.M @ x + self._problem.q))[0]
        self._arrive(x)
        if not self.norm < before[3]:
            self.omega /= 3
        if not self.norm < 3 * before[3]:
            self.x, self._s, self.residual, self.norm = before

    def _sweep(self, x: Vector, change: Vector) -> tuple[Vector, Vector]:
        """Return g(x) and the weighted ``g(x) - x``. `change` is the unprojected step, and is lost."""
        g = np.maximum(np.subtract(x, change, out=change), self._problem.lb, out=change)
        if self._capped:
            np.minimum(g, self._problem.ub, out=g)
        f = g - x
        f *= self._weights
        return g, f

    def _arrive(self, x: Vector) -> None:
        problem = self._problem
        self.x, self._s = x, problem.M @ x + problem.q
        self.residual = largest(violation(problem, x, self._s))
        self.norm = float(np.linalg.norm(self._weights * violation(problem, x, self._inverse * self._s)))
