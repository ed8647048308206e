"""The exact finish: from an interior point to a solution with exact zeros."""

import math

import numpy as np

from sparse_kipm.driver.run import Run
from sparse_kipm.inputs.arrays import Matrix
from sparse_kipm.methods.active_set.steps import Face, active_set_steps
from sparse_kipm.methods.interior.points import Bounds, Point

_STEPS = 6
#: A guess is tried once the gap has fallen by this factor since the start or the last try...
FALL = 0.002
#: ...after a step of this length, if it differs from the guess before in at most this share of the bounds.
LONG_STEP, _CHANGES = 0.5, 0.005
#: Where many variables have no diagonal entry, as in a linear program, one wrong bound makes a face singular.
_FLAT, _FLAT_CHANGES = 0.25, 1e-4


def most_changes(M: Matrix, bounds: Bounds) -> float:
    """In how many bounds a guess may differ from the one before, and count as settled."""
    flat = np.count_nonzero(M.diagonal() == 0) > _FLAT * bounds.n
    return (_FLAT_CHANGES if flat else _CHANGES) * len(bounds.offset)


class Finish:
    """Guesses the active set after each iteration, and tries the guess once it has settled.

    A bound counts as active if its slack fell by a larger factor than its multiplier in the last step
    (Tapia's indicator). That does not depend on units, and is right well before w < z is.
    """

    def __init__(self, run: Run, bounds: Bounds) -> None:
        self._run, self._bounds = run, bounds
        self._face: Face | None = None
        self._level = math.nan
        self._changes = most_changes(run.problem.M, bounds)

    def consider(self, previous: Point, point: Point, alpha: float) -> None:
        run, gap = self._run, float(point.w @ point.z)
        if math.isnan(self._level):
            self._level = FALL * gap
        if run.monitor.done and not run.monitor.converged:
            return
        if gap > 30 * self._level and not run.monitor.converged:
            return
        face, before = self._guess(previous, point), self._face
        self._face = face
        changes = len(point.w) if before is None else face.distance(before)
        settled = gap < self._level and alpha > LONG_STEP and changes <= self._changes
        if settled or run.monitor.converged:
            self._level = FALL * gap
            active_set_steps(run, face, point.x, _STEPS, most_flips=2 * changes + 10)

    def try_last(self, previous: Point, point: Point, *, with_pivoting: bool) -> None:
        """The last try, from the last point. `with_pivoting` allows one more, with pivoting."""
        run = self._run
        faces = [self._guess(previous, point), Face(*self._bounds.sides(point.z / point.w))]
        for careful in (False, True):
            if run.monitor.done or (careful and not (with_pivoting and run.system.enable_pivoting())):
                return
            for face in faces[: 2 if faces[0].distance(faces[1]) else 1]:
                if not run.monitor.done:
                    active_set_steps(run, face, point.x, _STEPS, most_flips=0.05 * len(point.x) + 10)

    def _guess(self, previous: Point, point: Point) -> Face:
        return Face(*self._bounds.sides((point.z * previous.w) / (point.w * previous.z)))
