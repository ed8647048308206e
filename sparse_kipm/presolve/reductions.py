"""Rules that take variables out of a problem without changing its solutions.

A rule only changes bounds: it fixes the variables that it removes, and `Scaling` then drops those. So
all vectors keep their length, and the way back only fills in entries. To add a rule, write a function
like `_empty_lines` that returns its `Reduction`, and list it in `_RULES`.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from sparse_kipm.inputs.arrays import Indices, Mask, Matrix, Vector, vertex, with_values

#: Removing variables can leave new short rows. Another pass follows one that removed this share.
_PASSES, _WORTH = 3, 0.02


@dataclass(frozen=True, eq=False)
class Lcp:
    """The data of a problem on its way through the presolve."""

    M: Matrix
    q: Vector
    lb: Vector
    ub: Vector

    @cached_property
    def movable(self) -> Mask:
        return self.lb < self.ub

    @cached_property
    def constant(self) -> Vector:
        """q with the terms of the fixed variables."""
        return self.q if self.movable.all() else self.q + self.M @ np.where(self.movable, 0.0, self.lb)

    def fixing(self, chosen: Mask | Indices, values: Vector) -> "Lcp":
        lb, ub = self.lb.copy(), self.ub.copy()
        lb[chosen] = ub[chosen] = values
        return Lcp(self.M, self.q, lb, ub)


class Reduction(Protocol):
    """The problem that a rule left, and the way back from it. Both ways work in place."""

    @property
    def reduced(self) -> Lcp: ...
    def restore_point(self, x: Vector) -> None: ...
    def restore_certificate(self, y: Vector) -> None: ...


def reduce(lcp: Lcp) -> list[Reduction]:
    """Apply the rules until they find nothing."""
    done: list[Reduction] = []
    M, n = lcp.M, len(lcp.q)
    if lcp.movable.all() and (M.nnz == n * n > 1 or _has_long_lines(M)):
        return done
    links = with_values(M, (M.data != 0).astype(float))
    lines = _Lines.of(links, lcp)
    for _ in range(_PASSES):
        before = np.count_nonzero(lcp.movable)
        for rule in _RULES:
            if found := rule(lcp, lines):
                done.append(found)
                lcp, lines = found.reduced, _Lines.of(links, found.reduced)
        if np.count_nonzero(lcp.movable) >= (1 - _WORTH) * before:
            break
    return done


def _has_long_lines(M: Matrix) -> bool:
    """Whether every row has two entries or more, and no column can be empty. It is a quick test."""
    shortest = (M.indptr[1:] - M.indptr[:-1]).min(initial=2)
    return bool(shortest > 1 and (M.diagonal().all() or np.bincount(M.indices, minlength=M.shape[0]).all()))


@dataclass(frozen=True, eq=False)
class _Lines:
    """The number of entries of each row and column among the movable variables; -1 for the others."""

    in_row: Vector
    in_column: Vector

    @classmethod
    def of(cls, links: Matrix, lcp: Lcp) -> "_Lines":
        weights = lcp.movable.astype(float)
        return cls(np.where(lcp.movable, links @ weights, -1), np.where(lcp.movable, links.T @ weights, -1))


@dataclass(frozen=True, eq=False)
class _EmptyLines:
    original: Lcp
    reduced: Lcp
    #: Variables between two bounds that no row depends on: each goes where its own s pushes it.
    followers: Indices

    def restore_point(self, x: Vector) -> None:
        lcp, at = self.original, self.followers
        if len(at):
            s = (lcp.M @ x + lcp.q)[at]
            x[at] = np.where(s > 0, lcp.lb[at], np.where(s < 0, lcp.ub[at], x[at]))

    def restore_certificate(self, y: Vector) -> None:
        """It needs no weight on these rows."""


def _empty_lines(lcp: Lcp, lines: _Lines) -> Reduction | None:
    """An empty row has a constant s, whose sign picks the bound. Without that bound there is no solution."""
    no_row, no_column = lines.in_row == 0, lines.in_column == 0
    if not (no_row | no_column).any():
        return None
    s, origin = lcp.constant, np.clip(0.0, lcp.lb, lcp.ub)
    place = np.where(no_row & (s > 0), lcp.lb, np.where(no_row & (s < 0), lcp.ub, origin))
    followers = no_column & ~no_row & np.isfinite(lcp.lb) & np.isfinite(lcp.ub)
    chosen = followers | (no_row & np.isfinite(place) & ((s != 0) | no_column))
    return (
        _EmptyLines(lcp, lcp.fixing(chosen, place[chosen]), np.flatnonzero(followers))
        if chosen.any()
        else None
    )


@dataclass(frozen=True, eq=False)
class _Side:
    """The rows that became lower bounds (sign 1) or upper ones (-1), with M[row, column] and its mirror."""

    sign: float
    rows: Indices
    columns: Indices
    limits: Vector
    entries: Vector
    mirrors: Vector


@dataclass(frozen=True, eq=False)
class _BoundRows:
    reduced: Lcp
    sides: list[_Side]

    def restore_point(self, x: Vector) -> None:
        """The multiplier of a row takes over the force that its bound carried."""
        s = self.reduced.M @ x + self.reduced.q
        for side in self.sides:
            force = s[side.columns]
            active = side.sign * force > side.sign * (x[side.columns] - side.limits)
            x[side.rows] -= np.where(active, force / side.mirrors, 0.0)

    def restore_certificate(self, y: Vector) -> None:
        """Where the proof leans on a bound, its row gets the weight that cancels that entry of M'y."""
        slopes = self.reduced.M.T @ y
        for side in self.sides:
            slope = slopes[side.columns]
            y[side.rows] -= np.where(side.sign * slope < 0, slope / side.entries, 0.0)


def _bound_rows(lcp: Lcp, lines: _Lines) -> Reduction | None:
    """A row ``a x_j + q_i``, whose variable appears only in row j and with the other sign, bounds x_j."""
    M, lb, ub = lcp.M, lcp.lb, lcp.ub
    rows = np.flatnonzero((lines.in_row == 1) & (lines.in_column == 1) & (np.isinf(lb) | np.isinf(ub)))
    if not len(rows):
        return None
    part = M[rows]
    live = (part.data != 0) & lcp.movable[part.indices]
    columns, entries = part.indices[live], part.data[live]
    mirrors, limits = np.asarray(M[columns, rows]).ravel(), -lcp.constant[rows] / entries
    usable = (np.sign(entries) == -np.sign(mirrors)) & np.isfinite(limits)
    usable &= ~np.isin(columns, rows[usable], kind="table") | (columns < rows)  # Of two that pair, one stays.
    # A row with a free variable is an equation, and gives both bounds.
    sense = (np.isfinite(lb[rows]) * 1.0 - np.isfinite(ub[rows])) * entries
    lower, upper = usable & (sense >= 0), usable & (sense <= 0)

    tight_lb, tight_ub = lb.copy(), ub.copy()
    np.maximum.at(tight_lb, columns[lower], limits[lower])
    np.minimum.at(tight_ub, columns[upper], limits[upper])
    crossed = tight_lb > tight_ub  # Those rows stay, so that a certificate can name them.
    removed = rows[usable & ~crossed[columns]]
    if not len(removed):
        return None
    tight = Lcp(M, lcp.q, np.where(crossed, lb, tight_lb), np.where(crossed, ub, tight_ub))
    sides = []
    for sign, chosen, old, new in ((1.0, lower, lb, tight.lb), (-1.0, upper, ub, tight.ub)):
        at = np.flatnonzero(chosen & (limits == new[columns]) & (limits != old[columns]))
        at = at[np.unique(columns[at], return_index=True)[1]]
        sides.append(_Side(sign, rows[at], columns[at], limits[at], entries[at], mirrors[at]))
    return _BoundRows(tight.fixing(removed, vertex(lb[removed], ub[removed])), sides)


_RULES = (_bound_rows, _empty_lines)
