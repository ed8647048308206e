"""The entry point for nonlinear problems: `solve_mcp`."""

import math
from collections.abc import Callable, Iterable
from typing import Any, Unpack

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from sparse_kipm.driver.nonlinear.solve import solve_nonlinear
from sparse_kipm.driver.record import Record
from sparse_kipm.driver.runtime import numerical_work
from sparse_kipm.errors import InputError
from sparse_kipm.inputs.arrays import MatrixLike, Vector, as_matrix, as_vector
from sparse_kipm.inputs.labels import Axis
from sparse_kipm.inputs.shapes import shape_of
from sparse_kipm.kernels import lookup
from sparse_kipm.methods.nonlinear.function import Function
from sparse_kipm.methods.nonlinear.run import NonlinearRun
from sparse_kipm.methods.nonlinear.subproblems import Subproblems
from sparse_kipm.newton.system import Settings
from sparse_kipm.options import Keywords, Options
from sparse_kipm.problem import Problem
from sparse_kipm.result import Result


def solve_mcp(
    fun: Callable[[Vector], ArrayLike],
    x0: ArrayLike | Result,
    jac: Callable[[Vector], MatrixLike] | None = None,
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

    Parameters
    ----------
    fun : callable
        Takes x as an array of length n, and returns s.
    x0 : array of length n, or a Result
        The start. The magnitudes of its entries also suggest the units of the variables.
    jac : callable, optional
        Returns the Jacobian of `fun` as a sparse or dense matrix, whose pattern may change.
        Without it, finite differences are used.
    lb, ub : scalars or arrays of length n
        They may be infinite or equal.
    jac_sparsity : n x n matrix, optional
        Nonzero wherever the Jacobian can be. Finite differences then move many variables at once.
    names : strings, optional
        One for each variable and its condition, used in messages and result files.
    **options
        Those of `solve`.

    Raises
    ------
    InputError
        If an argument is not valid, or `fun` or `jac` returns the wrong shape.

    Examples
    --------
    The price at which a supply of p meets a demand of 8 / p^2:

    >>> result = solve_mcp(lambda p: p - 8 / p**2, [1.0])
    >>> result.success, result.x.round(6)
    (True, array([2.]))
    """
    for name, given in (("fun", fun), ("jac", fun if jac is None else jac)):
        if not callable(given):
            raise InputError(f"{name} must be a function of x, not a {type(given).__name__}")
    checked, variables = Options.parse(options), Axis()
    if names is not None:
        names = list(names) if isinstance(names, Iterable) and not isinstance(names, str | bytes) else names
        variables = Axis(names if isinstance(names, list) else None, renaming=True)
    start, box = _start_and_box(variables, x0, lb, ub, names)
    sparsity = None if jac_sparsity is None else _pattern(variables.square("jac_sparsity", jac_sparsity), box)

    settings = Settings.of(checked)
    ledger, subproblems = settings.ledger, Subproblems(settings, lookup.resolve(checked.kernel), checked)
    function = Function(fun, jac, sparsity, box, variables.closed(), ledger)
    start, record = function.project(start[function.kept]), Record(checked, ledger)
    run = NonlinearRun(function, subproblems, start, checked, record)
    with numerical_work():
        try:
            return solve_nonlinear(run, start, box)
        finally:
            subproblems.release()


def _start_and_box(variables: Axis, x0: Any, lb: Any, ub: Any, names: Any) -> tuple[Vector, Problem]:
    """The checked start, and a problem without entries that holds the checked bounds and names."""
    x0, lb, ub = variables.point("x0", x0), variables.bound("lb", lb), variables.bound("ub", ub)
    n = math.prod(shape_of("x0", x0))
    start = as_vector("x0", x0, n)
    return start, Problem(
        sp.csr_array((n, n)), np.zeros(n), lb, ub, variables.names if names is None else names
    )


def _pattern(sparsity: Any, box: Problem) -> sp.csr_array:
    """The entries that are stored count, even zeros: a Jacobian at one point may serve as the pattern."""
    pattern = as_matrix("jac_sparsity", sparsity)
    if pattern.shape != box.M.shape:
        raise InputError(f"jac_sparsity has shape {pattern.shape}, but must have shape {box.M.shape}")
    return pattern
