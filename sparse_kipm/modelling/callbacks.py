"""Nonlinear rows as the function and the Jacobian that a solver asks for."""

import numpy as np
import scipy.sparse as sp

from sparse_kipm.inputs.arrays import Indices, Matrix, Vector, row_indices, with_values
from sparse_kipm.modelling.expressions import Expressions


class System:
    """The rows ``My + q + Pf(x)``, where x is `base` with the first entries of y at `variables`."""

    def __init__(
        self, M: Matrix, q: Vector, P: Matrix, terms: Expressions, variables: Indices, base: Vector
    ) -> None:
        self._M, self._q, self._P = M, q, P
        self._terms, self._variables, self._base = terms, variables, base
        count = len(variables)
        self._spread = sp.csr_array(
            (np.ones(count), (variables, np.arange(count))), shape=(len(base), M.shape[1])
        )
        # The pattern stays the same where derivatives vanish, so that one analysis serves every Jacobian.
        self._pattern = (abs(M) + abs(P) @ terms.pattern @ self._spread).sorted_indices()
        self._keys, self._linear = _keys(self._pattern), np.zeros(self._pattern.nnz)
        stored = M.data != 0
        self._linear[np.searchsorted(self._keys, _keys(M)[stored])] = M.data[stored]

    def function(self, y: Vector) -> Vector:
        """The rows at y; NaN where one is undefined."""
        with np.errstate(all="ignore"):
            values: Vector = self._M @ y + self._q + self._P @ self._terms.values(self._point(y))
        return values

    def jacobian(self, y: Vector) -> Matrix:
        """Their derivatives at y."""
        part = self._P @ (self._terms.jacobian(self._point(y)) @ self._spread)
        data = self._linear.copy()
        with np.errstate(all="ignore"):
            data[np.searchsorted(self._keys, _keys(part))] += part.data
        return with_values(self._pattern, data)

    def _point(self, y: Vector) -> Vector:
        x = self._base.copy()
        x[self._variables] = y[: len(self._variables)]
        return x


def _keys(M: Matrix) -> Indices:
    """The place of each stored entry in the dense matrix."""
    return np.asarray(row_indices(M).astype(np.int64) * M.shape[1] + M.indices)
