"""Limits so far beyond the rest of the data that they stand for "none", such as 1e20.

A limit is a bound, or an s so large at the origin that it holds its variable on a bound: the 1e20 in
``Gx <= h``. Left in, it would set the scale of the interior points and pull the answer out to it.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from sparse_kipm.claims.certificate import LENIENT
from sparse_kipm.inputs.arrays import Mask, Vector
from sparse_kipm.presolve.reductions import Lcp

#: A limit is far if a gap of this factor parts it from all smaller data.
_GAP = 1e5

#: A mask of limits has three lines: lower bounds, upper bounds, and rows that hold their variable on one.
_ROW = 2


def far_limits(below: Vector, above: Vector, s: Vector, *, gap: bool) -> Mask | None:
    """The far limits, given the room from the origin to its bounds and its s, all in balanced units.

    Without `gap`, all that are far beyond the residual count. That suits a correction, which is small.
    """
    force, travel = np.abs(s), np.where(s > 0, below, above)
    level = float(np.minimum(force, travel).max(initial=0.0))
    sizes = np.array([np.where(below < np.inf, below, 0.0), np.where(above < np.inf, above, 0.0), force])
    top = sizes.max(initial=0.0)
    while level and _GAP * level < top:
        before, level = level, max(level, float(sizes[sizes <= _GAP * level].max(initial=0.0)))
        if level == before or not gap:
            far: Mask = sizes > level
            far[:_ROW] &= ~far[_ROW]
            return far
    return None


@dataclass(frozen=True, eq=False)
class SetAside:
    """A problem without some limits. What solves it and breaks none of them solves `original`."""

    original: Lcp
    limits: Mask
    #: The sign of s at the origin.
    push: Vector

    @property
    def relaxed(self) -> Lcp:
        lcp, (lower, upper, held) = self.original, self.limits
        loose = Lcp(lcp.M, lcp.q, np.where(lower, -np.inf, lcp.lb), np.where(upper, np.inf, lcp.ub))
        return loose.fixing(held, np.where(self.push > 0, lcp.lb, lcp.ub)[held])

    def broken(self, x: Vector) -> Mask:
        """The limits that x does not keep."""
        return np.asarray(self.limits & (self._slacks(x) < 0))

    def first_met(self, x: Vector, ray: Vector) -> tuple[float, Mask]:
        """How far a ray from x goes until it meets a limit, and the limits that it meets about there."""
        rates = np.array([-ray, ray, -self.push * (self.original.M @ ray)])
        steps = np.where(self.limits & (rates > 0), self._slacks(x) / rates, np.inf)
        first = float(steps.min(initial=np.inf))
        return first, (steps < np.inf) & (steps <= 2 * first)

    def without_limits(self, y: Vector) -> Vector:
        """Of a certificate that is a sum of independent ones, those that hold with the limits too."""
        lcp, (lower, upper, held) = self.original, self.limits
        rows = np.flatnonzero(y)
        links = sp.csr_array(lcp.M[rows] @ sp.diags_array(lcp.movable.astype(float)))
        count, parts = connected_components(sp.block_array([[None, links], [links.T, None]]), directed=False)
        spoilt = np.zeros(count, dtype=bool)
        spoilt[parts[: len(rows)][np.where(y < 0, lower, upper)[rows]]] = True
        relieved = self.push * (lcp.M.T @ y) > LENIENT * (abs(lcp.M).T @ np.abs(y))
        spoilt[parts[len(rows) :][held & relieved]] = True
        pruned = y.copy()
        pruned[rows[spoilt[parts[: len(rows)]]]] = 0.0
        return pruned

    def _slacks(self, x: Vector) -> Vector:
        lcp = self.original
        return np.array([x - lcp.lb, lcp.ub - x, self.push * (lcp.M @ x + lcp.q)])
