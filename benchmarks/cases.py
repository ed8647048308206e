"""The problems of the ablation, each with the kind that it stands for."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

import sparse_kipm as sk
from benchmarks import ill_conditioned, meshes, nonlinear_models, workloads
from sparse_kipm.interfaces.ampl import solve_file
from tests import nonlinear_models as written
from tests import road_networks, small_problems
from tests.claims import known_truth
from tests.claims.known_truth import DISGUISES, disguised

#: A solve of one problem. It takes the options of `sk.solve`.
Solve = Callable[..., sk.Result]
#: A file with more entries than this is a kind of its own, or it would drown the rest of its folder.
_OWN_KIND_NONZEROS = 150_000
#: Each generator takes a seed, which also sets the size.
_LINEAR = {
    "bimatrix game": lambda seed: sk.Problem(*small_problems.bimatrix_game(3 + 7 * (seed % 12), seed)),
    "small discounted game": lambda seed: sk.models.discounted_game(40 + 10 * (seed % 10), seed=seed),
    "small odd cycle": lambda seed: sk.models.odd_cycle(41 + 10 * (seed % 10), seed=seed),
    "small torsion": lambda seed: meshes.torsion(60 + 5 * (seed % 6), seed),
    "small indentation": lambda seed: workloads.family("indentation", 14, seed).problem,
    "narrow strip": lambda seed: meshes.strip(500 + 100 * (seed % 10), seed),
}
_NONLINEAR = {
    "economy in odd units": lambda seed: written.odd_economy(seed, 3 + seed % 6),
    "exchange economy": lambda seed: written.exchange(seed, 40 + 120 * (seed % 4), numeraire=seed % 3 == 0),
    "liquidity trap": lambda seed: written.liquidity_trap(seed, 0.01 + 0.004 * (seed % 5), 20 + seed % 30),
    "chemical equilibrium": lambda seed: written.complexes(seed, 3 + seed % 5),
    "chemistry from afar": lambda seed: _from_afar(written.complexes(seed, 3 + seed % 5), seed),
    "logarithmic freight": lambda seed: written.capacity_market(seed, 6 + 3 * (seed % 5)),
    "growth model": lambda seed: written.growth(seed, 40 + 50 * (seed % 4), (0.2, 3.0, 8.0)[seed % 3]),
    "separate markets": lambda seed: written.separate_markets(seed, 50 + 300 * (seed % 4)),
    "small crossing game": lambda seed: nonlinear_models.crossing_game(10 + seed % 15, seed, 2 + seed % 3),
    "small power flow": lambda seed: nonlinear_models.power_flow(8 + seed % 15, seed, 0.05 * (1 + seed % 4)),
}


@dataclass(frozen=True)
class Case:
    """`load` builds the problem, outside the time that is measured."""

    kind: str
    name: str
    load: Callable[[], Solve]


def from_files(paths: Iterable[Path], largest: float) -> Iterator[Case]:
    """Problems in `.npz` and `.nl` files, or in folders of them. A `.nl` file has an entry in ten bytes."""
    for path in paths:
        for file in sorted([*path.rglob("*.npz"), *path.rglob("*.nl")]) if path.is_dir() else [path]:
            if file.suffix == ".nl":
                size, load = file.stat().st_size / 10, partial(_model_file, file)
            else:
                with np.load(file) as arrays:
                    size, load = len(arrays["data"]), partial(_linear, sk.read, file)
            kind = file.stem if size > _OWN_KIND_NONZEROS else file.parent.name
            if size <= largest:
                yield Case(kind, file.stem, load)


def from_random_starts(paths: Iterable[Path], largest: float, starts: int) -> Iterator[Case]:
    """The models in `.nl` files, each from seeded lognormal points instead of its own start."""
    for path in paths:
        for file in sorted(path.rglob("*.nl")) if path.is_dir() else [path]:
            if file.suffix == ".nl" and file.stat().st_size / 10 <= largest:
                for seed in range(starts):
                    load = partial(_model_file, file, partial(_random_point, seed))
                    yield Case(f"{file.parent.name} from random starts", f"{file.stem} {seed}", load)


def from_benchmarks(size: str) -> Iterator[Case]:
    """Two instances of each kind of the benchmark suite."""
    for kind in workloads.KINDS:
        for instance in (1, 2):
            yield Case(kind, f"{kind} {instance}", partial(_linear, _family, kind, size, instance))
    for kind in nonlinear_models.FAMILIES:
        for seed in (1, 2):
            model = partial(nonlinear_models.family, kind, "small" if size == "usual" else size, seed)
            yield Case(kind, f"{kind} {seed}", partial(_nonlinear, model))


def from_tests(seeds: int) -> Iterator[Case]:
    """Small problems of the tests' generators: odd units, each class of matrices, and nonlinear models."""
    for seed in range(seeds):
        for build in (known_truth.solvable, known_truth.infeasible):
            for name, steps in DISGUISES.items():
                load = partial(_linear, _known_truth, build, steps, seed)
                yield Case(f"{build.__name__} by construction", f"{name} {seed}", load)
        for kind in ("definite", "semidefinite", "P", "whole", "nonnegative", "indefinite"):
            yield Case(f"small {kind}", f"{kind} {seed}", partial(_linear, _planted, kind, seed))
        for make in ill_conditioned.KINDS:
            kind = make.__name__.replace("_", " ")
            yield Case(kind, f"{kind} {seed}", partial(_linear, make, seed))
        for kind, make in _LINEAR.items():
            yield Case(kind, f"{kind} {seed}", partial(_linear, make, seed))
        yield Case("empty roads", f"empty roads {seed}", partial(_roads, seed))
        for kind, make in _NONLINEAR.items():
            yield Case(kind, f"{kind} {seed}", partial(_nonlinear, partial(make, seed)))


def _linear(build: Callable[..., sk.Problem], *arguments: object) -> Solve:
    return partial(sk.solve, build(*arguments))


def _nonlinear(build: Callable[[], written.Written | nonlinear_models.Model]) -> Solve:
    return build().attempt


def _roads(seed: int) -> Solve:
    roads = road_networks.city(seed, *((10, 0.3), (14, 0.2))[seed % 2])
    return lambda **options: sk.models.traffic_equilibrium(**roads, **options).result


def _model_file(file: Path, start: Callable[[sk.Problem], np.ndarray] | None = None) -> Solve:
    return lambda **options: solve_file(str(file), start, options)


def _random_point(seed: int, box: sk.Problem) -> np.ndarray:
    return np.clip(np.random.default_rng(seed).lognormal(0, 1 + seed % 2, box.n), box.lb, box.ub)


def _family(kind: str, size: str, instance: int) -> sk.Problem:
    return workloads.family(kind, size, instance).problem


def _known_truth(build: Callable[..., known_truth.Case], steps: object, seed: int) -> sk.Problem:
    return sk.Problem(*disguised(build, steps, seed).data)


def _planted(kind: str, seed: int) -> sk.Problem:
    return sk.Problem(*small_problems.planted(kind, 10 + seed % 40, seed)[0])


def _from_afar(model: written.Written, seed: int) -> written.Written:
    return replace(model, x0=model.x0 * np.random.default_rng(seed).lognormal(0, 1.5, len(model.x0)))
