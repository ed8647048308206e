"""Nonlinear models: `families` times them beside PETSc, and `roads` times the public road networks."""

import argparse
import statistics
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import TypeVar

import numpy as np

import sparse_kipm as sk
from benchmarks import measure, peers
from benchmarks.nonlinear_models import FAMILIES, Model, family
from benchmarks.nonlinear_terms import Powers
from sparse_kipm.inputs.arrays import Vector
from sparse_kipm.io.ampl import nl

T = TypeVar("T")

_PETSC_METHODS = ("vinewtonssls", "vinewtonrsls")
#: The answer of a peer counts at this natural residual.
_PEER_ERROR = 1e-4


def petsc(model: Model, method: str, cap: float) -> tuple[float, Vector] | None:
    """Seconds and the answer; None if it takes more than `cap`."""
    (frame, slots), script = model.frame, Path(__file__).with_name("petsc_nonlinear_peer.py")
    M, lb, ub = model.M, np.broadcast_to(model.lb, len(model.q)), np.broadcast_to(model.ub, len(model.q))
    if isinstance(model.terms, Powers):
        # PETSc does not step back from infinity, so prices are kept off zero.
        lb = np.where(model.terms.powers < 0, 1e-6, lb)
    arrays = {"q": model.q, "x0": model.x0, "lb": lb, "ub": ub, "slots": slots, **vars(model.terms)}
    for name, matrix in (("M", M), ("frame", frame)):
        arrays |= {f"{name}_{part}": getattr(matrix, part) for part in ("indptr", "indices", "data")}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "exchange.npz")
        np.savez(path, terms=type(model.terms).__name__, **arrays)
        try:
            peers.debian_python(["-B", str(script), str(path), method], cap + 2, check=True)
        except subprocess.TimeoutExpired:
            return None
        with np.load(path) as answer:
            return float(answer["seconds"]), answer["x"]


def _median(work: Callable[[], T], rounds: int) -> tuple[float, T]:
    runs = [measure.timed(work) for _ in range(rounds)]
    return statistics.median(seconds for seconds, _ in runs), runs[-1][1]


def _families(kinds: list[str], size: str, instances: int, rounds: int, cap: float) -> Iterator[list[object]]:
    for name in kinds:
        for seed in range(instances):
            model = family(name, size, seed)
            seconds, result = _median(model.solve, rounds)
            row = [name, len(model.q), result.iterations, f"{seconds:.2f} ({model.error(result.x):.0e})"]
            for method in _PETSC_METHODS:
                if not peers.petsc_installed():
                    row.append("not installed")
                elif answer := petsc(model, method, cap):
                    error = model.error(answer[1])
                    row.append(
                        f"{'' if error <= _PEER_ERROR else 'fails after '}{answer[0]:.2f} ({error:.0e})"
                    )
                else:
                    row.append(f"more than {cap:g}")
            yield row


def _networks(folder: Path, rounds: int) -> Iterator[list[object]]:
    """Beckmann's objective is the sum of the integrals of the links' costs."""
    for path in sorted(folder.glob("*_net.tntp")):
        trips, published = (path.with_name(path.name.replace("_net", part)) for part in ("_trips", "_flow"))
        roads = sk.models.read_tntp(path, trips)
        seconds, answer = _median(partial(sk.models.traffic_equilibrium, **roads), rounds)
        flows, raised = np.array([answer.flows, np.loadtxt(published, skiprows=1)[:, 2]]), roads["power"] + 1
        ours, theirs = flows @ roads["cost"] + (flows**raised / raised) @ roads["congestion"]
        counts = [len(roads["links"]), len(roads["trips"])]
        yield [path.stem[:-4], *counts, answer.result.status, seconds, f"{ours:,.3f}", ours / theirs - 1]


def _anaheim(corpus: Path, rounds: int) -> Iterator[list[object]]:
    square = nl.read(corpus / "nonlinear/tntp_anaheim.nl").square
    box = square.problem(square.row_name, guarded=False)
    system, x0 = square.system(box), square.start(box, square.model.start)
    affine = measure.solver_of(sk.read(corpus / "field/traffic-small.npz"))
    base, _ = _median(affine, rounds)
    seconds, result = _median(
        partial(sk.solve_mcp, system.function, x0, system.jacobian, box.lb, box.ub), rounds
    )
    yield [
        result.status,
        seconds,
        base,
        seconds / base,
        result.timings["evaluation"] / result.timings["total"],
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=("families", "roads"))
    parser.add_argument("--kinds", nargs="+", choices=FAMILIES, default=list(FAMILIES))
    parser.add_argument("--size", choices=("tiny", "small", "usual", "large"), default="usual")
    parser.add_argument("--instances", type=int, default=2, help="of each family")
    parser.add_argument("--rounds", type=int, default=3, help="our solves for each median")
    parser.add_argument("--cap", type=float, default=60, help="seconds for a peer")
    parser.add_argument("--corpus", type=Path, metavar="FOLDER", help="of the public problems, for roads")
    arguments = parser.parse_args()
    if arguments.what == "roads" and not (arguments.corpus and (arguments.corpus / "roads").is_dir()):
        raise SystemExit("Give --corpus FOLDER, with the TNTP files in FOLDER/roads.")
    measure.warm_up()
    if arguments.what == "families":
        header = ["Family", "Variables", "Iterations", "Seconds (error)", *_PETSC_METHODS]
        rows = _families(
            arguments.kinds, arguments.size, arguments.instances, arguments.rounds, arguments.cap
        )
        measure.print_table(header, rows)
        return
    header = ["Network", "Links", "Trips", "Status", "Seconds", "Beckmann", "Relative to the published"]
    measure.print_table(header, _networks(arguments.corpus / "roads", arguments.rounds))
    if not (arguments.corpus / "nonlinear/tntp_anaheim.nl").exists():
        return
    header = ["tntp_anaheim.nl", "Seconds", "traffic-small", "Ratio", "Share of evaluation"]
    measure.print_table(header, _anaheim(arguments.corpus, arguments.rounds))


if __name__ == "__main__":
    main()
