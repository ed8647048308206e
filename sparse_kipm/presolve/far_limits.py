"""Limits so far beyond the rest of the data that they stand for "none", such as 1e20.

A limit is a bound, or a row whose s at the origin is so large that its variable must stay on a bound, as the
multiplier of ``Gx <= 1e20`` does. Left in the problem, such a limit would set the scale of the interior
iterates and draw them far out along any unbounded face of solutions. So it is relaxed, and it is restored
only if the answer violates it.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from sparse_kipm.claims.certificate import LENIENT
from sparse_kipm.inputs.arrays import Mask, Vector
from sparse_kipm.presolve.lcp import Lcp

#: A limit is far if it is larger by this factor than all data that are not far.
_GAP = 1e5

#: A mask of limits has shape (3, n): lower bounds, upper bounds, and at this index the rows.
_ROW = 2


def far_limits(below: Vector, above: Vector, s: Vector, *, gap: bool) -> Mask | None:
    """Return the mask of the far limits, or None if there are none.

    `below` and `above` are the distances from the origin to the bounds, and `s` is taken at the origin, all
    in equilibrated units. The scale of the data starts at the natural residual, and grows to take in every
    size within `_GAP` of it, until a gap is met. Without `gap` it grows only once. That suits a correction,
    beside whose tiny residual all inactive limits are far.
    """
    magnitude, distance = np.abs(s), np.where(s > 0, below, above)
    level = float(np.minimum(magnitude, distance).max(initial=0.0))
    sizes = np.array([np.where(below < np.inf, below, 0.0), np.where(above < np.inf, above, 0.0), magnitude])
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
    """The limits that were relaxed. A solution without them that violates none of them solves `original`."""

    original: Lcp
    limits: Mask
    #: The sign of s at the origin. A far row fixes its variable on the lower bound if that is positive.
    s_sign: Vector

    @property
    def relaxed(self) -> Lcp:
        """The problem with infinity for each far bound, and with the variable of each far row fixed."""
        lcp, (lower, upper, held) = self.original, self.limits
        loose = Lcp(lcp.M, lcp.q, np.where(lower, -np.inf, lcp.lb), np.where(upper, np.inf, lcp.ub))
        return loose.fixing(held, np.where(self.s_sign > 0, lcp.lb, lcp.ub)[held])

    def broken(self, x: Vector) -> Mask:
        """Return the mask of the relaxed limits that x violates."""
        return np.asarray(self.limits & (self._slacks(x) < 0))

    def first_met(self, x: Vector, ray: Vector) -> tuple[float, Mask]:
        """The ratio test along a ray from x: the step to the first limit, and the limits within twice it."""
        rates = np.array([-ray, ray, -self.s_sign * (self.original.M @ ray)])
        steps = np.where(self.limits & (rates > 0), self._slacks(x) / rates, np.inf)
        first = float(steps.min(initial=np.inf))
        return first, (steps < np.inf) & (steps <= 2 * first)

    def without_limits(self, y: Vector) -> Vector:
        """Keep those parts of a Farkas certificate that remain valid when the limits are restored.

        Rows of y that share no variable form separate certificates. One becomes invalid if a far bound
        forbids the sign of one of its weights, or if releasing the variable of a far row would raise y's.
        """
        lcp, (lower, upper, held) = self.original, self.limits
        rows = np.flatnonzero(y)
        links = sp.csr_array(lcp.M[rows] @ sp.diags_array(lcp.movable.astype(float)))
        count, parts = connected_components(sp.block_array([[None, links], [links.T, None]]), directed=False)
        invalid = np.zeros(count, dtype=bool)
        invalid[parts[: len(rows)][np.where(y < 0, lower, upper)[rows]]] = True
        raises = self.s_sign * (lcp.M.T @ y) > LENIENT * (abs(lcp.M).T @ np.abs(y))
        invalid[parts[len(rows) :][held & raises]] = True
        pruned = y.copy()
        pruned[rows[invalid[parts[: len(rows)]]]] = 0.0
        return pruned

    def _slacks(self, x: Vector) -> Vector:
        """The slack of every limit at x, shaped like `limits`."""
        lcp = self.original
        return np.array([x - lcp.lb, lcp.ub - x, self.s_sign * (lcp.M @ x + lcp.q)])
