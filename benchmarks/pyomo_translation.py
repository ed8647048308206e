"""The time to translate a Pyomo model, as a ratio to the time Pyomo takes to build it.

The model is a market on a grid of towns. The exit code is 1 if the median ratio is above 1, or if the
model is not solved. The last line shows how the time to read the model as .nl grows with its size.
"""

import argparse
import gc
import math
import statistics
import tempfile
from collections.abc import Callable
from pathlib import Path

import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements

import sparse_kipm as sk
import sparse_kipm.interfaces.pyomo
from benchmarks import measure
from sparse_kipm.interfaces.pyomo.translation import translate
from sparse_kipm.modelling.reduction import make_square

Rows = list[list[tuple[int, float]]]


def build(rows: Rows, constants: list[float]) -> pyo.ConcreteModel:
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(len(rows)))
    model.pair = Complementarity(
        range(len(rows)),
        rule=lambda m, i: complements(m.x[i] >= 0, sum(a * m.x[j] for j, a in rows[i]) + constants[i] >= 0),
    )
    return model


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
    return int(statistics.median(ratios) > 1 or not pyo.check_optimal_termination(results))


if __name__ == "__main__":
    raise SystemExit(main())
