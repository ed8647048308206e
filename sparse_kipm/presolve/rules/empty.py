"""Variables whose row or column of M is empty."""

from dataclasses import dataclass

import numpy as np

from kipm_backends.switches import Switch
from sparse_kipm.inputs.arrays import Indices, Vector
from sparse_kipm.presolve.lcp import Counts, Lcp, Reduction

_EMPTY = Switch("empty-rows-and-columns", "Fix the variables whose row or column of M is empty.")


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


def empty_rows_and_columns(lcp: Lcp, counts: Counts) -> Reduction | None:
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
