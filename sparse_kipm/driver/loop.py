"""The one loop that runs every solve, linear or nonlinear.

A *plan* is a tuple of stages. A *job* is one way to pose the problem, together with a plan, and an
*attempt* is the state of the work on a job. The loop runs the stages that apply until the attempt has an
outcome, and then takes the jobs that follow from that outcome before any that were already waiting.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any, Generic, TypeVar

from kipm_backends.switches import Switch
from sparse_kipm.newton.system import LinearFailure

A = TypeVar("A", bound="Attempt")
J = TypeVar("J")


class Outcome(Enum):
    """How the work on a job ended. It describes the problem as that job posed it, and claims nothing."""

    SOLVED = auto()
    INFEASIBLE = auto()
    #: The point solves the problem without its far limits, but breaks one of them.
    BROKE_FAR_LIMIT = auto()
    #: The point is as accurate as double precision allows, or nearly so, yet it does not pass.
    ROUNDING = auto()
    #: A stage needs the solution of a smaller problem before it can go on.
    POSED_SUBPROBLEM = auto()
    STALLED = auto()


@dataclass(frozen=True)
class Stage(Generic[A]):
    """One method, and the condition under which it is worth trying.

    The first line of the docstring of `run` describes the stage in the ablation.
    """

    name: str
    applies: Callable[[A], bool]
    run: Callable[[A], object]
    #: A stage that only prepares the others cannot be switched off.
    optional: bool = True
    switch: Switch | None = field(init=False, compare=False)

    def __post_init__(self) -> None:
        purpose = (self.run.__doc__ or "").partition("\n")[0]
        object.__setattr__(self, "switch", Switch(self.name, purpose) if self.optional else None)

    def is_due(self, attempt: A) -> bool:
        return self.applies(attempt) and (self.switch is None or self.switch.on)


class Attempt(ABC):
    """The state of the work on one job. Stages and their conditions get it as their only argument."""

    def __init__(self, plan: Sequence[Stage[Any]]) -> None:
        #: The stages that have not had their turn. An attempt that is resumed goes on with these.
        self.remaining: Iterator[Stage[Any]] = iter(plan)
        #: The latest breakdown of the linear solver, which ends only the stage that met it.
        self.failure: LinearFailure | None = None

    @abstractmethod
    def outcome(self) -> Outcome | None:
        """Return the outcome, or None while further stages should run."""

    @abstractmethod
    def close(self, outcome: Outcome | None) -> None:
        """Hand over what was found. The outcome is None if a limit or an error has ended the solve."""


def always(attempt: Attempt) -> bool:
    return True


def run_jobs(
    first: J, begin: Callable[[J], A | None], follow_ups: Callable[[A, Outcome], Sequence[J]]
) -> None:
    """Work through `first` and all that follows from it.

    `begin` returns None for a job that is no longer needed, as every job is once a claim has been made.
    """
    jobs = [first]
    while jobs:
        attempt, outcome = begin(jobs.pop()), None
        if attempt is None:
            continue
        try:
            outcome = _run_stages(attempt)
        finally:
            attempt.close(outcome)
        jobs.extend(reversed(follow_ups(attempt, outcome)))


def _run_stages(attempt: Attempt) -> Outcome:
    while (outcome := attempt.outcome()) is None:
        stage = next((stage for stage in attempt.remaining if stage.is_due(attempt)), None)
        if stage is None:
            return Outcome.STALLED
        try:
            stage.run(attempt)
        except LinearFailure as failure:
            # Its traceback would tie the attempt and its factors into a reference cycle.
            attempt.failure = LinearFailure(*failure.args)
    return outcome
