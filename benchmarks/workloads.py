"""The problems that are measured."""

from dataclasses import dataclass
from typing import Any

import numpy as np

import sparse_kipm as sk
from benchmarks import field, markets, meshes, networks

#: Each kind's size parameter when tiny, usual and large, and the power of it with which n grows.
_FAMILIES = {
    "obstacle-2d": (12, 300, 1000, 2),
    "obstacle-3d": (6, 40, 100, 3),
    "drift-2d": (12, 300, 1000, 2),
    "spatial-price": (8, 140, 450, 2),
    "cross-price": (8, 140, 450, 2),
}
_FIELD = {
    "traffic": (30, 420, 1020, 2),
    "day-ahead": (16, 800, 3000, 1),
    "investment": (12, 2190, 8760, 1),
    "cournot": (4, 300, 3000, 1),
    "firm-exit": (8, 1000, 5000, 1),
    "heston": (10, 200, 500, 2),
    "plate": (12, 200, 500, 2),
    "indentation": (5, 25, 36, 3),
    "rough-contact": (8, 48, 72, 2),
    "friction": (5, 12, 30, 2),
    "dense-10": (10, 10, 10, 0),
    "dense-100": (100, 100, 100, 0),
}
_MESHES = {
    "torsion": (12, 300, 1000, 2),
    "graded": (12, 300, 1000, 2),
    "tetrahedra": (6, 40, 70, 3),
    "bearing": (12, 400, 1000, 2),
    "shuffled": (12, 400, 1000, 2),
    "aquifer": (12, 400, 1000, 2),
    "inclusions": (6, 50, 100, 3),
    "gravel": (12, 400, 1000, 2),
    "retirement": (12, 350, 1000, 2),
    "mixed-units": (12, 300, 1000, 2),
}
_NETWORKS = {
    "public-goods": (200, 50_000, 1_000_000, 1),
    "debts": (200, 50_000, 1_000_000, 1),
    "supply-chain": (200, 50_000, 1_000_000, 1),
    "rivalry": (200, 50_000, 1_000_000, 1),
    "world-trade": (60, 12_000, 100_000, 1),
    "recursive-economy": (20, 20_000, 1_000_000, 1),
    "vintages": (200, 40_000, 400_000, 1),
}
_MARKETS = {
    "gas": (8, 80, 300, 1),
    "scenarios": (5, 1000, 10_000, 1),
    "matching": (8, 500, 1500, 2),
    "multicommodity": (12, 400, 2000, 1),
}
_SUFFICIENT = {
    "rescaled-monotone": (200, 20_000, 200_000, 1),
    "pivoted-monotone": (20, 400, 1500, 1),
    "discounted-game": (40, 300, 1000, 1),
    "odd-cycle": (201, 10_001, 100_001, 1),
    "block-triangular": (60, 1000, 3000, 1),
}
_ALL = _FAMILIES | _FIELD | _MESHES | _NETWORKS | _MARKETS | _SUFFICIENT
FAMILIES, FIELD, MESHES = tuple(_FAMILIES), tuple(_FIELD), tuple(_MESHES)
SUFFICIENT = tuple(_SUFFICIENT)
KINDS = FAMILIES + FIELD + MESHES + tuple(_NETWORKS) + tuple(_MARKETS) + SUFFICIENT
SIZES = {
    name: {"tiny": tiny, "usual": usual, "large": large} for name, (tiny, usual, large, _) in _ALL.items()
}
POWERS = {name: power for name, (*_, power) in _ALL.items()}
#: The shares of the full n that successive instances have.
_SHARES = (1.0, 0.5, 0.75)


@dataclass(frozen=True)
class Workload:
    """A problem. If it is the optimality system of a QP, its first `primal` variables are the QP's."""

    name: str
    problem: sk.Problem
    primal: int | None


def family(name: str, size: str | int = "usual", instance: int = 0) -> Workload:
    """One of `KINDS`. Instances after the first have other sizes, seeds, obstacles and drifts."""
    k, power = (SIZES[name][size] if isinstance(size, str) else size, _ALL[name][3])
    if power:
        k = round(k * _SHARES[instance % len(_SHARES)] ** (1 / power))
    if name in _NETWORKS:
        problem = getattr(networks, name.replace("-", "_"))(k, instance)
        return Workload(name, problem, {"public-goods": k, "world-trade": problem.n - k}.get(name))
    if name in _MARKETS:
        return Workload(name, *getattr(markets, name)(k, instance))
    if name in SUFFICIENT:
        generator = getattr(sk.models, name.replace("-", "_"))
        return Workload(name, generator(k | 1 if name == "odd-cycle" else k, seed=instance), None)
    if name in MESHES:
        problem = getattr(meshes, name.replace("-", "_"))(k, instance)
        return Workload(name, problem, None if name in ("retirement", "mixed-units") else problem.n)
    if name in FIELD:
        generator = field.small_dense if name.startswith("dense") else getattr(field, name.replace("-", "_"))
        return Workload(name, *generator(k, instance))
    problem = getattr(sk.models, name.replace("-", "_"))(
        k, **(_variation(name, instance) if instance else {})
    )
    primal = {"obstacle-2d": problem.n, "obstacle-3d": problem.n, "spatial-price": problem.n - k * k}
    return Workload(name, problem, primal.get(name))


def _variation(name: str, instance: int) -> dict[str, Any]:
    if name.endswith("price"):
        return {"seed": instance}
    random = np.random.default_rng(instance)
    waves = {"waves": random.uniform(2.5, 9.5, _FAMILIES[name][3])}
    return waves | {"drift": random.uniform(-40, 40, 2)} if name == "drift-2d" else waves
