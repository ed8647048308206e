"""Primal-dual active-set steps, which are Newton's method on the natural residual.

A step holds some variables on their bounds and solves s = 0 for the others. That choice is a face of the box.
A variable flips if the step shows that it belongs to the other set.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from sparse_kipm.claims.solution import violation
from sparse_kipm.driver.run import Run
from sparse_kipm.inputs.arrays import Mask, Vector, largest
from sparse_kipm.newton.faces import FaceSystem
from sparse_kipm.newton.system import LinearFailure
from sparse_kipm.presolve.scaling import Scaled

NAME = "active-set"

#: Smaller violations are rounding, and would make a degenerate variable flip to and fro.
_ROUNDING = 1e-14
#: Where a factorization is worth this many solves, it pays to analyze the free variables on their own.
_COSTLY_FACTORIZATION = 4
#: A step from a good guess must leave at most this share of the flips of the one before, plus two.
_FLIP_RATIO = 0.6
#: Steps from a given point stop if the first flips more than this share of the variables.
_WARM_FLIP_SHARE = 0.02
_MAX_WARM_STEPS = 8
#: The first solve on a face lowers the residual by this factor, which is enough to show a wrong face.
_ROUGH_REDUCTION = 1e-3
#: A direct solve that leaves a residual above this shows that the equations of the face are inconsistent.
_INCONSISTENT = 1e-6


@dataclass(frozen=True, eq=False)
class Face:
    """The variables that are held on their lower and on their upper bounds."""

    lower: Mask
    upper: Mask

    @classmethod
    def open(cls, n: int) -> "Face":
        return cls(np.zeros(n, dtype=bool), np.zeros(n, dtype=bool))

    @classmethod
    def guess(cls, problem: Scaled, x: Vector, s: Vector) -> "Face":
        """Hold the variables for which x - s lies on or beyond a bound."""
        return cls(s >= x - problem.lb, s <= x - problem.ub)

    @property
    def held(self) -> Mask:
        return self.lower | self.upper

    def distance(self, other: "Face") -> int:
        """The number of variables that the two treat differently."""
        return int(np.count_nonzero((self.lower != other.lower) | (self.upper != other.upper)))

    def snap(self, problem: Scaled, x: Vector) -> Vector:
        """Return x with the held variables on their bounds."""
        x = np.where(self.lower, problem.lb, x)
        return np.where(self.upper, problem.ub, x) if self.upper.any() else x

    def revised(self, problem: Scaled, x: Vector, s: Vector) -> "Face":
        """Free the held variables whose s has the wrong sign, and hold those that have left the box."""
        return Face(
            (self.lower & (s > -_ROUNDING)) | (x < problem.lb - _ROUNDING),
            (self.upper & (s < _ROUNDING)) | (x > problem.ub + _ROUNDING),
        )


@dataclass(frozen=True, eq=False)
class FaceStep:
    """Where a step ended, the face that this point suggests, and how many variables that flips."""

    x: Vector
    s: Vector
    face: Face
    flips: int
    solved: bool


def step_on_face(run: Run, system: FaceSystem, face: Face, x: Vector) -> FaceStep:
    """Solve s = 0 for the free variables. If they are not unique, x keeps its part in the null space."""
    run.limits.check()
    problem, free = run.problem, ~face.held
    system.factorize(free)
    x = face.snap(problem, x)
    s = problem.M @ x + problem.q
    # Iterative refinement goes on to full accuracy only if no variable flips after the rough solve.
    full = run.monitor.accuracy if system.iterative else 1e-15
    for tolerance in (max(full, _ROUGH_REDUCTION * largest(s * free)), full):
        dx = system.solve(-s, tolerance)
        x = x + dx
        s = problem.M @ x + problem.q
        left = largest(s * free)
        if left <= full or largest(violation(problem, x, s)) > 10 * max(left, run.monitor.accuracy):
            break
    solved = run.monitor.offer(x, s)
    if not solved and left > _INCONSISTENT and not system.iterative:
        run.monitor.refute(dx)  # dx is then nearly a null vector, and may be a Farkas certificate.
    run.record.add()
    revised = face.revised(problem, x, s)
    return FaceStep(x, s, revised, face.distance(revised), solved)


def take_steps(
    run: Run,
    system: FaceSystem,
    face: Face,
    x: Vector,
    next_guess: Callable[[Face, FaceStep], tuple[Face, Vector] | None],
    max_steps: int,
) -> None:
    """The active-set loop. `next_guess` gets each face and its step, and returns the next start or None."""
    # A singular face means that the guess was bad, which is no fault of the problem or the backend.
    with suppress(LinearFailure):
        for _ in range(max_steps):
            step = step_on_face(run, system, face, x)
            if step.solved or run.monitor.done or (guess := next_guess(face, step)) is None:
                return
            face, x = guess


class FallingFlips:
    """The test of steps from a good guess: like any Newton method, they converge fast or not at all."""

    def __init__(self, most_flips: float) -> None:
        self._most_flips, self._error = most_flips, np.inf

    def allows_more(self, flips: int, error: float) -> bool:
        """Whether this step flips clearly fewer variables than the last, or none and halves the error."""
        falling = flips <= self._most_flips and (flips > 0 or error < self._error / 2)
        self._most_flips, self._error = _FLIP_RATIO * flips + 2, error
        return falling


def active_set_steps(
    run: Run,
    face: Face,
    x: Vector,
    steps: int,
    *,
    most_flips: float = np.inf,
    system: FaceSystem | None = None,
) -> None:
    """Take up to `steps` plain steps from a good guess. The first may flip `most_flips` variables."""
    progress = FallingFlips(most_flips)

    def next_guess(_: Face, step: FaceStep) -> tuple[Face, Vector] | None:
        return (step.face, step.x) if progress.allows_more(step.flips, run.monitor.error) else None

    if system is not None:
        take_steps(run, system, face, x, next_guess, steps)
        return
    own = FaceSystem(run.system)
    try:
        with own.envelopes(run.system.solves_per_factorization >= _COSTLY_FACTORIZATION):
            take_steps(run, own, face, x, next_guess, steps)
    finally:
        own.drop_envelope()


def steps_from_point(run: Run, faces: FaceSystem, x: Vector) -> None:
    """Take steps from the active set that x suggests, unless x is already a solution."""
    problem = run.problem
    s = problem.M @ x + problem.q
    if not run.monitor.offer(x, s):
        most_flips = _WARM_FLIP_SHARE * problem.n + 10
        face = Face.guess(problem, x, s)
        active_set_steps(run, face, x, _MAX_WARM_STEPS, most_flips=most_flips, system=faces)
