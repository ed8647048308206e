"""Solve the problems in some folders, and check each answer. Exits with 1 unless every one is right."""

import argparse
import multiprocessing
import sys
from collections import Counter
from collections.abc import Iterator
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

import sparse_kipm as sk
from benchmarks import check, measure, peers, public

TOLERANCE = 1e-8
RIGHT, MISSED, WRONG, CRASHED = VERDICTS = ("right", "missed", "wrong", "crashed")
PEERS = {"PIQP": peers.piqp, "Clarabel": peers.clarabel, "HiGHS": peers.highs, "HiPO": peers.hipo}


def judge(path: Path, backend: str) -> tuple[str, str]:
    """The verdict on our answer to one problem, and its reason."""
    stored = public.read(path)
    try:
        result = sk.solve(*stored.data, tol=TOLERANCE, backend=backend)
    except Exception as error:
        return CRASHED, repr(error)
    if result.status == "solved":
        error = check.error(*stored.data, result.x)
        return (
            RIGHT if error <= TOLERANCE and not stored.infeasible else WRONG,
            f"solved with error {error:.1e}",
        )
    if result.status == "infeasible":
        proved = check.is_certificate(*stored.data, result.certificate)
        return (
            RIGHT if proved and stored.infeasible else WRONG,
            f"infeasible, {'' if proved else 'not '}proved",
        )
    return MISSED, f"{result.status} with residual {result.residual:.1e}"


class Worker:
    """A process that judges one problem after another. A hang or a crash costs only that problem."""

    def __init__(self, backend: str, seconds: float) -> None:
        self._backend, self._seconds, self._process = backend, seconds, None

    def judge(self, path: Path) -> tuple[str, str]:
        try:
            if self._process is None:
                self._start()
            self._pipe.send(path)
            if self._pipe.poll(self._seconds):
                return self._pipe.recv()
            verdict = MISSED, f"no answer in {self._seconds:g} s"
        except (EOFError, OSError):
            verdict = CRASHED, "the process died"
        self.stop()
        return verdict

    def stop(self) -> None:
        if self._process is not None:
            self._process.kill()
            self._process.join()
            self._process = None

    def _start(self) -> None:
        context = multiprocessing.get_context("spawn")
        self._pipe, theirs = context.Pipe()
        self._process = context.Process(target=_serve, args=(theirs, self._backend), daemon=True)
        self._process.start()
        theirs.close()
        self._pipe.recv()


def _serve(pipe: Any, backend: str) -> None:
    pipe.send("ready")
    while True:
        pipe.send(judge(pipe.recv(), backend))


def peer_is_right(name: str, path: Path, seconds: float) -> bool | None:
    """With tight settings; None if it cannot take the problem. For an infeasible one its status counts."""
    stored, load = public.read(path), public.workload(path)
    if load.primal is None or not peers.suits(name, load.problem, load.primal):
        return None
    for _, x in measure.capped(seconds, 0, partial(PEERS[name], load.problem, load.primal, True)):
        if x is None or stored.infeasible:
            return x is None and stored.infeasible
        return check.error(*stored.data, np.clip(x, *stored.data[2:])) <= TOLERANCE
    return False


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "paths", nargs="+", type=Path, metavar="FOLDER", help="of .npz files or of collections"
    )
    parser.add_argument("--largest", type=float, default=np.inf, help="skip problems with more nonzeros")
    parser.add_argument("--seconds", type=float, default=120, help="for one problem")
    parser.add_argument("--backend", default="auto")
    parser.add_argument(
        "--peers", nargs="*", choices=PEERS, help="count the answers of these, or of all, instead"
    )
    args = parser.parse_args(arguments)
    files = public.files(args.paths, largest=args.largest)
    collections = [(folder.name, [*paths]) for folder, paths in groupby(files, lambda path: path.parent)]
    if args.peers is not None:
        names = args.peers or [*PEERS]

        def counts(name: str, paths: list[Path]) -> str:
            taken = [
                right for path in paths if (right := peer_is_right(name, path, args.seconds)) is not None
            ]
            return f"{sum(taken)} of {len(taken)}" if taken else ""

        rows = ([folder, *(counts(name, paths) for name in names)] for folder, paths in collections)
        measure.print_table(["Collection", *names], rows)
        return 0
    worker, total = Worker(args.backend, args.seconds), Counter()

    def scores() -> Iterator[list[object]]:
        for folder, paths in collections:
            count = Counter()
            for path in paths:
                verdict, reason = worker.judge(path)
                count[verdict] += 1
                if verdict != RIGHT:
                    print(f"{folder}/{path.name}: {verdict}, {reason}", file=sys.stderr, flush=True)
            total.update(count)
            yield [folder, len(paths), *(count[verdict] for verdict in VERDICTS)]
        yield ["All", len(files), *(total[verdict] for verdict in VERDICTS)]

    try:
        measure.print_table(["Collection", "Problems", *map(str.capitalize, VERDICTS)], scores())
    finally:
        worker.stop()
    return int(total[RIGHT] < len(files))


if __name__ == "__main__":
    sys.exit(main())
