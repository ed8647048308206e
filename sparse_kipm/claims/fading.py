"""Conditions that hold only because a term has saturated or underflowed, as ``p / (1 + p) - 1`` does at 1e17.

A saturated term is harmless while other conditions determine its variable. So the test has two parts.

1. Without its negligible entries, the Jacobian of the active conditions may be structurally singular. Its
   Dulmage-Mendelsohn decomposition then shows variables that nothing determines, and conditions that have no
   variable left to satisfy them.
2. Those variables are moved back along a line, and those conditions are watched. From a true root, or from
   the edge of a flat piece such as that of ``min(p, 10)``, s grows like a power of the distance. From a faded
   point it stays near zero for most of the way.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order, maximum_flow

from sparse_kipm.claims.probing import Evaluator, follows_jacobian, magnitudes
from sparse_kipm.inputs.arrays import Indices, Mask, Matrix, Vector, largest, row_indices

#: An entry is negligible if its share of its row is below this multiple of the largest relative residual.
_RESIDUAL_MARGIN = 1e4
#: An entry with this share of its row is never negligible.
_SIGNIFICANT_SHARE = 0.1
#: The share of the line over which a simple root must show a constant slope.
_SHORT_MOVE = 1e-3
#: The slope is measured again over this multiple of that move.
_LONGER = 7.0
#: The levels of `_fades` give a ratio of 1 for 1 / x, 0.5 for an exponential, and 0.43 for a Gaussian tail.
#: Over twelve decades a fifth power gives 0.14.
_FADING_RATIO = 0.3
_BISECTIONS = 52
#: Each condition costs three bisections, so only the flattest few are examined.
_MAX_EXAMINED = 3


class FadingTest:
    """Finds faded conditions at the points that one solve reaches from `start`."""

    def __init__(self, function: Evaluator, start: Vector) -> None:
        self._function, self._start = function, start
        self._known = np.zeros(len(start), dtype=bool)

    def faded(self, x: Vector, s: Vector, J: Matrix, active: Mask) -> tuple[Mask, bool]:
        """Return the faded conditions, and whether the solver has moved their variables to where they are.

        `active` marks the conditions that hold as equations at x.
        """
        function, start = self._function, self._start
        interior = (function.lb < x) & (x < function.ub)
        if active.any() and interior.any():
            A = magnitudes(J)
            terms = A @ np.abs(x) + np.abs(s)
            residual = largest(np.where(active & (terms > 0), s / np.where(terms > 0, terms, 1.0), 0.0))
            rows, columns = self._significant_entries(x, A, residual)
            kept = interior[columns] & (active & follows_jacobian(function, x, s, J))[rows]
            surplus, loose = _deficient_parts(rows[kept], columns[kept], active, interior)
            inner = np.clip(np.sign(x) * np.minimum(1.0, np.abs(x) / 2), function.lb, function.ub)
            noise = np.maximum(np.abs(s), residual * terms)
            for anchor, moved in ((start, True), (inner, True), (inner, False)):
                end = np.where(loose & ((x != start) == moved), anchor, x)
                if surplus.any() and (end != x).any():
                    faded = self._along(x, s, end, surplus, noise)
                    if faded.any():
                        return faded, moved
        return np.zeros(len(x), dtype=bool), False

    def _significant_entries(self, x: Vector, A: Matrix, residual: float) -> tuple[Indices, Indices]:
        sizes, rows = np.maximum(np.abs(x), np.abs(x - self._start)), row_indices(A)
        # A difference quotient is only known to the square root of the rounding unit.
        least = max(_RESIDUAL_MARGIN * residual, 100 * self._function.roundoff**0.5)
        shares = A.data * sizes[A.indices] / min(least, _SIGNIFICANT_SHARE)
        # A variable that has stayed at zero has no size, and has not run off.
        significant = (shares > (A @ sizes)[rows]) | ((sizes[A.indices] == 0) & (A.data > 0))
        return rows[significant], A.indices[significant]

    def _along(self, x: Vector, s: Vector, end: Vector, watched: Mask, noise: Vector) -> Mask:
        """Mark the watched conditions that fade on the line from `end` to x."""
        function = self._function

        def change(t: float) -> Vector:
            return function.value(np.clip((1 - t) * x + t * end, function.lb, function.ub)) - s

        whole = np.abs(change(1.0))
        suspect = watched & np.isfinite(whole) & (whole > 1e3 * noise)
        if not suspect.any():
            return suspect
        back, onward, further = (change(t * _SHORT_MOVE) for t in (1.0, -1.0, _LONGER))
        bend = np.maximum(np.abs(back + onward), np.abs(back - further / _LONGER))
        simple_root = (np.abs(back) > noise) & (bend <= 0.3 * np.abs(back))
        flatness = np.abs(further) / np.where(suspect, whole, 1.0)
        suspect &= ~simple_root & (flatness < _SHORT_MOVE)
        if not (suspect & self._known).any():
            for i in np.flatnonzero(suspect)[np.argsort(flatness[suspect], kind="stable")][:_MAX_EXAMINED]:
                lowest = max(1e-12, 16 * function.roundoff, 30 * noise[i] / whole[i])
                self._known[i] = _fades(change, int(i), whole[i], lowest)
        return suspect & self._known


def _fades(change: Callable[[float], Vector], row: int, whole: float, lowest: float) -> bool:
    """Compare the distances at which the change of a row passes three levels in geometric progression.

    `whole` is its change over the whole line, and the first level is the share `lowest` of that.
    """
    places = []
    for level in whole * lowest ** np.array([1, 2 / 3, 1 / 3]):
        below, above = 0.0, 1.0
        for _ in range(_BISECTIONS):
            middle = (below + above) / 2
            below, above = (middle, above) if abs(change(middle)[row]) <= level else (below, middle)
        places.append(above)
    first, second, third = places
    if third - first < 1e-15:  # This is a jump, unless all the change lies at the very end of the line.
        return first > 1 - 1e-9
    # The fewer decades the levels span, the more a power looks like an exponential. This stays below 0.43.
    fourth_power = 1 / (1 + lowest ** (-1 / 12))
    return bool(second - first > max(_FADING_RATIO, fourth_power) * (third - first))


def _deficient_parts(rows: Indices, columns: Indices, active: Mask, interior: Mask) -> tuple[Mask, Mask]:
    """Return the overdetermined conditions and the underdetermined variables of a bipartite graph.

    They are what the source, and the sink, can reach in the residual network of a maximum matching.
    """
    n = len(active)
    paired = np.zeros(n, dtype=bool)
    paired[rows[rows == columns]] = True
    if paired[active].all() or paired[interior].all():
        return np.zeros(n, dtype=bool), np.zeros(n, dtype=bool)
    source, sink, equations, unknowns = 2 * n, 2 * n + 1, np.flatnonzero(active), np.flatnonzero(interior)
    tails = np.concatenate([np.full(len(equations), source), rows, n + unknowns]).astype(np.int32)
    heads = np.concatenate([equations, n + columns, np.full(len(unknowns), sink)]).astype(np.int32)
    network = sp.csr_array((np.ones(len(tails), dtype=np.int32), (tails, heads)), shape=(sink + 1,) * 2)
    spare = sp.csr_array(network - maximum_flow(network, source, sink).flow)
    spare.eliminate_zeros()
    reached = np.zeros((2, sink + 1), dtype=bool)
    reached[0, breadth_first_order(spare, source, return_predecessors=False)] = True
    reached[1, breadth_first_order(spare.T, sink, return_predecessors=False)] = True
    return reached[0, :n], reached[1, n:source]
