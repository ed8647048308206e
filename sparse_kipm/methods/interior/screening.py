"""Screening: interior-point iterations without the variables that have settled on a bound.

In an assignment or transport problem nearly all variables end on a bound, and a few iterations show which.
They are then fixed there, and the iterations go on with a *working set* of the others. This is also known as
constraint reduction (Tits, Absil and Woessner, 2006).

The s of the fixed variables is still computed in each iteration, and every point is tested on the whole
problem. If a step gives one of them the wrong sign, that step is taken back and the working set grows. If
that happens too often, or the iterations stall, the caller goes on from its own point with all variables.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from kipm_backends.switches import Switch
from sparse_kipm.driver.monitor import Monitor
from sparse_kipm.driver.run import Run
from sparse_kipm.inputs.arrays import Mask, Matrix, Vector, with_values
from sparse_kipm.methods.interior.finish import Finish
from sparse_kipm.methods.interior.points import Bounds, Point
from sparse_kipm.methods.interior.progress import Progress, Trend
from sparse_kipm.methods.interior.step import Step
from sparse_kipm.newton.system import LinearFailure

_SCREENING = Switch("screening", "Iterate without the variables that have settled on a bound.")
#: With fewer entries in M than this, another analysis costs more than the smaller iterations save.
_MIN_ENTRIES = 100_000
#: The first iterates tell little about the solution, so the gap w'z must have fallen by this factor.
_GAP_FALL = 0.01
#: A working set must be at most this share of the variables, for the same reason.
_MAX_SHARE = 0.3
#: It is at least this share. A smaller one would save little more, and would often prove too small.
_MIN_SHARE = 0.125
#: It also has at least this many times as many variables as are estimated to end off their bounds.
_MIN_RESERVE = 4
#: The variables that are fixed may have this share of the total leverage.
_MAX_LOST_LEVERAGE = 0.15
#: No variable with a larger leverage than this is fixed.
_MAX_LEVERAGE = 0.01
#: After a wrong sign the working set grows by this factor.
_GROWTH = 1.5
#: Screening is given up after this many such enlargements.
_MAX_ENLARGEMENTS = 4
#: It is also given up once the working set has grown to this share of the variables.
_MAX_GROWN_SHARE = 0.5

#: One iteration of the interior-point method: `predictor_corrector.iterate`.
Iterate = Callable[..., tuple[Point, Vector, Step]]


class Screening:
    """Watches the iterates of a run. Once, when few variables matter, it tries to finish the run on those."""

    def __init__(self, run: Run, bounds: Bounds, finish: Finish, iterate: Iterate) -> None:
        self._run, self._bounds, self._finish, self._iterate = run, bounds, finish, iterate
        self._selection, self._tried = _Selection(run.problem.M, bounds), False
        self._first_gap = 0.0

    def consider(self, point: Point) -> None:
        run = self._run
        if self._tried or run.monitor.done or run.system.iterative:
            return
        gap = float(point.w @ point.z)
        self._first_gap = self._first_gap or gap
        kept = self._selection.working_set(point) if gap < _GAP_FALL * self._first_gap else None
        if kept is None or not _SCREENING.on:
            return
        self._tried, enlargements = True, 0
        while enlargements <= _MAX_ENLARGEMENTS and kept.mean() <= _MAX_GROWN_SHARE:
            with run.record.ledger.timing("analysis"):
                part = _ScreenedProblem(run, self._bounds, point, kept)
            try:
                change = self._iterate_on(part)
            except LinearFailure:
                return
            finally:
                part.run.system.release()
            if change is None:
                return
            enlargements += bool((change.kept & ~kept).any())
            point, kept = change.point, change.kept

    def _iterate_on(self, part: "_ScreenedProblem") -> "_Change | None":
        """Iterate until another working set is called for. Return None if the run is done or has stalled."""
        run, bounds, point = part.run, part.bounds, part.first
        s, whole_s = run.problem.M @ point.x + run.problem.q, part.whole_s(point.x)
        progress, selection = Progress(point, may_restart=False), _Selection(run.problem.M, bounds)
        self._finish = self._finish.continued(run, bounds)
        for iteration in itertools.count():
            previous, previous_s = point, whole_s
            point, s, step = self._iterate(run, bounds, point, s, with_leeway=not progress.suspicious)
            whole_s = part.offered_s
            if run.monitor.done:
                self._finish.consider(previous, point, step.alpha)
                return None
            if (enlarged := part.enlarged(previous_s, whole_s)) is not None:
                return _Change(part.whole_point(previous, previous_s), enlarged)
            trend = progress.classify(point, step.alpha, step.mean_product, step.infeasibility, part.error)
            self._finish.consider(previous, point, step.alpha)
            if run.monitor.done or trend is not Trend.GOING:
                return None
            # The first step has to absorb the move of the fixed variables, so its point tells little.
            if iteration and not progress.suspicious and (fewer := selection.working_set(point)) is not None:
                return _Change(part.whole_point(point, whole_s), part.whole_mask(fewer))
        return None


@dataclass(frozen=True, eq=False)
class _Change:
    """An interior point of the whole problem, and the next working set."""

    point: Point
    kept: Mask


class _Selection:
    """Ranks the variables by their leverage: the share of their rows' pivots for which they account.

    With d = z / w, eliminating variable j adds ``M_ij^2 / d_j`` to the pivot of each neighbour i. The
    leverage of j is the sum of its shares of those, plus ``M_jj / d_j``. In a linear program it estimates the
    diagonal of the projection ``D A'(A D^2 A')^-1 A D``, which tends to 1 for a basic variable and to 0 for
    any other. So the leverages, capped at 1, add up to about the number of variables that end off a bound.
    """

    def __init__(self, M: Matrix, bounds: Bounds) -> None:
        self._M, self._bounds = M, bounds

    def working_set(self, point: Point) -> Mask | None:
        """Return the variables to keep, or None if too many still matter."""
        n = self._bounds.n
        if self._M.nnz < _MIN_ENTRIES or np.count_nonzero(point.z > point.w) < (1 - _MAX_SHARE) * n:
            return None
        leverage = self._leverage(self._bounds.net(point.z / point.w, 1.0))
        total = float(leverage.sum())
        count = max(int(_MIN_SHARE * n), int(_MIN_RESERVE * total), 1)
        if count > _MAX_SHARE * n:
            return None
        least = np.partition(leverage, n - count)[n - count]
        kept: Mask = leverage >= least
        negligible = least <= _MAX_LEVERAGE and total - leverage @ kept <= _MAX_LOST_LEVERAGE * total
        return kept if negligible and np.count_nonzero(kept) <= _MAX_SHARE * n else None

    def _leverage(self, d: Vector) -> Vector:
        squares, diagonal = self._squares
        pivots = d + diagonal
        pivots += squares @ np.divide(1.0, pivots, out=np.zeros(len(d)), where=pivots > 0)
        # A free variable has d = 0, and so the leverage 1.
        return np.asarray(np.fmin((diagonal + squares.T @ (1 / np.maximum(pivots, 1e-300))) / d, 1.0))

    @cached_property
    def _squares(self) -> tuple[Matrix, Vector]:
        return with_values(self._M, np.square(self._M.data)), np.abs(self._M.diagonal())


class _ScreenedProblem(Monitor):
    """The problem on a working set, as `run`. As the monitor of that run it shows each point to the whole."""

    #: The s of the whole problem at the point last offered.
    offered_s: Vector

    def __init__(self, run: Run, bounds: Bounds, point: Point, kept: Mask) -> None:
        problem, at = run.problem, np.flatnonzero(kept)
        self._monitor, self._whole_bounds, self._kept, self._at = run.monitor, bounds, kept, at
        upper = bounds.net(point.z / point.w) < 0
        self._fixed = np.where(kept, 0.0, np.where(upper, problem.ub, problem.lb))
        #: The sign that s must have at each fixed variable, and 0 at the others.
        self._signs = np.where(kept, 0.0, np.where(upper, -1.0, 1.0))
        self._constant = problem.M @ self._fixed + problem.q if self._fixed.any() else problem.q
        columns = problem.M[:, at]
        M, self._columns = columns[at], columns.tocsc()
        vectors = {name: getattr(problem, name)[at] for name in ("lb", "ub", "x_unit", "s_unit")}
        smaller = replace(problem, M=M, q=self._constant[at], **vectors)
        self.run = replace(run, problem=smaller, system=run.system.restricted(M), monitor=self)
        self.bounds, self._places = bounds.restricted(problem.lb, problem.ub, kept)
        self.first = Point(point.x[at], point.w[self._places], point.z[self._places])
        self.best, self.accuracy = self.first.x, run.monitor.accuracy

    @property
    def converged(self) -> bool:
        return self._monitor.converged

    @property
    def done(self) -> bool:
        return self._monitor.done

    def offer(self, x: Vector, s: Vector | None = None) -> bool:
        self.offered_s = self.whole_s(x)
        passed = self._monitor.offer(self._whole(x, self._fixed), self.offered_s)
        self.error = self._monitor.error
        return passed

    def refute(self, y: Vector) -> bool:
        return self._monitor.refute(self._whole(y, np.zeros(len(self._kept))))

    def whole_s(self, x: Vector) -> Vector:
        s: Vector = self._columns @ x
        s += self._constant
        return s

    def whole_mask(self, mask: Mask) -> Mask:
        whole = self._kept.copy()
        whole[self._at] = mask
        return whole

    def whole_point(self, point: Point, s: Vector) -> Point:
        """Give each bound of a fixed variable the mean product w z, with |s| as the active multiplier."""
        bounds, x = self._whole_bounds, self._whole(point.x, self._fixed)
        mu, room = float(point.w @ point.z) / len(point.w), bounds.inward(x) - bounds.offset
        w = np.where(room > 0, room, mu / np.maximum(np.abs(bounds.inward(s)), mu))
        z = mu / w
        w[self._places], z[self._places] = point.w, point.z
        return Point(x, w, z)

    def enlarged(self, before: Vector, after: Vector) -> Mask | None:
        """If a step from s = `before` to `after` gave a fixed variable the wrong sign, return a larger set.

        It takes in all those, and then the variables whose |s| the step has lowered by the largest factor.
        """
        signed = self._signs * after
        if not signed.min() < 0:
            return None
        left = np.where(self._kept, -np.inf, signed / np.maximum(np.abs(before), 1e-300))
        count = min(int(_GROWTH * len(self._at)), len(left) - 1)
        return np.asarray(left <= max(np.partition(left, count)[count], 0.0))

    def _whole(self, values: Vector, others: Vector) -> Vector:
        whole = others.copy()
        whole[self._at] = values
        return whole
