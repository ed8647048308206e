"""Block forward substitution: each piece is solved with the earlier pieces' variables moved into its q.

If a piece has several solutions, the one that is found may leave a later piece without any. So a failure
proves nothing, and the stages that follow take the whole problem.
"""

from collections.abc import Generator

import numpy as np

from sparse_kipm.driver.run import Run
from sparse_kipm.inputs.arrays import Indices, Vector, row_indices, with_values
from sparse_kipm.methods.reducible.schedule import Schedule
from sparse_kipm.methods.reducible.tiny import solve_tiny_blocks
from sparse_kipm.problem import Problem

NAME = "block-substitution"

#: The limits are checked after this many tiny blocks.
_BLOCKS_BETWEEN_CHECKS = 20_000


def solve_by_blocks(run: Run, schedule: Schedule) -> Generator[Problem, Vector | None, None]:
    """Yield each piece that needs a solve of its own, in the user's units, and offer the whole solution."""
    problem, x = run.problem, run.problem.origin.copy()
    for piece in schedule.pieces:
        if piece.ends is None:
            solved = yield from _solve_apart(run, x, piece.variables)
        else:
            solved = yield from _solve_tiny(run, x, piece.variables, piece.ends)
        if not solved:
            return
    run.record.begin(NAME)
    run.monitor.offer(problem.project(x))


def _solve_tiny(
    run: Run, x: Vector, variables: Indices, ends: Indices
) -> Generator[Problem, Vector | None, bool]:
    """A block on which the pivoting fails becomes a subproblem, and the run goes on after it."""
    starts, done = np.append(0, ends), 0
    while done < len(ends):
        run.limits.check()
        bounds = starts[done : done + _BLOCKS_BETWEEN_CHECKS + 1]
        solved = solve_tiny_blocks(run.problem, x, variables[bounds[0] : bounds[-1]], bounds - bounds[0])
        done += solved
        if solved < len(bounds) - 1:
            if not (yield from _solve_apart(run, x, variables[starts[done] : starts[done + 1]])):
                return False
            done += 1
    return True


def _solve_apart(run: Run, x: Vector, variables: Indices) -> Generator[Problem, Vector | None, bool]:
    problem = run.problem
    rows, x_unit, s_unit = problem.M[variables], problem.x_unit[variables], problem.s_unit[variables]
    x[variables] = 0.0
    q, M = s_unit * (rows @ x + problem.q[variables]), rows[:, variables]
    M = with_values(M, M.data * s_unit[row_indices(M)] / x_unit[M.indices])
    if not (np.isfinite(q).all() and np.isfinite(M.data).all()):
        return False
    solution = yield Problem(M, q, problem.lb[variables] * x_unit, problem.ub[variables] * x_unit)
    if solution is not None:
        x[variables] = solution / x_unit
    return solution is not None
