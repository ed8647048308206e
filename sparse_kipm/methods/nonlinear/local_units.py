"""Sizes for x and s near a point, and the merit function that is measured in them."""

from dataclasses import dataclass

import numpy as np

from sparse_kipm.claims.solution import violation
from sparse_kipm.inputs.arrays import Matrix, Vector, largest, row_indices, with_values
from sparse_kipm.methods.fallbacks.semismooth import fischer_burmeister
from sparse_kipm.methods.nonlinear.function import Model
from sparse_kipm.presolve.scaling import Scaled, Scaling

#: Sizes spread from variable to variable along the rows for at most this many sweeps.
_SWEEPS = 8
#: In one step, the size of a variable falls to no less than this share of what it was.
_DECAY = 0.3
#: It never falls below this share of its first size.
_FLOOR = 1e-3
#: The weight of the products x s in the merit (Chen, Chen and Kanzow).
_PENALTY = 0.05


@dataclass(frozen=True, eq=False)
class Sample:
    """A point at which the model and its Jacobian are finite."""

    x: Vector
    s: Vector
    J: Matrix
    #: Whether J may be a secant update of an earlier Jacobian.
    secant: bool = False

    @classmethod
    def at(cls, model: Model, x: Vector) -> "Sample | None":
        s = model.value(x)
        J = model.jacobian(x) if np.isfinite(s).all() else None
        return None if J is None else cls(x, s, J)

    @classmethod
    def estimated(cls, model: Model, x: Vector) -> "Sample | None":
        """The same with a Jacobian that may be a secant update of an earlier one."""
        s = model.value(x)
        J = model.estimate(x) if np.isfinite(s).all() else None
        return None if J is None else cls(x, s, J, secant=not model.is_fresh(J))


@dataclass(frozen=True, eq=False)
class Units:
    """x and s are divided by these."""

    x: Vector
    s: Vector

    @classmethod
    def near(cls, model: Model, point: Sample, magnitudes: Vector | None = None) -> "Units":
        """A row's unit is the sum of its terms, and a variable's is how much of it would match a row.

        A change of the user's units changes these with it, and so leaves the scaled problem as it was.
        """
        A, rows = with_values(point.J, np.abs(point.J.data)), row_indices(point.J)
        sizes = np.abs(point.x) if magnitudes is None else magnitudes
        unsettled = np.ones(len(sizes), dtype=bool)
        for _ in range(_SWEEPS):
            terms = A @ sizes
            terms = np.where(terms > 0, terms, np.abs(point.s))
            shares = np.zeros(len(sizes))
            np.maximum.at(shares, A.indices, A.data / np.where(terms > 0, terms, np.inf)[rows])
            found = unsettled & (shares > 1e-300)
            sizes, unsettled = np.where(found, 1 / shares, sizes), unsettled & ~found
            if sizes.all() or not found.any():
                break
        sizes = np.minimum(np.where(sizes > 0, sizes, 1.0), model.ub - model.lb)
        terms = A @ sizes
        terms = np.where(terms > 0, terms, np.abs(point.s))
        return cls(sizes, np.where(terms > 0, terms, 1.0))

    @classmethod
    def symmetric(cls, model: Model, point: Sample) -> "Units":
        """Return the equilibration of the linear methods, which preserves symmetry and monotonicity."""
        scaling = Scaling(point.J, np.ones(len(point.x), dtype=bool))
        units = cls(scaling.columns, 1 / scaling.rows)
        lcp = units.linearized(model, point)
        size = largest(violation(lcp, lcp.origin, lcp.q)) or 1.0
        return cls(size * units.x, size * units.s)

    def merit(self, model: Model, x: Vector, s: Vector) -> float:
        """The norm of the penalized Fischer-Burmeister equations; infinite where s is not finite."""
        if not np.isfinite(s).all():
            return np.inf
        below, above, force = (x - model.lb) / self.x, (model.ub - x) / self.x, s / self.s
        value = fischer_burmeister(below, -fischer_burmeister(above, -force)[0])[0]
        # Alone, that hardly minds how large s grows while x is near the bound that s pushes it to.
        product = force * np.minimum(np.where(force > 0, below, above), 1.0)
        norm = float(np.linalg.norm(value + _PENALTY * product))
        return norm if norm < np.inf else np.inf

    def linearized(self, model: Model, point: Sample) -> Scaled:
        """The LCP for the step from `point`."""
        J = point.J
        M = with_values(J, J.data * self.x[J.indices] / self.s[row_indices(J)])
        lb, ub = (model.lb - point.x) / self.x, (model.ub - point.x) / self.x
        return Scaled(M, point.s / self.s, lb, ub, self.x, self.s)

    def moved(self, model: Model, x: Vector, step: Vector) -> Vector:
        """Where a step of the LCP at x ends. One that reaches a bound lands on it exactly."""
        nearly = (1 - 1e-14) / self.x
        target = np.where(step <= (model.lb - x) * nearly, model.lb, x + self.x * step)
        return model.project(np.where(step >= (model.ub - x) * nearly, model.ub, target))


class Gauge:
    """Units that follow the iterates. They lag behind, or a row whose terms vanish would never look small."""

    def __init__(self, model: Model, start: Sample) -> None:
        self._model, self._magnitudes = model, np.abs(start.x)
        self.units = Units.near(model, start)
        self._least = _FLOOR * self.units.x

    def follow(self, point: Sample) -> None:
        self._magnitudes = np.maximum(np.maximum(np.abs(point.x), _DECAY * self._magnitudes), self._least)
        self.units = Units.near(self._model, point, self._magnitudes)
