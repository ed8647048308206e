"""One cycle of projected multigrid, in the manner of Brandt and Cryer's full approximation scheme.

Each coarse level solves a complementarity problem of its own for the correction, with the bounds of the
roots. So it moves the free boundary by whole coarse cells, where a sweep moves it by one fine cell.
"""

from dataclasses import dataclass

import numpy as np

from kipm_backends.switches import Switch
from sparse_kipm.methods.active_set.sweeps import Single
from sparse_kipm.methods.multigrid.hierarchy import Hierarchy, Transfer
from sparse_kipm.methods.multigrid.row_blocks import Workers
from sparse_kipm.methods.multigrid.smoother import Correction

_SPRINGS = Switch("contact-springs", "Stiffen a coarse level of multigrid where it misses held variables.")
_SECOND_VISITS = Switch("w-cycle", "Visit a coarse level of multigrid twice where that is cheap.")

#: Sweeps after a coarse correction. The coarse levels get fewer, as their rows are longer and reach farther.
_FINEST_SWEEPS = 8
_COARSE_SWEEPS = 3
#: The coarsest level has nothing but sweeps.
_COARSEST_SWEEPS = 15
#: The first level with at most this share of the finest level's entries is visited twice. That keeps the
#: number of cycles from growing with the number of levels.
_FIRST_CHEAP_LEVEL = 0.6
#: So is a later level with at most this share of the entries of the last one that was. As it is below a half,
#: the work of a cycle stays in proportion to the finest level.
_CHEAP_LEVEL = 1 / 3
#: The interpreter's overhead for a visit is counted as this many more entries.
_VISIT_ENTRIES = 10_000


@dataclass(frozen=True, eq=False)
class Cycles:
    """The cycles on one hierarchy, with the threads that run them."""

    hierarchy: Hierarchy
    workers: Workers

    def correction(self, problem: Correction, *, cold: bool) -> Single:
        """Take one cycle from zero, and return a correction within the bounds.

        A `cold` cycle does not trust the present active set. It solves the coarse problems first, from the
        coarsest up, each as the start of the next (nested iteration).
        """
        return self._descend(0, problem, None, cold, _FIRST_CHEAP_LEVEL * self.hierarchy.smoothers[0].entries)

    def _descend(self, depth: int, problem: Correction, e: Single | None, cold: bool, cheap: float) -> Single:
        """Improve e, or zero, on this level. A level of at most `cheap` entries is visited twice."""
        smoothers, transfers, workers = self.hierarchy.smoothers, self.hierarchy.transfers, self.workers
        smoother = smoothers[depth]
        move = problem.push if e is None else smoother.jacobi_step(problem, e, workers)
        e = np.zeros(len(move), np.float32) if e is None else e
        if depth == len(transfers):
            return smoother.sweep(problem, e, _COARSEST_SWEEPS, workers)
        coarse, entries = (
            self._coarse_problem(transfers[depth], problem, e, move, cold),
            smoothers[depth + 1].entries + _VISIT_ENTRIES,
        )
        twice = depth + 1 < len(transfers) and entries <= cheap and _SECOND_VISITS.on
        cheap = _CHEAP_LEVEL * entries if twice else cheap
        correction = self._descend(depth + 1, coarse, None, cold, cheap)
        if twice or cold:
            correction = self._descend(depth + 1, coarse, correction, False, cheap)
        workers.add_product(transfers[depth].interpolation, correction, e)
        return smoother.sweep(
            problem, problem.project(e), _COARSE_SWEEPS if depth else _FINEST_SWEEPS, workers
        )

    def _coarse_problem(
        self, transfer: Transfer, problem: Correction, e: Single, move: Single, cold: bool
    ) -> Correction:
        """Pose the problem for the correction to e, at which the Jacobi step is `move`.

        Each root gets the residuals of the free variables around it, and a held root also its own force for
        its whole aggregate. At a solution the first are zero and the second presses on the bound, so the
        correction is zero. The forces of other held variables would spoil that, as they may press on the
        opposite bound.
        """
        roots = transfer.roots
        at_roots, (push, springs) = e.take(roots), np.zeros((2, len(roots)), np.float32)
        lb = problem.lb.take(roots) - at_roots
        ub = None if problem.ub is None else problem.ub.take(roots) - at_roots
        if cold:
            self.workers.add_product(transfer.restriction, move, push)
            return Correction(push, lb, ub)
        fine = e + move  # This array is used three times, as a fresh one of this size costs page faults.
        held = problem.reaches_bound(fine)
        free, held_roots = ~held, held.take(roots)
        push += transfer.volumes * move.take(roots) * held_roots
        self.workers.add_product(transfer.restriction, np.multiply(move, free, out=fine), push)
        if not _SPRINGS.on:
            return Correction(push, lb, ub)
        # A held variable under a free root pins the mesh where the coarse level sees nothing, so that level
        # would overshoot. It gets a spring as stiff as that variable's row. Springs from finer levels act in
        # series with their row.
        fine[:] = held & ~held_roots[transfer.labels]
        if problem.springs is not None:
            fine += free * problem.springs / (1 + problem.springs)
        self.workers.add_product(transfer.restriction, fine, springs)
        return Correction(push, lb, ub, springs * ~held_roots)
