"""Properties of a matrix, which the conditions of the stages and the choice of a backend depend on."""

from functools import cached_property

import numpy as np

from sparse_kipm.inputs.arrays import Matrix, Vector, magnitudes_times, times_magnitudes

#: Up to this many variables, a dense factorization takes less time than a sparse library's overhead.
_MAX_TINY_SIZE = 150


def is_dense(M: Matrix) -> bool:
    """Whether M is tiny, or has half of all entries."""
    n = M.shape[0]
    return bool(n <= _MAX_TINY_SIZE or 2 * len(M.data) >= n * n)


class Traits:
    """Each trait is detected when it is first asked for. A nonnegative diagonal added to M keeps them."""

    def __init__(self, M: Matrix) -> None:
        self.M = M

    @cached_property
    def diagonal(self) -> Vector:
        """M's diagonal, which must not be changed. Finding it takes longer than a product with M."""
        return np.asarray(self.M.diagonal())

    @cached_property
    def dominant(self) -> bool:
        """Whether the diagonal is positive, and at least the sum of the rest in every row or every column."""
        M, diagonal = self.M, self.diagonal
        if not (diagonal > 0).all():
            return False
        limit, ones = (2 + 1e-10) * diagonal, np.ones(len(diagonal))
        if (self.row_magnitudes <= limit).all():
            return True
        return bool((times_magnitudes(ones, M) <= limit).all())

    @cached_property
    def row_magnitudes(self) -> Vector:
        return magnitudes_times(self.M, np.ones(self.M.shape[0]))

    @cached_property
    def stiff(self) -> bool:
        """Whether M is like a stiffness matrix: nearly all of its diagonal positive, and mostly symmetric.

        The skew part is measured on one random vector. It is the larger part in markets and KKT systems.
        """
        M, n = self.M, self.M.shape[0]
        if np.count_nonzero(self.diagonal > 0) < 0.95 * n:
            return False
        probe = np.random.default_rng(0).random(n) - 0.5
        ahead, back = M @ probe, M.T @ probe
        return bool(np.linalg.norm(ahead - back) < 0.5 * np.linalg.norm(ahead + back))

    @cached_property
    def diffusive(self) -> bool:
        """Whether the entries off the diagonal are mostly negative, as in any diffusion."""
        positive = (self.row_magnitudes.sum() + self.M.data.sum()) / 2
        return bool(positive - self.diagonal.sum() < 0.25 * (positive - self.M.data.sum()))

    @cached_property
    def z_matrix(self) -> bool:
        """Whether no entry off the diagonal is positive."""
        return bool(np.count_nonzero(self.M.data > 0) == np.count_nonzero(self.diagonal > 0))

    def of(self, M: Matrix) -> "Traits":
        """The traits of M, a principal submatrix in other units. Dominance holds in the former units."""
        traits = Traits(M)
        traits.dominant = self.dominant
        return traits
