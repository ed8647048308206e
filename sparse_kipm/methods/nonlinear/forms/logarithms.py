"""A model in the logarithms of the distances to its bounds.

Concentrations, and prices under constant elasticities, enter through products and powers, which are nearly
linear in logarithms. The linearized problem then no longer finds false solutions on bounds that are inactive.
"""

import numpy as np

from sparse_kipm.inputs.arrays import Mask, Matrix, Vector, with_values
from sparse_kipm.methods.nonlinear.function import Model
from sparse_kipm.methods.nonlinear.local_units import Sample

#: The distance to a bound can fall to this share of what it is at the start. There it counts as zero.
_LEAST_SHARE = 1e-30


def off_one_bound(model: Model, x: Vector) -> Mask:
    """Mark the variables that have exactly one finite bound, and are not on it."""
    one_sided = np.isfinite(model.lb) != np.isfinite(model.ub)
    return np.asarray(one_sided & (model.lb < x) & (x < model.ub))


class InLogarithms(Model):
    """Each variable that starts off its only bound becomes ``1 + log(distance / distance at the start)``.

    The sign is turned for an upper bound, so that the variable still rises with x.
    """

    def __init__(self, model: Model, start: Vector) -> None:
        self._model, self._chosen = model, off_one_bound(model, start)
        lower = np.isfinite(model.lb)
        self._bounds = np.where(lower, model.lb, model.ub)[self._chosen]
        self._offsets = start[self._chosen] - self._bounds
        self._signs = np.sign(self._offsets)
        limit = 1 + np.log(_LEAST_SHARE)
        self.lb = np.where(self._chosen & lower, limit, model.lb)
        self.ub = np.where(self._chosen & ~lower, -limit, model.ub)

    def converted(self, start: Sample) -> Sample:
        """Return the start in these variables."""
        y = start.x.copy()
        y[self._chosen] = self._signs
        return Sample(y, start.s, self._chained(y, start.J))

    def original(self, y: Vector) -> Vector:
        return self._model.original(self._inner_point(y))

    def value(self, y: Vector) -> Vector:
        return self._model.value(self._inner_point(y))

    def jacobian(self, y: Vector) -> Matrix | None:
        J = self._model.jacobian(self._inner_point(y))
        return None if J is None else self._chained(y, J)

    def _distances(self, y: Vector) -> Vector:
        return self._offsets * np.exp(self._signs * y[self._chosen] - 1)

    def _inner_point(self, y: Vector) -> Vector:
        x = y.copy()
        x[self._chosen] = self._bounds + self._distances(y)
        return x

    def _chained(self, y: Vector, J: Matrix) -> Matrix:
        slopes = np.ones(len(y))
        slopes[self._chosen] = np.abs(self._distances(y))
        return with_values(J, J.data * slopes[J.indices])
