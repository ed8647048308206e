"""The solver behind Pyomo's second interface, `pyomo.contrib.solver`."""

import datetime
import io
import time
from collections.abc import Iterable
from contextlib import redirect_stderr
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.common.tee import TeeStream
from pyomo.contrib.solver.common import solution_loader
from pyomo.contrib.solver.common.base import Availability, SolverBase
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.util import NoOptimalSolutionError

from sparse_kipm.interfaces.pyomo.answer import NAME, VERSION, Answer
from sparse_kipm.result import Status

# Pyomo 6.11 renamed this class and its `get_primals`.
_LOADER: Any = getattr(solution_loader, "SolutionLoader", None) or solution_loader.SolutionLoaderBase
_ENDINGS = {
    Status.SOLVED: (TerminationCondition.convergenceCriteriaSatisfied, SolutionStatus.optimal),
    Status.INFEASIBLE: (TerminationCondition.provenInfeasible, SolutionStatus.infeasible),
    Status.ITERATION_LIMIT: (TerminationCondition.iterationLimit, SolutionStatus.infeasible),
    Status.TIME_LIMIT: (TerminationCondition.maxTimeLimit, SolutionStatus.infeasible),
    Status.STALLED: (TerminationCondition.minStepLength, SolutionStatus.infeasible),
    Status.INTERRUPTED: (TerminationCondition.interrupted, SolutionStatus.infeasible),
}


class Solver(SolverBase):  # type: ignore[misc]
    """Solves a model of `Complementarity` components and equations in this process."""

    def available(self) -> Any:
        return Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return VERSION

    def solve(self, model: Any, **settings: Any) -> Any:
        """Solve `model` and return Pyomo's `Results`. `solver_options` are those of `sparse_kipm.solve`."""
        stamp, began = datetime.datetime.now(datetime.UTC), time.perf_counter()
        config, log = self.config(value=settings, preserve_implicit=True), io.StringIO()
        common = {
            "time_limit": config.time_limit,
            "threads": config.threads,
            "verbose": bool(config.tee) or None,
        }
        keywords = {name: value for name, value in common.items() if value is not None}
        keywords |= config.solver_options.value()
        if config.tee:
            with TeeStream(log, *config.tee) as streams, redirect_stderr(streams.STDOUT):
                answer = Answer(model, keywords)
        else:
            answer = Answer(model, keywords)
        result, results = answer.outcome.result, Results()
        results.termination_condition, results.solution_status = _ENDINGS[result.status]
        results.solver_name, results.solver_version, results.solver_config = NAME, VERSION, config
        results.solver_log, results.solution_loader = (
            log.getvalue() or answer.outcome.message,
            _Loader(answer),
        )
        results.extra_info.iteration_count, results.extra_info.message = (
            result.iterations,
            answer.outcome.message,
        )
        results.timing_info.start_timestamp, results.timing_info.wall_time = (
            stamp,
            time.perf_counter() - began,
        )
        if config.raise_exception_on_nonoptimal_result and not result.success:
            raise NoOptimalSolutionError(
                f"{answer.outcome.message} To go on, set raise_exception_on_nonoptimal_result=False."
            )
        if config.load_solutions:
            answer.load()
        return results


class _Loader(_LOADER):  # type: ignore[misc]
    def __init__(self, answer: Answer) -> None:
        self._answer = answer

    def get_number_of_solutions(self) -> int:
        return 1

    def get_vars(self, vars_to_load: Iterable[Any] | None = None) -> Any:
        return _chosen(self._answer.values(), vars_to_load)

    get_primals = get_vars

    def get_duals(self, cons_to_load: Iterable[Any] | None = None) -> Any:
        return _chosen(self._answer.duals(), cons_to_load)

    def load_solution(self) -> None:
        self._answer.load()

    def load_import_suffixes(self) -> None:
        self._answer.load_duals()


def _chosen(pairs: Iterable[tuple[Any, float]], wanted: Iterable[Any] | None) -> Any:
    known = ComponentMap(pairs)
    return known if wanted is None else ComponentMap((key, known[key]) for key in wanted if key in known)
