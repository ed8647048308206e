"""Solve a modelling language's model, and report in that model's names."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sparse_kipm.claims.dropped import failed_dropped_conditions
from sparse_kipm.claims.solution import violation
from sparse_kipm.inputs.arrays import Vector, largest
from sparse_kipm.interfaces.budget import remaining
from sparse_kipm.mcp import solve_mcp
from sparse_kipm.modelling.model import listing
from sparse_kipm.modelling.reduction import make_square
from sparse_kipm.modelling.square import SquareModel
from sparse_kipm.options import Options
from sparse_kipm.problem import Problem
from sparse_kipm.reporting.nonlinear_messages import unbalanced
from sparse_kipm.result import Result, Status
from sparse_kipm.solver import solve


@dataclass(frozen=True, eq=False)
class ModelAnswer:
    """The values of the model's variables, the solve behind them, and two warnings that may be empty.

    `warning` names the dropped pairs that fail, and `slip` a variable that stands in two pairs.
    """

    values: Vector
    result: Result
    warning: str
    slip: str

    @property
    def message(self) -> str:
        return " ".join(filter(None, (self.result.message, self.slip, self.warning)))


class ModelSolver:
    """Solves one model. Its solves share one time limit, and the last result counts the work of all."""

    def __init__(self, square: SquareModel, keywords: Mapping[str, Any]) -> None:
        self._square, self._keywords, self._options = square, keywords, Options.parse(keywords)
        self._began = time.perf_counter()
        self._work: dict[str, Any] = dict.fromkeys(("iterations", "factorizations", "evaluations"), 0)

    def solve(self, start: Vector | None = None) -> ModelAnswer:
        """Solve without the guards, and again with them only if that is not enough.

        They seldom bind, and their rows cost M its monotonicity and its symmetry. `start` replaces the
        values of the model's variables.
        """
        square, start = self._square, self._square.model.start if start is None else start
        problem = square.problem(square.row_name, guarded=False)
        y0: Vector | None = square.start(problem, start)
        if square.nonlinear and (boxed := self._with_declared_bounds(problem)) is not None:
            result = self.attempt(boxed, y0)
            if result.status in (Status.INTERRUPTED, Status.TIME_LIMIT):
                return self.conclude(result)
            if largest(violation(problem, result.x, result.s)) <= self._options.tol:
                y0 = result.x
        if not square.nonlinear and (
            self._options.method != "auto" or np.isnan(start[square.variables]).all()
        ):
            y0 = None
        result = self.attempt(problem, y0)
        outside = result.success and not (square.guards(result.x) >= -self._options.tol).all()
        if outside or (result.status is Status.STALLED and len(square.g)):
            problem = square.problem(square.row_name, guarded=True)
            result = self.attempt(problem, square.start(problem, start) if square.nonlinear else None)
        return self.conclude(result)

    def attempt(self, problem: Problem, y0: Vector | None, square: SquareModel | None = None) -> Result:
        """Solve one of the problems of the model. That of another `square` is left to the default method."""
        keywords = remaining(self._keywords, self._began)
        if square is not None:
            keywords["method"] = "auto"
        square = square or self._square
        if square.nonlinear:
            assert y0 is not None
            system = square.system(problem)
            result = solve_mcp(
                system.function, y0, system.jacobian, problem.lb, problem.ub, names=problem.names, **keywords
            )
        else:
            result = _with_culprits(problem, solve(problem, x0=y0, **keywords))
        self._work = {name: count + getattr(result, name) for name, count in self._work.items()}
        names = [*map(square.model.variable_name, square.variables.tolist()), *square.guard_names]
        return replace(result, names=tuple(names[: problem.n]))

    def conclude(self, result: Result) -> ModelAnswer:
        """Carry the claim of `result` over to the model, or else settle it on the model's own numbers.

        A substitution may round, or change the units of a residual; so may moving a variable onto its bound.
        """
        square = self._square
        values = square.values(result.x, self._options.tol if result.success else np.inf)
        holds = square.lossless and (not result.success or (square.guards(result.x) >= 0).all())
        if result.status in (Status.SOLVED, Status.INFEASIBLE) and not holds:
            whole = make_square(square.model, substitute=False)
            problem = whole.problem(whole.row_name, guarded=True)
            y0 = whole.start(problem, values) if result.success else None
            second = self.attempt(problem, y0, whole)
            if not (second.success and y0 is not None and np.array_equal(second.x, y0)):
                result, values = second, whole.values(second.x, clip=not second.success)
        timings = result.timings | {"total": time.perf_counter() - self._began}
        warning = self._unbalanced(values) if result.success else ""
        return ModelAnswer(values, replace(result, timings=timings, **self._work), warning, square.slip)

    def _with_declared_bounds(self, problem: Problem) -> Problem | None:
        """`problem` with the bounds of its unpaired variables for their box, if they have any.

        Bounds on the variables of nonlinear equations are mostly there to keep them where those are
        defined, or to choose among roots. But in a box an equation may fail, so this only gives a start.
        """
        model, variables = self._square.settlement.model, self._square.variables
        lb, ub = (np.clip(bound[variables], problem.lb, problem.ub) for bound in (model.lb, model.ub))
        same = np.array_equal([lb, ub], [problem.lb, problem.ub])
        return None if same else Problem(problem.M, problem.q, lb, ub, problem.names)

    def _unbalanced(self, values: Vector) -> str:
        """Name the pairs that were dropped with a fixed variable, if they fail at this solution."""
        square, dropped = self._square, self._square.settlement.dropped
        if not len(dropped):
            return ""

        def misses(point: Vector) -> Vector:
            return errors if point is y else square.settlement.misses(square.values(point[:-1]))

        # The misses allow for the bounds already, so a last entry of 1 stands for all fixed variables.
        y, rows = np.append(values[square.variables], 1.0), np.arange(len(dropped))
        errors = square.settlement.misses(square.values(y[:-1]))
        failed = failed_dropped_conditions(misses, y, rows, np.full(len(rows), -1), self._options.tol)
        failed |= np.isnan(errors)
        if not failed.any():
            return ""
        worst = rows[failed][np.argsort(-np.abs(errors[failed]), kind="stable")]
        return unbalanced([square.model.row_name(i) for i in dropped[worst].tolist()], errors[worst])


def _with_culprits(problem: Problem, result: Result) -> Result:
    if result.status in (Status.SOLVED, Status.INFEASIBLE):
        return result
    errors = np.abs(violation(problem, result.x, result.s))
    rows = np.argsort(-errors, kind="stable")[: max(1, np.count_nonzero(errors > 1e-6 * largest(errors)))]
    names = listing(rows, (problem.names or ()).__getitem__)
    return replace(result, message=f"{result.message} Furthest from holding: {names}.")
