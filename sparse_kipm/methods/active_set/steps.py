"""Active-set Newton steps: hold some variables on their bounds and solve for the others."""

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
_NOISE = 1e-14
#: Where a factorization is worth this many solves, it pays to analyze the free variables on their own.
_COSTLY = 4
#: Steps from a given point stop if the first flips more than this share of the variables.
_WARM_FLIP_SHARE = 0.02
_MAX_WARM_STEPS = 8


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
        """The bounds that x - s reaches."""
        return cls(s >= x - problem.lb, s <= x - problem.ub)

    @property
    def held(self) -> Mask:
        return self.lower | self.upper

    def distance(self, other: "Face") -> int:
        """The number of variables that the two treat differently."""
        return int(np.count_nonzero((self.lower != other.lower) | (self.upper != other.upper)))

    def snap(self, problem: Scaled, x: Vector) -> Vector:
        x = np.where(self.lower, problem.lb, x)
        return np.where(self.upper, problem.ub, x) if self.upper.any() else x

    def revised(self, problem: Scaled, x: Vector, s: Vector) -> "Face":
        """Let go where s has the wrong sign, and hold where x has left the box."""
        return Face(
            (self.lower & (s > -_NOISE)) | (x < problem.lb - _NOISE),
            (self.upper & (s < _NOISE)) | (x > problem.ub + _NOISE),
        )


@dataclass(frozen=True, eq=False)
class FaceStep:
    """Where a step on a face ended, and the face that this suggests."""

    x: Vector
    s: Vector
    face: Face
    flips: int
    solved: bool


def step_on_face(run: Run, system: FaceSystem, face: Face, x: Vector) -> FaceStep:
    """One iteration: solve s = 0 for the free variables, from x. A singular face keeps x's null part."""
    run.limits.check()
    problem, free = run.problem, ~face.held
    system.factorize(free)
    x = face.snap(problem, x)
    s = problem.M @ x + problem.q
    # A wrong face shows at low accuracy, so only one that stands is worth the refinement.
    full = run.monitor.accuracy if system.iterative else 1e-15
    for tolerance in (max(full, 1e-3 * largest(s * free)), full):
        dx = system.solve(-s, tolerance)
        x = x + dx
        s = problem.M @ x + problem.q
        left = largest(s * free)
        if left <= full or largest(violation(problem, x, s)) > 10 * max(left, run.monitor.accuracy):
            break
    solved = run.monitor.offer(x, s)
    if not solved and left > 1e-6 and not system.iterative:
        run.monitor.refute(dx)  # The equations of the face have no solution, and dx shows why.
    run.record.add()
    revised = face.revised(problem, x, s)
    return FaceStep(x, s, revised, face.distance(revised), solved)


def active_set_steps(
    run: Run,
    face: Face,
    x: Vector,
    steps: int,
    *,
    most_flips: float = np.inf,
    system: FaceSystem | None = None,
) -> None:
    """Take up to `steps` steps from a guess, for as long as the number of flips falls briskly."""
    if system is None:
        own = FaceSystem(run.system)
        try:
            with own.envelopes(run.system.solves_per_factorization >= _COSTLY):
                return active_set_steps(run, face, x, steps, most_flips=most_flips, system=own)
        finally:
            own.drop_envelope()
    error = np.inf
    try:
        for _ in range(steps):
            step = step_on_face(run, system, face, x)
            if step.solved or run.monitor.done or step.flips > most_flips:
                return
            if not step.flips and not run.monitor.error < 0.5 * error:
                return
            face, x, error, most_flips = step.face, step.x, run.monitor.error, 0.6 * step.flips + 2
    except LinearFailure:
        return  # The guess was bad, which is no fault of the problem or the backend.


def steps_from_point(run: Run, faces: FaceSystem, x: Vector) -> None:
    """Take steps from the active set that x suggests, unless x is already a solution."""
    problem = run.problem
    s = problem.M @ x + problem.q
    if not run.monitor.offer(x, s):
        most_flips = _WARM_FLIP_SHARE * problem.n + 10
        face = Face.guess(problem, x, s)
        active_set_steps(run, face, x, _MAX_WARM_STEPS, most_flips=most_flips, system=faces)
