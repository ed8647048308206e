"""The ablation of mechanisms that act beyond one cold solve on one thread: in sweeps, or on several cores."""

import argparse
import statistics
from collections.abc import Callable, Sequence

import numpy as np

import sparse_kipm as sk
from benchmarks import ablate, environments, measure, workloads
from kipm_backends.switches import switched_off
from tests import nonlinear_models as written
from tests.parametric.models import trade_problem

#: A situation is measured with these switches off, and a smaller figure is better.
Situation = Callable[[Sequence[str]], float]


def tariff_sweep(off: Sequence[str]) -> float:
    """Evaluations for ten tariffs in a trade model."""
    solver, evaluations = sk.Solver(trade_problem(6, 10)), 0
    with switched_off(*off):
        for tariff in np.linspace(0.1, 1, 10):
            solver.update(params={"tariff": tariff})
            result = solver.solve()
            assert result.success, result.message
            evaluations += result.evaluations
    return evaluations


def distant_parameters(off: Sequence[str]) -> float:
    """Misses among ten jumps of a parameter, where the function is undefined far from its root."""

    def fun(x: np.ndarray, centre: float) -> np.ndarray:
        return np.arcsin((x - centre) / 3)

    misses = 0
    for centre in np.linspace(4, 40, 10):
        solver = sk.Solver(sk.NonlinearProblem(fun, [0.5], -np.inf, params={"centre": 0.0}))
        solver.solve()
        solver.update(params={"centre": centre})
        with switched_off(*off):
            misses += not solver.solve().success
    return misses


def insoluble_market(off: Sequence[str]) -> float:
    """Conditions left unmet among 2,000 separate markets, of which one cannot clear."""
    with switched_off(*off):
        return np.count_nonzero(np.abs(written.separate_markets(0, 2000, [7]).attempt().s) > 1e-8)


def small_changes(off: Sequence[str]) -> float:
    """Seconds for 40 solves of obstacle-2d, after changes of q by a millionth."""
    problem, random = workloads.family("obstacle-2d").problem, np.random.default_rng(0)
    solver, seconds = sk.Solver(problem), 0.0
    with switched_off(*off):
        for _ in range(40):
            solver.update(q=problem.q * (1 + 1e-6 * random.standard_normal(problem.n)))
            taken, result = measure.timed(solver.solve)
            measure.checked(solver.problem, result)
            seconds += taken
    return seconds


def large_mesh(off: Sequence[str]) -> float:
    """Seconds for obstacle-3d with a million variables, on all cores."""
    problem = workloads.family("obstacle-3d", "large").problem
    with switched_off(*off):
        seconds, result = measure.timed(measure.solver_of(problem))
    measure.checked(problem, result)
    return seconds


def two_processes(off: Sequence[str]) -> float:
    """Seconds until two processes have each solved a plate."""
    return environments.two_at_once("plate", None, off)


SITUATIONS: dict[str, Situation] = {
    "warm-newton": tariff_sweep,
    "secant-updates": tariff_sweep,
    "continuation": distant_parameters,
    "separate-parts": insoluble_market,
    "steady-factors": small_changes,
    "row-blocks": large_mesh,
    "core-metering": two_processes,
}


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=SITUATIONS, default=[*SITUATIONS], metavar="SWITCH")
    parser.add_argument("--rounds", type=int, default=3, help="for each median")
    args = parser.parse_args(arguments)
    ablate.declare_all()
    measure.warm_up()

    def row(name: str) -> list[object]:
        situation = SITUATIONS[name]
        pairs = [(situation([]), situation([name])) for _ in range(args.rounds)]
        return [name, situation.__doc__, *map(statistics.median, zip(*pairs, strict=True))]

    measure.print_table(["Switch", "Measure", "On", "Off"], map(row, args.only))


if __name__ == "__main__":
    main()
