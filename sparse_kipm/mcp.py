"""The entry point for a nonlinear problem that is one function of a vector: `solve_mcp`."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, Literal, Unpack

import numpy as np
from numpy.typing import ArrayLike

from sparse_kipm.inputs.arrays import MatrixLike, Vector
from sparse_kipm.inputs.labels import Labelled, labelled
from sparse_kipm.options import Keywords
from sparse_kipm.parametric.problem import NonlinearProblem
from sparse_kipm.result import Result
from sparse_kipm.solver import solve


def solve_mcp(
    fun: Callable[[Vector], ArrayLike],
    x0: ArrayLike | Result,
    jac: Callable[[Vector], MatrixLike] | Literal["jax"] | None = None,
    lb: ArrayLike | None = 0.0,
    ub: ArrayLike | None = np.inf,
    *,
    jac_sparsity: MatrixLike | None = None,
    names: Iterable[str] | None = None,
    **options: Unpack[Keywords],
) -> Result:
    """Find ``lb <= x <= ub`` that is complementary to ``s = fun(x)``.

    `fun` and `jac` are asked only about points of the box. Where they return NaN or infinity the solver
    steps back, and an exception that they raise reaches the caller. The status is never `infeasible`.
    For named blocks, parameters and derivatives see `NonlinearProblem`.

    Parameters
    ----------
    fun : callable
        Takes x as an array of length n, and returns s.
    x0 : array of length n, or a Result
        The start. The magnitudes of its entries also suggest the units of the variables. A dict or a Series
        is a vector with labels, which `fun` gets as an array.
    jac : callable or "jax", optional
        Returns the Jacobian of `fun` as a sparse or dense matrix, whose pattern may change.
        "jax" differentiates a function that is written with ``jax.numpy``, and needs the extra `jax`.
        Without `jac`, the solver finds the pattern and takes finite differences.
    lb, ub : scalars or arrays of length n
        They may be infinite or equal.
    jac_sparsity : n x n matrix, optional
        Nonzero wherever the Jacobian can be. It saves the search for the pattern.
    names : strings, optional
        One for each variable and its condition, used in messages and result files.
    **options
        Those of `solve`.

    Returns
    -------
    Result
        The solution, or else the best point seen and a message that names the conditions that fail.

    Raises
    ------
    InputError
        If an argument is not valid, or `fun` or `jac` returns the wrong shape.
    ImportError
        If `jac` is "jax" and the extra is not installed, or a named backend is not (`BackendUnavailable`).

    Examples
    --------
    The price at which a supply of p meets a demand of 8 / p^2:

    >>> result = solve_mcp(lambda p: p - 8 / p**2, [1.0])
    >>> result.success, result.x.round(6)
    (True, array([2.]))
    """
    start: Any = x0
    if isinstance(x0, Result):
        start = Labelled(x0.x, (x0.names,))
    elif isinstance(x0, Mapping):
        start = labelled(x0) or x0
    return solve(
        NonlinearProblem(fun, start, lb, ub, jac=jac, jac_sparsity=jac_sparsity, names=names), **options
    )
