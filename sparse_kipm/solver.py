"""The entry points: `solve` for one problem, and `Solver` for a sequence of related ones."""

import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, Generic, TypeVar, Unpack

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
from sparse_kipm.parametric import problem as nonlinear
from sparse_kipm.parametric.derivatives import Derivatives
from sparse_kipm.parametric.problem import NonlinearProblem
from sparse_kipm.parametric.session import Session, Solution
from sparse_kipm.presolve.presolver import Presolver
from sparse_kipm.problem import Problem, as_operator, as_point, with_matrix, with_vectors
from sparse_kipm.result import Result
from sparse_kipm.sensitivity.face import Sensitivity

AnyProblem = TypeVar("AnyProblem", Problem, NonlinearProblem)
Blocks = Mapping[str, Any]

#: What a copy or a pickle of a solver holds.
_STATE = ("_problem", "_options", "_kernel", "_last", "_current", "_solved")


def solve(
    M: MatrixLike | Problem | NonlinearProblem,
    q: ArrayLike | None = None,
    lb: ArrayLike | None = 0.0,
    ub: ArrayLike | None = np.inf,
    x0: ArrayLike | Blocks | Result | None = None,
    **options: Unpack[Keywords],
) -> Result:
    """Find ``lb <= x <= ub`` that is complementary to ``s = Mx + q``, or solve a `NonlinearProblem`.

    Parameters
    ----------
    M : sparse matrix, array, Problem or NonlinearProblem
        A problem brings its own q and bounds.
    q, lb, ub : arrays of length n
        The bounds may be scalar, infinite, equal or None.
    x0 : array of length n or Result, optional
        A guess. None is needed. For a problem with blocks it may be a dict of some of them.
    **options
        `method`, `kernel`, `backend`, `formulation`, `tol`, `max_iter`, `time_limit`, `threads`, `verbose`
        and `callback`; for Algorithm 1 also `theta`, `tau`, `eps`, `kappa` and `step`.

    Returns
    -------
    Result
        The solution, a proof that there is none, or else the best point seen. Check `success` or `status`:
        a solve that fails raises no error.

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
    problem: Any = M
    if not isinstance(M, Problem | NonlinearProblem):
        if q is None:
            raise InputError("q is missing: give M and q, or a Problem")
        problem = Problem(M, q, lb, ub)
    elif q is not None or not _is(lb, 0.0) or not _is(ub, np.inf):
        kind = type(M).__name__
        raise InputError(f"a {kind} brings its own q, lb and ub; give either a {kind} or the arrays")
    solver = Solver(problem, **options)
    solver._presolver.once = True
    try:
        return solver.solve(x0)
    finally:
        solver._workspace.release()
        if solver._session is not None:
            solver._session.release()


def _is(bound: ArrayLike | None, default: float) -> bool:
    return bound is not None and (
        bound == default if type(bound) is float else np.array_equal(bound, default)
    )


class Solver(Generic[AnyProblem]):
    """Solves a problem again as its data change, and gives the derivatives of its solution.

    It keeps the scaling, the analysis and the last solution. A copy or a pickle keeps the problem, the
    options and that solution; to be pickled, the function of a nonlinear problem must be one that pickle
    can find by name. Calls from several threads take turns.

    Parameters
    ----------
    problem : Problem or NonlinearProblem
        The problem as it stands at first.
    **options
        Those of `solve`.

    Raises
    ------
    InputError
        If `problem` is neither, or an option is not valid.
    BackendUnavailable
        If a named backend is not installed.

    Examples
    --------
    >>> solver = Solver(Problem([[2, 1], [0, 2]], [1, -2]))
    >>> solver.solve().x.round(12)
    array([0., 1.])
    >>> solver.update(q=[1, -4])
    >>> solver.solve().x.round(12)
    array([0., 2.])
    """

    def __init__(self, problem: AnyProblem, **options: Unpack[Keywords]) -> None:
        if not isinstance(problem, Problem | NonlinearProblem):
            raise InputError(
                f"problem must be a Problem or a NonlinearProblem, not a {type(problem).__name__}; see "
                "Problem(M, q)"
            )
        self._problem: Any = problem
        self._options = Options.parse(options)
        self._kernel = lookup.resolve(self._options.kernel)
        self._last: Vector | None = None
        #: Whether `_last` solves the problem as it now stands.
        self._current = False
        #: The nonlinear problem that `_last` solves, from which the way to the next one starts.
        self._solved: NonlinearProblem | None = None
        self._equip()

    def _equip(self) -> None:
        """Make all that a copy of the solver does not share."""
        self._workspace = Workspace(Settings.of(self._options))
        self._presolver = Presolver(exact_class=self._options.method in PAPER_METHODS)
        self._session = None
        if isinstance(self._problem, NonlinearProblem):
            self._session = Session(self._problem, self._workspace.settings, self._kernel, self._options)
        self._statics: Sensitivity | Derivatives | None = None
        self._lock = threading.RLock()

    def __getstate__(self) -> dict[str, object]:
        with self._lock:
            return {name: vars(self)[name] for name in _STATE}

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update({"_solved": None} | state)
        self._equip()

    @property
    def problem(self) -> AnyProblem:
        """The problem, with all updates so far."""
        problem: AnyProblem = self._problem
        return problem

    def update(
        self,
        *,
        q: ArrayLike | None = None,
        M: MatrixLike | None = None,
        lb: ArrayLike | Blocks | None = None,
        ub: ArrayLike | Blocks | None = None,
        params: Mapping[str, Any] | None = None,
    ) -> None:
        """Replace some of the data. What is not given stays as it is.

        Parameters
        ----------
        q, M : array and matrix, optional
            For a linear problem.
        lb, ub : number, array or dict, optional
            For a problem with blocks, a dict changes only the blocks that it names.
        params : dict, optional
            For a nonlinear problem, new values for some parameters. Each keeps its shape and labels.
            One number fills a whole array, and a dict by label changes some of its entries.

        Raises
        ------
        InputError
            If a value is not valid, or does not belong to this kind of problem. Nothing has changed then.

        Examples
        --------
        >>> solver = Solver(NonlinearProblem(lambda x, area: x**2 - area, [1.0], params={"area": 4.0}))
        >>> solver.update(params={"area": 9.0})
        >>> solver.solve().x.round(6)
        array([3.])
        """
        with self._lock:
            old = self._problem
            if self._session is not None:
                _refuse("a nonlinear problem; change its params", q=q, M=M)
                self._problem = nonlinear.updated(old, params, lb, ub)
            else:
                _refuse("a linear problem; change q or M", params=params)
                vectors: Any = (
                    old.q if q is None else q,
                    old.lb if lb is None else lb,
                    old.ub if ub is None else ub,
                )
                self._problem = with_vectors(old if M is None else with_matrix(old, M), *vectors)
            self._forget_derivatives()

    def solve(self, x0: ArrayLike | Blocks | Result | None = None) -> Result:
        """Solve the problem as it now stands.

        If the last solution of a nonlinear problem is too far from the new one, the parameters and bounds
        are changed in several steps, and the message says so. A solve that fails keeps the last solution.

        Parameters
        ----------
        x0 : array, dict or Result, optional
            The start, in place of the last solution. Blocks that a dict omits start as in the problem.

        Returns
        -------
        Result
            As from `solve`. Its counts and timings are those of this call.

        Raises
        ------
        InputError
            If `x0` is not valid, or the function of a nonlinear problem returns the wrong blocks or shapes.

        Examples
        --------
        >>> Solver(Problem([[2, 1], [0, 2]], [1, -2])).solve(x0=[0, 1]).success
        True
        """
        with self._working():
            problem = self._problem
            if self._session is None:
                result = self._solve_linear(None if x0 is None else as_point("x0", x0, problem))
            else:
                start = None if x0 is None else nonlinear.as_point("x0", x0, problem, problem.x0)
                self._forget_derivatives()
                result = self._session.solve(problem, start, self._solution())
            if result.success:
                self._last, self._solved = result.x.copy(), None if self._session is None else problem
                self._current = problem is self._problem  # A callback may have updated it.
            return result

    def _solve_linear(self, start: Vector | None) -> Result:
        self._forget_derivatives()
        verdict = Verdict(self._problem, self._options.tol, self._options.method)
        target = Target(verdict, self._presolver, self._workspace, start, self._last)
        work, backend = (
            partial(solve_linear, target, self._options, self._kernel),
            self._workspace.settings.backend,
        )
        return work() if backend is None else backend.run_shared(work, self._task(start, backend.name))

    def _task(self, start: Vector | None, backend: str) -> Iterator[object]:
        """What processes must agree on to share a solve."""
        problem = self._problem
        yield from (problem.M.indptr, problem.M.indices, problem.M.data, problem.q, problem.lb, problem.ub)
        yield start
        yield replace(self._options, backend=backend, kernel=self._kernel, verbose=False, callback=None)

    def derivative(
        self,
        dq: ArrayLike | None = None,
        dM: MatrixLike | None = None,
        *,
        dparams: Mapping[str, Any] | None = None,
    ) -> Any:
        """The derivative of the solution as the data move in one direction.

        All derivatives of one solution share one factorization. Each is right to about six digits, or comes
        with a warning.

        Parameters
        ----------
        dq, dM : array and matrix, optional
            For a linear problem, the directions in which q and M move.
        dparams : dict, optional
            For a nonlinear problem, the direction of some parameters. Each has the shape of its parameter, or
            is one number for all of its entries, or a dict by label for some.

        Returns
        -------
        array or dict
            dx. For a nonlinear problem it is shaped and labelled like `x0`.

        Raises
        ------
        InputError
            If no solve has succeeded since the last update, if a direction is not valid, or if x has no
            derivative in it.

        Warns
        -----
        UserWarning
            If the solution is degenerate or not unique, or the derivative may be inexact.

        Examples
        --------
        >>> solver = Solver(NonlinearProblem(lambda x, area: x**2 - area, [1.0], params={"area": 4.0}))
        >>> solver.solve().success
        True
        >>> solver.derivative(dparams={"area": 1.0}).round(6)
        array([0.25])
        """
        with self._working():
            problem = self._problem
            if self._session is None:
                _refuse("a linear problem; give dq or dM", dparams=dparams)
            else:
                _refuse("a nonlinear problem; give dparams={name: direction}", dq=dq, dM=dM)
            statics = self._sensitivity()
            if isinstance(statics, Derivatives):
                dx, cautions = statics.forward({} if dparams is None else dparams)
                return _warned(dx if problem._layout is None else problem._layout.dressed(dx), cautions)
            push = np.zeros(problem.n) if dq is None else as_point("dq", dq, problem)
            if dM is not None:
                push = exact.affine(as_operator("dM", dM, problem), statics.x[None], push)
            return _warned(*statics.solve(push))

    def adjoint(self, weights: ArrayLike | Blocks) -> Any:
        """The gradient of the number ``weights @ x`` with respect to all data at once.

        It is the transpose of `derivative`, and has the same guarantees.

        Parameters
        ----------
        weights : array or dict
            One for each variable. For a problem with blocks, a dict of some of them; the others count 0.

        Returns
        -------
        array or dict
            For a linear problem, the gradient g with respect to q; that with respect to ``M[i, j]`` is
            ``g[i] * x[j]``. For a nonlinear problem, a dict with the gradient for each parameter that is a
            number or an array, in its shape and with its labels.

        Raises
        ------
        InputError
            If no solve has succeeded since the last update, if `weights` is not valid, or if the weighted sum
            has no gradient because the solution is not unique.

        Warns
        -----
        UserWarning
            If the solution is degenerate or not unique, or a gradient may be inexact.

        Examples
        --------
        >>> solver = Solver(Problem([[2, 1], [0, 2]], [1, -2]))
        >>> solver.solve().success
        True
        >>> solver.adjoint([1, 1]).round(12)
        array([ 0. , -0.5])
        """
        with self._working():
            statics, problem = self._sensitivity(), self._problem
            if isinstance(statics, Derivatives):
                flat = nonlinear.as_point("weights", weights, problem, np.zeros(problem.n))
                return _warned(*statics.backward(flat))
            return _warned(*statics.solve(as_point("weights", weights, problem), transposed=True))

    @contextmanager
    def _working(self) -> Iterator[None]:
        with self._lock, numerical_work():
            yield

    def _solution(self) -> Solution | None:
        return None if self._solved is None or self._last is None else Solution(self._solved, self._last)

    def _forget_derivatives(self) -> None:
        if self._statics is not None:
            self._statics.release()
        self._current, self._statics = False, None

    def _sensitivity(self) -> Sensitivity | Derivatives:
        if not self._current or self._last is None:
            raise InputError(
                "there is no solution to differentiate: solve() must succeed after the last update"
            )
        if self._statics is None and self._session is not None:
            self._statics = self._session.derivatives(Solution(self._problem, self._last))
        elif self._statics is None:
            self._statics = Sensitivity.of(self._problem, self._last, self._workspace.settings)
        return self._statics


def _refuse(kind: str, **arguments: object) -> None:
    for name, value in arguments.items():
        if value is not None:
            raise InputError(f"{name} does not apply to {kind}")


def _warned(answer: object, cautions: list[str]) -> Any:
    for caution in cautions:
        warnings.warn(caution, stacklevel=3)
    return answer
