"""A job of a nonlinear solve, and the state of the work on it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sparse_kipm.driver.loop import Attempt, Outcome, Stage
from sparse_kipm.methods.nonlinear.function import Model
from sparse_kipm.methods.nonlinear.local_units import Sample
from sparse_kipm.methods.nonlinear.run import NonlinearRun

#: At most this many separate parts are solved one by one.
_MAX_PARTS_ALONE = 8

Plan = tuple[Stage["NonlinearAttempt"], ...]


@dataclass(frozen=True, eq=False)
class NonlinearJob:
    """A plan, to be run on the user's function or on its normalized form, from one start for all stages."""

    plan: Plan
    model: Model
    start: Sample
    #: The separate part that the model stands for, if it stands for only one.
    part: int | None = None


def failed_parts(run: NonlinearRun) -> list[int]:
    """Return the separate parts that are unsolved, if they are few and at most half of the model."""
    if run.parts is None:
        return []
    failed = run.parts.residuals > run.verdict.tol
    few = failed.sum() <= _MAX_PARTS_ALONE and failed[run.parts.labels].mean() <= 0.5
    return np.flatnonzero(failed & few).tolist()


class NonlinearAttempt(Attempt):
    def __init__(self, run: NonlinearRun, job: NonlinearJob) -> None:
        super().__init__(job.plan)
        self.run, self.model, self.start = run, job.model, job.start
        run.part, self._begun = job.part, False

    def call(self, method: Callable[[NonlinearRun, Model, Sample], None]) -> None:
        self.run.refused = 0
        method(self.run, self.model, self.start)

    def outcome(self) -> Outcome | None:
        """Give the best point of the latest stage a second test, which allows for noise in the function."""
        run, verdict = self.run, self.run.verdict
        if not verdict.solved and self._begun:
            if run.parts is not None:
                run.offer(run.parts.best)
            if verdict.best.residual <= verdict.tol and run.start is not None:
                # If the start was all but a solution at zero, the sizes taken from it were noise too.
                verdict.calibrate(np.maximum(run.function.sizes, 1.0), run.start.s, run.start.J)
                verdict.relax()
            verdict.offer(verdict.best.x, verdict.method)
            if not verdict.solved and verdict.limited_by_rounding():
                return Outcome.ROUNDING
        if run.solved:
            return Outcome.SOLVED
        begun, self._begun = self._begun, True
        return Outcome.POSED_SUBPROBLEM if begun and run.part is None and failed_parts(run) else None

    def close(self, outcome: Outcome | None) -> None:
        """Nothing is left to hand over, since the verdict has seen every iterate."""
