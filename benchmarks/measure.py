"""Clocks, memory and tables."""

import multiprocessing
import os
import statistics
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

import sparse_kipm as sk
from benchmarks import check
from sparse_kipm.inputs.arrays import Vector

T = TypeVar("T")


def timed(work: Callable[[], T], clock: Callable[[], float] = time.perf_counter) -> tuple[float, T]:
    start = clock()
    value = work()
    return clock() - start, value


def processor_seconds() -> float:
    """With those of child processes, such as the one that reads a .mat file."""
    times = os.times()
    return time.process_time() + times.children_user + times.children_system


def error(problem: sk.Problem, x: Vector) -> float:
    """That of `check.error`, for the nearest point of the box."""
    return check.error(problem.M, problem.q, problem.lb, problem.ub, np.clip(x, problem.lb, problem.ub))


def checked(problem: sk.Problem, result: sk.Result) -> sk.Result:
    """Our answers count only at 1e-8."""
    if not (result.success and error(problem, result.x) <= 1e-8):
        raise AssertionError(result.message)
    return result


def solver_of(problem: sk.Problem, **options: Any) -> Callable[[], sk.Result]:
    """A solve from M and q in memory, so that checking and copying them counts."""
    return lambda: sk.solve(problem.M, problem.q, problem.lb, problem.ub, **options)


def medians(problem: sk.Problem, variants: Mapping[str, Mapping[str, Any]], rounds: int) -> dict[str, float]:
    """Median seconds of a solve with each set of options. They take turns, so that noise hits all alike."""
    times: dict[str, list[float]] = {name: [] for name in variants}
    for _ in range(rounds):
        for name, options in variants.items():
            seconds, result = timed(solver_of(problem, **options))
            checked(problem, result)
            times[name].append(seconds)
    return {name: statistics.median(values) for name, values in times.items()}


def warm_up() -> None:
    """Load every library, since imports do not count."""
    for name in ("obstacle_3d", "cross_price"):
        sk.solve(getattr(sk.models, name)(30))


def isolated(seconds: float | None, work: Callable[..., T], *arguments: Any) -> T | None:
    """`work(*arguments)` in a new process; None if it takes more than `seconds`."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        try:
            return pool.apply_async(work, arguments).get(seconds)
        except multiprocessing.TimeoutError:
            return None


def repeats(work: Callable[[], T], seconds: float) -> Iterator[tuple[float, T]]:
    """Timed runs: five, or fewer once they have had `seconds`, or up to 200 if they are very short."""
    total = 0.0
    for count in range(1, 201):
        yield (run := timed(work))
        total += run[0]
        if total >= (seconds if count < 5 else 0.05):
            return


def capped(
    cap: float, seconds: float, prepare: Callable[[], Callable[[], T]]
) -> list[tuple[float, T | None]]:
    """The `repeats` of what `prepare` returns, in a new process that is stopped if a run exceeds `cap`.

    If the process dies, its run has a result of None.
    """
    context = multiprocessing.get_context("spawn" if sys.platform == "win32" else "forkserver")
    context.set_forkserver_preload(["benchmarks.peers", "piqp", "clarabel", "highspy"])
    receive, send = context.Pipe(duplex=False)
    child, runs = context.Process(target=_send_repeats, args=(prepare, seconds, send)), []
    child.start()
    send.close()
    try:
        receive.recv()
        start = time.perf_counter()
        try:
            while receive.poll(cap) and (run := receive.recv()) is not None:
                runs.append(run)
        except EOFError:
            runs = runs or [(time.perf_counter() - start, None)]
    finally:
        child.kill()
        child.join()
    return runs


def _send_repeats(prepare: Callable[[], Callable[[], object]], seconds: float, pipe: Any) -> None:
    work = prepare()
    pipe.send("ready")
    for run in repeats(work, seconds):
        pipe.send(run)
    pipe.send(None)


def reset_peak_memory() -> None:
    with suppress(OSError):
        Path("/proc/self/clear_refs").write_text("5")


def peak_megabytes() -> float:
    """The most memory that this process has held; on Linux, since `reset_peak_memory`."""
    if sys.platform == "linux":
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1024
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def two_digits(number: float) -> str:
    """Two significant digits without an exponent: 0.00061, 2.0, 130."""
    rounded = float(f"{number:.1e}")
    return f"{rounded:,.{max(0, 1 - int(f'{rounded:e}'.partition('e')[2]))}f}"


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """A Markdown table, each row as soon as it is measured."""
    print("\n| " + " | ".join(header) + " |\n|" + "---|" * len(header), flush=True)
    for row in rows:
        cells = (f"{cell:.3g}" if isinstance(cell, float) and cell < 999 else cell for cell in row)
        print(
            "| " + " | ".join(f"{c:,.0f}" if isinstance(c, float | int) else str(c) for c in cells) + " |",
            flush=True,
        )
