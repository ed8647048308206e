"""Nonlinear models: `families` times them beside PETSc, and `roads` times the public road networks."""

import argparse
import statistics
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TypeVar

import numpy as np
import scipy.sparse as sp

import sparse_kipm as sk
from benchmarks import measure, peers
from sparse_kipm.inputs.arrays import Matrix, Vector
from sparse_kipm.io.ampl import nl

T = TypeVar("T")

#: Each family's size parameter k.
SIZES = {
    "elastic-market": {"tiny": 8, "usual": 140, "large": 450},
    "reaction-obstacle": {"tiny": 12, "usual": 300, "large": 1000},
}
_PETSC_METHODS = ("vinewtonssls", "vinewtonrsls")


@dataclass(frozen=True)
class PowerModel:
    """``s = Mx + q + weights * x**powers`` with x >= 0. The Jacobian is M plus a diagonal."""

    M: Matrix
    q: Vector
    weights: Vector
    powers: Vector
    x0: Vector

    def fun(self, x: Vector) -> Vector:
        return self.M @ x + self.q + self.weights * x**self.powers

    def jac(self, x: Vector) -> Matrix:
        return self.M + sp.diags_array(self.weights * self.powers * x ** (self.powers - 1))

    def error(self, x: Vector) -> float:
        x = np.maximum(x, 0.0)
        with np.errstate(all="ignore"):
            return float(np.abs(np.minimum(x, self.fun(x))).max())

    def solve(self, **options: object) -> sk.Result:
        result = sk.solve_mcp(self.fun, self.x0, self.jac, **options)
        if not (result.success and self.error(result.x) <= 1e-8):
            raise AssertionError(result.message)
        return result


def family(name: str, size: str = "usual", seed: int = 0) -> PowerModel:
    """The spatial price market with power laws, or the 2-D obstacle with a cubic restoring force."""
    k, random = SIZES[name][size], np.random.default_rng(seed)
    if name == "reaction-obstacle":
        plain = sk.models.obstacle_2d(k, waves=random.uniform(2.5, 9.5, 2))
        return PowerModel(plain.M, plain.q, np.full(k * k, 200 / k**2), np.full(k * k, 3.0), np.zeros(k * k))
    # Each town supplies in proportion to its price, and its demand has a constant elasticity.
    # Freight rises with the square of the flow.
    plain, towns = sk.models.spatial_price(k, seed=seed), k * k
    arcs, elasticity = plain.n - towns, random.uniform(0.5, 2.0, towns)
    return PowerModel(
        plain.M,
        np.append(plain.q[:arcs], np.zeros(towns)),
        np.append(random.uniform(0, 0.01, arcs), 0.5 * plain.q[arcs:] * 30**elasticity),
        np.append(np.full(arcs, 2.0), -elasticity),
        np.ones(plain.n),
    )


def petsc(model: PowerModel, method: str, cap: float) -> tuple[float, Vector] | None:
    """Seconds and the answer; None if it takes more than `cap`."""
    M, script = model.M, Path(__file__).with_name("petsc_nonlinear_peer.py")
    vectors = {name: getattr(model, name) for name in ("q", "weights", "powers", "x0")}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "exchange.npz")
        np.savez(path, data=M.data, indices=M.indices, indptr=M.indptr, **vectors)
        try:
            peers.debian_python([str(script), str(path), method], cap + 2, check=True)
        except subprocess.TimeoutExpired:
            return None
        with np.load(path) as answer:
            return float(answer["seconds"]), answer["x"]


def _median(work: Callable[[], T], rounds: int) -> tuple[float, T]:
    runs = [measure.timed(work) for _ in range(rounds)]
    return statistics.median(seconds for seconds, _ in runs), runs[-1][1]


def _families(size: str, instances: int, rounds: int, cap: float) -> Iterator[list[object]]:
    for name in SIZES:
        for seed in range(instances):
            model = family(name, size, seed)
            seconds, result = _median(model.solve, rounds)
            row = [name, len(model.q), result.iterations, f"{seconds:.2f} ({model.error(result.x):.0e})"]
            for method in _PETSC_METHODS:
                if not peers.petsc_installed():
                    row.append("not installed")
                elif answer := petsc(model, method, cap):
                    row.append(f"{answer[0]:.2f} ({model.error(answer[1]):.0e})")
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
    parser.add_argument("--size", choices=("tiny", "usual", "large"), default="usual")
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
        rows = _families(arguments.size, arguments.instances, arguments.rounds, arguments.cap)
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
