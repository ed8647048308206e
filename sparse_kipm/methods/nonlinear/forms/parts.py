"""Separate parts of a model: groups of variables and conditions that share no entry of the Jacobian."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from sparse_kipm.inputs.arrays import Indices, Matrix, Vector, row_indices
from sparse_kipm.methods.nonlinear.function import Model


class Parts:
    """Keeps the best point of each part, so that one without a solution does not spoil the others.

    The parts are only a guess, since an entry may vanish where the Jacobians were taken. A combined point is
    tested on the whole function like any other.
    """

    def __init__(self, jacobians: Sequence[Matrix], x: Vector) -> None:
        rows = np.concatenate([row_indices(J)[J.data != 0] for J in jacobians]).astype(np.int32)
        columns = np.concatenate([J.indices[J.data != 0] for J in jacobians]).astype(np.int32)
        graph = sp.csr_array((np.ones(len(rows)), (rows, columns)), shape=(len(x), len(x)))
        #: The number of parts, and the part of each variable.
        self.count, labels = connected_components(graph, directed=False)
        self.labels: Indices = labels
        #: The least residual that each part has had, and the point that combines where it had it.
        self.residuals, self.best = np.full(self.count, np.inf), x

    def see(self, x: Vector, violations: Vector) -> None:
        residuals = np.zeros(self.count)
        np.maximum.at(residuals, self.labels, violations)
        better = residuals < self.residuals
        self.residuals = np.where(better, residuals, self.residuals)
        self.best = np.where(better[self.labels], x, self.best)


class Part(Model):
    """The model in some of its variables, with the others held at `base`."""

    def __init__(self, model: Model, variables: Indices, base: Vector) -> None:
        self._model, self._variables, self._base = model, variables, base
        self.lb, self.ub = model.lb[variables], model.ub[variables]

    def original(self, x: Vector) -> Vector:
        whole = self._base.copy()
        whole[self._variables] = x
        return whole

    def value(self, x: Vector) -> Vector:
        return self._model.value(self.original(x))[self._variables]

    def jacobian(self, x: Vector) -> Matrix | None:
        J = self._model.jacobian(self.original(x))
        return None if J is None else J[self._variables][:, self._variables]
