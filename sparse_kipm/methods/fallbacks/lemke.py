"""Lemke's complementary pivoting, for box bounds and from any point.

The path is that of the solutions of ``s = Mx + q + t d`` as t goes from a value at which the start is
one to 0. A variable that is to start at rest between its bounds is split into a rise and a fall from
there, so every start is a vertex. From the origin of a standard LCP this is the textbook method.
"""

from contextlib import suppress

import numpy as np
import scipy.sparse as sp

from kipm_backends import BackendError
from sparse_kipm.driver.run import Run
from sparse_kipm.inputs.arrays import Indices, Mask, Vector, largest
from sparse_kipm.methods.fallbacks.basis import Basis, credit_backend
from sparse_kipm.presolve.scaling import Scaled

NAME = "lemke"

#: Once a path has met a cap, this many pivots for each variable mean that it is lost.
_PIVOTS_EACH = 30
#: Exchanges between two factorizations.
_REFRESH = 40
#: A rate below this share of the largest is rounding, and so is this much of a step past a bound.
_NOISE = 1e-12
#: Of tied pivots, those below this share of the largest would ruin the basis.
_WEAK = 1e-7


def lemke(run: Run, start: Vector, basic: Mask, work: float, *, cap: float = np.inf) -> None:
    """Follow the path that comes in along a ray, with the variables `basic` in the first basis.

    The others rest at `start`, and may move at most `cap` from there: a path that would leave along
    another ray turns at the cap, and may come back. `work` is in entries of the factors.
    """
    _follow(run, _SplitVariables(run.problem, start, basic, cap), work, from_ray=True)


def newton_path(run: Run, start: Vector, work: float, *, cap: float = np.inf) -> None:
    """Follow the path on which what `start` violates shrinks in proportion. It may be a loop."""
    inside = (run.problem.lb < start) & (start < run.problem.ub)
    _follow(run, _SplitVariables(run.problem, start, inside, cap), work, from_ray=False)


def lemke_howson(run: Run, label: int, work: float) -> None:
    """Start where only the variable `label` breaks complementarity, if two moves from the origin get there.

    They do in a bimatrix game, where the path from a covering ray ends at once on another ray.
    """
    problem = run.problem
    x, index = problem.origin, label
    inward = np.isfinite(problem.lb) * 1.0 - np.isfinite(problem.ub)
    for overshoot in (1.0, 2.0):
        move = np.where(np.arange(problem.n) == index, inward, 0.0)
        lack, relief = -inward * (problem.M @ x + problem.q), inward * (problem.M @ move)
        needs = np.where(relief > 0, lack / relief, 0.0)
        index = int(needs.argmax())
        if not needs[index] > 0:
            return
        x = x + overshoot * needs[index] * move
    newton_path(run, x, work)


def _follow(run: Run, parts: "_SplitVariables", work: float, *, from_ray: bool) -> None:
    if not parts.n:  # The start has overflowed.
        return
    run.record.begin(NAME)
    run.limits.check()
    with suppress(BackendError):  # A singular basis ends this path; another start may avoid it.
        path, going = _Vertex(run, parts, from_ray), True
        while going and work > 0 and not run.monitor.done:
            run.limits.check()
            going = path.pivot()
            work -= path.cost
            if run.monitor.offer(path.x):
                credit_backend(run)
            run.record.add()


class _SplitVariables:
    """The problem in y, where ``x = rest + signs * y`` is summed over the parts that each variable owns."""

    def __init__(self, problem: Scaled, start: Vector, basic: Mask, cap: float) -> None:
        lb, ub = problem.lb, problem.ub
        rises, falls = np.flatnonzero(~basic & (start < ub)), np.flatnonzero(~basic & (start > lb))
        self.cap, self.whole = cap, int(basic.sum())
        self.owners = np.concatenate([np.flatnonzero(basic), rises, falls])
        self.n = len(self.owners)
        self.signs = np.where(np.arange(self.n) < self.n - len(falls), 1.0, -1.0)
        self.rest, self.start = np.where(basic, 0.0, start), start[basic]
        self.lb = np.concatenate([lb[basic], np.zeros(self.n - self.whole)])
        room = np.concatenate([(ub - start)[rises], (start - lb)[falls]])
        self.ub = np.concatenate([ub[basic], np.minimum(room, cap)])
        self.join = sp.csr_array((self.signs, (self.owners, np.arange(self.n))), (problem.n, self.n))
        self.M = self.join.T @ problem.M @ self.join
        self.q = self.join.T @ (problem.M @ self.rest + problem.q)


class _Vertex:
    """A vertex of ``My - s + t d = -q``, with the variables (y, s, t) in one vector.

    Ties in the ratio test are broken as if q were moved by an infinitesimal times a random vector.
    That is the lexicographic rule with one column in place of the basis's inverse. Rounding can defeat
    any such rule, so a vertex that comes up twice also ends the path.
    """

    def __init__(self, run: Run, parts: _SplitVariables, from_ray: bool) -> None:
        self._run, self._parts = run, parts
        n, whole = parts.n, parts.whole
        self._t = 2 * n
        self._lower = np.concatenate([parts.lb, np.zeros(n + 1)])
        self._upper = np.concatenate([parts.ub, np.full(n + 1, np.inf)])
        columns = sp.hstack([parts.M, -sp.eye_array(n)], format="csc")
        members = np.concatenate([np.arange(whole), n + np.arange(whole, n)])
        self._basis = Basis(columns, members, run.record.ledger)

        final = self._basis.solve(-parts.q)
        lower, upper = self._lower[members], self._upper[members]
        if from_ray:
            t = 1 + 2 * largest(final - np.clip(final, lower, upper))
            first = final + t * (np.isfinite(lower) * 1.0 - np.isfinite(upper))
            boxed = np.flatnonzero(np.isfinite(lower) & np.isfinite(upper))
            first[boxed] = parts.start[boxed]
        else:
            t = 1.0
            first = np.concatenate(
                [parts.start, np.abs(parts.M[whole:, :whole] @ parts.start + parts.q[whole:])]
            )
        self._values = np.zeros(2 * n + 1)
        self._values[members], self._values[self._t] = first, t
        d = columns[:, members] @ ((final - first) / t)
        self._columns = sp.hstack([columns, sp.csc_array(d[:, None])], format="csc")

        random = np.random.default_rng(0)
        self._nudge = np.zeros(2 * n + 1)
        self._nudge[members] = random.uniform(1, 2, n) * np.where(first < upper, 1, -1)
        self._nudged_rhs = self._columns @ self._nudge
        self._entering, self._sense = self._t, -1.0
        self._seen: set[int] = set()
        self._capped = False

    @property
    def x(self) -> Vector:
        parts = self._parts
        return self._run.problem.project(parts.rest + parts.join @ self._values[: parts.n])

    @property
    def cost(self) -> float:
        """The work of a pivot, with the interpreter's overhead and its share of a factorization."""
        fill, entries = self._basis.fill, int(self._run.problem.M.nnz)
        return 2e4 + 20 * self._parts.n + entries + fill * (1 + fill / self._parts.n / 100)

    def pivot(self) -> bool:
        """Move to the next vertex. Tell whether the path goes on from there."""
        entering, basis = self._entering, self._basis
        weights = basis.solve(self._column(entering))
        moving = np.append(basis.members, entering)
        rates = self._sense * np.append(-weights, 1.0)
        position = self._blocker(moving, rates)
        if position is None:
            return False
        leaving, rate = int(moving[position]), rates[position]
        bound = (self._upper if rate > 0 else self._lower)[leaving]
        self._values[moving] += max((bound - self._values[leaving]) / rate, 0.0) * rates
        self._nudge[moving] -= self._nudge[leaving] / rate * rates
        self._values[leaving], self._nudge[leaving] = bound, 0.0
        if leaving != entering:
            basis.exchange(position, entering, weights)
        if leaving == self._t or basis.age >= _REFRESH:
            self._refresh()
        if leaving == self._t:
            return False
        self._enter_complement(leaving, rate)
        self._capped = self._capped or bound == self._parts.cap
        return self._is_new() and not (self._capped and len(self._seen) > _PIVOTS_EACH * self._parts.n)

    def _column(self, variable: int) -> Vector:
        columns, column = self._columns, np.zeros(self._parts.n)
        entries = slice(columns.indptr[variable], columns.indptr[variable + 1])
        column[columns.indices[entries]] = columns.data[entries]
        return column

    def _blocker(self, moving: Indices, rates: Vector) -> int | None:
        """The position in `moving` of the variable that reaches a bound first; None on a ray."""
        bounds = np.where(rates > 0, self._upper[moving], self._lower[moving])
        speeds = np.abs(rates)
        blocking = np.isfinite(bounds) & (speeds > _NOISE * speeds[:-1].max(initial=0.0))
        blocking[-1] = np.isfinite(bounds[-1])
        places = np.flatnonzero(blocking)
        if not len(places):
            return None
        values, speeds = self._values[moving[places]], speeds[places]
        steps = np.maximum((bounds[places] - values) / rates[places], 0.0)
        tied = steps <= (steps + _NOISE * (1 + np.abs(values)) / speeds).min()
        if not tied.any():  # The path has overflowed.
            return None
        places, speeds = places[tied], speeds[tied]
        if self._t in moving[places]:
            return int(places[moving[places] == self._t][0])
        places = places[speeds >= _WEAK * speeds.max()]
        return int(places[np.argmin(-self._nudge[moving[places]] / rates[places])])

    def _enter_complement(self, leaving: int, rate: float) -> None:
        n = self._parts.n
        self._entering, self._sense = (leaving + n) % (2 * n), -float(np.sign(rate))
        if leaving < n:  # The side on which y stopped decides the sign of its s.
            self._lower[leaving + n], self._upper[leaving + n] = (-np.inf, 0) if rate > 0 else (0, np.inf)

    def _is_new(self) -> bool:
        state = np.isinf(self._lower).astype(np.int8)
        state[self._basis.members] += 2
        key, count = hash((self._entering, state.tobytes())), len(self._seen)
        self._seen.add(key)
        return len(self._seen) > count

    def _refresh(self) -> None:
        """Factorize anew and remove the drift from the basic values."""
        members = self._basis.members
        self._basis = Basis(self._columns, members, self._run.record.ledger)
        for _ in range(2):
            self._values[members] -= self._basis.solve(self._columns @ self._values + self._parts.q)
        self._nudge[members] -= self._basis.solve(self._columns @ self._nudge - self._nudged_rhs)
