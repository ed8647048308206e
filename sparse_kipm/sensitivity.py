"""Comparative statics: how a solution moves with q and M while its active set stands."""

import warnings

import numpy as np

from sparse_kipm.errors import InputError
from sparse_kipm.inputs.arrays import Vector, largest
from sparse_kipm.newton.faces import FaceSystem
from sparse_kipm.newton.system import LinearFailure, NewtonSystem, Unsuitable
from sparse_kipm.presolve.presolver import Presolved


class Sensitivity:
    """``M_FF dx_F = -(dq + dM x)_F`` for the variables F inside their bounds, and dx = 0 elsewhere."""

    def __init__(self, presolved: Presolved, solution: Vector, faces: FaceSystem, tol: float) -> None:
        """`presolved` must have all limits and no reductions."""
        problem, x = presolved.scaled, presolved.from_user(solution)
        self._presolved, self._problem, self._faces = presolved, problem, faces
        self._kept = presolved.scaling.kept
        self._transpose: FaceSystem | None = None
        s = np.abs(problem.M @ x + problem.q)
        room = np.minimum(x - problem.lb, problem.ub - x)
        self._free = room > s
        small = np.maximum(room * np.maximum(problem.x_unit, 1), s * np.maximum(problem.s_unit, 1)) <= tol
        self._degenerate = np.arange(len(solution))[self._kept][small]

    def forward(self, push: Vector) -> Vector:
        """dx for ``push = dq + dM x``, both in the user's units."""
        problem = self._problem
        return self._presolved.spread(self._solve(push[self._kept] / problem.s_unit, False) * problem.x_unit)

    def backward(self, weights: Vector) -> Vector:
        """The transpose of `forward`."""
        problem = self._problem
        return self._presolved.spread(
            self._solve(weights[self._kept] * problem.x_unit, True) / problem.s_unit
        )

    def _solve(self, push: Vector, transposed: bool) -> Vector:
        if len(self._degenerate):
            names, first = self._presolved.problem.names, self._degenerate[0]
            warnings.warn(
                f"The solution is degenerate: {len(self._degenerate)} variable(s), such as "
                f"{names[first] if names else f'x[{first}]'}, are on a bound with s = 0. x has only "
                "one-sided derivatives there, and this one may not be the side that you want.",
                stacklevel=4,
            )
        size, M = largest(push * self._free), self._problem.M
        try:
            dx = self._backsolve(-push, 1e-13 * size, transposed)
        except LinearFailure:
            dx = np.full(len(push), np.nan)
        except Unsuitable as error:
            raise InputError(f"{error}; name another backend") from None
        if not largest(((M.T if transposed else M) @ dx + push) * self._free) <= 1e-6 * size:
            raise InputError(
                "x has no derivative in this direction: M is singular on the variables that are inside their "
                "bounds, so the solution is not unique"
            )
        return dx

    def _backsolve(self, rhs: Vector, tolerance: float, transposed: bool) -> Vector:
        if not transposed or self._transpose is None:
            try:
                self._faces.factorize(self._free)
                return self._faces.solve(rhs, tolerance, transposed=transposed)
            except NotImplementedError:
                self._transpose = FaceSystem(
                    NewtonSystem(self._problem.M.T.tocsr(), self._faces.whole.settings)
                )
        self._transpose.factorize(self._free)
        return self._transpose.solve(rhs, tolerance)
