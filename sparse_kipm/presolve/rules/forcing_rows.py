"""Constraints that can hold only with all of their variables on a bound, such as a capacity of zero.

If x_i has no upper bound, a solution needs s_i >= 0. Where the largest value of s_i on the box is exactly 0,
that forces every variable of row i to the bound at which it is reached. The same holds with the signs
reversed. Such a problem has no interior, so removing the row also spares the interior-point method a
multiplier that diverges.
"""

from dataclasses import dataclass

import numpy as np

from kipm_backends.switches import Switch
from sparse_kipm.claims import exact
from sparse_kipm.inputs.arrays import Indices, Vector, row_indices, unchecked_csr, vertex, with_values
from sparse_kipm.presolve.lcp import Counts, Lcp, Reduction

_FORCING_ROWS = Switch("forcing-rows", "Fix the variables of a constraint that holds only at their bounds.")
#: The rule must remove this share of the variables, or else it is not worth the copy of M.
_MIN_SHARE = 0.01


@dataclass(frozen=True, eq=False)
class _ForcingRows:
    """The entries M[row, column] of the removed rows, sorted by row, and their mirrors M[column, row].

    `senses` is 1 for a row that needs s >= 0, and -1 for one that needs s <= 0.
    """

    reduced: Lcp
    rows: Indices
    senses: Vector
    #: Where the entries of each row start.
    starts: Indices
    columns: Indices
    entries: Vector
    mirrors: Vector

    def restore_point(self, x: Vector) -> None:
        """Move each row's multiplier until the s of all its variables have the signs of their bounds."""
        s = self.reduced.M @ x + self.reduced.q
        x[self.rows] += self._farthest(-s[self.columns] / self.mirrors)

    def restore_certificate(self, y: Vector) -> None:
        """Give each row the weight at which M'y points to the forced bound for all of its variables."""
        y[self.rows] += self._farthest(-(self.reduced.M.T @ y)[self.columns] / self.entries)

    def _farthest(self, moves: Vector) -> Vector:
        """For each row, the longest of its moves in the direction of its sense, or 0 if there is none."""
        signed = moves * np.repeat(self.senses, np.diff(self.starts, append=len(moves)))
        return np.asarray(self.senses * np.maximum(np.maximum.reduceat(signed, self.starts), 0.0))


def forcing_rows(lcp: Lcp, counts: Counts) -> Reduction | None:
    """Remove the forcing rows and their variables.

    x_i must be the multiplier of its row: it appears in the rows of the forced variables and in no others,
    with the opposite signs. Then moving it toward its infinite bound pushes each of them onto its bound.
    """
    M, lb, ub, n = lcp.M, lcp.lb, lcp.ub, len(lcp.q)
    rows, senses = _candidates(lcp, counts)
    if counts.in_row[rows].sum() + len(rows) < _MIN_SHARE * np.count_nonzero(lcp.movable) or not len(rows):
        return None
    part = M[rows]
    owner, columns, entries = row_indices(part), part.indices, part.data
    forced = np.where(entries * senses[owner] > 0, ub[columns], lb[columns])
    live = (entries != 0) & lcp.movable[columns]
    valid = np.bincount(owner[live & np.isinf(forced)], minlength=len(rows)) == 0
    if counts.in_row[rows] @ (valid + 0.0) + valid.sum() < _MIN_SHARE * np.count_nonzero(lcp.movable):
        return None

    # The test is exact, since a far bound would otherwise swallow the rest of the sum. Each entry is given a
    # column of its own, as rows may want one variable on different bounds.
    forced[np.isinf(forced)] = 0.0
    spread = unchecked_csr(
        entries, np.arange(part.nnz, dtype=columns.dtype), part.indptr, (len(rows), part.nnz)
    )
    valid &= exact.affine(spread, forced[None], lcp.q[rows]) == 0
    live &= valid[owner]
    owner, columns, entries, forced = owner[live], columns[live], entries[live], forced[live]
    if not len(owner):
        return None
    mirrors = np.asarray(M[columns, rows[owner]]).ravel()
    # Rows that disagree about a variable stay for the certificate, as does one whose multiplier is forced.
    values = np.full(n, np.nan)
    values[columns] = forced
    disputed = np.zeros(n, dtype=bool)
    disputed[columns[values[columns] != forced]] = True
    valid[owner[(np.sign(entries) != -np.sign(mirrors)) | disputed[columns]]] = False
    valid &= np.isnan(values[rows])
    if not (valid.any() and _FORCING_ROWS.on):
        return None
    live, rows = valid[owner], rows[valid]
    reduced = lcp.fixing(
        np.concatenate([rows, columns[live]]), np.concatenate([vertex(lb[rows], ub[rows]), forced[live]])
    )
    starts = np.searchsorted(owner[live], np.flatnonzero(valid))
    return _ForcingRows(reduced, rows, senses[valid], starts, columns[live], entries[live], mirrors[live])


def _candidates(lcp: Lcp, counts: Counts) -> tuple[Indices, Vector]:
    """The rows whose extreme s is about 0 if their unbounded variables allow it, and the sense of each."""
    M, lb, ub = lcp.M, lcp.lb, lcp.ub
    radius = np.where(np.isfinite(lb) & np.isfinite(ub), ub / 2 - lb / 2, 0.0)
    centre = vertex(lb, ub) + radius
    s = M @ centre + lcp.q if centre.any() else lcp.q
    reach = with_values(M, np.abs(M.data)) @ radius if radius.any() else 0.0
    rounding = 1e-12 * (np.abs(lcp.q) + reach)
    shaped = (counts.in_row > 0) & (counts.in_row == counts.in_column)
    from_below = np.flatnonzero(shaped & (ub == np.inf) & (np.abs(s + reach) <= rounding))
    from_above = np.flatnonzero(shaped & (lb == -np.inf) & (np.abs(s - reach) <= rounding))
    return np.concatenate([from_below, from_above]), np.repeat(
        [1.0, -1.0], [len(from_below), len(from_above)]
    )
