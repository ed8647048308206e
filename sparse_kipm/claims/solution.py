"""The test behind "solved"."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from sparse_kipm.claims import exact
from sparse_kipm.claims.exact import ROUNDOFF
from sparse_kipm.claims.units import Data, at_origin, natural_units, rough_units
from sparse_kipm.inputs.arrays import Indices, Mask, Matrix, Vector, dense_view, largest, with_values

#: The share of a row's own q that may be forgiven: its last digit or so.
LAST_DIGITS = 16 * ROUNDOFF
#: The residual must also be this small, or within `tol`, in the problem's natural units.
_BALANCED = 1e-6


class Box(Protocol):
    """Whatever has bounds: a problem, or a nonlinear function."""

    @property
    def lb(self) -> Vector: ...

    @property
    def ub(self) -> Vector: ...


def violation(box: Box, x: Vector, s: Vector) -> Vector:
    """The natural residual. The usual form, x - clip(x - s), loses s when x is huge."""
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
    """Whether a point of the box has a true natural residual of at most `tol`, and a small one when balanced.

    No allowance grows with x, or iterates that run off along a null vector would earn any they need.
    Instead, rows whose rounding error could matter are evaluated exactly.
    """

    def __init__(self, data: Data, tol: float) -> None:
        self._data, self._tol, self._relative = data, tol, max(tol, _BALANCED)

    def measure(self, parts: Vector, *, forgiving: bool = False) -> Measurement:
        """Test the exact sum of `parts`. If `forgiving`, the last digits of q need not be met."""
        data, tol = self._data, self._tol
        M, q, x = data.M, data.q, exact.rounded(parts)
        plain = s = M @ x + q
        if np.count_nonzero(np.isfinite(x) & np.isfinite(s)) < len(x):
            return Measurement(x, plain, np.inf, False)
        below, above = exact.distance(parts, data.lb), -exact.distance(parts, data.ub)
        rounding, count = _rounding(M, x, q)
        doubt = (count + 4) * rounding

        def failing(doubt: Vector | float, allowed: Vector | float, reach: Vector | float) -> Mask:
            """Where s, off by `doubt`, has a wrong sign beyond `allowed`, and no bound is within `reach`."""
            too_high: Mask = (s + doubt > allowed) & (below > reach)
            too_low: Mask = (doubt - s > allowed) & (above > reach)
            return too_high | too_low

        def measured(passed: bool) -> Measurement:
            return Measurement(x, plain, largest(np.minimum(np.maximum(s, -above), below)), passed)

        for allowed, reach, last in self._allowances(rounding):
            unsure = failing(doubt, allowed, reach)
            if not np.count_nonzero(unsure):
                return measured(True)
            if not forgiving and np.count_nonzero(failing(-doubt, tol, tol)):
                break
            (rows,) = (unsure & (doubt > (0.0 if last else tol / 2))).nonzero()
            if len(rows):
                s = s.copy()
                s[rows], doubt[rows] = exact.affine(M[rows], parts, q[rows]), 0.0
            if forgiving and last:
                excess = np.sign(s) * np.maximum(np.abs(s) - LAST_DIGITS * np.abs(q), 0.0)
                s = np.where(failing(0.0, allowed, reach), excess, s)
            if not largest(s) < np.inf:
                break
            if (last or len(rows)) and not np.count_nonzero(failing(doubt, allowed, reach)):
                return measured(True)
        return measured(False)

    def _allowances(self, rounding: Vector) -> Iterator[tuple[Vector, Vector | float, bool]]:
        """What each s may miss by, how near a bound counts as on it, and whether that is the last word.

        Balancing takes time, so two cheaper units come first: a row's own s at the origin, and a rough one
        for rows that hold to eight digits of their own terms.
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
    """One rounding of ``|M||x| + |q|``, and the number of terms in each row."""
    dense, small = dense_view(M), ROUNDOFF * np.abs(x)
    if dense is None:
        sizes, count = with_values(M, np.abs(M.data)) @ small, M.indptr[1:] - M.indptr[:-1]
        return sizes + ROUNDOFF * np.abs(q), count
    (used,) = x.nonzero()
    return np.abs(dense.take(used, 1)) @ small[used] + ROUNDOFF * np.abs(q), len(used)
