"""A job of a nonlinear solve, and the state of the work on it."""

from dataclasses import dataclass

import numpy as np

from sparse_kipm.driver.loop import Attempt, Outcome, Stage
from sparse_kipm.methods.nonlinear.function import Model
from sparse_kipm.methods.nonlinear.run import NonlinearRun
from sparse_kipm.methods.nonlinear.units import Sample

Plan = tuple[Stage["NonlinearAttempt"], ...]


@dataclass(frozen=True, eq=False)
class NonlinearJob:
    """A plan, to be run on the user's function or on its normalized form, from one start for all stages."""

    plan: Plan
    model: Model
    start: Sample


class NonlinearAttempt(Attempt):
    def __init__(self, run: NonlinearRun, job: NonlinearJob) -> None:
        super().__init__(job.plan)
        self.run, self.model, self.start = run, job.model, job.start
        self._begun = False

    def outcome(self) -> Outcome | None:
        """Give the best point of the latest stage a second test, which allows for noise in the function."""
        run, verdict = self.run, self.run.verdict
        if not verdict.solved and self._begun:
            if verdict.best.residual <= verdict.tol and run.start is not None:
                # If the start was all but a solution at zero, the sizes taken from it were noise too.
                verdict.calibrate(np.maximum(run.function.sizes, 1.0), run.start.s, run.start.J)
                verdict.relax()
            verdict.offer(verdict.best.x, verdict.method)
            if not verdict.solved and verdict.limited_by_rounding():
                return Outcome.ROUNDING
        self._begun = True
        return Outcome.SOLVED if verdict.solved else None

    def close(self, outcome: Outcome | None) -> None:
        """Nothing is left to hand over, since the verdict has seen every iterate."""
