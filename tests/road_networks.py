"""Seeded road networks, as the keywords of `traffic_equilibrium`."""

import numpy as np


def grid(seed, k=5, zones=4):
    """Two-way streets on a grid. The zones lie on its diagonal, where passing them would save time."""
    rng, diagonal = np.random.default_rng(seed), np.eye(k, dtype=bool)
    nodes = np.zeros((k, k), dtype=int)
    nodes[diagonal], nodes[~diagonal] = np.arange(k), np.arange(k, k * k)
    pairs = np.vstack([np.c_[side[:, :-1].ravel(), side[:, 1:].ravel()] for side in (nodes, nodes.T)])
    links = np.vstack([pairs, pairs[:, ::-1]])
    trips = np.c_[rng.integers(0, k * k, (30, 2)), rng.uniform(0, 3, 30)]
    m = len(links)
    return {
        "links": links,
        "cost": rng.uniform(1, 3, m),
        "congestion": rng.uniform(0, 0.05, m) * (rng.random(m) < 0.8),
        "power": rng.choice([0, 0.5, 1, 2, 4], m),
        "trips": trips,
        "first_through_node": zones,
    }


def city(seed, k, load):
    """A lightly congested grid with delays of power 4, in vehicles and minutes."""
    model, rng = grid(seed, k, 0), np.random.default_rng(seed)
    capacity = rng.choice([1800.0, 5400, 9000], len(model["links"]))
    cost, places = rng.choice([0.5, 1.0, 1.5], len(capacity)), rng.choice(k * k, 30, replace=False)
    trips = np.c_[np.repeat(places, 30), np.tile(places, 30), load * rng.lognormal(3.5, 1, 900)]
    return model | {"cost": cost, "congestion": 0.15 * cost / capacity**4, "power": 4, "trips": trips}
