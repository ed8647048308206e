"""A depth-first search over active sets, pruned by linear programs.

A node holds some variables on a bound and the s of some others at zero, and asks only for the signs
of the rest. It finds what paths and descent miss: solutions that are isolated, or on a singular face.
"""

import numpy as np

from sparse_kipm.claims.solution import violation
from sparse_kipm.driver.run import Run
from sparse_kipm.inputs.arrays import Indices, Vector
from sparse_kipm.methods.active_set.steps import Face, active_set_steps

NAME = "active-set-search"

_OPEN, _LOWER, _UPPER, _BETWEEN = range(4)
#: The linear programs are solved to about 1e-7.
_SLACK = 1e-6


def search_active_sets(run: Run, nodes: int) -> bool:
    """Visit at most so many nodes, and tell whether none is left."""
    run.record.begin(NAME)
    problem = run.problem
    waiting = [np.where(np.isinf(problem.lb) & np.isinf(problem.ub), _BETWEEN, _OPEN)]
    for _ in range(nodes):
        if run.monitor.done or not waiting:
            break
        run.limits.check()
        node = waiting.pop()
        x = _relax(run, node)
        if x is None:
            run.record.add()
            continue
        s = problem.M @ x + problem.q
        run.monitor.offer(x, s)
        run.record.add()
        errors = np.abs(violation(problem, x, s)) * (node == _OPEN)
        if not run.monitor.done and errors.max() <= _SLACK:
            active_set_steps(run, Face.guess(problem, x, s), x, steps=2)
        if errors.any():
            waiting += _children(run, node, int(errors.argmax()), x, s)
    return not waiting


def _relax(run: Run, node: Indices) -> Vector | None:
    """A point that meets the node's conditions with small gaps and small |s|, or None."""
    from scipy.optimize import Bounds, LinearConstraint, milp  # Slow to import, and seldom needed.

    M, q, lb, ub = run.problem.M, run.problem.q, run.problem.lb, run.problem.ub
    positive = (node == _LOWER) | ((node == _OPEN) & np.isfinite(lb))
    negative = (node == _UPPER) | ((node == _OPEN) & np.isfinite(ub))
    inward = (node == _OPEN) * (positive * 1.0 - negative)
    answer = milp(
        inward + M.T @ inward,
        constraints=LinearConstraint(M, np.where(negative, -np.inf, -q), np.where(positive, np.inf, -q)),
        bounds=Bounds(np.where(node == _UPPER, ub, lb), np.where(node == _LOWER, lb, ub)),
    )
    return None if answer.x is None else run.problem.project(answer.x)


def _children(run: Run, node: Indices, index: int, x: Vector, s: Vector) -> list[Indices]:
    """The ways to settle one variable, with the one that is nearest to x last."""
    distances = {
        _LOWER: x[index] - run.problem.lb[index],
        _UPPER: run.problem.ub[index] - x[index],
        _BETWEEN: abs(s[index]),
    }
    states = sorted(distances, key=lambda state: -distances[state])
    at_index = np.arange(len(node)) == index
    return [np.where(at_index, state, node) for state in states if np.isfinite(distances[state])]
