"""Derivatives of the solution of a nonlinear problem with respect to its parameters.

On the face of the solution, ``J dx = -S dp`` with the Jacobians J by x and S by the parameters. The linear
equations are solved as for a linear problem. What is new is that J and S have errors of their own, whose
effect on each answer is estimated by one more solve with the same factors.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

from sparse_kipm.errors import InputError, first_few
from sparse_kipm.inputs.arrays import Mask, Matrix, Vector, largest, row_indices, with_values
from sparse_kipm.methods.nonlinear.forms.homogeneity import Normalized
from sparse_kipm.methods.nonlinear.function import Function
from sparse_kipm.methods.nonlinear.local_units import Sample
from sparse_kipm.newton.system import Settings
from sparse_kipm.parametric import parameters
from sparse_kipm.parametric.calls import Calls
from sparse_kipm.parametric.problem import NonlinearProblem
from sparse_kipm.parametric.slopes import Slopes
from sparse_kipm.problem import Problem
from sparse_kipm.sensitivity.face import Sensitivity

#: A derivative whose estimated relative error exceeds this gets a warning,
_TOLERATED_ERROR = 3e-6
#: unless the error is below this as an elasticity, since a derivative of zero has no correct digits.
_NEGLIGIBLE_ELASTICITY = 1e-8
#: The Jacobian is taken again if a Newton step moves x by more than this share, as after a loose `tol`.
_SETTLED = 1e-7
_MAX_NEWTON_STEPS = 8


class Derivatives:
    """Those of one solution x, which holds the variables that `function` has kept.

    If the model is homogeneous in the `nominal` variables, their level is held, as a solve holds it.
    """

    def __init__(
        self,
        problem: NonlinearProblem,
        calls: Calls,
        function: Function,
        x: Vector,
        nominal: Mask | None,
        settings: Settings,
    ) -> None:
        self._problem, self._calls, self._function = problem, calls, function
        self._by_parameter: dict[str, tuple[Matrix, Matrix] | None] = {}
        self._cautions: list[str] = []
        settled = max(_SETTLED, 1e3 * function.roundoff)
        for remaining in reversed(range(_MAX_NEWTON_STEPS)):
            self._x, self._slopes = x, self._linearized(x)
            self._face = self._on_face(nominal, settings)
            x = self._face.x[: len(x)]
            if (np.abs(x - self._x) <= settled * (np.abs(x) + 1e-3 * function.sizes)).all():
                break
            if remaining:
                self._face.release()
        else:
            self._cautions.append(
                "Newton's method does not settle at the solution, so the derivative may be wrong. The "
                "solution may not be unique, or the Jacobian may be singular there."
            )
        self._free = self._face.free[: len(x)]
        if (wrong := self._slopes.wrong & self._free).any():
            self._cautions.append(
                f"The Jacobian disagrees with finite differences in {self._labels(wrong)}, so the derivative "
                "may be wrong. Either jac is wrong, or fun has a kink or a pole at the solution."
            )

    def forward(self, dparams: Any) -> tuple[Vector, list[str]]:
        """The flat dx for these changes of parameters, and what the user must be warned of."""
        known, slopes = self._problem._parameters, self._slopes
        parameters.require_known("dparams", dparams, known)
        (push, doubt), reach = np.zeros((2, len(self._x))), 0.0
        for name, given in dparams.items():
            block, entries = known[name].block, known[name].entries
            if block is None or entries is None:
                kind = type(known[name].value).__name__
                raise InputError(
                    f"the parameter {name!r} is a {kind}; only numbers and arrays of numbers have derivatives"
                )
            change = block.flat(f"dparams[{name!r}]", given, base=np.zeros(block.size))
            if not np.isfinite(change).all():
                raise InputError(f"dparams[{name!r}] must be finite")
            found = self._of_parameter(name)
            if found is None or _undefined(found[0], self._free)[change != 0].any():
                raise InputError(f"fun fails or is not finite when {name!r} moves, so there is no derivative")
            push, doubt = push + _finite(found[0]) @ change, doubt + _finite(found[1]) @ change
            reach = max(reach, largest(change) / _magnitude(entries))
        dx, cautions = self._solve(push, False)
        error = self._estimate(doubt + _finite(slopes.error) @ dx, False)
        floor = _NEGLIGIBLE_ELASTICITY * reach * slopes.sizes
        share = max(_share(error / unit, dx / unit, floor / unit) for unit in (slopes.sizes, 1.0))
        whole = np.zeros(self._problem.n)
        whole[self._function.kept] = dx
        return whole, cautions + self._inexact({"the derivative": share})

    def backward(self, weights: Vector) -> tuple[dict[str, Any], list[str]]:
        """The gradient of ``weights @ x`` by each parameter, and what the user must be warned of."""
        weights = weights[self._function.kept]
        adjoint, cautions = self._solve(weights, True)
        doubt = self._estimate(_finite(self._slopes.error).T @ adjoint, True)
        gradients, shares = {}, {}
        for name, parameter in self._problem._parameters.items():
            if parameter.block is None or parameter.entries is None:
                continue
            found, gradient = self._of_parameter(name), np.full(parameter.block.size, np.nan)
            if found is None and parameter.whole:
                continue
            if found is not None:
                S, error = map(_finite, found)
                gradient = S.T @ adjoint
                floor = _NEGLIGIBLE_ELASTICITY * (np.abs(weights) @ self._slopes.sizes)
                floor /= _magnitude(parameter.entries)
                shares[f"the gradient by {name!r}"] = _share(S.T @ doubt + error.T @ adjoint, gradient, floor)
                gradient[_undefined(found[0], adjoint != 0)] = np.nan
            if np.isnan(gradient).any():
                cautions.append(f"fun fails or is not finite when {name!r} moves, so its gradient holds NaN.")
            gradients[name] = parameter.block.dressed(gradient)
        return gradients, cautions + self._inexact(shares)

    def release(self) -> None:
        self._face.release()

    def _linearized(self, x: Vector) -> Slopes:
        function = self._function
        point = Sample.at(function, x)
        slopes = None if point is None else Slopes(function, x, point.J)
        inside = (function.lb < x) & (x < function.ub)
        if slopes is None or _undefined(slopes.J, inside)[inside].any():
            raise InputError("x has no derivative: the Jacobian of fun is not finite at the solution")
        return slopes

    def _on_face(self, nominal: Mask | None, settings: Settings) -> Sensitivity:
        function, J = self._function, _finite(self._slopes.J).copy()
        J.eliminate_zeros()
        point, lb, ub = Sample(self._x, self._slopes.s, J), function.lb, function.ub
        names = self._names()
        if nominal is not None:
            model = Normalized(function, point, nominal)
            point, lb, ub, names = model.extended(point), model.lb, model.ub, [*names, "the price level"]
        box = Problem(sp.csr_array(point.J.shape), np.zeros(len(lb)), lb, ub, names)
        # The function's own rounding is larger than that of a product of a matrix and a vector.
        return Sensitivity(point.J.sorted_indices(), point.x, point.s, box, settings, function.roundoff**0.75)

    def _solve(self, push: Vector, transposed: bool) -> tuple[Vector, list[str]]:
        found, cautions = self._face.solve(self._padded(push), transposed=transposed)
        return found[: len(push)], self._cautions + cautions

    def _estimate(self, push: Vector, transposed: bool) -> Vector:
        return self._face.estimate(self._padded(push), transposed=transposed)[: len(push)]

    def _padded(self, push: Vector) -> Vector:
        """With a zero for the equation that holds the price level, if there is one."""
        return np.pad(push, (0, len(self._face.x) - len(push)))

    def _of_parameter(self, name: str) -> tuple[Matrix, Matrix] | None:
        known = self._problem._parameters

        def fun(entries: Vector) -> Vector:
            try:
                return self._function.evaluate(
                    self._x, self._calls.fun(known | {name: known[name].with_entries(entries)})
                )
            except Exception:
                # A parameter has no bounds, so this is how a function tells what it does not take.
                return np.full(len(self._x), np.nan)

        if name not in self._by_parameter:
            entries = known[name].entries
            assert entries is not None
            self._by_parameter[name] = self._slopes.of_parameter(fun, entries) if len(entries) else None
        return self._by_parameter[name]

    def _inexact(self, shares: dict[str, float]) -> list[str]:
        inexact = [
            f"{what} has a relative error of about {min(share, 1.0):.0e}"
            for what, share in shares.items()
            if not share <= _TOLERATED_ERROR
        ]
        if not inexact:
            return []
        return [
            f"Finite differences are not accurate here: {first_few(inexact)}. fun may have a kink at the "
            "solution, be noisy or compute in single precision, or the solution may be nearly not unique."
        ]

    def _names(self) -> list[str]:
        names = self._problem.names
        return [names[i] if names else f"x[{i}]" for i in self._function.kept.tolist()]

    def _labels(self, chosen: Mask) -> str:
        names = self._names()
        return first_few(np.flatnonzero(chosen).tolist(), lambda i: names[i])


def _finite(M: Matrix) -> Matrix:
    return with_values(M, np.where(np.isfinite(M.data), M.data, 0.0))


def _undefined(M: Matrix, rows: Mask) -> Mask:
    """The columns that have no finite slope in one of these rows."""
    bad = ~np.isfinite(M.data) & rows[row_indices(M)]
    return np.bincount(M.indices[bad], minlength=M.shape[1]) > 0


def _magnitude(entries: Vector) -> float:
    return max(largest(entries[np.isfinite(entries)]), 1.0)


def _share(error: Vector, value: Vector, floor: Vector | float) -> float:
    """The largest error that is above its floor, relative to the largest value."""
    worst = largest(np.where(np.abs(error) <= floor, 0.0, error))
    return worst / max(largest(value), worst) if worst else 0.0
