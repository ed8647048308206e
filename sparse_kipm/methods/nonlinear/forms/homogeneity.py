"""Models that determine only relative prices, because they have no numeraire.

A model is homogeneous in some variables, the *nominal* ones, if multiplying them by t multiplies each s_i by
a power of t. Its Jacobian is singular at every solution, and elsewhere Newton's step tends to the origin or
to infinity, where the residual is small and means nothing. So the level of those variables is held.
"""

import numpy as np
import scipy.sparse as sp

from kipm_backends.switches import Switch
from sparse_kipm.inputs.arrays import Mask, Matrix, Vector, largest, row_indices, with_values
from sparse_kipm.methods.nonlinear.function import Function, Model
from sparse_kipm.methods.nonlinear.local_units import Sample, Units
from sparse_kipm.newton.system import LinearFailure, NewtonSystem, Settings

_PRICE_LEVEL = Switch("price-level", "Hold the price level of a model without a numeraire.")
#: A vector counts as a null vector if the matrix, whose rows have unit norm, shrinks it to this share.
_NULL_TOLERANCE = 1e-5
#: In some row, the terms of the nominal variables must cancel from at least this share.
_LEAST_CANCELLATION = 3e-4
#: The Jacobian is compared at this many pairs of points at most.
_MAX_PAIRS = 8
#: Large models get fewer pairs: together they may have this many entries.
_PAIR_BUDGET_NONZEROS = 400_000
_MAX_SCREENING_SWEEPS = 50


def probe_point(function: Function, x: Vector, seed: int = 0) -> Sample | None:
    """Return a random point near x, at which no symmetry of x or of the data holds by accident."""
    if len(x) < 2:
        return None
    sizes = np.minimum(function.sizes, function.ub - function.lb)
    inward = np.where(function.ub - x > x - function.lb, sizes, -sizes)
    return Sample.at(function, x + inward * np.random.default_rng(seed).uniform(0.01, 0.06, len(x)))


def nominal_variables(
    function: Function, start: Sample, probe: Sample | None, settings: Settings
) -> Mask | None:
    """Return the variables in which the model is homogeneous, if there are any.

    With v marking them, Euler's theorem says ``J (v x) = k s`` for some degrees k. Two points eliminate k,
    and leave equations ``A v = 0``. Further points are added while these have other solutions too.
    """
    candidates, blocks = np.ones(len(start.x), dtype=bool), []
    probe = probe or probe_point(function, start.x, 1)
    for count in range(min(_MAX_PAIRS, 2 + _PAIR_BUDGET_NONZEROS // (1 + start.J.nnz)) + 1):
        other = probe_point(function, start.x, count + 1) if count else start
        if probe is None or other is None:
            return None
        blocks.append(_euler_equations(probe, other))
        A = sp.csr_array(sp.vstack(blocks, format="csr")) if count else blocks[0]
        candidates = _screened(A, candidates)
        if candidates.sum() < 2:
            return None
        # The start alone only screens: zeros and equal entries in it give null vectors that mean nothing.
        if count.bit_count() == 1:
            nominal = candidates.copy()
            nominal[candidates] = _nearest_to_ones(A[:, np.flatnonzero(candidates)], settings) > 0.5
            # Variables with next to no influence pass for nominal too, although nothing cancels.
            if largest(abs(A) @ nominal.astype(float)) < _LEAST_CANCELLATION:
                return None
            if largest(A @ nominal.astype(float)) < _NULL_TOLERANCE:
                return nominal if _PRICE_LEVEL.on else None
    return None


def _euler_equations(first: Sample, second: Sample) -> Matrix:
    """Return the rows ``s2 J1 x1 - s1 J2 x2``, each divided by the size of its terms."""
    left, right = (
        with_values(one.J, other.s[row_indices(one.J)] * one.J.data * one.x[one.J.indices])
        for one, other in ((first, second), (second, first))
    )
    sizes = sum(np.bincount(row_indices(part), np.abs(part.data), len(first.x)) for part in (left, right))
    block = sp.csr_array(left - right)
    block.data /= np.asarray(sizes)[row_indices(block)]
    return block


def _screened(A: Matrix, candidates: Mask) -> Mask:
    """Drop the variables that no null vector of zeros and ones can hold, at the cost of a few products.

    An entry rules its variable out if it exceeds the sum of the entries of the other sign in its row.
    """
    candidates, count = candidates.copy(), A.shape[0]
    rows, columns, values = row_indices(A), A.indices, A.data
    for _ in range(_MAX_SCREENING_SWEEPS):
        kept = candidates[columns]
        rows, columns, values = rows[kept], columns[kept], values[kept]
        positive, negative = (np.bincount(rows, np.maximum(part, 0.0), count) for part in (values, -values))
        unbalanced = np.abs(values) > np.where(values > 0, negative[rows], positive[rows]) + _NULL_TOLERANCE
        if not unbalanced.any():
            break
        candidates[columns[unbalanced]] = False
    return candidates


def _nearest_to_ones(A: Matrix, settings: Settings) -> Vector:
    """Return the null vector of A that is nearest to all ones, by penalized least squares, or else 0."""
    rows, n = A.shape
    system = NewtonSystem(sp.csr_array(sp.block_array([[None, A.T], [-A, None]], format="csr")), settings)
    try:
        system.factorize(np.full(n + rows, _NULL_TOLERANCE))
        return system.solve(np.repeat([_NULL_TOLERANCE, 0.0], [n, rows]), 1e-3 * _NULL_TOLERANCE)[:n]
    except LinearFailure:
        return np.zeros(n)
    finally:
        system.release()


class Normalized(Model):
    """The model with one more equation, which holds a sum of the prices, and with its multiplier.

    Walras's law makes the multiplier zero. A single numeraire would fail if that good turned out free.
    """

    def __init__(self, model: Model, start: Sample, nominal: Mask) -> None:
        units, level = Units.near(model, start), nominal * start.x
        # Prices are those whose own condition is of degree 0. Incomes may start far off, so they stay out.
        prices = nominal & (np.abs(start.J @ level) <= _NULL_TOLERANCE * (abs(start.J) @ np.abs(level)))
        prices = prices if level[prices].any() else nominal
        self._model, self._row, self._column = model, prices / units.x, prices * units.s
        self._row *= np.where(start.x < 0, -1.0, 1.0)
        self._level = self._row @ start.x or 1.0
        self._border = sp.csr_array(-self._column[:, None]), sp.csr_array(self._row[None])
        self.lb, self.ub = np.append(model.lb, -np.inf), np.append(model.ub, np.inf)
        self._inner_jacobian: Matrix | None = None

    def extended(self, point: Sample) -> Sample:
        """Return the user's point as one of this model, with a multiplier of zero."""
        J = self._bordered(point.J)
        assert J is not None
        return Sample(
            np.append(point.x, 0.0), np.append(point.s, self._row @ point.x - self._level), J, point.secant
        )

    def original(self, x: Vector) -> Vector:
        return self._model.original(x[:-1])

    def value(self, x: Vector) -> Vector:
        return np.append(self._model.value(x[:-1]) - x[-1] * self._column, self._row @ x[:-1] - self._level)

    def jacobian(self, x: Vector) -> Matrix | None:
        return self._bordered(self._model.jacobian(x[:-1]))

    def estimate(self, x: Vector) -> Matrix | None:
        return self._bordered(self._model.estimate(x[:-1]))

    def is_fresh(self, J: Matrix) -> bool:
        return self._inner_jacobian is not None and self._model.is_fresh(self._inner_jacobian)

    def _bordered(self, J: Matrix | None) -> Matrix | None:
        self._inner_jacobian, (column, row) = J, self._border
        return None if J is None else sp.block_array([[J, column], [row, sp.csr_array((1, 1))]], format="csr")
