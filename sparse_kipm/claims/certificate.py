"""The test behind "infeasible": whether a vector y is a Farkas certificate.

If y_i >= 0 wherever lb_i is finite and y_i <= 0 wherever ub_i is, every solution has y'(Mx + q) >= 0. So y
proves that there is none if the supremum of y'(Mx + q) over the box is negative. That supremum is finite only
if each entry of M'y is zero or points toward a finite bound.
"""

from dataclasses import dataclass

import numpy as np

from sparse_kipm.claims import exact
from sparse_kipm.claims.units import Data
from sparse_kipm.inputs.arrays import Matrix, Vector, largest, with_values

#: An entry of M'y counts as zero up to this share of the same entry of |M|'|y|. It covers the rounding of y.
STRICT = 1e-15
#: The same share where M was computed, so that its dependent rows are dependent only up to rounding.
LENIENT = 1e-13
#: A y that misses by more than this share in plain floating point is rejected without exact arithmetic.
_HOPELESS = 1e-10
#: The margin must be at least this share of the sum of its terms' magnitudes.
_MIN_MARGIN = 1e-12
#: The relative margin must also be this many times the largest share of M'y that was counted as zero.
_MARGIN_OVER_ERROR = 1e3
#: y'My counts as zero up to this share of |y|'|M||y|.
_ZERO_CURVATURE = 1e-19
#: An entry of M with at most this many significant bits is taken to be exact, and not the result of rounding.
_EXACT_BITS = 40


@dataclass(frozen=True, eq=False)
class Inequality:
    """The aggregated inequality ``y'(Mx + q) <= -margin``, which holds on the whole box if `excess` is zero.

    `slope` is M'y. `excess` has the magnitudes of its entries that point toward an infinite bound, and
    `weight` is the sum of the magnitudes of the margin's terms.
    """

    margin: float
    weight: float
    slope: Vector
    excess: Vector

    @classmethod
    def of(cls, data: Data, y: Vector, slope: Vector | None = None) -> "Inequality":
        slope = data.M.T @ y if slope is None else slope
        corner = np.where(slope > 0, data.ub, data.lb)
        unbounded = np.isinf(corner)
        corner = np.where(unbounded, np.clip(0.0, data.lb, data.ub), corner)
        weight = np.abs(y) @ np.abs(data.q) + np.abs(slope) @ np.abs(corner)
        return cls(-float(y @ data.q + slope @ corner), float(weight), slope, np.abs(slope) * unbounded)

    @property
    def clear(self) -> bool:
        """Whether the margin is more than the rounding of the data."""
        return self.margin > _MIN_MARGIN * self.weight


def with_right_signs(data: Data, y: Vector) -> Vector:
    """Return y with zeros for its negative entries where lb is finite and its positive ones where ub is."""
    return np.where(np.isfinite(np.where(y < 0, data.lb, data.ub)), 0.0, y)


def proves_infeasible(data: Data, y: Vector, zero: float = LENIENT) -> bool:
    """Whether y'(Mx + q) < 0 on the whole box, where a solution would make it nonnegative.

    Every comparison is between sums of the same terms, so the units of rows and columns do not matter.
    """
    if not 0 < largest(y) < np.inf or not np.array_equal(y, with_right_signs(data, y)):
        return False
    M = data.M
    terms, slope = with_values(M, np.abs(M.data)).T @ np.abs(y), M.T @ y
    if (Inequality.of(data, y, slope).excess > _HOPELESS * terms).any():
        return False
    inequality = Inequality.of(data, y, exact.affine(M.T.tocsr(), y[None], np.zeros(len(y))))
    share = largest(inequality.excess / np.where(terms > 0, terms, 1.0))
    small = share <= zero and _MARGIN_OVER_ERROR * share * inequality.weight <= inequality.margin
    return inequality.clear and small and not _is_curved(M, y, inequality.slope, terms)


def _is_curved(M: Matrix, y: Vector, slope: Vector, terms: Vector) -> bool:
    """Whether y'My is positive beyond all rounding, as along the softest mode of a long beam.

    M is then regular, although each entry of M'y may be tiny beside its terms. If M'y were zero, y'My would
    be too. Errors in y change that sum only by their product with (M + M')y, and errors in M count only for
    entries that have so many digits that they may have been rounded.
    """
    curvature, size = float(y @ slope), np.abs(y)
    if not curvature > _ZERO_CURVATURE * (size @ terms):
        return False
    rounded = np.abs(M.data) * (np.ldexp(np.frexp(M.data)[0], _EXACT_BITS) % 1 != 0)
    error_of_M = 4 * exact.ROUNDOFF * (size @ (with_values(M, rounded) @ size))
    error_of_y = LENIENT * (size @ np.abs(exact.affine(M, y[None], slope)))
    return bool(curvature > error_of_M + error_of_y)
