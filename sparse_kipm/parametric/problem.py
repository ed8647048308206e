"""The nonlinear problem as the user states it."""

import copy
import math
import sys
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Literal

import numpy as np
import scipy.sparse as sp

from sparse_kipm.errors import InputError
from sparse_kipm.inputs.arrays import Matrix, MatrixLike, Vector, as_bound, as_matrix, as_vector
from sparse_kipm.inputs.labels import Axis, is_pandas
from sparse_kipm.inputs.shapes import shape_of
from sparse_kipm.parametric import parameters
from sparse_kipm.parametric.blocks import Block, Layout
from sparse_kipm.parametric.parameters import Parameters
from sparse_kipm.problem import Problem, with_vectors
from sparse_kipm.result import Result


class NonlinearProblem:
    """A nonlinear complementarity problem with parameters: ``lb <= x <= ub`` and ``s = fun(x, **params)``.

    Give it to `solve`, or to a `Solver` for sweeps and sensitivities. It holds checked copies of its
    arrays, and does not change once it is built.

    Parameters
    ----------
    fun : callable
        Called as ``fun(x, **params)``, and only at points of the box. It returns s. With blocks it gets a
        dict of plain arrays, and returns a dict with the same keys and shapes: each block of conditions
        pairs with its block of variables.
    x0 : array, Series, dict or Result
        The start, whose magnitudes also suggest the units of the variables. A dict defines blocks, each a
        number, an array of any shape, a Series or a DataFrame.
    lb, ub : number, array or dict, default 0 and infinity
        They may be infinite, equal or None. A dict gives some blocks, each as one number, in the block's
        shape, or as a dict of some of its labels. All others keep the default.
    params : dict, optional
        Values by name. Numbers and arrays, also Series and DataFrames, have derivatives. Any other object
        is only passed on.
    jac : callable or "jax", optional
        Called like `fun`, it returns the n x n Jacobian as a sparse or dense matrix, with the blocks in the
        order of `x0` and each in row-major order. "jax" differentiates a function that is written with
        ``jax.numpy``, and needs the extra `jax`. Without `jac`, the solver finds the pattern and takes
        finite differences.
    jac_sparsity : n x n matrix, optional
        Nonzero wherever the Jacobian can be. It saves the search for the pattern.
    names : strings, optional
        One for each variable and its condition, used in messages and result files. Blocks bring their own,
        such as ``price[wheat, north]``.

    Raises
    ------
    InputError
        If an argument is not valid. The message names the block or the parameter.
    ImportError
        If `jac` is "jax" and the extra is not installed.

    Examples
    --------
    Supply at a marginal cost of `cost` plus the output meets a demand of 8 / price:

    >>> from sparse_kipm import solve
    >>> def market(v, cost):
    ...     return {"output": cost + v["output"] - v["price"], "price": v["output"] - 8 / v["price"]}
    >>> problem = NonlinearProblem(market, {"output": 1.0, "price": 1.0}, params={"cost": 2.0})
    >>> round(solve(problem).variables["price"], 6)
    4.0
    """

    def __init__(
        self,
        fun: Callable[..., Any],
        x0: Any,
        lb: Any = 0.0,
        ub: Any = np.inf,
        *,
        params: Mapping[str, Any] | None = None,
        jac: Callable[..., MatrixLike] | Literal["jax"] | None = None,
        jac_sparsity: MatrixLike | None = None,
        names: Iterable[str] | None = None,
    ) -> None:
        _require_functions(fun, jac)
        self._fun, self._jac, self._parameters = fun, jac, parameters.parse(params)
        if isinstance(names, Iterable) and not isinstance(names, str | bytes):
            names = list(names)
        if isinstance(x0, Result) and x0._layout is not None:
            x0 = x0.variables
        axis = Axis(names, renaming=True) if isinstance(names, list) else Axis()
        self._layout: Layout | Block | None = None
        if isinstance(x0, Mapping):
            self._layout = layout = Layout(x0)
            self._x0 = layout.overlay("x0", x0, np.zeros(layout.size))
            names = layout.names() if names is None else names
            lb = _bound(layout, axis, "lb", lb, np.zeros(layout.size))
            ub = _bound(layout, axis, "ub", ub, np.full(layout.size, np.inf))
        else:
            start, lb, ub = axis.point("x0", x0), axis.bound("lb", lb), axis.bound("ub", ub)
            self._x0 = as_vector("x0", start, math.prod(shape_of("x0", start)))
        n = len(self._x0)
        #: A linear problem without entries, which holds the checked bounds and names.
        self._box = Problem(sp.csr_array((n, n)), np.zeros(n), lb, ub, axis.names if names is None else names)
        self._layout = self._layout or _like_start(x0, names)
        self._sparsity = (
            None if jac_sparsity is None else _pattern(axis.square("jac_sparsity", jac_sparsity), n)
        )
        self._axis = axis.closed()

    @property
    def fun(self) -> Callable[..., Any]:
        """The function, as it was given."""
        return self._fun

    @property
    def params(self) -> dict[str, Any]:
        """A new dict of the parameters. Use `Solver.update` to change them."""
        return {
            name: item.value if item.block is None else copy.deepcopy(item.value)
            for name, item in self._parameters.items()
        }

    @property
    def x0(self) -> Vector:
        """A copy of the start, as one flat vector."""
        return self._x0.copy()

    @property
    def lb(self) -> Vector:
        """The lower bounds, as one flat, read-only vector."""
        return self._box.lb

    @property
    def ub(self) -> Vector:
        """The upper bounds, as one flat, read-only vector."""
        return self._box.ub

    @property
    def names(self) -> tuple[str, ...] | None:
        """The name of each entry of the flat vectors, if there are names."""
        return self._box.names

    @property
    def n(self) -> int:
        """The number of variables."""
        return len(self._x0)

    def __repr__(self) -> str:
        blocks = f", blocks={list(self._layout.blocks)}" if isinstance(self._layout, Layout) else ""
        return f"NonlinearProblem(n={self.n}{blocks}, params={list(self._parameters)})"


def updated(problem: NonlinearProblem, params: Any, lb: Any, ub: Any) -> NonlinearProblem:
    """The problem with the user's changes. What is None stays, and so do the blocks that a dict omits."""
    layout, axis = problem._layout, problem._axis.closed()
    lb = problem.lb if lb is None else _bound(layout, axis, "lb", lb, problem.lb)
    ub = problem.ub if ub is None else _bound(layout, axis, "ub", ub, problem.ub)
    return variant(problem, parameters.changed(problem._parameters, {} if params is None else params), lb, ub)


def variant(problem: NonlinearProblem, values: Parameters, lb: Any, ub: Any) -> NonlinearProblem:
    """The problem with these parameters and flat bounds."""
    changed = copy.copy(problem)
    changed._parameters, changed._box = values, with_vectors(problem._box, problem._box.q, lb, ub)
    return changed


def as_point(name: str, value: Any, problem: NonlinearProblem, base: Vector) -> Vector:
    """A checked flat copy of a value that is shaped like x0, or is flat. `base` fills omitted blocks."""
    layout = problem._layout
    if not isinstance(layout, Layout):
        return as_vector(name, problem._axis.closed().point(name, value), problem.n)
    if isinstance(value, Result):
        value = value.variables
    return (
        layout.overlay(name, value, base) if isinstance(value, Mapping) else as_vector(name, value, problem.n)
    )


def _bound(layout: Layout | Block | None, axis: Axis, name: str, value: Any, base: Vector) -> Vector:
    absent = -np.inf if name == "lb" else np.inf
    if not isinstance(layout, Layout):
        return as_bound(name, axis.bound(name, value), len(base), absent)
    if is_pandas(value):
        raise InputError(f"x0 has blocks, so {name} must say which one its labels belong to: give a dict")
    if isinstance(value, Mapping):
        return layout.overlay(name, value, base, absent)
    return as_bound(name, value, len(base), absent)


def _like_start(x0: Any, names: Any) -> Block | None:
    """The form in which a start without blocks is answered; None for a plain vector."""
    if not is_pandas(x0):
        return Block.like("x0", x0) if isinstance(x0, int | float | list | np.ndarray) else None
    # The names fix the order of the variables, which may then differ from that of x0.
    return Block.like("x0", x0) if names is None else Block((x0.size,), (sys.modules["pandas"].Index(names),))


def _require_functions(fun: Any, jac: Any) -> None:
    if not callable(fun):
        raise InputError(f"fun must be a function of x, not a {type(fun).__name__}")
    if isinstance(jac, str) and jac == "jax":
        from sparse_kipm.jacobians.autodiff import libraries

        libraries()
    elif jac is not None and not callable(jac):
        given = repr(jac) if isinstance(jac, str) else f"a {type(jac).__name__}"
        raise InputError(f'jac must be a function of x, or "jax", not {given}')


def _pattern(sparsity: Any, n: int) -> Matrix:
    """The entries that are stored count, even zeros: a Jacobian at one point may serve as the pattern."""
    pattern = as_matrix("jac_sparsity", sparsity)
    if pattern.shape != (n, n):
        raise InputError(f"jac_sparsity has shape {pattern.shape}, but must have shape {(n, n)}")
    return pattern
