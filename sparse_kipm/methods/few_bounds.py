"""Where few variables have bounds: eliminate all others once, and solve the small dense LCP that is left."""

from collections.abc import Generator
from contextlib import suppress

import numpy as np

from kipm_backends import BackendError
from sparse_kipm.driver.run import Run
from sparse_kipm.inputs.arrays import Indices, Vector
from sparse_kipm.newton.workspace import Workspace
from sparse_kipm.presolve.scaling import Scaled
from sparse_kipm.problem import Problem

#: At most this share of the variables may have a bound. Their dense matrix may be twice as large as M.
_MAX_BOUNDED_SHARE = 0.1
#: Smaller problems are factorized so quickly that the condensation saves nothing.
_MIN_VARIABLES = 2_000


def few_bounded(problem: Scaled) -> Indices | None:
    """The variables with a bound, if they are few."""
    if problem.n < _MIN_VARIABLES:
        return None
    bounded = np.flatnonzero(np.isfinite(problem.lb) | np.isfinite(problem.ub))
    most = min(_MAX_BOUNDED_SHARE * problem.n, (2 * problem.M.nnz) ** 0.5)
    return bounded if 0 < len(bounded) <= most else None


def solve_condensed(run: Run, workspace: Workspace) -> Generator[Problem, Vector | None, None]:
    """Yield the small problem in the user's units, and expand the solution that is sent back."""
    run.limits.check()
    problem, kept = run.problem, few_bounded(run.problem)
    assert kept is not None
    condensation = workspace.condensation(kept)
    if condensation is None:
        return
    x_unit, s_unit, ledger = problem.x_unit[kept], problem.s_unit[kept], run.record.ledger
    with suppress(BackendError):
        with ledger.timing("solves"):
            offset = condensation.offset(problem.q)
        M, q = s_unit[:, None] * condensation.complement / x_unit, s_unit * offset
        if not (np.isfinite(M).all() and np.isfinite(q).all()):
            return
        x = yield Problem(M, q, problem.lb[kept] * x_unit, problem.ub[kept] * x_unit)
        if x is not None:
            with ledger.timing("solves"):
                x = condensation.expand(x / x_unit, problem.q, offset)
            run.monitor.offer(x)
