"""The complementarity conditions as nonsmooth equations, and regularized steps for them."""

import numpy as np
import scipy.sparse as sp

from sparse_kipm.inputs.arrays import Matrix, Vector, largest, row_indices, with_values
from sparse_kipm.methods.fallbacks.semismooth import fischer_burmeister
from sparse_kipm.methods.nonlinear.function import Model
from sparse_kipm.methods.nonlinear.local_units import Sample, Units
from sparse_kipm.methods.nonlinear.subproblems import Subproblems

#: The residual of the Newton equations, as a share of their right side.
_FORCING = 1e-6


class FischerBurmeister:
    """``phi(x - lb, -phi(ub - x, -s))`` in the given units, with the Fischer-Burmeister function phi.

    Its Jacobian is ``diag(by_x) + diag(by_s) J``.
    """

    def __init__(self, model: Model, units: Units, x: Vector, s: Vector) -> None:
        self._units = units
        inner, inner_by_gap, inner_by_s = fischer_burmeister((model.ub - x) / units.x, -s / units.s)
        self.values, by_gap, by_inner = fischer_burmeister((x - model.lb) / units.x, -inner)
        self._by_x, self._by_s = by_gap + by_inner * inner_by_gap, by_inner * inner_by_s
        self.values[~np.isfinite(s)] = np.inf
        norm = float(np.linalg.norm(self.values))
        self.norm = norm if norm < np.inf else np.inf

    def newton_step(self, subproblems: Subproblems, point: Sample, weight: Vector | float) -> Vector:
        """Return the step in the user's units, with the proximal term ``weight * step`` added to scaled s."""
        system = subproblems.system(self._through_s(point.J))
        system.factorize(self._by_x + weight * self._by_s)
        return self._units.x * system.solve(-self.values, _FORCING * largest(self.values))

    def least_squares_step(
        self, subproblems: Subproblems, point: Sample, sizes: Vector, damping: float
    ) -> Vector:
        """Return the step d that minimizes ``|H d + values|^2 + damping |d / sizes|^2``.

        H is the Jacobian of the equations. The augmented system is quasi-definite, and is as sparse as H,
        which the normal equations are not.
        """
        n, H = len(point.x), sp.csr_array(self._through_s(point.J) + sp.diags_array(self._by_x))
        H = with_values(H, H.data * (sizes / self._units.x)[H.indices])
        system = subproblems.system(sp.csr_array(sp.block_array([[None, H.T], [-H, None]], format="csr")))
        system.factorize(np.full(2 * n, damping**0.5))
        return sizes * system.solve(np.append(np.zeros(n), self.values), _FORCING * largest(self.values))[:n]

    def _through_s(self, J: Matrix) -> Matrix:
        """Return ``diag(by_s) J`` in the given units."""
        units = self._units
        return with_values(J, J.data * units.x[J.indices] * (self._by_s / units.s)[row_indices(J)])
