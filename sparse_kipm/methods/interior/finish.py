"""The exact finish, a crossover: active-set steps from an interior point to a solution with exact zeros."""

from kipm_backends.switches import Switch
from sparse_kipm.driver.run import Run
from sparse_kipm.methods.active_set.steps import Face, active_set_steps
from sparse_kipm.methods.interior.guess import ActiveSetGuess, indicated_face
from sparse_kipm.methods.interior.points import Bounds, Point

_EXACT_FINISH = Switch("exact-finish", "Cross over to active-set steps once the active set has settled.")
#: The most active-set steps from one guess.
_MAX_STEPS = 6
#: Guesses are made from this many times the gap of the next try on, so that there is one to compare with.
_FIRST_GUESS = 30


class Finish:
    """Guesses the active set after each iteration, and tries the guess once it has settled."""

    def __init__(self, run: Run, bounds: Bounds) -> None:
        self._run, self._bounds = run, bounds
        self._guess: ActiveSetGuess | None = None

    def continued(self, run: Run, bounds: Bounds) -> "Finish":
        """Return the finish for another set of variables, whose next try is due at the same gap."""
        finish = Finish(run, bounds)
        if self._guess is not None:
            finish._guess = ActiveSetGuess(run.problem.M, bounds, 0.0)
            finish._guess.gap_to_try = self._guess.gap_to_try
        return finish

    def consider(self, previous: Point, point: Point, alpha: float) -> None:
        """Update the guess after a step of length `alpha`, and cross over if it has settled."""
        run, gap = self._run, float(point.w @ point.z)
        guess = self._guess = self._guess or ActiveSetGuess(run.problem.M, self._bounds, gap)
        if not run.monitor.converged and (run.monitor.done or gap > _FIRST_GUESS * guess.gap_to_try):
            return
        guess.update(previous.w, previous.z, point.w, point.z)
        if (guess.has_settled(gap, alpha) or run.monitor.converged) and _EXACT_FINISH.on:
            active_set_steps(run, guess.face, point.x, _MAX_STEPS, most_flips=guess.begin_try(gap))

    def try_last(self, previous: Point, point: Point, *, with_pivoting: bool) -> None:
        """After a stall, try Tapia's indicator and z > w. `with_pivoting` allows a retry with pivoting."""
        run = self._run
        indicated = indicated_face(self._bounds, previous.w, previous.z, point.w, point.z)
        faces = [indicated, Face(*self._bounds.sides(point.z / point.w))]
        for careful in (False, True):
            if run.monitor.done or (careful and not (with_pivoting and run.system.enable_pivoting())):
                return
            for face in faces[: 2 if faces[0].distance(faces[1]) else 1]:
                if not run.monitor.done:
                    active_set_steps(run, face, point.x, _MAX_STEPS, most_flips=0.05 * len(point.x) + 10)
