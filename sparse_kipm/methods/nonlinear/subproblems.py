"""The LCPs that stand for a nonlinear problem near a point, solved by the linear methods."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
import scipy.sparse as sp

from sparse_kipm.claims.solution import violation
from sparse_kipm.claims.verdict import Verdict
from sparse_kipm.driver.attempt import Shared, Target
from sparse_kipm.driver.limits import Limits
from sparse_kipm.driver.linear import seek_claim
from sparse_kipm.driver.monitor import Monitor
from sparse_kipm.driver.record import Record, Stop
from sparse_kipm.driver.run import Run
from sparse_kipm.inputs.arrays import Mask, Matrix, Vector, largest, row_indices, vertex, with_values
from sparse_kipm.kernels import Kernel
from sparse_kipm.methods.active_set.steps import Face, active_set_steps
from sparse_kipm.methods.fallbacks.lemke import lemke, newton_path
from sparse_kipm.newton.structure import values_on
from sparse_kipm.newton.system import LinearFailure, NewtonSystem, Settings
from sparse_kipm.newton.workspace import Workspace
from sparse_kipm.options import PAPER_METHODS, Options
from sparse_kipm.presolve.presolver import Presolver
from sparse_kipm.presolve.scaling import Scaled
from sparse_kipm.problem import Problem
from sparse_kipm.result import Status

#: Up to this many variables, pivoting is quick.
PIVOTING_SIZE = 600
#: Pivoting still beats the other linear methods up to this size, unless M is dominant or has many entries.
_MEDIUM_SIZE = 3_000
_MEDIUM_NONZEROS = 60_000
#: An LCP is solved until its residual is this share of the first.
_ACCURACY = 1e-7
#: A point with this share of the first residual still gives a useful step.
_USEFUL = 0.1
_ACTIVE_SET_STEPS = 6
#: The limit of iterations for one LCP that is too large for pivoting.
_ITERATIONS = 150
#: The work that is allowed for each pivot, in the units of `lemke`.
_PIVOT_WORK = 3e4
#: A path of pivots is given up once a scaled variable exceeds this.
_CAP = 1e7


class Subproblems:
    """Keeps the analysis from one LCP to the next. Their iterations stay out of the history."""

    def __init__(self, settings: Settings, kernel: Kernel, options: Options) -> None:
        self.settings, self._kernel = settings, kernel
        self._options = replace(options, tol=_ACCURACY, max_iter=None, verbose=False, callback=None)
        self._workspace = Workspace(settings)
        self._system: NewtonSystem | None = None
        self._frame: Matrix | None = None
        self._pivoting = False
        self.method = options.method
        #: The variables in which the model is homogeneous, if any. They are kept here for warm starts.
        self.nominal: Mask | None = None

    def system(self, M: Matrix, *, pivoting: bool = False) -> NewtonSystem:
        """Return the Newton system with M for its matrix."""
        M, pivoting = self._framed(M), pivoting or M.shape[0] <= PIVOTING_SIZE
        if self._system is None or self._system.M.shape != M.shape or pivoting != self._pivoting:
            self.release()
            self._system, self._pivoting = NewtonSystem(M, self.settings, pivoting=pivoting), pivoting
        else:
            self._system.replace(M)
        return self._system

    def run(self, problem: Scaled, *, pivoting: bool = False) -> Run:
        """Return what a linear method needs to work on `problem`."""
        system = self.system(problem.M, pivoting=pivoting)
        problem, record = replace(problem, M=system.M), Record(self._options, self.settings.ledger)
        limits = Limits(self._options, record)
        return Run(problem, system, _StepMonitor(problem), limits, record, self._kernel, self._options)

    def solve(self, problem: Scaled, damping: float, *, dominant: bool) -> Vector | None:
        """The solution with `damping` added to the diagonal, or None. `dominant` describes the Jacobian."""
        size = largest(violation(problem, problem.origin, problem.q))
        if not size > 0:
            return problem.origin
        M = self._framed(problem.M)
        M = with_values(M, M.data + damping * (row_indices(M) == M.indices))
        problem = replace(problem, M=M, q=problem.q / size, lb=problem.lb / size, ub=problem.ub / size)
        if not problem.representable:
            return None
        medium = problem.n <= _MEDIUM_SIZE and M.nnz <= _MEDIUM_NONZEROS and not dominant
        pivoting = (problem.n <= PIVOTING_SIZE or medium) and self._options.method == "auto"
        step = problem.project(self._by_pivoting(problem) if pivoting else self._by_plan(problem))
        return size * step if largest(violation(problem, step, M @ step + problem.q)) < _USEFUL else None

    def release(self) -> None:
        self._workspace.release()
        if self._system is not None:
            self._system.release()
        self._system = None

    def _by_pivoting(self, problem: Scaled) -> Vector:
        run = self.run(problem, pivoting=True)
        for attempt in _pivoting_attempts(run):
            with suppress(LinearFailure):
                attempt()
            if run.monitor.converged:
                break
        return run.monitor.best

    def _by_plan(self, problem: Scaled) -> Vector:
        """Run a linear solve, in the user's units, in which M may be symmetric, monotone or dominant."""
        M, x_unit, s_unit = problem.M, problem.x_unit, problem.s_unit
        M = with_values(M, M.data * s_unit[row_indices(M)] / x_unit[M.indices])
        q, lb, ub = problem.q * s_unit, problem.lb * x_unit, problem.ub * x_unit
        if not largest(M.data) + largest(q) < np.inf:
            return problem.origin
        lcp, paper = Problem(M, q, lb, ub), self._options.method in PAPER_METHODS
        tol = _ACCURACY * largest(violation(lcp, problem.origin, q)) or _ACCURACY
        options = replace(self._options, tol=tol, max_iter=None if paper else _ITERATIONS)
        verdict, record = Verdict(lcp, tol, options.method), Record(options, self.settings.ledger)
        target = Target(
            verdict, Presolver(exact_class=paper), self._workspace, None if paper else problem.origin
        )
        try:
            seek_claim(target, Shared(options, self._kernel, record, Limits(options, record)))
        except Stop as stop:
            if stop.status is not Status.ITERATION_LIMIT:
                raise
        return verdict.best.x / x_unit

    def _framed(self, M: Matrix) -> Matrix:
        """M on a pattern that holds the diagonal and only grows, so that few analyses are needed."""
        frame = self._frame
        if frame is None or frame.shape != M.shape:
            frame = sp.eye_array(M.shape[0], format="csr")
        values = values_on(frame, M)
        if frame is not self._frame or np.count_nonzero(values) < np.count_nonzero(M.data):
            frame = self._frame = sp.csr_array(frame + with_values(M, np.ones(M.nnz)))
            frame.sort_indices()
            values = values_on(frame, M)
        return with_values(frame, values)


def _pivoting_attempts(run: Run) -> Iterator[Callable[[], object]]:
    """From the active set at hand, which finds the nearest of several solutions; at last from a vertex."""
    problem = run.problem
    origin, work = problem.origin, _PIVOT_WORK * (20 + 2 * problem.n)
    yield partial(active_set_steps, run, Face.guess(problem, origin, problem.q), origin, _ACTIVE_SET_STEPS)
    free = np.isinf(problem.lb) & np.isinf(problem.ub)
    if not free.all():
        yield partial(newton_path, run, problem.project(-problem.q), work, cap=_CAP)
        yield partial(lemke, run, vertex(problem.lb, problem.ub), free, work)


class _StepMonitor(Monitor):
    """Monitors an LCP whose solution is only a step, so that nothing is claimed."""

    def __init__(self, problem: Scaled) -> None:
        self._problem, self.best, self._least = problem, problem.origin, np.inf
        self.accuracy = _ACCURACY * largest(violation(problem, problem.origin, problem.q))

    @property
    def converged(self) -> bool:
        return self._least <= self.accuracy

    @property
    def done(self) -> bool:
        return self.converged

    def offer(self, x: Vector, s: Vector | None = None) -> bool:
        problem = self._problem
        self.error = largest(violation(problem, x, problem.M @ x + problem.q if s is None else s))
        if self.error < self._least:
            self.best, self._least = x, self.error
        return self.error <= self.accuracy

    def refute(self, y: Vector) -> bool:
        return False
