"""Seeded markets whose Newton matrices have the structures that the presolve and the elimination look for.

The generators have the form of those in `field`.
"""

import numpy as np
import scipy.sparse as sp

from benchmarks.field import Instance, incidence, optimality, planar_network, repeated
from sparse_kipm import Problem


def gas(nodes: int = 50, seed: int = 0, traders: int = 9, months: int = 12) -> Instance:
    """Cournot traders who ship gas through shared pipelines, and store it from month to month."""
    random = np.random.default_rng(seed)
    ends, lengths = planar_network(nodes, 2.2, random)
    A, arcs = incidence(np.vstack([ends, ends[:, ::-1]]), nodes), 2 * len(ends)
    markets, stores = nodes * months, max(1, nodes // 5)
    slope = random.uniform(0.5, 1.5, markets)
    season = 1 + 0.3 * np.cos(2 * np.pi * np.arange(months) / months)
    intercept = np.outer(season, random.uniform(60, 120, nodes)).ravel()
    places = sp.eye_array(nodes, format="csc")
    wells = sp.block_diag([repeated(months, places[:, random.choice(nodes, 2)]) for _ in range(traders)])
    carry = 0.99 * sp.eye_array(months, k=-1) - sp.eye_array(months)
    storage = repeated(traders, sp.kron(carry, places[:, random.choice(nodes, stores, replace=False)]))

    def total(count: int) -> sp.sparray:
        return -sp.kron(np.ones((1, traders)), sp.eye_array(count))

    B = sp.block_array(
        [
            [-sp.eye_array(traders * markets), wells, repeated(traders * months, A), storage],
            [None, None, total(months * arcs), None],
            [None, None, None, total(months * stores)],
        ],
        format="csr",
    )
    capacities = np.tile(random.uniform(5, 40, arcs), months), np.tile(random.uniform(20, 80, stores), months)
    problem, primal = optimality(
        [
            (np.tile(slope, traders), np.tile(-intercept, traders), 0, np.inf),
            (random.uniform(0.05, 0.2, wells.shape[1]), random.uniform(5, 15, wells.shape[1]), 0, np.inf),
            (0, np.tile(20 * lengths, 2 * traders * months), 0, np.inf),
            (0, np.full(storage.shape[1], 0.5), 0, np.inf),
        ],
        equations=(B[: traders * markets], np.zeros(traders * markets)),
        floors=(B[traders * markets :], -np.concatenate(capacities)),
    )
    rivalry = sp.kron(np.ones((traders, traders)), sp.diags_array(slope), format="csr")
    rivalry.resize(problem.M.shape)
    return Problem(problem.M + rivalry, problem.q, problem.lb, problem.ub), primal


def scenarios(count: int = 800, seed: int = 0, firms: int = 10, markets: int = 5) -> Instance:
    """Firms build capacity, and then compete in quantities on linked markets in each of many scenarios."""
    random = np.random.default_rng(seed)
    slope = random.uniform(0.5, 2, count * markets)
    cross = sp.diags_array(slope * random.uniform(0, 0.2, len(slope))) @ repeated(
        count, np.roll(np.eye(markets), 1, axis=1)
    )
    rivalry = sp.kron(sp.diags_array(slope) + cross, np.ones((firms, firms)))
    sales = repeated(count, sp.kron(np.ones((1, markets)), sp.eye_array(firms)))
    built = sp.diags_array(random.uniform(0.5, 1, count * firms)) @ sp.kron(
        np.ones((count, 1)), sp.eye_array(firms)
    )
    M = sp.block_array(
        [
            [0.01 * count * sp.eye_array(firms), None, -built.T],
            [None, rivalry + sp.diags_array(np.repeat(slope, firms)), sales.T],
            [built, -sales, None],
        ],
        format="csr",
    )
    margins = random.uniform(40, 160, (len(slope), 1)) - random.uniform(10, 50, firms)
    costs = count * random.uniform(3, 10, firms)
    return Problem(M, np.concatenate([costs, -margins.ravel(), np.zeros(count * firms)])), None


def matching(buyers: int = 500, seed: int = 0) -> Instance:
    """Buyers and slightly fewer houses, with a value for each pair: a degenerate linear program."""
    random, houses = np.random.default_rng(seed), max(1, round(0.95 * buyers))
    values = random.random((buyers, 3)) @ random.random((3, houses)) + 0.3 * random.random((buyers, houses))
    B = sp.vstack(
        [repeated(buyers, np.ones((1, houses))), sp.kron(np.ones((1, buyers)), sp.eye_array(houses))]
    )
    return optimality([(0, -100 * values.ravel(), 0, np.inf)], floors=(-B, -np.ones(buyers + houses)))


def multicommodity(nodes: int = 400, seed: int = 0, goods: int = 12) -> Instance:
    """Goods that share the links of a network at least cost. Demand may go unmet at a penalty.

    Each good is barred from some nodes by a quota of zero, as in models that are written for all index pairs.
    """
    random = np.random.default_rng(seed)
    ends, lengths = planar_network(nodes, 2.5, random)
    A, arcs = incidence(np.vstack([ends, ends[:, ::-1]]), nodes), 2 * len(ends)
    demand = random.uniform(1, 10, goods * nodes) * (random.random(goods * nodes) < 0.2)
    sources = sp.eye_array(goods * nodes, format="csc")[:, random.random(goods * nodes) < 0.02]
    unmet = sp.eye_array(goods * nodes, format="csc")[:, demand > 0]
    inflow = repeated(goods, (A > 0) * 1.0)[random.random(goods * nodes) < 0.15]
    shared = sp.vstack([sp.kron(np.ones((1, goods)), sp.eye_array(arcs)), inflow], format="csr")
    B = sp.hstack([repeated(goods, A), sources, unmet])
    shared.resize((shared.shape[0], B.shape[1]))
    costs = np.tile(100 * lengths, 2 * goods) * random.uniform(0.8, 1.2, goods * arcs)
    return optimality(
        [
            (0, costs, 0, np.inf),
            (0, random.uniform(0, 20, sources.shape[1]), 0, 100),
            (0, np.full(unmet.shape[1], 500.0), 0, np.inf),
        ],
        equations=(B, demand),
        floors=(-shared, -np.concatenate([random.uniform(10, 40, arcs), np.zeros(inflow.shape[0])])),
    )
