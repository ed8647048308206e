"""What the surroundings cost: another install, and a second process that solves at the same time."""

import argparse
import multiprocessing
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from multiprocessing.synchronize import Barrier
from pathlib import Path
from queue import Queue

import sparse_kipm as sk
from benchmarks import field, measure
from kipm_backends.switches import switched_off

Rows = Iterator[list[object]]
ROOT = Path(__file__).parents[1]
GENERATED = {
    "plate": lambda: field.plate(200, 0)[0],
    "spatial-price": lambda: sk.models.spatial_price(140),
}


def installs(python: str, files: list[Path], cpu: bool) -> Rows:
    """Seconds under this interpreter and under another, which take turns on this checkout's code."""
    ratios = []
    yield ["problem", "this install", "backend", "other install", "backend", "ratio"]
    for path in files:
        (ours, first), (theirs, second) = (_in_process(each, path, cpu) for each in (sys.executable, python))
        ratios.append(theirs / ours)
        yield [path.stem, ours, first, theirs, second, ratios[-1]]
    yield ["geometric mean", "", "", "", "", statistics.geometric_mean(ratios)]


def _in_process(python: str, path: Path, cpu: bool) -> tuple[float, str]:
    code = (
        f"import sys; sys.path[:0] = {[str(ROOT), str(ROOT / 'backends')]}; "
        f"from benchmarks.environments import _time; print(*_time({str(path)!r}, {cpu}))"
    )
    seconds, backend = subprocess.check_output([python, "-c", code], text=True).split()
    return float(seconds), backend


def _time(path: str, cpu: bool) -> tuple[float, str]:
    """The median of three solves, or one that takes more than 2 s."""
    problem, times = sk.read(path), []
    measure.warm_up()
    solve = measure.solver_of(problem, threads=1 if cpu else None)
    while len(times) < 3 and max(times, default=0) < 2:
        seconds, result = measure.timed(solve, time.process_time if cpu else time.perf_counter)
        times.append(seconds)
        assert result.success, result.message
    return statistics.median(times), result.backend


def sharing(files: list[Path], rounds: int) -> Rows:
    """Seconds until two processes, which start to solve together, have both ended."""
    yield ["problem", "default options", "threads=1", "ratio"]
    for source in files or GENERATED:
        pairs = [[two_at_once(source, threads) for threads in (None, 1)] for _ in range(rounds)]
        default, single = map(statistics.median, zip(*pairs, strict=True))
        yield [Path(source).stem, default, single, default / single]


def two_at_once(source: Path | str, threads: int | None, off: Sequence[str] = ()) -> float:
    context = multiprocessing.get_context("spawn")
    start, times = context.Barrier(2), context.Queue()
    for _ in range(2):
        context.Process(target=_solve, args=(source, threads, off, start, times)).start()
    return max(times.get(timeout=1_000) for _ in range(2))


def _solve(
    source: Path | str, threads: int | None, off: Sequence[str], start: Barrier, times: Queue[float]
) -> None:
    problem = sk.read(source) if isinstance(source, Path) else GENERATED[source]()
    measure.warm_up()
    start.wait()
    with switched_off(*off):
        seconds, result = measure.timed(measure.solver_of(problem, threads=threads))
    assert result.success, result.message
    times.put(seconds)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    commands = parser.add_subparsers(dest="command", required=True)
    first, second = (commands.add_parser(table.__name__, help=table.__doc__) for table in (installs, sharing))
    first.add_argument("python", help="the interpreter of the other install")
    first.add_argument("files", nargs="+", type=Path)
    first.add_argument("--cpu", action="store_true", help="processor time on one thread, for a busy machine")
    second.add_argument("files", nargs="*", type=Path, help="by default, two generated problems")
    second.add_argument("--rounds", type=int, default=5)
    args = vars(parser.parse_args())
    rows = {"installs": installs, "sharing": sharing}[args.pop("command")](**args)
    measure.print_table(next(rows), rows)
