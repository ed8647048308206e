"""The exact finish: from an interior point to a solution with exact zeros."""

from sparse_kipm.driver.run import Run
from sparse_kipm.methods.active_set.steps import Face, active_set_steps
from sparse_kipm.methods.interior.guess import ActiveSetGuess, indicated_face
from sparse_kipm.methods.interior.points import Bounds, Point

_STEPS = 6


class Finish:
    """Guesses the active set after each iteration, and tries the guess once it has settled."""

    def __init__(self, run: Run, bounds: Bounds) -> None:
        self._run, self._bounds = run, bounds
        self._guess: ActiveSetGuess | None = None

    def consider(self, previous: Point, point: Point, alpha: float) -> None:
        run, gap = self._run, float(point.w @ point.z)
        guess = self._guess = self._guess or ActiveSetGuess(run.problem.M, self._bounds, gap)
        if not run.monitor.converged and (run.monitor.done or gap > 30 * guess.gap_to_try):
            return
        guess.update(previous.w, previous.z, point.w, point.z)
        if guess.has_settled(gap, alpha) or run.monitor.converged:
            active_set_steps(run, guess.face, point.x, _STEPS, most_flips=guess.begin_try(gap))

    def try_last(self, previous: Point, point: Point, *, with_pivoting: bool) -> None:
        """The last try, from the last point. `with_pivoting` allows one more, with pivoting."""
        run = self._run
        indicated = indicated_face(self._bounds, previous.w, previous.z, point.w, point.z)
        faces = [indicated, Face(*self._bounds.sides(point.z / point.w))]
        for careful in (False, True):
            if run.monitor.done or (careful and not (with_pivoting and run.system.enable_pivoting())):
                return
            for face in faces[: 2 if faces[0].distance(faces[1]) else 1]:
                if not run.monitor.done:
                    active_set_steps(run, face, point.x, _STEPS, most_flips=0.05 * len(point.x) + 10)
