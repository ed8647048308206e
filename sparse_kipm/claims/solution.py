"""The test behind "solved": a bound on the natural residual that holds in exact arithmetic."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from sparse_kipm.claims import exact
from sparse_kipm.claims.exact import ROUNDOFF
from sparse_kipm.claims.units import Data, at_origin, natural_units, rough_units
from sparse_kipm.inputs.arrays import (
    Indices,
    Mask,
    Matrix,
    Vector,
    dense_view,
    largest,
    magnitudes_times,
)

#: Row i may miss by this share of |q_i|, about its last digit, after a correction has failed to meet it.
LAST_DIGITS = 16 * ROUNDOFF
#: The residual must also be this small, or within `tol`, in the problem's natural units.
_RELATIVE_TOLERANCE = 1e-6


class Box(Protocol):
    """Whatever has bounds: a problem, or a nonlinear function."""

    @property
    def lb(self) -> Vector: ...

    @property
    def ub(self) -> Vector: ...


def violation(box: Box, x: Vector, s: Vector) -> Vector:
    """Return the natural residual ``clip(s, x - ub, x - lb)``.

    The usual form, ``x - clip(x - s, lb, ub)``, is equal to it but loses s to rounding when x is huge.
    """
    return np.minimum(np.maximum(s, x - box.ub), x - box.lb)


def residual(data: Data, x: Vector) -> float:
    """The largest natural residual of x, in plain floating point; infinite if that overflows."""
    s = data.M @ x + data.q
    return largest(violation(data, x, s)) if largest(x) + largest(s) / 2 < np.inf else np.inf


@dataclass(frozen=True, eq=False)
class Measurement:
    """A point rounded to doubles, its s, the residual that was measured before rounding, and if it passed."""

    x: Vector
    s: Vector
    residual: float
    passed: bool


class SolutionTest:
    """Tests that a point's natural residual is at most `tol`, and is also small in natural units.

    No allowance grows with x, because iterates that diverge along a null vector would then pass any test.
    Instead s is computed in floating point with a bound on its error, and the rows in which that error could
    change the verdict are evaluated again exactly.
    """

    def __init__(self, data: Data, tol: float) -> None:
        self._data, self._tol, self._relative = data, tol, max(tol, _RELATIVE_TOLERANCE)

    def measure(self, parts: Vector, *, forgiving: bool = False) -> Measurement:
        """Test the exact sum of `parts`. If `forgiving`, the last digits of q need not be met."""
        data, tol = self._data, self._tol
        M, q, x = data.M, data.q, exact.rounded(parts)
        plain = s = M @ x + q
        if np.count_nonzero(np.isfinite(x) & np.isfinite(s)) < len(x):
            return Measurement(x, plain, np.inf, False)
        below, above = exact.distance(parts, data.lb), -exact.distance(parts, data.ub)
        rounding, count = _rounding(M, x, q)
        # A sum of k products has an error of at most about k roundings of the sum of their magnitudes.
        error = (count + 4) * rounding

        def failing(error: Vector | float, allowed: Vector | float, reach: Vector | float) -> Mask:
            """The rows where s, give or take `error`, exceeds `allowed` and x is not within `reach` of the
            bound that this sign of s asks for.
            """
            too_high: Mask = (s + error > allowed) & (below > reach)
            too_low: Mask = (error - s > allowed) & (above > reach)
            return too_high | too_low

        def measured(passed: bool) -> Measurement:
            return Measurement(x, plain, largest(np.minimum(np.maximum(s, -above), below)), passed)

        for allowed, reach, last in self._allowances(rounding):
            unsure = failing(error, allowed, reach)
            if not np.count_nonzero(unsure):
                return measured(True)
            if not forgiving and np.count_nonzero(failing(-error, tol, tol)):
                break  # Some row misses `tol` whatever its rounding error is.
            (rows,) = (unsure & (error > (0.0 if last else tol / 2))).nonzero()
            if len(rows):
                s = s.copy()
                s[rows], error[rows] = exact.affine(M[rows], parts, q[rows]), 0.0
            if forgiving and last:
                excess = np.sign(s) * np.maximum(np.abs(s) - LAST_DIGITS * np.abs(q), 0.0)
                s = np.where(failing(0.0, allowed, reach), excess, s)
            if not largest(s) < np.inf:
                break
            if (last or len(rows)) and not np.count_nonzero(failing(error, allowed, reach)):
                return measured(True)
        return measured(False)

    def _allowances(self, rounding: Vector) -> Iterator[tuple[Vector, Vector | float, bool]]:
        """Yield ever larger allowances: for |s|, for the distance to a bound, and whether it is the last.

        The last is the definition, in `natural_units`. Those take several passes over M, so two cheaper and
        stricter tests come first. One is relative to the row's own s at the origin. The other uses
        `rough_units`, for rows that hold to eight digits of their own terms.
        """
        tol, relative = self._tol, self._relative
        allowed = np.minimum(tol, relative * np.abs(at_origin(self._data)))
        yield allowed, 0.0, False
        rough = np.clip(1e-8 / ROUNDOFF * rounding, 1e-12 * self._rough_units, relative * self._rough_units)
        yield np.maximum(allowed, np.minimum(tol, rough)), 0.0, False
        x_unit, s_unit = self._units
        yield (
            np.maximum(allowed, np.minimum(tol, relative * s_unit)),
            np.minimum(tol, relative * x_unit),
            True,
        )

    @cached_property
    def _rough_units(self) -> Vector:
        return rough_units(self._data)

    @cached_property
    def _units(self) -> tuple[Vector, Vector]:
        return natural_units(self._data, max(self._tol, 1e-8))


def _rounding(M: Matrix, x: Vector, q: Vector) -> tuple[Vector, Indices | int]:
    """Return the unit roundoff times ``|M||x| + |q|``, and the number of terms in each row."""
    dense, small = dense_view(M), ROUNDOFF * np.abs(x)
    if dense is None:
        sizes, count = magnitudes_times(M, small), M.indptr[1:] - M.indptr[:-1]
        return sizes + ROUNDOFF * np.abs(q), count
    (used,) = x.nonzero()
    return np.abs(dense.take(used, 1)) @ small[used] + ROUNDOFF * np.abs(q), len(used)
