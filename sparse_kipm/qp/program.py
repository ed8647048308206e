"""Convex quadratic and linear programs, through their optimality conditions."""

import time
from dataclasses import dataclass, field
from typing import Unpack

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from sparse_kipm.claims.certificate import proves_infeasible
from sparse_kipm.errors import InputError
from sparse_kipm.inputs.arrays import Matrix, MatrixLike, Vector, as_bound, as_matrix, as_vector, largest
from sparse_kipm.inputs.labels import Axis
from sparse_kipm.inputs.shapes import any_vector, as_rows
from sparse_kipm.interfaces.budget import remaining
from sparse_kipm.options import Keywords
from sparse_kipm.problem import Problem
from sparse_kipm.qp.convexity import convex_hessian, precision
from sparse_kipm.result import Result, Status
from sparse_kipm.solver import solve


@dataclass(frozen=True, eq=False, kw_only=True)
class QPResult:
    """The answer to a program, or the best point seen if there is none.

    Attributes
    ----------
    status
        A value of `Status`, or "unbounded". "infeasible" means that no x meets the constraints.
    objective
        Its value at x; inf if infeasible and -inf if unbounded.
    x
        The minimizer; if unbounded, a feasible point.
    y, z, z_box
        The multipliers of the equations, the inequalities (z >= 0) and the bounds (negative at a
        lower one), so that ``Px + q + A'y + G'z + z_box = 0``. If infeasible, y and z are the proof:
        ``y'(Ax - b) + z'(Gx - h) > 0`` for every x within the bounds.
    ray
        If unbounded, a direction from x that stays feasible and lowers the objective without end.
    result
        The last solve of a complementarity problem, whose variables are x, y and z in that order.
    """

    status: str
    message: str
    objective: float
    x: Vector = field(repr=False)
    y: Vector = field(repr=False)
    z: Vector = field(repr=False)
    z_box: Vector = field(repr=False)
    ray: Vector | None = field(repr=False)
    result: Result = field(repr=False)

    @property
    def success(self) -> bool:
        """Whether the status is `solved`."""
        return self.status == Status.SOLVED


def solve_qp(
    P: MatrixLike | None,
    q: ArrayLike,
    G: MatrixLike | None = None,
    h: ArrayLike | None = None,
    A: MatrixLike | None = None,
    b: ArrayLike | None = None,
    lb: ArrayLike | None = None,
    ub: ArrayLike | None = None,
    **options: Unpack[Keywords],
) -> QPResult:
    """Minimize ``x'Px/2 + q'x`` subject to ``Gx <= h``, ``Ax = b`` and ``lb <= x <= ub``.

    The program is solved through its optimality conditions, so "solved" and "infeasible" are tested as they
    are for `solve`. The arguments have the order of `qpsolvers.solve_qp`.

    Parameters
    ----------
    P : sparse matrix or array of shape (n, n), or None
        The Hessian, with both triangles. It must be symmetric and positive semidefinite up to rounding.
        None gives a linear program.
    q : array of length n
        The linear costs. If it is a Series, its labels name the variables, and other labelled data are
        matched to them.
    G, h : sparse matrix or array of shape (m, n), and array of length m, optional
        The inequalities. An entry of h may be ``inf``, which drops its row. Give both or neither.
    A, b : sparse matrix or array of shape (p, n), and array of length p, optional
        The equations. They may be dependent. Give both or neither.
    lb, ub : numbers or arrays of length n, optional
        The bounds, which may be infinite or equal. Unlike in `solve`, x is free unless bounds are given.
    **options
        The options of `solve`, such as `tol`, `time_limit` and `backend`.

    Returns
    -------
    QPResult
        The minimizer `x`, the `objective`, and the multipliers `y`, `z` and `z_box`. Check `success` or
        `status` first. An infeasible program comes with a proof in `y` and `z`, and an unbounded one with a
        feasible `x` and a `ray`. Neither raises an error.

    Raises
    ------
    InputError
        If shapes or labels do not match, a number is NaN or is infinite where it may not be, a lower bound
        exceeds its upper bound, P is not symmetric or not positive semidefinite, or an option is not valid.
    BackendUnavailable
        If a named backend is not installed.

    Examples
    --------
    Two plants with costs ``x^2`` meet a demand of 2. The price is minus the multiplier of that equation.

    >>> answer = solve_qp([[2, 0], [0, 2]], [0, 0], A=[[1, 1]], b=[2])
    >>> round(answer.objective, 6), answer.x.round(6), answer.y.round(6)
    (2.0, array([1., 1.]), array([-2.]))

    With a capacity of 0.5 the first plant earns a rent, which is the multiplier of its bound.

    >>> answer = solve_qp([[2, 0], [0, 2]], [0, 0], A=[[1, 1]], b=[2], ub=[0.5, 10])
    >>> answer.x.round(6), float(answer.z_box[0].round(6))
    (array([0.5, 1.5]), 2.0)

    A linear program without a minimum tells the direction in which its objective falls.

    >>> answer = solve_qp(None, [-1], lb=0)
    >>> answer.status, answer.ray
    ('unbounded', array([1.]))
    """
    began = time.perf_counter()
    program = _Program(P, q, (G, h), (A, b), lb, ub)
    first = solve(program.conditions(objective=True), **options)
    if first.success and program.rests_on_rounding(first.x):
        cause = (
            "P is convex only up to its rounding, and the stationary point that was found owes itself to "
            "that rounding. Bound x, or add a little to P's diagonal."
        )
        return program.answer(first, Status.STALLED, cause)
    if first.status not in (Status.INFEASIBLE, Status.STALLED):
        return program.answer(first, first.status, first.message)
    # Without an objective the conditions can fail only because of the constraints.
    second = solve(program.conditions(objective=False), **remaining(options, began))
    if second.status is Status.INFEASIBLE:
        return program.answer(second, second.status, second.message)
    if first.certificate is None:
        return program.answer(first, first.status, first.message)
    if not second.success:
        cause = "The optimality conditions have no solution, and the search for a feasible point did not end."
        return program.answer(second, second.status, f"{cause} {second.message}")
    ray = program.ray(first.certificate)
    if ray is None:
        cause = "A feasible point was found, but neither a minimum nor a ray along which the objective falls."
        return program.answer(second, Status.STALLED, cause)
    return program.answer(
        second, "unbounded", "Unbounded. The objective falls without end along the ray.", ray
    )


class _Program:
    """The checked data. B and d stack the equations and the inequalities."""

    def __init__(
        self,
        P: MatrixLike | None,
        q: ArrayLike,
        inequalities: tuple[MatrixLike | None, ArrayLike | None],
        equations: tuple[MatrixLike | None, ArrayLike | None],
        lb: ArrayLike | None,
        ub: ArrayLike | None,
    ) -> None:
        variables = Axis()
        P, q = variables.square("P", P), variables.vector("q", q)
        lb, ub = variables.bound("lb", lb), variables.bound("ub", ub)
        self.q = any_vector("q", q)
        n = self.n = len(self.q)
        hessian = sp.csr_array((n, n)) if P is None else as_matrix("P", P)
        if hessian.shape != (n, n):
            raise InputError(f"P has shape {hessian.shape}, but q has length {n}")
        A, b = _constraints("A", "b", *equations, variables, n, infinite=False)
        G, h = _constraints("G", "h", *inequalities, variables, n, infinite=True)
        for i in np.flatnonzero(h == -np.inf)[:1]:
            raise InputError(f"h[{i}] is -inf; it must be a number or inf")
        self.equations = len(b)
        self.B, self.d = sp.vstack([A, G], format="csr"), np.concatenate([b, h])
        self.lb = as_bound("lb", lb, n, -np.inf)
        self.ub = as_bound("ub", ub, n, np.inf)
        self.names = variables.names or [f"x[{i}]" for i in range(n)]
        self.P = convex_hessian(hessian, precision(P))

    def conditions(self, *, objective: bool) -> Problem:
        """``[[P, B'], [-B, 0]]``. The multiplier of a row with an infinite limit is fixed at zero."""
        n, p, m = self.n, self.equations, len(self.d)
        P, q = (self.P, self.q) if objective else (sp.csr_array((n, n)), np.zeros(n))
        absent = np.isinf(self.d)
        counts = {"A[{}]": p, "G[{}]": m - p}
        return Problem(
            sp.block_array([[P, self.B.T], [-self.B, sp.csr_array((m, m))]], format="csr"),
            np.concatenate([q, np.where(absent, 0.0, self.d)]),
            np.concatenate([self.lb, np.full(p, -np.inf), np.zeros(m - p)]),
            np.concatenate([self.ub, np.where(absent, 0.0, np.inf)]),
            [*self.names, *(label.format(i) for label, count in counts.items() for i in range(count))],
        )

    def ray(self, certificate: Vector) -> Vector | None:
        """The primal part of the certificate, if it is a feasible direction of endless descent."""
        ray = certificate[: self.n] / (largest(certificate[: self.n]) or 1.0)
        weights = np.concatenate([ray, np.zeros(len(self.d))])
        return ray if proves_infeasible(self.conditions(objective=True), weights) else None

    def rests_on_rounding(self, point: Vector) -> bool:
        """Whether negative curvature, which can only be rounding, holds x back from falling further."""
        x = point[: self.n]
        return bool(0 < self.q @ x <= -2 * (x @ (self.P @ x)))

    def answer(self, result: Result, status: str, message: str, ray: Vector | None = None) -> QPResult:
        x, multipliers = np.split(result.x, [self.n])
        objective = float(x @ (self.P @ x) / 2 + self.q @ x) if ray is None else -np.inf
        gradient = self.P @ x + self.q
        if result.certificate is not None:
            objective, multipliers, gradient = np.inf, result.certificate[self.n :], np.zeros(self.n)
        z_box = np.clip(
            -(gradient + self.B.T @ multipliers),
            np.where(np.isfinite(self.lb), -np.inf, 0.0),
            np.where(np.isfinite(self.ub), np.inf, 0.0),
        )
        y, z = np.split(multipliers, [self.equations])
        return QPResult(
            status=status,
            message=message,
            objective=objective,
            x=x.copy(),
            y=y.copy(),
            z=z.copy(),
            z_box=z_box + 0.0,
            ray=ray,
            result=result,
        )


def _constraints(
    name: str,
    side: str,
    matrix: MatrixLike | None,
    limits: ArrayLike | None,
    variables: Axis,
    n: int,
    *,
    infinite: bool,
) -> tuple[Matrix, Vector]:
    if (matrix is None) != (limits is None):
        raise InputError(f"{name} and {side} go together, but {name if matrix is None else side} is missing")
    if matrix is None:
        return sp.csr_array((0, n)), np.zeros(0)
    axis = Axis()
    rows = as_rows(name, axis.table(name, matrix, variables), n)
    if infinite:
        return rows, as_bound(side, axis.bound(side, limits), rows.shape[0], np.inf)
    return rows, as_vector(side, axis.vector(side, limits), rows.shape[0], scalar=True)
