"""The solver behind Pyomo's first interface, `pyomo.opt.SolverFactory`."""

from collections import UserDict
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from itertools import chain
from typing import Any

from pyomo.core import Var
from pyomo.core.base.PyomoModel import ModelSolution
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.opt import (
    OptSolver,
    Solution,
    SolutionStatus,
    SolverResults,
    SolverStatus,
    TerminationCondition,
)

from sparse_kipm.errors import InputError
from sparse_kipm.interfaces.pyomo.answer import NAME, VERSION, Answer
from sparse_kipm.result import Status

# Pyomo's solver status, termination condition and solution status.
_ENDINGS = {
    Status.SOLVED: (SolverStatus.ok, TerminationCondition.optimal, SolutionStatus.optimal),
    Status.INFEASIBLE: (SolverStatus.warning, TerminationCondition.infeasible, SolutionStatus.infeasible),
    Status.ITERATION_LIMIT: (
        SolverStatus.warning,
        TerminationCondition.maxIterations,
        SolutionStatus.stoppedByLimit,
    ),
    Status.TIME_LIMIT: (
        SolverStatus.warning,
        TerminationCondition.maxTimeLimit,
        SolutionStatus.stoppedByLimit,
    ),
    Status.STALLED: (SolverStatus.warning, TerminationCondition.minStepLength, SolutionStatus.bestSoFar),
    Status.INTERRUPTED: (SolverStatus.aborted, TerminationCondition.userInterrupt, SolutionStatus.bestSoFar),
}
# Keywords of `solve` that concern files, or ask for what happens anyway.
_WITHOUT_EFFECT = {
    "keepfiles",
    "symbolic_solver_labels",
    "file_determinism",
    "warmstart",
    "report_timing",
    "suffixes",
    "logfile",
}


class Plugin(OptSolver):  # type: ignore[misc]
    """Solves a model of `Complementarity` components and equations in this process."""

    def __init__(self, **keywords: Any) -> None:
        super().__init__(**{**keywords, "type": NAME})
        self._capabilities.linear = True

    def version(self) -> tuple[int, ...]:
        return VERSION

    def warm_start_capable(self) -> bool:
        return True

    def solve(
        self,
        model: Any,
        *,
        tee: bool = False,
        load_solutions: bool = True,
        timelimit: float | None = None,
        options: Mapping[str, Any] | None = None,
        options_string: str = "",
        **others: Any,
    ) -> Any:
        """Solve `model` and return Pyomo's `SolverResults`. The options are those of `sparse_kipm.solve`."""
        for name in sorted(others.keys() - _WITHOUT_EFFECT):
            raise InputError(f"unknown keyword {name!r}; pass the solver's own as options={{{name!r}: ...}}")
        keywords = {**self.options, **(options or {}), **self._options_string_to_dict(options_string)}
        # `pyomo solve` passes the limit among the options too.
        limit = keywords.pop("timelimit", None)
        timelimit = limit if timelimit is None else timelimit
        if tee:
            keywords["verbose"] = True
        if timelimit is not None:
            keywords["time_limit"] = timelimit
        answer = Answer(model, keywords)
        results = _results(model, answer)
        if not load_solutions:
            _attach(results, answer, lambda _, component: component.name)
        elif not hasattr(model, "solutions"):
            answer.load()
        elif answer.outcome.result.success:
            answer.load()
            _record(model, answer)
        else:
            # Pyomo's own loading gives the warnings that its users expect. Names would be slow.
            _attach(results, answer, lambda number, _: f"x{number}")
            model.solutions.load_from(results)
            results.solution.clear()
        return results


def _results(model: Any, answer: Answer) -> Any:
    results, result = SolverResults(), answer.outcome.result
    results.problem.name = model.name
    results.problem.number_of_constraints = len(answer.model.c)
    results.problem.number_of_variables = answer.model.n
    results.problem.number_of_nonzeros = answer.model.A.nnz
    results.problem.number_of_objectives = 0
    results.solver.name = NAME
    results.solver.status, results.solver.termination_condition, _ = _ENDINGS[result.status]
    results.solver.message = results.solver.termination_message = answer.outcome.message
    results.solver.time = results.solver.wallclock_time = result.timings["total"]
    results.solver.iterations = result.iterations
    return results


def _attach(results: Any, answer: Answer, label: Callable[[int, Any], str]) -> None:
    """Store the point where ``model.solutions.load_from(results)`` looks for it."""
    solution, symbols = Solution(), SymbolMap()
    solution.status, solution.message = _ENDINGS[answer.outcome.result.status][2], answer.outcome.message
    parts = [(solution.variable, "Value", list(answer.values()))]
    if answer.dual_suffix is not None:
        parts.append((solution.constraint, "Dual", answer.duals()))
    for entries, field, pairs in parts:
        for component, value in pairs:
            symbol = label(len(symbols.bySymbol), component)
            symbols.addSymbol(component, symbol)
            entries[symbol] = {field: value}
    results.solution.insert(solution)
    results._smap = symbols


def _record(model: Any, answer: Answer) -> None:
    """Leave a loaded solution where ``model.solutions.store_to`` looks for it.

    Pyomo's `load_from` does this by way of a symbol for each variable, which would dominate a second solve.
    """
    solution = ModelSolution()
    solution.status, solution.message = SolutionStatus.optimal, answer.outcome.message
    variables = (entry for component in model.component_objects(Var) for entry in component._data.values())
    fixed = [(variable, variable.value) for variable in variables if variable.fixed]
    solution._entry["variable"] = _LazyValues(chain(answer.values(), fixed), "Value")
    if answer.dual_suffix is not None:
        solution._entry["constraint"] = _LazyValues(answer.duals(), "Dual")
    model.solutions.clear(clear_symbol_maps=False)
    model.solutions.solutions, model.solutions.index = [solution], 0


class _LazyValues(UserDict[int, Any]):
    """Pyomo's table of a solution's values, which is built only if somebody asks for it."""

    def __init__(self, pairs: Iterable[tuple[Any, float]], field: str) -> None:
        self._pairs, self._field = pairs, field

    @cached_property
    def data(self) -> dict[int, Any]:  # type: ignore[override]
        return {id(component): (component, {self._field: value}) for component, value in self._pairs}
