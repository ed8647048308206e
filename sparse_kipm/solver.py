"""The entry points: `solve` for one problem, and `Solver` for a sequence of related ones."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from sparse_kipm.claims import exact
from sparse_kipm.claims.verdict import Verdict
from sparse_kipm.driver.attempt import Target
from sparse_kipm.driver.linear import solve_linear
from sparse_kipm.driver.runtime import numerical_work
from sparse_kipm.errors import InputError
from sparse_kipm.inputs.arrays import MatrixLike, Vector
from sparse_kipm.kernels import lookup
from sparse_kipm.newton.system import Settings
from sparse_kipm.newton.workspace import Workspace
from sparse_kipm.options import PAPER_METHODS, Keywords, Options
from sparse_kipm.presolve.presolver import Presolver
from sparse_kipm.problem import Problem, as_operator, as_point, with_matrix, with_vectors
from sparse_kipm.result import Result
from sparse_kipm.sensitivity.face import Sensitivity


def solve(
    M: MatrixLike | Problem,
    q: ArrayLike | None = None,
    lb: ArrayLike | None = 0.0,
    ub: ArrayLike | None = np.inf,
    x0: ArrayLike | Result | None = None,
    **options: Unpack[Keywords],
) -> Result:
    """Find ``lb <= x <= ub`` that is complementary to ``s = Mx + q``.

    Parameters
    ----------
    M : sparse matrix, array or Problem
        A `Problem` brings its own q and bounds.
    q, lb, ub : arrays of length n
        The bounds may be scalar, infinite, equal or None.
    x0 : array of length n or Result, optional
        A guess. None is needed.
    **options
        `method`, `kernel`, `backend`, `formulation`, `tol`, `max_iter`, `time_limit`, `threads`, `verbose`
        and `callback`; for Algorithm 1 also `theta`, `tau`, `eps`, `kappa` and `step`.

    Raises
    ------
    InputError
        If the data or an option is not valid.
    BackendUnavailable
        If a named backend is not installed.

    Examples
    --------
    >>> result = solve([[2, 1], [0, 2]], [1, -2])
    >>> result.success, result.x.round(12)
    (True, array([0., 1.]))
    """
    if not isinstance(M, Problem):
        if q is None:
            raise InputError("q is missing: give M and q, or a Problem")
        M = Problem(M, q, lb, ub)
    elif q is not None or not _is(lb, 0.0) or not _is(ub, np.inf):
        raise InputError("a Problem brings its own q, lb and ub; give either a Problem or the arrays")
    solver = Solver(M, **options)
    try:
        return solver.solve(x0)
    finally:
        solver._workspace.release()


def _is(bound: ArrayLike | None, default: float) -> bool:
    return bound is not None and (
        bound == default if type(bound) is float else np.array_equal(bound, default)
    )


class Solver:
    """Solves a problem again as its data change, keeping the scaling, the analysis and the last solution.

    It takes the options of `solve`. Calls from several threads take turns.

    Examples
    --------
    >>> solver = Solver(Problem([[2, 1], [0, 2]], [1, -2]))
    >>> solver.solve().x.round(12)
    array([0., 1.])
    >>> solver.update(q=[1, -4])
    >>> solver.solve().x.round(12)
    array([0., 2.])
    """

    def __init__(self, problem: Problem, **options: Unpack[Keywords]) -> None:
        if not isinstance(problem, Problem):
            raise InputError(f"problem must be a Problem, not a {type(problem).__name__}; see Problem(M, q)")
        self._problem = problem
        self._options = Options.parse(options)
        self._kernel = lookup.resolve(self._options.kernel)
        self._last: Vector | None = None
        #: Whether `_last` solves the problem as it now stands.
        self._current = False
        self._equip()

    def _equip(self) -> None:
        """Make all that a copy of the solver does not share."""
        self._workspace = Workspace(Settings.of(self._options))
        self._presolver = Presolver(exact_class=self._options.method in PAPER_METHODS)
        self._statics: Sensitivity | None = None
        self._lock = threading.RLock()

    def __getstate__(self) -> dict[str, object]:
        """A copy or a pickle has the problem, the options and the last solution, but no factors."""
        with self._lock:
            return {
                name: vars(self)[name] for name in ("_problem", "_options", "_kernel", "_last", "_current")
            }

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        self._equip()

    @property
    def problem(self) -> Problem:
        """The problem, with all updates so far."""
        return self._problem

    def update(
        self,
        *,
        q: ArrayLike | None = None,
        M: MatrixLike | None = None,
        lb: ArrayLike | None = None,
        ub: ArrayLike | None = None,
    ) -> None:
        """Replace some of the data. After an `InputError` nothing has changed."""
        with self._lock:
            old = self._problem
            vectors = (old.q if q is None else q, old.lb if lb is None else lb, old.ub if ub is None else ub)
            self._problem = with_vectors(old if M is None else with_matrix(old, M), *vectors)
            self._forget_derivatives()

    def solve(self, x0: ArrayLike | Result | None = None) -> Result:
        """Solve from `x0`, or else from the last solution."""
        with self._working():
            problem, backend = self._problem, self._workspace.settings.backend
            start = None if x0 is None else as_point("x0", x0, problem)
            self._forget_derivatives()
            verdict = Verdict(problem, self._options.tol, self._options.method)
            target = Target(verdict, self._presolver, self._workspace, start, self._last)
            work = partial(solve_linear, target, self._options, self._kernel)
            result = work() if backend is None else backend.run_shared(work, self._task(start, backend.name))
            if result.success:
                self._last = result.x.copy()
                self._current = problem is self._problem  # A callback may have updated it.
            return result

    def _task(self, start: Vector | None, backend: str) -> Iterator[object]:
        """What processes must agree on to share a solve."""
        problem = self._problem
        yield from (
            problem.M.indptr,
            problem.M.indices,
            problem.M.data,
            problem.q,
            problem.lb,
            problem.ub,
            start,
        )
        yield replace(self._options, backend=backend, kernel=self._kernel, verbose=False, callback=None)

    def derivative(self, dq: ArrayLike | None = None, dM: MatrixLike | None = None) -> Vector:
        """The derivative of the solution as q moves along `dq` and M along `dM`.

        All derivatives of one solution share one factorization. It warns if the solution is degenerate.
        """
        with self._working():
            statics, problem = self._sensitivity(), self._problem
            push = np.zeros(problem.n) if dq is None else as_point("dq", dq, problem)
            if dM is not None:
                push = exact.affine(as_operator("dM", dM, problem), statics.x[None], push)
            return _warned(*statics.solve(push))

    def adjoint(self, weights: ArrayLike) -> Vector:
        """The transpose of `derivative`: the gradient g of ``weights @ x`` with respect to q.

        The gradient with respect to ``M[i, j]`` is ``g[i] * x[j]``.
        """
        with self._working():
            statics = self._sensitivity()
            return _warned(*statics.solve(as_point("weights", weights, self._problem), transposed=True))

    @contextmanager
    def _working(self) -> Iterator[None]:
        with self._lock, numerical_work():
            yield

    def _forget_derivatives(self) -> None:
        if self._statics is not None:
            self._statics.release()
        self._current, self._statics = False, None

    def _sensitivity(self) -> Sensitivity:
        if not self._current or self._last is None:
            raise InputError(
                "there is no solution to differentiate: solve() must succeed after the last update"
            )
        if self._statics is None:
            self._statics = Sensitivity.of(self._problem, self._last, self._workspace.settings)
        return self._statics


def _warned(answer: Vector, cautions: list[str]) -> Vector:
    for caution in cautions:
        warnings.warn(caution, stacklevel=3)
    return answer
