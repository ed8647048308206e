"""Equilibria on graphs without small separators, and recursive models with a block-triangular matrix."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import eigsh

import sparse_kipm as sk


def public_goods(n: int, seed: int = 0, margin: float = 0.1) -> sk.Problem:
    """Effort on a social graph, where neighbours' efforts are substitutes.

    M is symmetric and not dominant. Its least eigenvalue is `margin`, on a unit diagonal.
    """
    random = np.random.default_rng(seed)
    links = _social_graph(n, 5, random)
    weights = sp.diags_array(np.maximum(links.sum(axis=1) + links.sum(axis=0), 1) ** -0.4)
    G = weights @ (links + links.T) @ weights
    return sk.Problem(sp.eye_array(n) + (1 - margin) / _radius(-G) * G, -random.uniform(0.5, 1.5, n))


def debts(n: int, seed: int = 0, outside: float = 0.05) -> sk.Problem:
    """Payments that clear the debts among firms, which owe the share `outside` to others. M is dominant."""
    random = np.random.default_rng(seed)
    owed = _social_graph(n, 6, random)
    owed.data *= random.lognormal(size=owed.nnz)
    total = np.maximum(owed.sum(axis=1), 1e-3) / (1 - outside)
    M = sp.eye_array(n) - (sp.diags_array(1 / total) @ owed).T
    return sk.Problem(M, -4 * outside * total * random.random(n) ** 3, ub=total)


def supply_chain(n: int, seed: int = 0, radius: float = 0.999) -> sk.Problem:
    """Output in an input-output table with stocks. Plain sweeps converge at the rate `radius`."""
    random = np.random.default_rng(seed)
    inputs = _social_graph(n, 3, random) + _social_graph(n, 3, random).T
    shares = inputs @ sp.diags_array(radius / np.maximum(inputs.sum(axis=0), 1))
    return sk.Problem(sp.eye_array(n) - shares, (1 - radius) * random.normal(-0.3, 1, n))


def rivalry(n: int, seed: int = 0, skew: float = 5.0) -> sk.Problem:
    """A monotone game in which one player's gain is a neighbour's loss. Plain sweeps diverge on it."""
    random = np.random.default_rng(seed)
    links = _social_graph(n, 4, random)
    links.data *= random.uniform(0.5, 1.5, links.nnz)
    weights = sp.diags_array(np.maximum(links.sum(axis=1) + links.sum(axis=0), 1) ** -0.5)
    M = sp.eye_array(n) + skew * weights @ (links - links.T) @ weights
    return sk.Problem(M, random.normal(-0.5, 1, n), ub=np.where(random.random(n) < 0.5, 1.0, np.inf))


def world_trade(n: int, seed: int = 0) -> sk.Problem:
    """Trade between n towns whose routes form a social graph. The flows have no diagonal entry."""
    random = np.random.default_rng(seed)
    routes = sp.coo_array(_social_graph(n, 4, random))
    count = np.arange(routes.nnz)
    entries = np.repeat([1.0, -1.0], len(count)), (np.tile(count, 2), np.append(routes.row, routes.col))
    incidence = sp.csr_array(entries, (len(count), n))
    slopes = random.uniform(0.5, 2, n)
    M = sp.block_array([[None, incidence], [-incidence.T, sp.diags_array(slopes)]])
    return sk.Problem(M, np.append(random.uniform(1, 5, len(count)), -slopes * random.uniform(10, 30, n)))


def recursive_economy(n: int, seed: int = 0, block: int = 2) -> sk.Problem:
    """Sectors of `block` goods that depend on a few earlier ones, in a shuffled order.

    M is a P-matrix whose handicap grows exponentially with n. The solution is planted in whole numbers.
    """
    random = np.random.default_rng(seed)
    count = n // block
    upper = np.triu(random.integers(-3, 4, (count, block, block)), 1)
    sectors = upper - upper.transpose(0, 2, 1) + random.integers(1, 4, (count, 1, block)) * np.eye(block)
    own = sp.bsr_array((sectors, np.arange(count), np.arange(count + 1)))
    rows = np.tile(np.arange(block, count * block), 2)
    columns = np.maximum(rows // block * block - random.integers(1, 20, len(rows)), 0)
    M = own + sp.csr_array((random.choice([-2.0, -1, 1, 2], len(rows)), (rows, columns)), own.shape)
    order = random.permutation(count * block)
    M = sp.csr_array(M)[order][:, order]
    x = random.integers(1, 5, len(order)) * (random.random(len(order)) < 0.3)
    return sk.Problem(M, random.integers(1, 5, len(x)) * (x == 0) - M @ x)


def vintages(n: int, seed: int = 0, periods: int = 20) -> sk.Problem:
    """A game on a road network in each period, whose payoffs depend on the whole period before."""
    random = np.random.default_rng(seed)
    side = max(round((n / periods) ** 0.5), 2)
    line = sp.diags_array([-1.0, 1.0], offsets=[-1, 1], shape=(side, side))
    game = sp.eye_array(side * side) + sp.kronsum(line, 0.7 * line)
    memory = 0.3 * _social_graph(side * side, 2, random)
    M = sp.kron(sp.eye_array(periods), game) + sp.kron(sp.eye_array(periods, k=-1), memory)
    return sk.Problem(M, random.normal(-0.5, 1, M.shape[0]))


def _social_graph(n: int, links_each: int, random: np.random.Generator) -> sp.csr_array:
    """Each node links to others, and prefers those with low numbers, so that a few become hubs."""
    sources = np.repeat(np.arange(n, dtype=np.int32), links_each)
    targets = (n * random.random(len(sources)) ** 1.7).astype(np.int32)
    kept = sources != targets
    links = sp.csr_array((np.ones(np.count_nonzero(kept)), (sources[kept], targets[kept])), (n, n))
    links.data[:] = 1.0
    return links


def _radius(G: sp.sparray) -> float:
    """The largest eigenvalue of a symmetric matrix."""
    return float(eigsh(G, k=1, which="LA", tol=1e-6, v0=np.sin(np.arange(G.shape[0])))[0][0])
