"""Solves the variants of one nonlinear problem, each from the last solution."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from kipm_backends.switches import Switch
from sparse_kipm.driver.conclusion import status_after
from sparse_kipm.driver.nonlinear.solve import conclude, pursue
from sparse_kipm.driver.record import Record
from sparse_kipm.inputs.arrays import Matrix, Vector
from sparse_kipm.kernels import Kernel
from sparse_kipm.methods.nonlinear.forms.homogeneity import nominal_variables
from sparse_kipm.methods.nonlinear.function import Function
from sparse_kipm.methods.nonlinear.local_units import Sample, Units
from sparse_kipm.methods.nonlinear.run import NonlinearRun
from sparse_kipm.methods.nonlinear.subproblems import Subproblems
from sparse_kipm.newton.system import Settings
from sparse_kipm.options import Options
from sparse_kipm.parametric.calls import Calls
from sparse_kipm.parametric.derivatives import Derivatives
from sparse_kipm.parametric.parameter_path import ParameterPath
from sparse_kipm.parametric.problem import NonlinearProblem
from sparse_kipm.result import Result

_CONTINUATION = Switch("continuation", "Reach distant parameters in steps, each from the solution before.")

#: The continuation ends at a step shorter than this share of the way, or after this many steps.
_SHORTEST_STEP = 2.0**-8
_MAX_STEPS = 60


@dataclass(frozen=True, eq=False)
class Solution:
    """A problem and the flat x that solves it."""

    problem: NonlinearProblem
    x: Vector


class Session:
    """Keeps the pattern and the sizes of the function, its last Jacobian, and the analysis of that."""

    def __init__(
        self, problem: NonlinearProblem, settings: Settings, kernel: Kernel, options: Options
    ) -> None:
        self._calls, self._options, self._settings = Calls(problem), options, settings
        self._subproblems = Subproblems(settings, kernel, options)
        self._function: Function | None = None
        #: Whether the function's sizes and the nominal variables are those of the last solution.
        self._surveyed = False
        #: The Jacobian at the last solution, from which the first Newton step is the derivative's prediction.
        self._slope: Matrix | None = None
        #: The calls and the seconds of the functions of this solve that have been replaced.
        self._spent = 0, 0.0
        #: The problem that the function now stands for, and the runs of this solve on the user's problem.
        self._posed: NonlinearProblem | None = None
        self._runs: list[NonlinearRun] = []

    def solve(self, problem: NonlinearProblem, x0: Vector | None, last: Solution | None) -> Result:
        """Solve from `x0`; or else from the last solution, and if that fails from the problem's own start."""
        self._settings.ledger.restart()
        record, self._runs, self._spent = Record(self._options, self._settings.ledger), [], (0, 0.0)
        if self._function is not None:
            self._function.evaluations, self._function.seconds, self._function.busy = 0, 0.0, False
        last = last if x0 is None else None
        x0 = problem._x0 if x0 is None else x0
        work = partial(self._work, problem, x0, last, record)
        status = status_after(
            work, record, self.release, lambda: bool(self._function and self._function.busy)
        )
        run = self._best_run(problem, x0 if last is None else last.x, record)
        run.function.evaluations += self._spent[0]
        run.function.seconds += self._spent[1]
        return replace(conclude(run, status, problem._box), _layout=problem._layout)

    def derivatives(self, solution: Solution) -> Derivatives:
        function = self._survey(solution)
        nominal, x = self._subproblems.nominal, solution.x[function.kept]
        return Derivatives(solution.problem, self._calls, function, x, nominal, self._settings)

    def release(self) -> None:
        self._subproblems.release()

    def _work(self, problem: NonlinearProblem, x0: Vector, last: Solution | None, record: Record) -> None:
        starts = [x0]
        if last is not None:
            reached = self._continue(ParameterPath(last.problem, problem, last.x), record)
            if reached is None:
                return
            starts = [x0] if np.array_equal(reached, x0) else [reached, x0]
        for start in starts:
            self._surveyed, before = False, len(record.history)
            run = self._attempt(problem, start, record, warm=False, final=True)
            if run.verdict.solved:
                # A start that is a solution already is accepted before the model is surveyed.
                self._surveyed = len(record.history) > before
                if last is not None:
                    origin = "x0" if start is x0 else "the last point on the way"
                    record.note(
                        f"The last solution did not lead here, so the solve began anew from {origin}."
                    )
                return

    def _continue(self, path: ParameterPath, record: Record) -> Vector | None:
        """Follow the solution along the path, in steps that halve after a failure and grow after a success.

        Returns None if it gets to the end, and otherwise the last solution on the way.
        """
        self._survey(Solution(path.at(0.0), path.start))
        x, done, step, taken, growth = path.start, 0.0, 1.0, 0, 2.0
        try:
            for _ in range(_MAX_STEPS):
                share = min(done + step, 1.0)
                if share < 1 and not self._accepts(path.at(share), x):
                    break
                run = self._attempt(path.at(share), x, record, warm=True, final=share == 1)
                if run.verdict.solved:
                    x, done, taken = run.function.expanded(run.verdict.best.x), share, taken + 1
                    # The length that has just failed is not tried again at once.
                    step, growth = step * growth, 2.0
                else:
                    step, growth = (share - done) / 2, 1.0
                if (
                    done == 1
                    or step < _SHORTEST_STEP
                    or (done == 0 and not (path.moves and _CONTINUATION.on))
                ):
                    break
        finally:
            if done == 1 and taken > 1:
                record.note(f"The change was too large for one step, so it was made in {taken} steps.")
            elif 0 < done < 1:
                record.note(
                    f"The last solution could be followed {done:.1%} of the way, to {path.place(done)}."
                )
        return None if done == 1 else x

    def _accepts(self, problem: NonlinearProblem, x: Vector) -> bool:
        """Whether the function takes these values between the user's. It may not, if they are counts."""
        function = self._pose(problem)
        try:
            function.value(function.project(x[function.kept]))
        except (TypeError, ValueError, LookupError, ArithmeticError):
            function.busy = False
            return False
        return True

    def _attempt(
        self, problem: NonlinearProblem, x: Vector, record: Record, *, warm: bool, final: bool
    ) -> NonlinearRun:
        function = self._pose(problem, self._slope if warm else None)
        start = function.project(x[function.kept])
        run = NonlinearRun(function, self._subproblems, start, self._options, record)
        if final:
            self._runs.append(run)
        pursue(run, start, warm=warm)
        if run.verdict.solved:
            self._slope = function.latest
        return run

    def _best_run(self, problem: NonlinearProblem, x: Vector, record: Record) -> NonlinearRun:
        """The run on the user's own problem that came nearest, even if a limit struck on the way there."""
        function = self._function if self._posed is problem else None
        function = function or self._pose(problem)
        if not self._runs:
            start = function.project(x[function.kept])
            self._runs.append(NonlinearRun(function, self._subproblems, start, self._options, record))
            self._runs[0].offer(start)
        return min(reversed(self._runs), key=lambda run: (not run.verdict.solved, run.verdict.best.residual))

    def _pose(self, problem: NonlinearProblem, guess: Matrix | None = None) -> Function:
        """Make the function that of this problem. It is built anew only if other variables are fixed."""
        fun, jac = self._calls.fun(problem._parameters), self._calls.jac(problem._parameters)
        function, box, self._posed = self._function, problem._box, problem
        if function is not None and np.array_equal(function.kept, np.flatnonzero(box.lb < box.ub)):
            function.change(fun, jac, box, guess)
            return function
        if function is not None:
            self._spent = self._spent[0] + function.evaluations, self._spent[1] + function.seconds
        self._function = Function(
            fun, jac, problem._sparsity, box, problem._axis.closed(), self._settings.ledger
        )
        self._surveyed, self._slope, self._subproblems.nominal = False, None, None
        return self._function

    def _survey(self, solution: Solution) -> Function:
        """Pose this problem, and find the sizes and the nominal variables unless a solve has left them."""
        function = self._pose(solution.problem)
        if not self._surveyed:
            x = solution.x[function.kept]
            # A solution may hold rounding noise, which is no measure of a variable's size.
            sizes = np.maximum(np.abs(x), np.abs(solution.problem._x0[function.kept]))
            function.sizes = np.where(sizes > 1e-10 * sizes.max(initial=0.0), sizes, 1.0)
            self._slope = self._subproblems.nominal = None
            if len(x) and (point := Sample.at(function, x)):
                function.sizes, self._slope = Units.near(function, point, function.sizes).x, point.J
                self._subproblems.nominal = nominal_variables(function, point, None, self._settings)
            self._surveyed = True
        return function
