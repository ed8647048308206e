"""Equations in two variables, such as the balance at a node with two arcs.

``a x_j + b x_k + c = 0`` gives ``x_k = slope x_j + shift``. That removes x_k, whose bounds pass to
x_j. Adding `slope` times row k to row j cancels the equation's multiplier x_i, which is removed as well. So M
becomes T'MT, which keeps monotonicity and the symmetry of signed rows. In a linear program the rule also
removes a free variable that appears in two constraints, since that is an equation in their multipliers.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from kipm_backends.switches import Switch
from sparse_kipm.inputs.arrays import Indices, Mask, Vector, unchecked_csr
from sparse_kipm.presolve.lcp import Counts, Lcp, Reduction

_DOUBLETONS = Switch("doubleton-equations", "Substitute one variable of an equation in two for the other.")
#: The rule builds a new matrix, which pays only if it removes this share of the variables.
_MIN_SHARE = 0.08
#: A sum that is below this share of its terms is taken for the rounding error of a sum that cancels.
_CANCELLED = 1e-14
#: The rounds of the search for equations that share no variable.
_MATCHING_ROUNDS = 3


@dataclass(frozen=True, eq=False)
class _Doubletons:
    """`rows` are the equations i, `kept` the variables j and `removed` the variables k."""

    original: Lcp
    reduced: Lcp
    rows: Indices
    kept: Indices
    removed: Indices
    slopes: Vector
    shifts: Vector
    #: M[i, k] and M[k, i].
    entries: Vector
    mirrors: Vector

    def restore_point(self, x: Vector) -> None:
        """Choose the multiplier so that the combined s falls to the variable whose bound is active."""
        old, new, j, k = self.original, self.reduced, self.kept, self.removed
        lower, upper = self._inherited()
        rising = self.slopes > 0
        x[k] = np.clip(self.slopes * x[j] + self.shifts, old.lb[k], old.ub[k])
        for on, bound in ((lower & (x[j] == new.lb[j]), rising), (upper & (x[j] == new.ub[j]), ~rising)):
            x[k[on]] = np.where(bound, old.lb[k], old.ub[k])[on]
        s = old.M @ x + old.q
        combined = s[j] + self.slopes * s[k]
        active = (lower & (combined > x[j] - new.lb[j])) | (upper & (combined < x[j] - new.ub[j]))
        x[self.rows] = np.where(active, s[j] / self.slopes, -s[k]) / self.mirrors

    def restore_certificate(self, y: Vector) -> None:
        """Choose the weight so that the combined entry of M'y falls to the variable whose bound it uses."""
        j, k = self.kept, self.removed
        lower, upper = self._inherited()
        y[k] = self.slopes * y[j]
        slope = self.original.M.T @ y
        combined = slope[j] + self.slopes * slope[k]
        active = np.where(combined < 0, lower, upper)
        y[self.rows] = np.where(active, slope[j] / self.slopes, -slope[k]) / self.entries

    def _inherited(self) -> tuple[Mask, Mask]:
        """Whether the lower and the upper bound of each kept variable came from the removed one."""
        old, new, j = self.original, self.reduced, self.kept
        return new.lb[j] != old.lb[j], new.ub[j] != old.ub[j]


def doubleton_equations(lcp: Lcp, counts: Counts) -> Reduction | None:
    """Remove equations in two variables, no two of which share a variable.

    x_i must be free and the multiplier of its row: its column is a negative multiple of that row.
    """
    M, lb, ub = lcp.M, lcp.lb, lcp.ub
    needed = max(_MIN_SHARE * np.count_nonzero(lcp.movable) / 2, 1)
    i = np.flatnonzero((counts.in_row == 2) & (counts.in_column == 2) & (lb == -np.inf) & (ub == np.inf))
    if len(i) < needed:
        return None
    part = M[i]
    live = (part.data != 0) & lcp.movable[part.indices]
    (j, k), (a, b) = part.indices[live].reshape(-1, 2).T, part.data[live].reshape(-1, 2).T
    # The variable with the larger coefficient is removed, as in partial pivoting.
    swap = np.abs(a) > np.abs(b)
    j, k, a, b = np.where(swap, k, j), np.where(swap, j, k), np.where(swap, b, a), np.where(swap, a, b)
    slopes, shifts = -a / b, -lcp.constant[i] / b
    in_j, in_k = (np.asarray(M[column, i]).ravel() for column in (j, k))
    ends = (lb[k] - shifts) / slopes, (ub[k] - shifts) / slopes
    lower, upper = np.maximum(lb[j], np.minimum(*ends)), np.minimum(ub[j], np.maximum(*ends))
    usable = (np.sign(b) == -np.sign(in_k)) & (np.abs(in_j + slopes * in_k) <= _CANCELLED * np.abs(in_j))
    # An equation that contradicts the bounds stays, for the certificate.
    usable &= (lower <= upper) & (lower < np.inf) & (upper > -np.inf) & np.isfinite(shifts) & (slopes != 0)
    chosen = _disjoint((i, j, k), usable, len(lb))
    if np.count_nonzero(chosen) < needed or not _DOUBLETONS.on:
        return None
    i, j, k, slopes, shifts = i[chosen], j[chosen], k[chosen], slopes[chosen], shifts[chosen]
    lb, ub = lb.copy(), ub.copy()
    lb[j], ub[j] = lower[chosen], upper[chosen]
    lb[i] = ub[i] = lb[k] = ub[k] = 0.0

    # T has one entry in each row. The variables that were fixed before go into q.
    targets, weights, offset = np.arange(len(lb), dtype=M.indices.dtype), lcp.movable * 1.0, np.zeros(len(lb))
    targets[k], weights[k], weights[i], offset[k] = j, slopes, 0.0, shifts
    gather = unchecked_csr(weights, targets, np.arange(len(lb) + 1, dtype=targets.dtype), M.shape).T.tocsr()
    # The imaginary parts add up the magnitudes of the terms, with which a cancellation is recognized.
    values = M.data * weights.take(M.indices) * np.repeat(weights, np.diff(M.indptr))
    terms = unchecked_csr(values + 1j * np.abs(values), targets.take(M.indices), M.indptr, M.shape)
    sums = sp.csr_array(gather.astype(bool).astype(complex) @ terms)
    sums.data = np.where(np.abs(sums.data.real) > _CANCELLED * sums.data.imag, sums.data.real, 0.0)
    sums.eliminate_zeros()
    sums.sort_indices()
    constant = lcp.constant + M @ offset
    q = gather @ constant
    q[np.abs(q) <= _CANCELLED * (abs(gather) @ np.abs(constant))] = 0.0
    return _Doubletons(lcp, Lcp(sums, q, lb, ub), i, j, k, slopes, shifts, b[chosen], in_k[chosen])


def _disjoint(members: tuple[Indices, ...], usable: Mask, n: int) -> Mask:
    """Choose among the usable tuples of variables many that share none, by Luby's algorithm."""
    priority = np.random.default_rng(0).permutation(len(usable))
    chosen, used = np.zeros(len(usable), dtype=bool), np.zeros(n, dtype=bool)
    for _ in range(_MATCHING_ROUNDS):
        best = np.full(n, -1)
        for variables in members:
            np.maximum.at(best, variables[usable], priority[usable])
        chosen |= np.logical_and.reduce([best[variables] == priority for variables in members])
        for variables in members:
            used[variables[chosen]] = True
        usable = usable & ~np.logical_or.reduce([used[variables] for variables in members])
    return chosen
