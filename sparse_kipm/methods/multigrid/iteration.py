"""Multigrid cycles until the problem is solved, with residuals in double precision."""

import weakref
from dataclasses import dataclass
from functools import partial

import numpy as np

from kipm_backends import registry
from sparse_kipm.driver.run import Run
from sparse_kipm.inputs.arrays import Indices, Mask, RowBlock, Vector, largest
from sparse_kipm.methods.active_set.sweeps import Single
from sparse_kipm.methods.multigrid.balance import balance
from sparse_kipm.methods.multigrid.cycle import Cycles
from sparse_kipm.methods.multigrid.hierarchy import Hierarchy, build_hierarchy
from sparse_kipm.methods.multigrid.mixing import Mixer
from sparse_kipm.methods.multigrid.row_blocks import Workers, row_blocks
from sparse_kipm.methods.multigrid.smoother import Correction
from sparse_kipm.newton.traits import Traits
from sparse_kipm.presolve.scaling import Scaled

NAME = "multigrid"

#: The cycles end unless each run of this many lowers the residual or the correction...
_WINDOW = 6
#: ...by this factor. Below that rate, factorizations finish sooner.
_REQUIRED_GAIN = 10.0
#: The last point is a good start for active-set steps if the corrections have shrunk by this factor.
_USEFUL_GAIN = 100.0
#: The cycles aim at this share of the residual that is asked for. The claim then follows from its quick
#: tests, which are stricter than its definition, and the full test would cost about ten cycles.
_MARGIN = 0.1
#: No cycle can lower the residual below this share of x.
_ROUNDING = 1e-15


@dataclass(frozen=True, eq=False)
class _Prepared:
    """The hierarchy works on ``x / columns``, which is x itself if `columns` is None."""

    hierarchy: Hierarchy
    columns: Vector | None
    #: Times s, this is the Jacobi step in the hierarchy's units.
    push_per_s: Vector
    #: The place of each variable in the hierarchy's order.
    places: Indices | slice

    def place(self, rows: slice) -> Indices | slice:
        return rows if isinstance(self.places, slice) else self.places[rows]


#: A hierarchy lives as long as the traits of its matrix, so a `Solver` builds it once.
_prepared: weakref.WeakKeyDictionary[Traits, _Prepared | None] = weakref.WeakKeyDictionary()


def solve_by_multigrid(run: Run, start: Vector | None) -> Vector | None:
    """Cycle from `start`, or cold. If the cycles stall, return their point if it is a good guess."""
    monitor, record = run.monitor, run.record
    with Workers(run.options.threads) as workers:
        if (iterate := _begin(run, start, workers)) is None:
            return None
        method_before = record.method
        record.begin(NAME)
        if registry.installed("amg"):
            record.ledger.backend = "amg"  # Its library has made the aggregates.
        errors: list[float] = []
        gaining = True
        while gaining and iterate.advance():
            monitor.observe(iterate.x, iterate.s)
            errors.append(monitor.error)
            gaining = _gains(errors) or _gains(iterate.sizes)
            goal = max(_MARGIN * monitor.accuracy, _ROUNDING * largest(iterate.x))
            if monitor.error <= goal or not gaining:
                monitor.offer(iterate.x, iterate.s)
            record.add()
            if monitor.done:
                return None
            run.limits.check()
    record.begin(method_before)
    _prepared[run.system.traits] = None  # That frees the memory, and spares later solves the attempt.
    return iterate.as_guess()


def guess_by_multigrid(run: Run) -> Vector | None:
    """Cycle from a cold start until the active set has settled. These cycles count as no iterations."""
    with Workers(run.options.threads) as workers:
        if (iterate := _begin(run, None, workers)) is None:
            return None
        del _prepared[run.system.traits]  # Later solves start from the factors.
        held = np.zeros(0, dtype=bool)
        while _gains(iterate.sizes) and iterate.advance():
            held_before, held = held, iterate.on_bounds()
            if np.array_equal(held_before, held):
                return iterate.x
            run.limits.check()
    return iterate.as_guess()


def _gains(errors: list[float]) -> bool:
    """Whether the latest cycles have lowered the least of these errors by enough."""
    return len(errors) <= _WINDOW or _REQUIRED_GAIN * min(errors[-_WINDOW:]) < min(errors[:-_WINDOW])


def _begin(run: Run, start: Vector | None, workers: Workers) -> "_Iterate | None":
    traits = run.system.traits
    run.limits.check()
    if traits not in _prepared:
        with run.record.ledger.timing("analysis"):
            _prepared[traits] = _prepare(run.problem, traits.diagonal, workers)
    prepared = _prepared[traits]
    return None if prepared is None else _Iterate(run.problem, prepared, start, workers)


def _prepare(problem: Scaled, diagonal: Vector, workers: Workers) -> _Prepared | None:
    matrix, rows, columns, symmetric = balance(problem, diagonal)
    if (hierarchy := build_hierarchy(matrix, symmetric, workers)) is None:
        return None
    places = hierarchy.order if isinstance(hierarchy.order, slice) else np.argsort(hierarchy.order)
    push_per_s = hierarchy.smoothers[0].step[places] * (-1.0 if rows is None else -rows)
    return _Prepared(hierarchy, columns, push_per_s, places)


class _Iterate:
    """A point x in the box, with its s. The next cycle overwrites s, but makes a new x."""

    def __init__(self, problem: Scaled, prepared: _Prepared, start: Vector | None, workers: Workers) -> None:
        self._problem, self._prepared, self._workers = problem, prepared, workers
        self._cycles, self._mixer = Cycles(prepared.hierarchy, workers), Mixer(problem.n)
        self._blocks, self._cold = row_blocks(problem.M), start is None
        self.x, self.s = problem.origin if start is None else start, np.empty(problem.n)
        #: The norm of the correction of each cycle so far.
        self.sizes: list[float] = []
        #: The problem for the correction to x, in the hierarchy's precision, units and order.
        push, lb, ub = np.empty((3, problem.n), np.float32)
        self._posed = Correction(push, lb, ub if (problem.ub < np.inf).any() else None)
        workers.map(self._pose, self._blocks)

    def advance(self) -> bool:
        """Take one cycle. Return False, and stay at x, if it overflowed."""
        cold = self._cold and not self.sizes
        correction = self._cycles.correction(self._posed, cold=cold)
        self.sizes.append(float(np.linalg.norm(correction)))
        if not self.sizes[-1] < np.inf:
            return False
        step, x = correction if cold else self._mixer.mix(self._posed, correction), np.empty(len(self.x))
        self._workers.map(partial(self._move, step, x), self._blocks)
        self.x = x
        self._workers.map(self._pose, self._blocks)
        return True

    def on_bounds(self) -> Mask:
        return np.asarray((self.x <= self._problem.lb) | (self.x >= self._problem.ub))

    def as_guess(self) -> Vector | None:
        """Return x, unless the cycles have hardly converged."""
        return self.x if _USEFUL_GAIN * self.sizes[-1] < self.sizes[0] else None

    def _move(self, step: Single, x: Vector, block: RowBlock) -> None:
        """Write the new point into x. A step to a bound lands on it exactly, whatever was rounded."""
        problem, posed, columns, rows = self._problem, self._posed, self._prepared.columns, block.rows
        at = self._prepared.place(rows)
        part, new = step[at], x[rows]
        np.add(self.x[rows], part if columns is None else part * columns[rows], out=new)
        np.copyto(new, problem.lb[rows], where=(part <= posed.lb[at]) | (new < problem.lb[rows]))
        if posed.ub is not None:
            np.copyto(new, problem.ub[rows], where=(part >= posed.ub[at]) | (new > problem.ub[rows]))

    def _pose(self, block: RowBlock) -> None:
        problem, posed, prepared, rows = self._problem, self._posed, self._prepared, block.rows
        at = prepared.place(rows)
        s = np.add(block.matrix @ self.x, problem.q[rows], out=self.s[rows])
        posed.push[at] = prepared.push_per_s[rows] * s
        for room, bound in ((posed.lb, problem.lb), (posed.ub, problem.ub)):
            if room is not None:
                distance = bound[rows] - self.x[rows]
                room[at] = distance if prepared.columns is None else distance / prepared.columns[rows]
