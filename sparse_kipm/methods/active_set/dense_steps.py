"""Active-set steps on a dense or tiny M, as the user gave it.

The steps are invariant under scaling and ignore bounds that are never reached. So they need no presolve,
whose passes over a dense matrix would cost more than they do. Each factorizes only the free variables' part
of M, with LAPACK and without regularization, which is why they do not share the loop in `steps`.
"""

import numpy as np

from kipm_backends import BackendError
from kipm_backends.dense import DenseFactors
from kipm_backends.switches import Switch
from sparse_kipm.claims.solution import violation
from sparse_kipm.claims.verdict import Verdict
from sparse_kipm.driver.limits import Limits
from sparse_kipm.driver.record import Record
from sparse_kipm.inputs.arrays import Indices, Mask, Vector, dense_view, largest
from sparse_kipm.methods.active_set.steps import NAME
from sparse_kipm.options import Options

BACKEND = "lapack"

_GRADUAL = Switch("gradual-freeing", "At most double the free variables from one dense step to the next.")
_SINGLE_FLIPS = Switch("single-flips", "Flip one variable at a time once the dense steps stop gaining.")

_MAX_STEPS = 30
#: All steps together may do the work of this many factorizations of the whole matrix.
_BUDGET_FACTORIZATIONS = 4
#: After this many steps that do not lower the number of flips, only the last variable flips. That is Murty's
#: rule, which cannot cycle on a P-matrix (Judice and Pires).
_MAX_IDLE_STEPS = 3
#: Single flips are too slow if more variables than this have yet to flip.
_MAX_SINGLE_FLIPS = 8
#: Factorizations of up to this size cost less than the rest of a step. Beyond it, a step at most doubles the
#: free variables, since a first guess often frees several times as many as the solution does.
_CHEAP_SIZE = 250
#: A matrix with a unit diagonal counts as singular if its inverse has about this norm.
_SINGULAR_CONDITION = 1e13


def dense_steps(
    verdict: Verdict, record: Record, limits: Limits, options: Options, start: Vector | None
) -> Vector | None:
    """Take steps from `start`, or cold.

    Return the last iterate if the active set has converged but the residual test failed, so that the caller
    can refine it.
    """
    problem, ledger = verdict.problem, record.ledger
    q, lb, ub, n = problem.q, problem.lb, problem.ub, problem.n
    A = dense_view(problem.M)
    A = problem.M.toarray() if A is None else A
    diagonal = A.diagonal()
    if np.count_nonzero(diagonal > 0) < n:
        if start is None:
            return None  # From a cold start the free variables' matrix is then too often singular.
        diagonal = np.where(diagonal > 0, diagonal, 1.0)
    record.begin(NAME)
    x = np.minimum(np.maximum(0.0 if start is None else start, lb), ub)
    s = A @ x + q if np.count_nonzero(x) else q
    best, least = x, largest(violation(problem, x, s))
    if least <= options.tol and verdict.offer(x[None], NAME).passed:
        return None
    trial, fixed = x - s / diagonal, lb == ub
    lower, upper = (trial <= lb) | fixed, trial >= ub
    held = (x <= lb) | (x >= ub)
    fewest, idle, work = n + 1, 0, _BUDGET_FACTORIZATIONS * max(n, _CHEAP_SIZE) ** 3
    try:
        for _ in range(_MAX_STEPS):
            limits.check()
            if n > _CHEAP_SIZE:
                _free_gradually(held, lower, upper, x <= lb, s * s / diagonal)
            held = lower | upper
            (free,) = (~held).nonzero()
            x = np.where(lower, lb, np.where(upper, ub, 0.0))
            if len(free):
                force = (A @ x + q if np.count_nonzero(x) else q)[free]
                ledger.backend, ledger.factorizations = BACKEND, ledger.factorizations + 1
                with ledger.timing("factorization"):
                    x[free] = _factors(A, free, options.threads).solve(-force)
            s = A @ x + q
            residual = largest(violation(problem, x, s))
            record.reach(residual)
            passed = residual <= options.tol and _offer(verdict, record, x)
            best, least = (x, residual) if residual < least else (best, least)
            record.add()
            if passed:
                return None
            below, above = x < lb, x > ub
            flips = below | above | (((lower & (s < 0)) | (upper & (s > 0))) & ~fixed)
            count, work = int(np.count_nonzero(flips)), work - len(free) ** 3
            fewest, idle = (count, 0) if count < fewest else (fewest, idle + 1)
            if not count:
                return x if residual < np.inf and not _is_singular(A, free, diagonal, options) else None
            if work < 0 or (idle > _MAX_IDLE_STEPS and (fewest > _MAX_SINGLE_FLIPS or not _SINGLE_FLIPS.on)):
                return None
            if idle > _MAX_IDLE_STEPS:
                flips[: flips.nonzero()[0][-1]] = False
            lower, upper = np.where(flips, below, lower), np.where(flips, above, upper)
    except BackendError:
        pass  # A singular face, which the interior-point method can cope with.
    finally:
        if not verdict.solved:
            _offer(verdict, record, best)
    return None


def _is_singular(A: Vector, free: Indices, diagonal: Vector, options: Options) -> bool:
    """Whether the rows of the free variables are dependent up to rounding, by one step of inverse iteration.

    The solution of such a face has an arbitrary component in the null space, whose own rounding errors no
    correction can remove. The regularized Newton system finds a solution without that component.
    """
    if not len(free):
        return False
    scale, probe = np.sqrt(diagonal[free]), np.random.default_rng(0).standard_normal(len(free))
    return not largest(scale * _factors(A, free, options.threads).solve(scale * probe)) < _SINGULAR_CONDITION


def _offer(verdict: Verdict, record: Record, x: Vector) -> bool:
    with record.ledger.timing("check"):
        point = verdict.offer(np.minimum(np.maximum(x, verdict.problem.lb), verdict.problem.ub)[None], NAME)
    if point.passed:
        record.reach(point.residual)
    return point.passed


def _free_gradually(held: Mask, lower: Mask, upper: Mask, on_lower: Mask, gain: Vector) -> None:
    """Of the variables that were `held` and are to be freed, keep those with the least `gain` held.

    The gain s_i^2 / M_ii is twice what freeing variable i alone would lower the energy by.
    """
    (leaving,) = (held & ~lower & ~upper).nonzero()
    room = max(_CHEAP_SIZE, len(held) - int(np.count_nonzero(held)))
    if len(leaving) > room and _GRADUAL.on:
        staying = leaving[np.argpartition(-gain[leaving], room)[room:]]
        lower[staying], upper[staying] = on_lower[staying], ~on_lower[staying]


def _factors(A: Vector, free: Indices, threads: int | None) -> DenseFactors:
    part = A.take(free, 0).take(free, 1)
    if len(free) > _CHEAP_SIZE and np.array_equal(part, part.T):
        try:
            return DenseFactors(part, definite=True, threads=threads)
        except BackendError:
            pass
    return DenseFactors(part, overwrite=True, threads=threads)
