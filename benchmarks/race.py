"""Time our solver and its peers on one problem."""

import math
import statistics
from dataclasses import dataclass
from functools import partial
from typing import Any

from benchmarks import measure, peers
from benchmarks.workloads import Workload
from sparse_kipm.inputs.arrays import Vector

#: The solvers of LPs and QPs. They run again with tight tolerances if their first answer does not count.
OPTIMIZERS = {"PIQP": peers.piqp, "HiGHS": peers.highs, "HiPO": peers.hipo, "Clarabel": peers.clarabel}
LOOPS = {"sweeps": peers.sweeps, "policy loop": peers.policy, "Lemke": peers.lemke}
PETSC = {"PETSc rsls": "vinewtonrsls", "PETSc ssls": "vinewtonssls"}
PEERS = [*OPTIMIZERS, *LOOPS, *PETSC]
#: A peer's answer counts up to this error, and ours up to the second.
PEER_TOLERANCE = 1e-4
OUR_TOLERANCE = 1e-8
#: Repeats stop once a solver has had this many seconds on a problem.
REPEAT_SECONDS = 1.0
#: A peer is stopped at this many times our time, though not within `_SHORTEST_CAP` seconds.
LONGEST_LEAD = 10
_SHORTEST_CAP = 0.1


@dataclass(frozen=True)
class Entry:
    """Median seconds and the answer's error, which is None if the run was stopped."""

    seconds: float
    error: float | None
    tolerance: float = PEER_TOLERANCE
    method: str = ""

    @classmethod
    def of(cls, load: Workload, runs: list[tuple[float, Vector | None]], cap: float) -> "Entry":
        if not runs or (seconds := statistics.median(seconds for seconds, _ in runs)) > cap:
            return cls(cap, None)
        x = runs[-1][1]
        return cls(seconds, math.inf if x is None else measure.error(load.problem, x))

    @property
    def counts(self) -> bool:
        """A run that was stopped counts as a lower bound on the time."""
        return self.error is None or self.error <= self.tolerance

    def __str__(self) -> str:
        if self.error is None:
            return f"over {measure.two_digits(self.seconds)}"
        error = f"{self.error:.0e}" if self.error else "0"
        return f"{measure.two_digits(self.seconds)} ({error}{'' if self.counts else ', fails'})"


@dataclass(frozen=True, order=True)
class Lead:
    """Over the fastest peer that counts or, if all fail, over the fastest of all. It is 0 if we fail."""

    ratio: float
    peer: str
    mark: str

    @classmethod
    def of(cls, ours: Entry, rivals: dict[str, Entry]) -> "Lead":
        name = min(rivals, key=lambda name: (not rivals[name].counts, rivals[name].seconds))
        best = rivals[name]
        mark = "+" if best.error is None else "" if best.counts else "*"
        return cls(best.seconds / ours.seconds if ours.counts else 0.0, "none" if mark else name, mark)

    def __str__(self) -> str:
        return measure.two_digits(self.ratio) + self.mark if self.ratio else "we fail"


def time_ours(load: Workload, **options: Any) -> Entry:
    runs = [*measure.repeats(measure.solver_of(load.problem, **options), REPEAT_SECONDS)]
    error = max(measure.error(load.problem, run.x) if run.success else math.inf for _, run in runs[-5:])
    return Entry(statistics.median(seconds for seconds, _ in runs), error, OUR_TOLERANCE, runs[-1][1].method)


def time_peer(load: Workload, name: str, cap: float, repeat: float = REPEAT_SECONDS) -> Entry:
    """With default settings, or with tight tolerances if those fail. A peer that crashes has failed."""
    if name in PETSC:
        run = peers.petsc(load.problem, PETSC[name], cap)
        return Entry.of(load, [] if run is None else [run], cap)
    prepare = partial((OPTIMIZERS | LOOPS)[name], load.problem, load.primal)
    entry = Entry.of(load, measure.capped(cap, repeat, prepare), cap)
    if entry.counts or name not in OPTIMIZERS:
        return entry
    tight = Entry.of(load, measure.capped(cap, repeat, partial(prepare, tight=True)), cap)
    return tight if tight.counts else entry


def suited(load: Workload, names: list[str]) -> list[str]:
    """Those of the peers that are installed and can be given this problem."""
    return [name for name in names if peers.suits(name, load.problem, load.primal)]


def race(
    load: Workload, names: list[str], cap: float, *, slack: float = 1.0, repeat: float = REPEAT_SECONDS
) -> dict[str, Entry]:
    """The peers in turn. Each is stopped at `cap`, or at `slack` times the best time so far."""
    rivals = {}
    for name in suited(load, names):
        rivals[name] = entry = time_peer(load, name, max(cap, _SHORTEST_CAP), repeat)
        if entry.counts:
            cap = min(cap, slack * entry.seconds)
    return rivals
