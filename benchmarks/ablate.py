"""Switch off each stage and mechanism in turn, and print what that loses, by kind of problem.

A mechanism stays in the solver if it wins an answer, or a tenth of the time on some kind. Each problem is
first solved with everything on. It is solved again only for the switches that this solve asked for, since the
others cannot change it. Times are processor seconds on one thread.
"""

import argparse
import importlib
import json
import math
import pkgutil
import sys
import time
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path

import kipm_backends
import sparse_kipm as sk
from benchmarks import cases, measure
from kipm_backends import switches

#: A solve without a mechanism is stopped after this many times the usual time, and some seconds more.
_PATIENCE_FACTOR = 4
_PATIENCE_SECONDS = 1.5
#: A solve below this many seconds is repeated, and the faster run counts.
_SHORT_SECONDS = 0.1
#: The share of the time that a mechanism must save on some kind.
_WORTH = 0.1


@dataclass(frozen=True)
class Trial:
    """One solve. `off` is the switch that was off, or empty. A `stopped` solve ran into its time limit."""

    kind: str
    name: str
    off: str
    answered: bool
    stopped: bool
    factorizations: int
    seconds: float


@dataclass(frozen=True)
class Effect:
    """What switching a mechanism off does to one kind. The ratios are of sums over the whole kind."""

    kind: str
    asked: int
    lost: list[str]
    stopped: list[str]
    won: list[str]
    factorizations: float
    seconds: float


def trials(case: cases.Case, only: Sequence[str] | None, cap: float, method: str) -> Iterator[Trial]:
    """The solve with everything on, and one without each mechanism that it asked for."""
    solve = case.load()

    def trial(off: str, limit: float) -> tuple[Trial, set[str]]:
        times: list[float] = []
        with switches.switched_off(*filter(None, [off])) as asked:
            while not times or (len(times) < 2 and times[0] < _SHORT_SECONDS):
                seconds, result = measure.timed(
                    lambda: solve(time_limit=limit, threads=1, method=method), time.process_time
                )
                times.append(seconds)
        answered = result.status in (sk.Status.SOLVED, sk.Status.INFEASIBLE)
        stopped = result.status is sk.Status.TIME_LIMIT
        return Trial(case.kind, case.name, off, answered, stopped, result.factorizations, min(times)), asked

    wall, (usual, asked) = measure.timed(lambda: trial("", cap))
    yield usual
    for name in sorted(asked if only is None else asked & set(only)):
        yield trial(name, min(cap, _PATIENCE_FACTOR * wall + _PATIENCE_SECONDS))[0]


def effects(all_trials: Iterable[Trial]) -> dict[str, list[Effect]]:
    """For each switch, its effect on every kind that asked for it."""
    by_switch: dict[str, dict[str, dict[str, Trial]]] = defaultdict(lambda: defaultdict(dict))
    for trial in all_trials:
        by_switch[trial.off][trial.kind][trial.name] = trial
    usual = by_switch.pop("", {})
    return {
        name: [_effect(kind, usual[kind], without) for kind, without in kinds.items()]
        for name, kinds in sorted(by_switch.items())
    }


def _effect(kind: str, usual: dict[str, Trial], without: dict[str, Trial]) -> Effect:
    pairs = [(trial, without.get(name, trial)) for name, trial in usual.items()]
    missed = [off for on, off in pairs if on.answered and not off.answered]

    def ratio(field: str) -> float:
        on, off = (sum(getattr(pair[side], field) for pair in pairs) for side in (0, 1))
        return off / on if on else math.inf if off else 1.0

    return Effect(
        kind,
        len(without),
        [off.name for off in missed if not off.stopped],
        [off.name for off in missed if off.stopped],
        [off.name for on, off in pairs if off.answered and not on.answered],
        ratio("factorizations"),
        ratio("seconds"),
    )


def report(found: dict[str, list[Effect]], unasked: Iterable[str]) -> None:
    def names(listed: list[str]) -> str:
        return f"{len(listed)} ({', '.join(listed[:2])})" if listed else ""

    header = ["Switched off", "Kind", "Asked", "Lost", "Stopped", "Won", "Factorizations", "Time"]
    measure.print_table(
        header,
        (
            (
                name,
                e.kind,
                e.asked,
                names(e.lost),
                names(e.stopped),
                names(e.won),
                e.factorizations,
                e.seconds,
            )
            for name, kinds in found.items()
            for e in kinds
            if e.lost or e.stopped or e.won or max(abs(e.seconds - 1), abs(e.factorizations - 1)) >= _WORTH
        ),
    )
    rows = []
    for name, kinds in found.items():
        lost, most = sum(len(e.lost) for e in kinds), max(kinds, key=lambda e: e.seconds)
        pays = "yes" if lost or most.seconds * (1 - _WORTH) >= 1 else "NO"
        rows.append((name, lost, sum(len(e.won) for e in kinds), most.seconds, most.kind, pays))
    measure.print_table(["Switched off", "Answers lost", "Answers won", "Time, at most", "On", "Pays"], rows)
    print(f"\nNo problem asked for: {', '.join(unasked) or 'nothing'}.")


def declare_all() -> None:
    """Import every module, since each declares its own switches."""
    for package in (sk, kipm_backends):
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            if not module.name.endswith("__main__"):
                with suppress(ImportError):  # It needs an extra that is not installed.
                    importlib.import_module(module.name)


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paths", nargs="*", type=Path, help=".npz or .nl files, or folders of them")
    parser.add_argument("--largest", type=float, default=math.inf, help="leave out files with more entries")
    parser.add_argument("--size", choices=["none", "tiny", "usual"], help="of the benchmark suite's kinds")
    parser.add_argument("--seeds", type=int, help="for the generators of the tests")
    parser.add_argument("--starts", type=int, default=0, help="random ones for each .nl file, beside its own")
    parser.add_argument("--kinds", nargs="+", help="only these kinds")
    parser.add_argument("--only", nargs="+", metavar="SWITCH", help="only these switches")
    parser.add_argument("--method", default="auto")
    parser.add_argument("--cap", type=float, default=60, help="seconds for one solve")
    parser.add_argument("--log", type=Path, help="add the solves to this file, and report all that it holds")
    parser.add_argument("--list", action="store_true", help="list the switches")
    args = parser.parse_args(argv)
    declare_all()
    if args.list:
        measure.print_table(
            ["Switch", "Mechanism"], sorted((s.name, s.purpose) for s in switches.DECLARED.values())
        )
        return
    if unknown := set(args.only or []) - set(switches.DECLARED):
        parser.error(f"no switch is called {', '.join(sorted(unknown))}; see --list")

    # Without files, the generators are the default; with files, they must be asked for.
    size = args.size or ("none" if args.paths else "usual")
    seeds = (0 if args.paths else 30) if args.seeds is None else args.seeds
    chosen = [*cases.from_files(args.paths, args.largest), *cases.from_tests(seeds)]
    chosen += cases.from_random_starts(args.paths, args.largest, args.starts)
    chosen += [] if size == "none" else cases.from_benchmarks(size)
    known = args.log.read_text().splitlines() if args.log and args.log.exists() else []
    done = [Trial(**json.loads(line)) for line in known]
    measure.warm_up()
    warnings.simplefilter("ignore")
    for case in (case for case in chosen if not args.kinds or case.kind in args.kinds):
        new = list(trials(case, args.only, args.cap, args.method))
        done += new
        if args.log:
            with args.log.open("a") as log:
                log.writelines(json.dumps(asdict(trial)) + "\n" for trial in new)
        if sys.stderr.isatty():
            print(f"{case.kind}: {case.name}\x1b[K", end="\r", file=sys.stderr)
    found = effects(trial for trial in done if not (trial.off and args.only and trial.off not in args.only))
    report(found, sorted(set(args.only or switches.DECLARED) - set(found)))


if __name__ == "__main__":
    main()
