"""Presolve rules that remove variables from a problem without changing its solutions.

A rule only changes bounds: it fixes the variables that it removes, and `Scaling` then drops those. So all
vectors keep their length, and the postsolve only fills in entries. To add a rule, write a function like
`_empty_rows_and_columns` that returns its `Reduction`, give it a switch, and list it in `_RULES`.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from kipm_backends.switches import Switch
from sparse_kipm.inputs.arrays import Indices, Mask, Matrix, Vector, vertex, with_values

_SINGLETON_ROWS = Switch("singleton-rows", "Turn a constraint on a single variable into a bound.")
_EMPTY = Switch("empty-rows-and-columns", "Fix the variables whose row or column of M is empty.")
#: Removing variables can leave new short rows, so the rules are applied up to this many times.
_MAX_PASSES = 3
#: Another pass follows only one that removed this share of the variables.
_MIN_REMOVED_SHARE = 0.02


@dataclass(frozen=True, eq=False)
class Lcp:
    """The data of a problem on its way through the presolve."""

    M: Matrix
    q: Vector
    lb: Vector
    ub: Vector

    @cached_property
    def movable(self) -> Mask:
        """The variables that are not fixed."""
        return self.lb < self.ub

    @cached_property
    def constant(self) -> Vector:
        """The constant part of s: q plus the columns of the fixed variables times their values."""
        return self.q if self.movable.all() else self.q + self.M @ np.where(self.movable, 0.0, self.lb)

    def fixing(self, chosen: Mask | Indices, values: Vector) -> "Lcp":
        """Return the problem with the chosen variables fixed at these values."""
        lb, ub = self.lb.copy(), self.ub.copy()
        lb[chosen] = ub[chosen] = values
        return Lcp(self.M, self.q, lb, ub)


class Reduction(Protocol):
    """The problem that a rule left, and the postsolve of a point and of a certificate, both in place."""

    @property
    def reduced(self) -> Lcp: ...
    def restore_point(self, x: Vector) -> None: ...
    def restore_certificate(self, y: Vector) -> None: ...


def reduce(lcp: Lcp) -> list[Reduction]:
    """Apply the rules in passes, and return the reductions in the order in which they were made."""
    done: list[Reduction] = []
    M, n = lcp.M, len(lcp.q)
    if lcp.movable.all() and (M.nnz == n * n > 1 or _has_no_short_row_or_column(M)):
        return done
    links = with_values(M, (M.data != 0).astype(float))
    counts = _Counts.of(links, lcp)
    for _ in range(_MAX_PASSES):
        before = np.count_nonzero(lcp.movable)
        for rule in _RULES:
            if found := rule(lcp, counts):
                done.append(found)
                lcp, counts = found.reduced, _Counts.of(links, found.reduced)
        if np.count_nonzero(lcp.movable) >= (1 - _MIN_REMOVED_SHARE) * before:
            break
    return done


def _has_no_short_row_or_column(M: Matrix) -> bool:
    """A quick test that no rule applies: every row has two entries or more, and no column is empty."""
    shortest = (M.indptr[1:] - M.indptr[:-1]).min(initial=2)
    return bool(shortest > 1 and (M.diagonal().all() or np.bincount(M.indices, minlength=M.shape[0]).all()))


@dataclass(frozen=True, eq=False)
class _Counts:
    """The number of entries of each row and column among the movable variables; -1 for the others."""

    in_row: Vector
    in_column: Vector

    @classmethod
    def of(cls, links: Matrix, lcp: Lcp) -> "_Counts":
        weights = lcp.movable.astype(float)
        return cls(np.where(lcp.movable, links @ weights, -1), np.where(lcp.movable, links.T @ weights, -1))


@dataclass(frozen=True, eq=False)
class _EmptyRowsAndColumns:
    original: Lcp
    reduced: Lcp
    #: Variables with two bounds on which no row depends. The sign of each one's s picks its bound afterwards.
    empty_columns: Indices

    def restore_point(self, x: Vector) -> None:
        lcp, at = self.original, self.empty_columns
        if len(at):
            s = (lcp.M @ x + lcp.q)[at]
            x[at] = np.where(s > 0, lcp.lb[at], np.where(s < 0, lcp.ub[at], x[at]))

    def restore_certificate(self, y: Vector) -> None:
        """The certificate holds as it is, with zero weights on the removed rows."""


def _empty_rows_and_columns(lcp: Lcp, counts: _Counts) -> Reduction | None:
    """Fix the variables of empty rows and of empty columns.

    An empty row has a constant s, whose sign picks the bound. If that bound is infinite there is no solution,
    and the row stays so that a certificate can name it.
    """
    no_row, no_column = counts.in_row == 0, counts.in_column == 0
    if not (no_row | no_column).any():
        return None
    s, origin = lcp.constant, np.clip(0.0, lcp.lb, lcp.ub)
    place = np.where(no_row & (s > 0), lcp.lb, np.where(no_row & (s < 0), lcp.ub, origin))
    empty_columns = no_column & ~no_row & np.isfinite(lcp.lb) & np.isfinite(lcp.ub)
    chosen = empty_columns | (no_row & np.isfinite(place) & ((s != 0) | no_column))
    return (
        _EmptyRowsAndColumns(lcp, lcp.fixing(chosen, place[chosen]), np.flatnonzero(empty_columns))
        if chosen.any() and _EMPTY.on
        else None
    )


@dataclass(frozen=True, eq=False)
class _Side:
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
    sides: list[_Side]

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


def _singleton_rows(lcp: Lcp, counts: _Counts) -> Reduction | None:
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
        sides.append(_Side(sign, rows[at], columns[at], limits[at], entries[at], mirrors[at]))
    return _SingletonRows(tight.fixing(removed, vertex(lb[removed], ub[removed])), sides)


_RULES = (_singleton_rows, _empty_rows_and_columns)
