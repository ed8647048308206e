"""Sparse Jacobians by forward differences that never leave the box."""

import numpy as np
import scipy.sparse as sp

from kipm_backends.switches import Switch
from sparse_kipm.inputs.arrays import Mask, Matrix, Vector, unchecked_csr, with_values
from sparse_kipm.jacobians.groups import Groups, Map
from sparse_kipm.jacobians.sparsity import find_pattern

_SEARCH = Switch(
    "pattern-search", "Find the pattern of a Jacobian by group tests, and group the differences."
)

#: The relative rounding errors of double and of single precision.
DOUBLE = 2.0**-53
SINGLE = 2.0**-24
#: The relative step in double precision. The root of the rounding error balances rounding and truncation.
_STEP = 1.5e-8
#: A variable far below its usual size, such as a price near zero, moves by at most this share of itself,
_MAX_SHARE_OF_VALUE = 1e-3
#: but by at least this share of its usual step.
_MIN_SHARE_OF_STEP = 1e-4
#: The search for the pattern takes steps this much longer, so that rounding hides no small entry.
_SEARCH_FACTOR = 300.0
_MAX_SEARCH_STEP = 1e-3
#: A row may lack an entry if a random direction misses the prediction by this many times the error of a
#: difference quotient, or by this share in any case.
_SUSPICIOUS_ERRORS = 100.0
_SUSPICIOUS_SHARE = 1e-2
#: The shares of that direction at which the function is sampled, before a search for the entry begins.
_BEND_SAMPLES = (0.382, 0.618, 0.236)
#: Single precision does not notice a move by this share of a variable's size, and double precision does.
_TINY_MOVE = 1e-10


class Differences:
    """Finds the pattern, moves many variables in each call, and checks each Jacobian for missing entries.

    The pattern only grows. `pattern` is a first guess for it.

    Attributes
    ----------
    roundoff
        The relative rounding error of the function's arithmetic, from which the steps follow.
    """

    def __init__(self, fun: Map, lb: Vector, ub: Vector, pattern: Matrix | None = None) -> None:
        self.fun, self.lb, self.ub = fun, lb, ub
        self.roundoff = DOUBLE
        #: Whether the function returns single precision, so that no test is needed.
        self._declared_single = False
        self._random = np.random.default_rng(0)
        self.groups: Groups | None = None
        #: The entries that the Jacobians store. Where the pattern is a rough bound, those seen to be nonzero.
        self._stored = np.zeros(0, dtype=bool)
        if pattern is not None:
            self._include(pattern, exact=True)

    def use_single_precision(self) -> None:
        self.roundoff, self._declared_single = SINGLE, True

    def jacobian(self, x: Vector, s: Vector, sizes: Vector) -> Matrix:
        """The Jacobian at x, where the function is s. `sizes` are the magnitudes of the variables."""
        # A verdict of single precision may stem from sizes that were far too small, so it is tested again.
        measured = self.groups is None or self.roundoff == SINGLE
        if measured:
            self._survey(x, s, sizes)
        while True:
            J, target = self._quotients(x, s, sizes)
            if not np.isfinite(J.data).all():
                return J
            complete = J.nnz == len(s) * len(x)
            suspicious = np.zeros(len(s), dtype=bool) if complete else self._suspicious(J, x, s, target)
            flat = 2 * np.count_nonzero(abs(J) @ sizes) < len(s)
            if not measured and (flat or suspicious.any()):
                measured = True
                self._survey(x, s, sizes)
                if self.roundoff == SINGLE:
                    continue
            if not self.extend(x, s, sizes, suspicious, np.abs(target - x)):
                return self._trimmed(J)

    def _survey(self, x: Vector, s: Vector, sizes: Vector) -> None:
        """Test the precision, and find the pattern unless it is known.

        Both are done at a random point next to x, since entries often vanish at a start of round numbers.
        """
        if self.groups is None or not self._declared_single:
            near, value = self._nearby(x, s, sizes)
            if near is not x and not self._declared_single:
                self._measure_precision(near, value, value != s, sizes)
            if self.groups is None:
                target = self._search_target(near, sizes)
                self._include(*self._search(near, value, target, np.ones(len(s), dtype=bool)))

    def extend(self, x: Vector, s: Vector, sizes: Vector, rows: Mask, least: Vector | float = 0.0) -> bool:
        """Add the entries that these rows have at x and the pattern lacks. Tell whether there were any.

        The search takes steps of at least `least`.
        """
        assert self.groups is not None
        if not rows.any():
            return False
        pattern, target = self.groups.pattern, self._search_target(x, sizes, least)
        if np.count_nonzero(rows) <= max(self.groups.count, 10):
            # One call settles a row: it must not change when only variables outside its pattern move.
            rows = rows.copy()
            for i in np.flatnonzero(rows):
                moved, own = target.copy(), pattern.indices[pattern.indptr[i] : pattern.indptr[i + 1]]
                moved[own] = x[own]
                rows[i] = self.fun(moved)[i] != s[i]
        if rows.any():
            self._include(*self._search(x, s, target, rows))
        return bool(self.groups.pattern.nnz > pattern.nnz)

    def _quotients(self, x: Vector, s: Vector, sizes: Vector) -> tuple[Matrix, Vector]:
        """The Jacobian on the whole pattern, and where each variable was moved to."""
        groups = self.groups
        assert groups is not None
        share, columns = _STEP * (self.roundoff / DOUBLE) ** 0.5, groups.pattern.indices
        target = self._moved(x, _steps(x, sizes, share))
        slopes = groups.quotients(self.fun, x, s, target)
        # Where the function is undefined ahead, look back. Where rounding swallowed the step, go farther.
        back = np.clip(2 * x - target, self.lb, self.ub)
        wide = self._moved(x, share * np.maximum(np.maximum(np.abs(x), sizes), 1.0))
        other = np.where(groups.columns_with(slopes != 0) | (wide == target), x, wide)
        other = np.where(groups.columns_with(~np.isfinite(slopes)), back, other)
        if (retried := other != x).any():
            slopes = np.where(retried[columns], groups.quotients(self.fun, x, s, other), slopes)
        return with_values(groups.pattern, slopes), np.where(retried, other, target)

    def _suspicious(self, J: Matrix, x: Vector, s: Vector, target: Vector) -> Mask:
        """The rows that J does not predict along a random direction.

        A missing entry is lost, or is credited to another variable of its group. Either shows when all
        variables move by different shares of their steps.
        """
        moved = np.clip(x + (target - x) * self._random.uniform(0.1, 1, len(x)), self.lb, self.ub)
        change, sizes = self.fun(moved) - s, abs(J)
        missed = np.abs(change - J @ (moved - x))
        share = min(_SUSPICIOUS_ERRORS * self.roundoff**0.5, _SUSPICIOUS_SHARE)
        allowed = share * (sizes @ np.abs(moved - x))
        allowed += 8 * self.roundoff * (np.abs(s) + sizes @ np.abs(x)) * np.sqrt(np.diff(J.indptr))
        # Curvature and noise, unlike a missing entry, also bend the function along the direction.
        for t in _BEND_SAMPLES:
            if not (missed <= allowed).all():
                bend = np.abs(change - (self.fun(x + t * (moved - x)) - s) / t)
                allowed += 10 * np.where(np.isfinite(bend), bend, 0.0)
        return np.asarray(~(missed <= allowed))

    def _nearby(self, x: Vector, s: Vector, sizes: Vector) -> tuple[Vector, Vector]:
        """A random point next to x at which the function is finite, or else x, and the value there."""
        ahead = self._search_target(x, sizes)
        for near in (ahead, np.clip(2 * x - ahead, self.lb, self.ub)):
            if np.isfinite(value := self.fun(near)).all():
                return near, value
        return x, s

    def _measure_precision(self, x: Vector, s: Vector, responsive: Mask, sizes: Vector) -> None:
        """Single precision may hide behind a result in doubles. Then a tiny move changes next to nothing."""
        tiny = _TINY_MOVE * np.maximum(np.abs(x), sizes) * self._random.uniform(0.5, 1, len(x))
        noticed = (self.fun(self._moved(x, tiny)) != s)[responsive]
        self.roundoff = SINGLE if len(noticed) and noticed.mean() < 0.2 else DOUBLE

    def _search(self, x: Vector, s: Vector, target: Vector, rows: Mask) -> tuple[Matrix, bool]:
        if not _SEARCH.on:
            return sp.csr_array(np.ones((len(s), len(x)))), False
        return find_pattern(self.fun, x, s, target, rows)

    def _search_target(self, x: Vector, sizes: Vector, least: Vector | float = 0.0) -> Vector:
        """The steps differ at random, so that the effects of two variables do not cancel."""
        steps = _steps(x, sizes, min(_SEARCH_FACTOR * self.roundoff**0.5, _MAX_SEARCH_STEP))
        steps = np.minimum(np.maximum(steps, 2 * least), (self.ub - self.lb) / 2)
        return self._moved(x, steps * self._random.uniform(0.5, 1, len(x)))

    def _moved(self, x: Vector, step: Vector) -> Vector:
        forward = self.ub - x >= np.minimum(step, x - self.lb)
        return np.clip(np.where(forward, x + step, x - step), self.lb, self.ub)

    def _include(self, pattern: Matrix, exact: bool) -> None:
        # In the sum, an entry that is stored has 3 or more, and one that is not has at most 2.
        marks = with_values(pattern, np.full(pattern.nnz, 3.0 if exact else 1.0))
        if self.groups is not None:
            marks = sp.csr_array(marks + with_values(self.groups.pattern, 1.0 + 2 * self._stored))
            if marks.nnz == self.groups.pattern.nnz:
                return
        marks.sort_indices()
        self.groups, self._stored = Groups(marks), marks.data >= 3

    def _trimmed(self, J: Matrix) -> Matrix:
        self._stored = stored = self._stored | (J.data != 0)
        if stored.all():
            return J
        starts = np.append(0, np.cumsum(stored))[J.indptr].astype(J.indptr.dtype)
        return unchecked_csr(J.data[stored], J.indices[stored], starts, J.shape)


def _steps(x: Vector, sizes: Vector, share: float) -> Vector:
    usual = share * np.maximum(np.abs(x), sizes)
    return np.where(
        x == 0, usual, np.clip(_MAX_SHARE_OF_VALUE * np.abs(x), _MIN_SHARE_OF_STEP * usual, usual)
    )
