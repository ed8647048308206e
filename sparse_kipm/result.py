"""What a solve returns."""

import os
from dataclasses import dataclass, field, fields
from enum import StrEnum
from typing import TYPE_CHECKING, Any

import numpy as np

from sparse_kipm.inputs.arrays import Vector

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

    from sparse_kipm.parametric.blocks import Block, Layout


class Status(StrEnum):
    """How a solve ended. Each member equals its name in lower case.

    Attributes
    ----------
    SOLVED
        x passed the test of a solution on the user's own data.
    INFEASIBLE
        There is no solution, and `Result.certificate` proves it. Only linear problems end so.
    ITERATION_LIMIT, TIME_LIMIT
        `max_iter` or `time_limit` was reached.
    STALLED
        Every method gave up. The message has the likeliest cause.
    INTERRUPTED
        The callback or Ctrl-C stopped the solve.

    Examples
    --------
    >>> from sparse_kipm import solve
    >>> solve([[0.0]], [-1.0]).status == Status.INFEASIBLE == "infeasible"
    True
    """

    SOLVED = "solved"
    INFEASIBLE = "infeasible"
    ITERATION_LIMIT = "iteration_limit"
    TIME_LIMIT = "time_limit"
    STALLED = "stalled"
    INTERRUPTED = "interrupted"


@dataclass(frozen=True, slots=True, kw_only=True)
class Iteration:
    """One entry of `Result.history`, and the argument of a callback.

    A quantity that the method does not have is NaN.

    Attributes
    ----------
    iteration : int
        Its number, counted from 1 over all methods of the solve.
    method : str
        The method that took the step.
    mu, psi, delta : float
        The barrier parameter, the proximity Psi(v) and the norm-based proximity that the step started from.
    alpha : float
        The length of the step.
    residual : float
        The natural residual of the point that it reached, in the user's units.
    seconds : float
        The time since the solve began.

    Examples
    --------
    >>> from sparse_kipm import solve
    >>> result = solve([[2, 1], [0, 2]], [1, -2], method="predictor-corrector")
    >>> result.history[0].iteration, result.history[0].method
    (1, 'predictor-corrector')
    """

    iteration: int
    method: str
    mu: float
    psi: float
    delta: float
    alpha: float
    residual: float
    seconds: float


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """The answer to a problem, or the best point seen if there is none.

    Attributes
    ----------
    status, message
        How the solve ended, as a `Status` and in words. If there is no answer the message says what to try.
    x, s
        The point, within its bounds, and ``s = Mx + q`` or ``s = fun(x)``, as flat arrays.
    residual
        The natural residual of x on the user's data; at most `tol` if solved.
    certificate
        If infeasible, a vector y with ``y'(Mx + q) < 0`` on the whole box; otherwise None.
    iterations, outer_iterations, factorizations
        Steps taken by all methods, updates of mu, and numeric factorizations.
    evaluations
        Calls of the function of a nonlinear problem; 0 for a linear one.
    timings
        Seconds by kind of work, and their "total".
    method, backend, formulation
        What ran. `method` is the one that found x, or "start" if no method had to move x from `x0` or
        from the point that the presolve gave. It is never "auto".
    kappa_lower_bound
        The handicap that the directions of Algorithm 1 prove M to have at least; infinite if they
        prove that M is not P*(kappa), and 0 if nothing is known.
    names
        The problem's names, if it has any.
    history
        An `Iteration` for each step.

    Examples
    --------
    >>> from sparse_kipm import solve
    >>> result = solve([[2, 1], [0, 2]], [1, -2])
    >>> result.success, result.x.round(12), result.s.round(12)
    (True, array([0., 1.]), array([2., 0.]))
    """

    status: Status
    message: str
    residual: float
    x: Vector
    s: Vector = field(repr=False)
    certificate: Vector | None = field(repr=False)
    iterations: int
    outer_iterations: int
    factorizations: int
    method: str
    backend: str
    formulation: str
    kappa_lower_bound: float = field(repr=False)
    history: tuple[Iteration, ...] = field(repr=False)
    timings: dict[str, float] = field(repr=False)
    names: tuple[str, ...] | None = field(repr=False)
    evaluations: int = field(default=0, repr=False)
    #: The shapes and labels of x0. Pickles of earlier releases lack it, and fall back on the default.
    _layout: "Layout | Block | None" = field(default=None, repr=False)

    def __repr__(self) -> str:
        with np.printoptions(threshold=10, edgeitems=3, linewidth=1000):
            shown = (f"{item.name}={getattr(self, item.name)!r}" for item in fields(self) if item.repr)
            return f"Result({', '.join(shown)})"

    @property
    def success(self) -> bool:
        """Whether the status is `solved`."""
        return self.status is Status.SOLVED

    @property
    def variables(self) -> Any:
        """A copy of x that is shaped and labelled like the `x0` of a nonlinear problem.

        For blocks it is a dict of numbers, arrays, Series and DataFrames. For a linear problem it is flat.
        """
        return self.x.copy() if self._layout is None else self._layout.dressed(self.x)

    @property
    def conditions(self) -> Any:
        """A copy of s in the same form as `variables`."""
        return self.s.copy() if self._layout is None else self._layout.dressed(self.s)

    def to_frame(self) -> "DataFrame":
        """A pandas table of x, s and any certificate, with the problem's labels as its index.

        Returns
        -------
        pandas.DataFrame
            One row for each variable, with the columns "x" and "s", and "certificate" if there is one.

        Raises
        ------
        ImportError
            If pandas is not installed.

        Examples
        --------
        >>> from sparse_kipm import Problem, solve
        >>> problem = Problem([[2, 1], [0, 2]], [1, -2], names=["wheat", "rye"])
        >>> round(float(solve(problem).to_frame().loc["rye", "x"]), 12)
        1.0
        """
        try:
            import pandas as pd
        except ImportError:
            raise ImportError("to_frame needs pandas: pip install pandas") from None
        columns = {"x": self.x, "s": self.s, "certificate": self.certificate}
        index = pd.Index(list(getattr(self.names, "originals", self.names))) if self.names else None
        return pd.DataFrame({key: value for key, value in columns.items() if value is not None}, index)

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """Draw the convergence and where the time went.

        Parameters
        ----------
        path : str or path, optional
            A file to save the figure to. Its suffix gives the format.

        Returns
        -------
        matplotlib.figure.Figure

        Raises
        ------
        ImportError
            If the extra `plot` is not installed.

        Examples
        --------
        >>> from sparse_kipm import models, solve
        >>> type(solve(models.spatial_price(5)).plot()).__name__
        'Figure'
        """
        from sparse_kipm.reporting.plot import draw

        return draw(self, path)
