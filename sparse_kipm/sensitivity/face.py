"""The derivative of a solution with respect to s, on the face of the box that the solution lies on."""

from collections.abc import Sequence
from types import SimpleNamespace

import numpy as np

from sparse_kipm.claims import exact
from sparse_kipm.claims.units import natural_units
from sparse_kipm.errors import InputError
from sparse_kipm.inputs.arrays import Mask, Matrix, Vector
from sparse_kipm.newton.system import Settings
from sparse_kipm.problem import Problem
from sparse_kipm.sensitivity.error_bounds import BoundedErrorSystem

#: The relative error that the terms of a linear problem have from being rounded a few times.
ROUNDING = 4e-15
#: A condition that holds to this share of its terms is an equation beyond doubt.
_BALANCED = 1e-11
#: How often the active set is corrected, where a loose tolerance left it in doubt.
_MAX_GUESSES = 8


class Sensitivity:
    """``M_FF dx_F = -ds_F`` for the variables F inside their bounds, and dx = 0 elsewhere.

    ds is the change of s at a fixed x: ``dq + dM x`` in a linear problem. The solution is accurate only
    to the user's tolerance, so it is first moved onto its face by a Newton step, which confirms F.

    Parameters
    ----------
    M, x, s
        The Jacobian, the solution, and the value of s there.
    box
        Holds the bounds and the names.
    noise
        The error of s as a share of its terms. What is within its reach counts as zero.

    Attributes
    ----------
    x
        The solution after the Newton step.
    free
        The set F.
    """

    def __init__(
        self, M: Matrix, x: Vector, s: Vector, box: Problem, settings: Settings, noise: float = ROUNDING
    ) -> None:
        self._M, self._box, self._settings = M, box, settings
        self._equations: BoundedErrorSystem | None = None
        self._sizes = abs(M)
        self._terms = self._sizes @ np.abs(x) + np.abs(s - M @ x)
        self._degenerate = np.zeros(len(x), dtype=bool)
        self.x, upper = x, box.ub - x < x - box.lb
        self.free, doubtful = self._guess(x, s)
        for _ in range(_MAX_GUESSES):
            self.release()
            if self.free.any():
                part = M if self.free.all() else M[self.free][:, self.free]
                self._equations = BoundedErrorSystem(part, settings)
            if not self.unique:
                self._degenerate = ~self.free & (box.lb < box.ub) & (np.abs(s) <= _BALANCED * self._terms)
                break
            wrong = self._step_onto_face(x, s, np.where(upper, box.ub, box.lb), noise)
            if not (doubtful := bool(wrong.any())):
                break
            upper = np.where(self.free & wrong, self.x >= box.ub, upper)
            self.free = self.free ^ wrong
        #: Whether x is too inexact to tell which bounds are active.
        self.doubtful = doubtful

    @classmethod
    def of(cls, problem: Problem, x: Vector, settings: Settings) -> "Sensitivity":
        """That of a solution of a linear problem."""
        return cls(problem.M, x, exact.affine(problem.M, x[None], problem.q), problem, settings)

    @property
    def unique(self) -> bool:
        """Whether the equations of the face have no other solution."""
        return self._equations is None or self._equations.regular

    def solve(self, push: Vector, *, transposed: bool = False) -> tuple[Vector, list[str]]:
        """dx for ``ds = push``, or the transpose of that map, and what the user must be warned of."""
        if not np.isfinite(push[self.free]).all():
            raise InputError("the derivative overflows: the direction is too large")
        dx, accurate = self._solve(-push, transposed, rough=False)
        if not (accurate or self.unique):
            raise InputError(self._refusal())
        return dx, list(self._cautions(accurate))

    def estimate(self, push: Vector, *, transposed: bool = False) -> Vector:
        """The same to a few digits, for estimates of errors."""
        return self._solve(-push, transposed, rough=True)[0]

    def release(self) -> None:
        if self._equations is not None:
            self._equations.release()
        self._equations = None

    def _solve(self, rhs: Vector, transposed: bool, *, rough: bool) -> tuple[Vector, bool]:
        dx, accurate = np.zeros(len(rhs)), True
        if self._equations is not None:
            dx[self.free], accurate = self._equations.solve(
                rhs[self.free], transposed=transposed, rough=rough
            )
        return dx, accurate

    def _guess(self, x: Vector, s: Vector) -> tuple[Mask, bool]:
        """The variables that are inside their bounds, and whether any of them is in doubt."""
        box = self._box
        room = np.minimum(x - box.lb, box.ub - x)
        inside = room > 0
        unclear = inside & (room < np.inf) & (np.abs(s) > _BALANCED * self._terms)
        if not unclear.any():
            return inside, False
        data = SimpleNamespace(M=self._M, q=s - self._M @ x, lb=box.lb, ub=box.ub)
        x_unit, s_unit = natural_units(data, 0.0)
        held = unclear & (room * s_unit <= np.abs(s) * x_unit)
        unclear &= (room > _BALANCED * x_unit) & (np.abs(s) > _BALANCED * s_unit)
        return inside & ~held, bool(unclear.any())

    def _step_onto_face(self, x: Vector, s: Vector, bound: Vector, noise: float) -> Mask:
        """Solve the equations of the face. Returns the variables whose bound or sign is then violated."""
        M, box, free = self._M, self._box, self.free
        step = np.where(free, 0.0, bound - x)
        step += self.estimate(s + M @ step)
        s = s + M @ step
        # How far the noise in the terms moves x, from random samples, and how far that moves s.
        samples = np.random.default_rng(0).normal(size=(2, len(x))) * self._terms
        x_blur = noise * sum(np.abs(self.estimate(sample)) for sample in samples) + 1e-3 * np.abs(step) * free
        s_blur = noise * self._terms + self._sizes @ x_blur
        room = np.minimum(x - box.lb + step, box.ub - x - step)
        margin = np.where(free, room, np.where(bound == box.lb, s, -s))
        blur, movable = np.where(free, x_blur + noise * np.abs(x), s_blur), box.lb < box.ub
        self.x = np.where(free, np.clip(x + step, box.lb, box.ub), bound)
        self._degenerate = movable & (np.abs(margin) <= blur)
        return movable & (margin < -blur)

    def _cautions(self, accurate: bool) -> Sequence[str]:
        cautions = []
        if self.doubtful:
            cautions.append(
                "The solution is too inexact to tell which variables are on their bounds, so the derivative "
                "may be wrong. Solve with a smaller tol."
            )
        if self._degenerate.any():
            cautions.append(
                f"The solution is degenerate: {self._degenerate_variables()}. x has only one-sided "
                "derivatives there, and this one may not be the side that you want."
            )
        if not self.unique:
            cautions.append(
                "The solution is not unique: the Jacobian is singular to working precision on the variables "
                "that are inside their bounds. This is one derivative of many, which agree only on what all "
                "solutions share."
            )
        elif not accurate:
            cautions.append("The equations of the derivative are so ill-conditioned that it may be inexact.")
        return cautions

    def _refusal(self) -> str:
        causes = ["the solution is not unique"]
        if self._degenerate.any():
            causes.append(f"it is degenerate ({self._degenerate_variables()})")
        if self.doubtful:
            causes.append("it is too inexact to tell which bounds are active (solve with a smaller tol)")
        return (
            "x has no derivative in this direction: the Jacobian is singular to working precision on the "
            f"variables that are inside their bounds, so {', or '.join(causes)}"
        )

    def _degenerate_variables(self) -> str:
        names, first = self._box.names, int(self._degenerate.argmax())
        example = names[first] if names else f"x[{first}]"
        return f"{self._degenerate.sum()} variable(s), such as {example}, are on a bound with s = 0"
