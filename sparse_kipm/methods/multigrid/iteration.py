"""Multigrid cycles until the problem is solved, with residuals in double precision."""

import weakref
from dataclasses import dataclass
from functools import partial

import numpy as np

from kipm_backends import registry
from kipm_backends.switches import Switch
from sparse_kipm.driver.run import Run
from sparse_kipm.inputs.arrays import Indices, Mask, Vector, largest
from sparse_kipm.methods.active_set.sweeps import Single
from sparse_kipm.methods.multigrid.balance import balance
from sparse_kipm.methods.multigrid.blocks import Workers, row_blocks
from sparse_kipm.methods.multigrid.cycle import Cycles
from sparse_kipm.methods.multigrid.hierarchy import Hierarchy, build_hierarchy
from sparse_kipm.methods.multigrid.smoother import Correction
from sparse_kipm.newton.traits import Traits
from sparse_kipm.presolve.scaling import Scaled

NAME = "multigrid"

_ANDERSON = Switch("anderson", "Combine the last few multigrid cycles so that their correction is least.")

#: Anderson's acceleration combines this many cycles.
_MEMORY = 4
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
        while _gains(iterate.sizes) and iterate.advance():
            if iterate.has_settled():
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
            _prepared[traits] = _prepare(run.problem, workers)
    prepared = _prepared[traits]
    return None if prepared is None else _Iterate(run.problem, prepared, start, workers)


def _prepare(problem: Scaled, workers: Workers) -> _Prepared | None:
    matrix, rows, columns, symmetric = balance(problem)
    if (hierarchy := build_hierarchy(matrix, symmetric, workers)) is None:
        return None
    places = hierarchy.order if isinstance(hierarchy.order, slice) else np.argsort(hierarchy.order)
    push_per_s = hierarchy.smoothers[0].step[places] * (-1.0 if rows is None else -rows)
    return _Prepared(hierarchy, columns, push_per_s, places)


class _Iterate:
    """A point x in the box with its s, and what Anderson's acceleration remembers of the way there."""

    def __init__(self, problem: Scaled, prepared: _Prepared, start: Vector | None, workers: Workers) -> None:
        self._cycles, self._times_M = (
            Cycles(prepared.hierarchy, workers),
            partial(workers.product, row_blocks(problem.M)),
        )
        self._problem, self._prepared = problem, prepared
        self._cold, self._capped = start is None, bool((problem.ub < np.inf).any())
        self.x = problem.origin if start is None else start
        self.s: Vector = self._times_M(self.x) + problem.q
        #: The norm of the correction of each cycle so far.
        self.sizes: list[float] = []
        self._mixer = _Anderson(problem.n)
        self._held: list[Mask] = []

    def advance(self) -> bool:
        """Take one cycle. Return False, and stay at x, if it overflowed."""
        problem, prepared = self._problem, self._prepared
        posed = Correction(
            _in_single(np.multiply, prepared.push_per_s, self.s)[prepared.hierarchy.order],
            self._room(problem.lb),
            self._room(problem.ub) if self._capped else None,
        )
        cold = self._cold and not self.sizes
        correction = self._cycles.correction(posed, cold=cold)
        self.sizes.append(float(np.linalg.norm(correction)))
        if not self.sizes[-1] < np.inf:
            return False
        held = posed.reaches_bound(correction)
        self._held = [*self._held[-1:], held]
        step = correction if cold else self._mixer.mix(posed, correction, held)
        # A step to a bound is lengthened beyond the rounding of single precision, so that x lands on it.
        step = (step + np.float32(1e-6) * step * posed.reaches_bound(step))[prepared.places]
        x = self.x + (step if prepared.columns is None else step * prepared.columns)
        np.maximum(x, problem.lb, out=x)
        self.x = np.minimum(x, problem.ub, out=x) if self._capped else x
        self.s = self._times_M(x)
        self.s += problem.q
        return True

    def as_guess(self) -> Vector | None:
        """Return x, unless the cycles have hardly converged."""
        return self.x if _USEFUL_GAIN * self.sizes[-1] < self.sizes[0] else None

    def has_settled(self) -> bool:
        """Whether the last two cycles left the same variables on their bounds."""
        return len(self._held) == 2 and np.array_equal(self._held[0], self._held[1])

    def _room(self, bound: Vector) -> Single:
        """Return ``bound - x`` in the hierarchy's precision, units and order."""
        room, columns = _in_single(np.subtract, bound, self.x), self._prepared.columns
        if columns is not None:
            room /= columns
        return room[self._prepared.hierarchy.order]


def _in_single(operation: np.ufunc, a: Vector, b: Vector) -> Single:
    """Round the result to single precision without storing it in double."""
    return np.asarray(operation(a, b, out=np.empty(len(a), np.float32), casting="same_kind"))


class _Anderson:
    """Anderson's acceleration. On a fixed active set it is close to GMRES, preconditioned by the cycle."""

    def __init__(self, n: int) -> None:
        #: Rings of the changes from cycle to cycle, in the correction and in the corrected point.
        self._correction_changes, self._point_changes = np.empty((2, _MEMORY, n), np.float32)
        self._gram = np.zeros((_MEMORY, _MEMORY))
        self._count = 0
        self._last: tuple[Single, Single] | None = None

    def mix(self, posed: Correction, correction: Single, held: Mask) -> Single:
        """Return the step to take in place of `correction`. The `held` variables stay on their bounds."""
        step = correction
        if self._last is not None and _ANDERSON.on:
            slot, self._count = self._count % _MEMORY, self._count + 1
            changes = self._correction_changes[: self._count]
            np.subtract(correction, self._last[0], out=changes[slot])
            np.add(changes[slot], self._last[1], out=self._point_changes[slot])
            gram = self._gram[: len(changes), : len(changes)]
            gram[slot] = gram[:, slot] = changes @ changes[slot]
            norms, target = np.sqrt(gram.diagonal()), changes @ correction
            if 0 < norms.min() <= norms.max() < np.inf:
                weights = (
                    np.linalg.lstsq(gram / np.outer(norms, norms), target / norms, rcond=1e-5)[0] / norms
                )
                step = weights.astype(np.float32) @ self._point_changes[: self._count]
                step *= ~held
                step = posed.project(np.subtract(correction, step, out=step))
        self._last = correction, step
        return step
