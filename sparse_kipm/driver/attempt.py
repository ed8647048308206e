"""A job of a linear solve, and the state of the work on it."""

from collections.abc import Generator
from dataclasses import dataclass, field
from enum import IntEnum, auto
from functools import cached_property
from typing import TypeAlias

import numpy as np

from kipm_backends.switches import Switch
from sparse_kipm.claims.verdict import Verdict
from sparse_kipm.driver.limits import Limits
from sparse_kipm.driver.loop import Attempt, Outcome, Stage
from sparse_kipm.driver.monitor import PresolvedMonitor
from sparse_kipm.driver.record import Record
from sparse_kipm.driver.run import Run
from sparse_kipm.inputs.arrays import Vector
from sparse_kipm.kernels import Kernel
from sparse_kipm.methods.reducible.schedule import Schedule
from sparse_kipm.newton.faces import FaceSystem
from sparse_kipm.newton.workspace import Workspace
from sparse_kipm.options import PAPER_METHODS, Options
from sparse_kipm.presolve.presolver import Presolved, Presolver, View
from sparse_kipm.problem import Problem
from sparse_kipm.reporting import messages

_EARLY_CORRECTION = Switch(
    "early-correction", "Correct a nearly right point between two stages, before the later ones run."
)
#: The best point of a stalled method is worth a correction below this scaled residual.
_NEARLY_SOLVED = 1e-6
#: No point counts as right to rounding unless its scaled residual is below this, however large x is.
_ROUGHLY_SOLVED = 0.1
#: A second correction within one attempt needs a point that is better by this factor.
_FURTHER_GAIN = 100

#: A decomposition yields smaller problems one by one. It is sent each solution, or None if none was found.
Decomposition: TypeAlias = Generator[Problem, Vector | None, None]
Plan: TypeAlias = tuple[Stage["LinearAttempt"], ...]


@dataclass(frozen=True, eq=False)
class Shared:
    """What all jobs of a solve have in common."""

    options: Options
    kernel: Kernel
    record: Record
    limits: Limits


@dataclass(eq=False)
class Target:
    """A problem on which a claim is sought: the user's, or a subproblem that a decomposition has posed."""

    verdict: Verdict
    presolver: Presolver
    workspace: Workspace
    #: The user's x0, and a point that was found earlier, both in the units of `verdict.problem`.
    x0: Vector | None = None
    last: Vector | None = None
    #: The number of jobs in a row that have posed a correction.
    corrections: int = 0


class Effort(IntEnum):
    """Which plan a job gets. Only corrections get less than the full one."""

    REFINE = auto()
    BRIEF = auto()
    FULL = auto()


@dataclass(frozen=True, eq=False)
class Job:
    """One way to pose the target's problem, and how hard to try."""

    target: Target
    view: View = field(default_factory=View)
    effort: Effort = Effort.FULL
    #: Whether this is the problem as it was given, and no follow-up.
    first: bool = False
    #: How often far limits have come back on the way to this job.
    restorations: int = 0
    #: The null vectors of M along which the point has been moved on the way to this job.
    null_vectors: tuple[Vector, ...] = ()
    #: The method that is credited if this job only completes its point.
    credit: str = ""
    #: A sentence for the result's message, which becomes true once this job is needed.
    note: str = ""


class LinearAttempt(Attempt):
    """`presolved`, `monitor`, `faces` and `run` exist once the stage "presolve" has called `presolve`."""

    presolved: Presolved
    monitor: PresolvedMonitor
    faces: FaceSystem
    run: Run

    def __init__(self, job: Job, plan: Plan, shared: Shared) -> None:
        super().__init__(plan)
        self.job, self.target, self.shared, self.options = job, job.target, shared, shared.options
        self.is_presolved = self.was_split = self._overflowed = False
        #: The user's x0 in the units of `run`, and the known point from which active-set steps may start.
        self.x0: Vector | None = None
        self.start: Vector | None = None
        #: The scaled residual of `start`, once it has been tested.
        self.start_error = np.inf
        #: Whether a direction of the predictor-corrector has shown that M is not monotone.
        self.not_monotone = False
        self._decomposition: Decomposition | None = None
        #: The problem whose solution the decomposition is waiting for.
        self.subproblem: Target | None = None
        self._corrected_at = np.inf

    @property
    def correcting(self) -> bool:
        """Whether the unknown is the correction to a known point."""
        return self.job.view.centre is not None

    @cached_property
    def schedule(self) -> Schedule:
        """The diagonal blocks of the presolved matrix."""
        with self.shared.record.ledger.timing("setup"):
            return Schedule(self.run.system.traits)

    @property
    def only_rounding_left(self) -> bool:
        monitor = self.monitor
        return monitor.best_error <= min(monitor.rounding(monitor.best), _ROUGHLY_SOLVED)

    def presolve(self) -> None:
        """Reduce and scale the problem as the job's view poses it."""
        target, shared, record = self.target, self.shared, self.shared.record
        with record.ledger.timing("setup"):
            presolved = self.presolved = target.presolver.presolve(target.verdict.problem, self.job.view)
            problem, scaling = presolved.scaled, presolved.scaling
            if not problem.representable:
                self._overflowed = True
                record.explain(messages.OVERFLOW)
                return
            self.faces = target.workspace.systems(scaling.traits, scaling.movable)
        settings, options = target.workspace.settings, self.options
        self.monitor = PresolvedMonitor(presolved, target.verdict, record, settings, options.tol)
        self.run = Run(problem, self.faces.whole, self.monitor, shared.limits, record, shared.kernel, options)
        self.is_presolved = True
        known = target.last if target.x0 is None and options.method == "auto" else target.x0
        if known is not None and not self.correcting:
            scaled = presolved.from_user(known)
            self.x0, self.start = None if target.x0 is None else scaled, problem.project(scaled)

    def decompose(self, decomposition: Decomposition) -> None:
        """Have the loop solve the problems that `decomposition` yields, before any further stage runs."""
        self._decomposition = decomposition
        self._advance(None)

    def resume(self) -> None:
        """Go on after other jobs have run, which may have used the workspace."""
        scaling = self.presolved.scaling
        self.target.workspace.resume(self.faces, scaling.traits, scaling.movable)
        if self.subproblem is not None:
            verdict = self.subproblem.verdict
            self.subproblem.workspace.release()
            self._advance(verdict.best.x if verdict.solved else None)

    def outcome(self) -> Outcome | None:
        if self.target.verdict.reached:
            return Outcome.SOLVED if self.target.verdict.solved else Outcome.INFEASIBLE
        if not self.is_presolved:
            return Outcome.STALLED if self._overflowed else None
        monitor = self.monitor
        if self.subproblem is not None:
            return Outcome.POSED_SUBPROBLEM
        if monitor.converged:
            broken = self.presolved.broken_limits(monitor.best)
            return Outcome.ROUNDING if broken is None else Outcome.BROKE_FAR_LIMIT
        if monitor.certificate is not None:
            return Outcome.INFEASIBLE
        if self._is_worth_correcting():
            self._corrected_at = monitor.best_error
            return Outcome.ROUNDING
        return None

    def close(self, outcome: Outcome | None) -> None:
        if not self.is_presolved or self.target.verdict.solved or outcome is Outcome.POSED_SUBPROBLEM:
            return
        record, monitor = self.shared.record, self.monitor
        self.target.verdict.offer(self.best_point(), monitor.finder)
        if outcome is Outcome.STALLED and self.failure is not None:
            record.note(f"The linear solver failed: {self.failure}.")
        exhausted = outcome is Outcome.STALLED and self.job.effort is Effort.FULL
        if (exhausted and self.only_rounding_left) or (outcome is Outcome.ROUNDING and monitor.converged):
            record.explain(messages.ROUNDING)

    def best_point(self) -> Vector:
        """The monitor's best point in the target's box, in extended precision."""
        return self.presolved.to_user(self.presolved.scaled.project(self.monitor.best))

    def _advance(self, solution: Vector | None) -> None:
        assert self._decomposition is not None
        try:
            problem = self._decomposition.send(solution)
        except StopIteration:
            self._decomposition = self.subproblem = None
        else:
            workspace = Workspace(self.target.workspace.settings)
            self.subproblem = Target(Verdict(problem, self.options.tol, ""), Presolver(), workspace)

    def _is_worth_correcting(self) -> bool:
        """Whether a stage has stalled so near a solution that a correction may finish the work."""
        monitor, options = self.monitor, self.options
        if monitor.best is self.start or monitor.best_error >= self._corrected_at / _FURTHER_GAIN:
            return False
        if options.method in PAPER_METHODS and options.eps is not None:
            return False  # The user has said where Algorithm 1 is to end.
        if self.job.effort is Effort.REFINE:
            return monitor.best_error < _ROUGHLY_SOLVED
        near = min(max(_NEARLY_SOLVED, monitor.rounding(monitor.best)), _ROUGHLY_SOLVED)
        return monitor.best_error < near and _EARLY_CORRECTION.on
