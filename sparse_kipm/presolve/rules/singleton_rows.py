"""Constraints on a single variable, which become bounds."""

from dataclasses import dataclass

import numpy as np

from kipm_backends.switches import Switch
from sparse_kipm.inputs.arrays import Indices, Vector, vertex
from sparse_kipm.presolve.lcp import Counts, Lcp, Reduction

_SINGLETON_ROWS = Switch("singleton-rows", "Turn a constraint on a single variable into a bound.")


@dataclass(frozen=True, eq=False)
class _RowBounds:
    """The rows that became lower bounds (sign 1) or upper ones (-1).

    `entries` holds M[row, column], `mirrors` holds M[column, row], and `limits` holds the new bounds.
    """

    sign: float
    rows: Indices
    columns: Indices
    limits: Vector
    entries: Vector
    mirrors: Vector


@dataclass(frozen=True, eq=False)
class _SingletonRows:
    reduced: Lcp
    sides: list[_RowBounds]

    def restore_point(self, x: Vector) -> None:
        """Where the new bound on x_j is active, move the row's multiplier by -s_j / M[j, i], so s_j = 0."""
        s = self.reduced.M @ x + self.reduced.q
        for side in self.sides:
            reduced_cost = s[side.columns]
            active = side.sign * reduced_cost > side.sign * (x[side.columns] - side.limits)
            x[side.rows] -= np.where(active, reduced_cost / side.mirrors, 0.0)

    def restore_certificate(self, y: Vector) -> None:
        """Where the certificate uses a new bound on x_j, give its row the weight that cancels (M'y)_j."""
        slopes = self.reduced.M.T @ y
        for side in self.sides:
            slope = slopes[side.columns]
            y[side.rows] -= np.where(side.sign * slope < 0, slope / side.entries, 0.0)


def singleton_rows(lcp: Lcp, counts: Counts) -> Reduction | None:
    """Turn a row ``s_i = a x_j + q_i`` into the bound ``-q_i / a`` on x_j.

    That needs x_i to be the multiplier of this constraint: it appears only in row j, with the sign opposite
    to a's, and it has an infinite bound, so that it can grow until s_j is zero.
    """
    M, lb, ub = lcp.M, lcp.lb, lcp.ub
    rows = np.flatnonzero((counts.in_row == 1) & (counts.in_column == 1) & (np.isinf(lb) | np.isinf(ub)))
    if not len(rows):
        return None
    part = M[rows]
    live = (part.data != 0) & lcp.movable[part.indices]
    columns, entries = part.indices[live], part.data[live]
    mirrors, limits = np.asarray(M[columns, rows]).ravel(), -lcp.constant[rows] / entries
    usable = (np.sign(entries) == -np.sign(mirrors)) & np.isfinite(limits)
    # Two singleton rows may each bound the other's variable, and then only one of them can go.
    usable &= ~np.isin(columns, rows[usable], kind="table") | (columns < rows)
    # A row with a free variable is an equation, and gives both bounds.
    sense = (np.isfinite(lb[rows]) * 1.0 - np.isfinite(ub[rows])) * entries
    lower, upper = usable & (sense >= 0), usable & (sense <= 0)

    tight_lb, tight_ub = lb.copy(), ub.copy()
    np.maximum.at(tight_lb, columns[lower], limits[lower])
    np.minimum.at(tight_ub, columns[upper], limits[upper])
    crossed = tight_lb > tight_ub  # Rows that contradict each other stay, for the certificate.
    removed = rows[usable & ~crossed[columns]]
    if not (len(removed) and _SINGLETON_ROWS.on):
        return None
    tight = Lcp(M, lcp.q, np.where(crossed, lb, tight_lb), np.where(crossed, ub, tight_ub))
    sides = []
    for sign, chosen, old, new in ((1.0, lower, lb, tight.lb), (-1.0, upper, ub, tight.ub)):
        at = np.flatnonzero(chosen & (limits == new[columns]) & (limits != old[columns]))
        at = at[np.unique(columns[at], return_index=True)[1]]
        sides.append(_RowBounds(sign, rows[at], columns[at], limits[at], entries[at], mirrors[at]))
    return _SingletonRows(tight.fixing(removed, vertex(lb[removed], ub[removed])), sides)
