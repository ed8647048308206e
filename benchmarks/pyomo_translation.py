"""The time to translate a Pyomo model, as a ratio to the time Pyomo takes to build it.

The model is a market on a grid of towns. The exit code is 1 if the median ratio is above 1, or if the
model is not solved. The next line shows how the time to read the model as .nl grows with its size. The last
ones compare a second solve, after a change of a parameter, with the first: the time outside the solver.
"""

import argparse
import gc
import math
import statistics
import tempfile
from collections.abc import Callable
from pathlib import Path
from unittest import mock

import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements

import sparse_kipm as sk
import sparse_kipm.interfaces.pyomo
from benchmarks import measure
from sparse_kipm.interfaces import modelling
from sparse_kipm.interfaces.pyomo.translation import translate
from sparse_kipm.modelling.reduction import make_square

Rows = list[list[tuple[int, float]]]


def build(rows: Rows, constants: list[float]) -> pyo.ConcreteModel:
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(len(rows)))
    model.tax = pyo.Param(mutable=True, initialize=0.0)
    model.pair = Complementarity(
        range(len(rows)),
        rule=lambda m, i: complements(
            m.x[i] >= 0, sum(a * m.x[j] for j, a in rows[i]) + constants[i] >= model.tax
        ),
    )
    return model


def nested_trade(regions: int, goods: int) -> pyo.ConcreteModel:
    """Markets whose demands are CES in goods and, within each good, in origins."""
    m, R, G = pyo.ConcreteModel(), range(regions), range(goods)
    m.tax, m.price = pyo.Param(mutable=True, initialize=0.0), pyo.Var(R, G, initialize=1)
    m.paid = pyo.Expression(R, R, G, rule=lambda m, s, r, g: m.price[s, g] * (1 + m.tax * int(s != r)))
    m.good = pyo.Expression(
        R, G, rule=lambda m, r, g: (sum(m.paid[s, r, g] ** -2 for s in R) / regions) ** -0.5
    )
    m.basket = pyo.Expression(R, rule=lambda m, r: (sum(m.good[r, g] ** 0.25 for g in G) / goods) ** 4)

    def demand(s: int, r: int, g: int) -> object:
        return (m.good[r, g] / m.paid[s, r, g]) ** 3 * m.good[r, g] ** -0.75 * m.basket[r] ** -0.25 / regions

    m.market = Complementarity(
        R, G, rule=lambda m, s, g: (m.price[s, g] >= 0, 1 + (s + g) % 3 >= sum(demand(s, r, g) for r in R))
    )
    return m


def outside_the_solver(model: pyo.ConcreteModel) -> float:
    """The seconds of one solve by the plug-in, less those in `solve` and `solve_mcp`."""
    inside = []

    def counted(solver: Callable[..., sk.Result]) -> Callable[..., sk.Result]:
        def call(*arguments: object, **options: object) -> sk.Result:
            seconds, result = measure.timed(lambda: solver(*arguments, **options), measure.processor_seconds)
            inside.append(seconds)
            return result

        return call

    with mock.patch.multiple(modelling, solve=counted(sk.solve), solve_mcp=counted(sk.solve_mcp)):
        seconds, results = timed(pyo.SolverFactory("sparse_kipm").solve, model)
    pyo.assert_optimal_termination(results)
    return seconds - sum(inside)


def to_problem(model: pyo.ConcreteModel) -> sk.Problem:
    square = make_square(translate(model).model)
    return square.problem(square.row_name, guarded=False)


def timed(work: Callable[..., measure.T], *arguments: object) -> tuple[float, measure.T]:
    gc.collect()
    return measure.timed(lambda: work(*arguments), measure.processor_seconds)


def market(pairs: int) -> tuple[Rows, list[float]]:
    """The rows and constants of the smallest grid with this many pairs; k x k towns have 5k^2 - 4k."""
    problem = sk.models.spatial_price(math.ceil((2 + math.sqrt(4 + 5 * pairs)) / 5))
    listed = problem.M.tolil()
    return [
        list(zip(*row, strict=True)) for row in zip(listed.rows, listed.data, strict=True)
    ], problem.q.tolist()


def reading(model: pyo.ConcreteModel, repeats: int) -> tuple[int, float]:
    """The size of the model's .nl file, and the least time to read it."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.nl")
        pyo.TransformationFactory("mpec.nl").apply_to(model)
        model.write(str(path))
        return path.stat().st_size, min(timed(sk.read, path)[0] for _ in range(repeats))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--pairs", type=int, default=50_000, help="the least number of pairs")
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    rows, constants = market(arguments.pairs)
    ratios = []
    for _ in range(arguments.repeats):
        model = None
        building, model = timed(build, rows, constants)
        translating, _ = timed(to_problem, model)
        ratios.append(translating / building)
        print(f"{len(rows)} pairs: build {building:.2f} s, translation {translating:.2f} s of CPU")
    results = pyo.SolverFactory("sparse_kipm").solve(model)
    print(f"median ratio {statistics.median(ratios):.2f}. {results.solver.message}")

    size, seconds = reading(model, arguments.repeats)
    del model
    small_size, small_seconds = reading(build(*market(arguments.pairs // 10)), arguments.repeats)
    print(
        f".nl of {size / 1e6:.1f} MB read in {seconds:.2f} s: {size / small_size:.1f} times the size of a "
        f"smaller file, {seconds / small_seconds:.1f} times its time"
    )
    for name, again in (("market", build(rows, constants)), ("nested CES, 20 x 20", nested_trade(20, 20))):
        first = outside_the_solver(again)
        again.tax = 0.1
        second = outside_the_solver(again)
        print(f"{name}: {first:.2f} s outside the solver, then {second:.3f} s: ratio {second / first:.3f}")
    return int(statistics.median(ratios) > 1 or not pyo.check_optimal_termination(results))


if __name__ == "__main__":
    raise SystemExit(main())
