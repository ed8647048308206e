"""sparse-kipm against itself: backends, warm starts, growth with size, and where an iteration's time goes."""

import argparse
import statistics
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

import sparse_kipm as sk
from benchmarks import measure, peers
from benchmarks.workloads import FAMILIES, family
from kipm_backends import registry

Rows = Iterator[list[object]]
ROUNDS = 5
NAMED = ("superlu", "cholmod", "pardiso", "amg")


def backends() -> Rows:
    """Seconds for a solve on each backend."""
    names = ["auto", *filter(registry.installed, NAMED)]
    yield ["family", *names, "auto picks", "auto over best named"]
    for name in FAMILIES:
        problem = family(name).problem
        usable = [b for b in names if sk.solve(problem, backend=b, time_limit=30).success]
        times = measure.medians(problem, {b: {"backend": b} for b in usable}, ROUNDS)
        best = min(times[b] for b in usable[1:])
        yield [
            name,
            *(times.get(b, "unsuited") for b in names),
            sk.solve(problem).backend,
            times["auto"] / best,
        ]


def warm() -> Rows:
    """Seconds for a cold solve, and for an update and a solve after each entry of q changes by about 0.1%."""
    yield ["family", "cold", "warm", "factorizations", "speed-up"]
    for name in FAMILIES:
        problem, random = family(name).problem, np.random.default_rng(0)
        cold, again, counts = [], [], []
        for _ in range(2 * ROUNDS):
            cold.append(measure.timed(measure.solver_of(problem))[0])
            solver = sk.Solver(problem)
            solver.solve()
            q = problem.q * (1 + 1e-3 * random.standard_normal(problem.n))
            seconds, result = measure.timed(lambda: solver.update(q=q) or solver.solve())  # noqa: B023
            counts.append(measure.checked(solver.problem, result).factorizations)
            again.append(seconds)
        first, second = statistics.median(cold), statistics.median(again)
        yield [name, first, second, statistics.median(counts), first / second]


def put(nodes: int = 5_000, steps: int = 200) -> Rows:
    """Seconds for an American put by implicit Euler: strike 100, rate 5%, volatility 20%, one year."""
    i, dt = np.arange(1, nodes + 1), 1 / steps
    diffusion, drift = 0.02 * i**2 * dt, 0.025 * i * dt
    bands = [(drift - diffusion)[1:], 1 + 2 * diffusion + 0.05 * dt, -(drift + diffusion)[:-1]]
    M = sp.diags_array(bands, offsets=[-1, 0, 1], format="csr")
    payoff = np.maximum(100 - 300 * i / (nodes + 1), 0)
    base = M @ payoff - payoff
    base[0] += 100 * (drift - diffusion)[0]

    def ours() -> Any:
        solver, x = sk.Solver(sk.Problem(M, base)), np.zeros(nodes)
        for _ in range(steps):
            solver.update(q=base - x)
            x = solver.solve().x
        return x

    def loop() -> Any:
        x = np.zeros(nodes)
        for _ in range(steps):
            x = peers.policy_loop(M, base - x, x)
        return x

    runs = [(measure.timed(ours), measure.timed(loop)) for _ in range(ROUNDS)]
    mine, theirs = (statistics.median(run[k][0] for run in runs) for k in (0, 1))
    yield ["sparse-kipm", "warm-started policy loop", "speed-up", "largest difference in price"]
    yield [mine, theirs, theirs / mine, f"{np.abs(runs[0][0][1] - runs[0][1][1]).max():.0e}"]


def _alone(name: str, size: str | int) -> tuple[int, float, int, str, float]:
    measure.warm_up()
    problem = family(name, size, instance=3).problem
    seconds, result = measure.timed(measure.solver_of(problem))
    peak = measure.peak_megabytes()
    return problem.n, seconds, measure.checked(problem, result).factorizations, result.method, peak


def _grown(cases: list[tuple[str, str | int]]) -> Rows:
    yield ["family", "n", "seconds", "microseconds a variable", "factorizations", "method", "peak MB"]
    for name, size in cases:
        n, seconds, count, method, peak = measure.isolated(None, _alone, name, size)
        yield [name, n, seconds, 1e6 * seconds / n, count, method, round(peak)]


def large() -> Rows:
    """A million variables, each solve in its own process."""
    return _grown([(name, "large") for name in FAMILIES])


def growth() -> Rows:
    """Meshes, networks and a recursive model at sizes ten times apart. The largest needs several GB."""
    sizes = {
        "obstacle-2d": (316, 1000),
        "obstacle-3d": (46, 100, 216),
        "public-goods": (100_000, 1_000_000),
        "debts": (100_000, 1_000_000),
        "recursive-economy": (10_000, 100_000),
    }
    return _grown([(name, size) for name in sizes for size in sizes[name]])


def main() -> None:
    tables = {f.__name__: f for f in (backends, warm, put, large, growth)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="+", choices=tables)
    names = parser.parse_args().tables
    measure.warm_up()
    for name in names:
        print(f"\n{tables[name].__doc__}")
        rows = tables[name]()
        measure.print_table(next(rows), rows)


if __name__ == "__main__":
    main()
