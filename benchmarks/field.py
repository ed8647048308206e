"""Seeded problems in the shapes that modellers bring: markets, roads, options and bodies in contact.

Each generator takes a size and a seed. It returns the problem and, if that is the optimality system
of a QP, the number of the QP's variables, which come first. The default sizes are the usual ones.
"""

from functools import reduce

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.sparse.linalg import spsolve
from scipy.spatial import Delaunay

from benchmarks.piles import pile
from sparse_kipm import Problem

Instance = tuple[Problem, int | None]


def traffic(nodes: int = 420, seed: int = 0) -> Instance:
    """Road flows by origin, with affine link costs. One node in eleven is a zone that trips join."""
    random = np.random.default_rng(seed)
    ends, lengths = planar_network(nodes, 1.25, random)
    A, links, zones = incidence(np.vstack([ends, ends[:, ::-1]]), nodes), 2 * len(ends), max(2, nodes // 11)
    places = random.choice(nodes, zones, replace=False)
    demand = np.zeros((zones, nodes))
    demand[:, places] = random.lognormal(3, 1.3, (zones, zones))
    others = (np.arange(nodes) != places[:, None]).ravel()  # An origin's own balance follows from the rest.
    time = np.tile(lengths / lengths.mean(), 2)
    slope = time * 10 ** random.uniform(-6, -3.3, links)
    totals = sp.hstack([-sp.eye_array(links), sp.kron(np.ones((1, zones)), sp.eye_array(links))])
    balances = sp.hstack([sp.csr_array((zones * nodes, links)), repeated(zones, A)], format="csr")[others]
    return optimality(
        [(slope, time, -np.inf, np.inf), (0, np.zeros(zones * links), 0, np.inf)],
        equations=(sp.vstack([totals, balances]), np.concatenate([np.zeros(links), demand.ravel()[others]])),
    )


def day_ahead(buses: int = 800, seed: int = 0, hours: int = 24) -> Instance:
    """A DC power market with ramp limits and batteries, in MW and radians."""
    random = np.random.default_rng(seed)
    ends, _ = planar_network(buses, 1.15, random)
    A, lines, plants, stores = incidence(ends, buses), len(ends), max(2, buses // 8), max(1, buses // 20)
    susceptance = 10 ** np.clip(random.normal(3.5, 0.7, lines), 2, 5.7)
    capacity = np.minimum(random.lognormal(4.8, 1.1, plants), 2500)
    sites, shelves = (sp.eye_array(buses, format="csc")[:, random.choice(buses, k)] for k in (plants, stores))
    shares = random.lognormal(0, 1.2, buses) * (random.random(buses) < 0.65) + 1e-3
    day = 0.8 - 0.2 * np.cos(2 * np.pi * (np.arange(hours) - 4) / 24)
    load = 0.6 * capacity.sum() * shares / shares.sum()
    # Every line can carry what it would if all plants ran at the same share, so the market is feasible.
    drop = sp.diags_array(susceptance) @ A.T[:, 1:]
    even = drop @ spsolve(sp.csc_array(A[1:] @ drop), (load - 0.6 * sites @ capacity)[1:])
    limit = np.maximum(np.abs(even) * random.uniform(1.1, 3, lines), random.uniform(50, 300, lines))
    power = random.uniform(10, 50, stores)

    def hourly(block: sp.sparray) -> sp.sparray:
        return repeated(hours, block)

    def change(k: int) -> sp.csr_array:
        return sp.kron(sp.eye_array(hours) - sp.eye_array(hours, k=-1), sp.eye_array(k), format="csr")

    def daily(*values: np.ndarray | float) -> tuple[np.ndarray, ...]:
        return tuple(np.tile(value, hours) for value in np.broadcast_arrays(*values))

    curvature = 10 ** random.uniform(-3, 0, plants) * (random.random(plants) < 0.6)
    stored = sp.eye_array(hours * stores)
    B = sp.block_array(
        [
            [hourly(sites), None, hourly(A), -hourly(shelves), hourly(shelves), None],
            [None, -hourly(drop), sp.eye_array(hours * lines), None, None, None],
            [None, None, None, -0.9 * stored, stored, change(stores)],
        ]
    )
    ramps = change(plants)[plants:]
    ramps.resize((ramps.shape[0], B.shape[1]))
    return optimality(
        [
            daily(curvature, random.uniform(5, 75, plants), 0, capacity),
            daily(0, np.zeros(buses - 1), -np.inf, np.inf),
            daily(0, 0, -limit, limit),
            *(daily(0, 0, 0, most) for most in (power, power, 4 * power)),
        ],
        equations=(B, np.concatenate([np.kron(day, load), np.zeros(hours * (lines + stores))])),
        floors=(sp.vstack([ramps, -ramps]), -0.1 * np.tile(capacity, 2 * (hours - 1))),
    )


def investment(hours: int = 2190, seed: int = 0, regions: int = 5) -> Instance:
    """Capacities of four technologies in a ring of regions, and their dispatch. Each is a dense column."""
    random = np.random.default_rng(seed)
    plants, clock = 4 * regions, np.arange(hours)[:, None] * 2 * np.pi / 24
    available = np.ones((hours, regions, 4))
    available[..., 2] = random.beta(2, 3, (hours, regions))
    available[..., 3] = np.maximum(-np.cos(clock), 0) * random.uniform(0.5, 1, (hours, regions))
    fixed = np.tile([23.0, 6.0, 13.0, 8.0], regions) * random.uniform(0.8, 1.2, plants) * hours
    running = np.tile([20.0, 80.0, 0.0, 0.0], regions * hours)
    load = random.uniform(30, 80, regions) * (1 - 0.25 * np.cos(clock) + random.normal(0, 0.05, clock.shape))
    ring = incidence(np.column_stack([np.arange(regions), np.roll(np.arange(regions), 1)]), regions)
    built = sp.diags_array(available.ravel()) @ sp.kron(np.ones((hours, 1)), sp.eye_array(plants))
    supply, served = repeated(hours * regions, np.ones((1, 4))), sp.eye_array(hours * regions)
    B = sp.block_array(
        [[None, supply, -served, repeated(hours, ring)], [built, -sp.eye_array(hours * plants), None, None]]
    )
    return optimality(
        [
            (0, fixed, 0, np.inf),
            (0, running, 0, np.inf),
            (450 / load.ravel(), -500, 0, np.inf),
            (0, np.zeros(hours * regions), -10, 10),
        ],
        floors=(B, np.zeros(B.shape[0])),
    )


def cournot(markets: int = 300, seed: int = 0, firms: int = 40) -> Instance:
    """Firms with capacities. Each market is a dense block of low rank, and reacts to one other market."""
    random = np.random.default_rng(seed)
    slopes, each = random.uniform(0.5, 2, markets), np.arange(markets)
    cross = sp.csr_array((random.uniform(0, 0.05, markets), (each, np.roll(each, -1))))
    rivalry = sp.kron(sp.diags_array(slopes) + cross, np.ones((firms, firms)))
    sales = sp.kron(np.ones((1, markets)), sp.eye_array(firms))
    M = sp.block_array([[rivalry + sp.diags_array(np.repeat(slopes, firms)), sales.T], [-sales, None]])
    margins = random.uniform(80, 200, (markets, 1)) - random.uniform(10, 60, (markets, firms))
    return Problem(M, np.concatenate([-margins.ravel(), markets * random.uniform(1, 6, firms)])), None


def firm_exit(capitals: int = 1000, seed: int = 0, shocks: int = 31) -> Instance:
    """When to scrap a firm whose capital drifts and whose productivity may jump to any level."""
    random = np.random.default_rng(seed)
    levels, capital = np.linspace(-1, 1, shocks), np.linspace(0.01, 1, capitals)
    jumps = np.exp(-0.5 * ((levels - random.uniform(0.85, 0.95) * levels[:, None]) / 0.15) ** 2)
    down, up = random.uniform(0.3, 0.45, 2)
    stay = 1 - down * (capital > capital[0]) - up * (capital < capital[-1])
    moves = sp.diags_array([down, stay, up], offsets=[-1, 0, 1], shape=(capitals, capitals))
    M = sp.eye_array(capitals * shocks) - 0.99 * sp.kron(moves, jumps / jumps.sum(axis=1, keepdims=True))
    profit = np.outer(capital**0.3, np.exp(levels)) - random.uniform(0.65, 0.85)
    return Problem(M, -profit.ravel(), np.repeat(capital, shocks)), None


def heston(variances: int = 200, seed: int = 0) -> Instance:
    """One implicit step of an American put under Heston's model. The mixed derivative spoils dominance."""
    random = np.random.default_rng(seed)
    rate, step, strike, spots = 0.05, 0.25, 100.0, 2 * variances
    reversion, mean, volatility, correlation = random.uniform([1, 0.04, 0.3, -0.8], [3, 0.1, 0.6, -0.5])
    i, j = (index.ravel() for index in np.indices((spots, variances), dtype=float))
    dv = 1 / (variances - 1)
    v, inner_s, inner_v = j * dv, i < spots - 1, (j > 0) & (j < variances - 1)

    def differences(k: int) -> tuple[sp.sparray, sp.sparray]:
        ahead = sp.diags_array(np.arange(k) < k - 1, dtype=float) @ (sp.eye_array(k, k=1) - sp.eye_array(k))
        return ahead, sp.eye_array(k, k=-1) @ ahead

    s_ahead, s_back = (sp.kron(d, sp.eye_array(variances)) for d in differences(spots))
    v_ahead, v_back = (repeated(spots, d) for d in differences(variances))
    drift = reversion * (mean - v) / dv
    terms = [
        (v * i**2 / 2 * inner_s, s_ahead - s_back),
        (volatility**2 * v / (2 * dv**2) * inner_v, v_ahead - v_back),
        (correlation * volatility * i * j / 4 * inner_s * inner_v, (s_ahead + s_back) @ (v_ahead + v_back)),
        (rate * i, s_ahead),
        (np.maximum(drift, 0), v_ahead),
        (np.minimum(drift, 0), v_back),
    ]
    generator = sum(sp.diags_array(weights) @ stencil for weights, stencil in terms)
    payoff = np.maximum(strike * (1 - 3 * i / (spots - 1)), 0)
    return Problem((1 + rate * step) * sp.eye_array(len(v)) - step * generator, -payoff, payoff), None


def plate(side: int = 200, seed: int = 0) -> Instance:
    """A simply supported plate over a bumpy obstacle: the squared Laplacian."""
    random = np.random.default_rng(seed)
    line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    laplacian, points = sp.kronsum(line, line), np.arange(1, side + 1) / (side + 1)
    (a, b), arch = random.uniform(5, 12, 2), np.sin(np.pi * points)
    obstacle = 0.9 * np.outer(arch, arch) + 0.1 * np.outer(np.sin(a * points), np.sin(b * points)) - 0.3
    return Problem(laplacian @ laplacian, np.zeros(side**2), obstacle.ravel()), side**2


def indentation(side: int = 25, seed: int = 0) -> Instance:
    """A round punch on an elastic cube of trilinear elements. Only the top's heights have a bound."""
    random = np.random.default_rng(seed)
    h, poisson = 1 / (side - 1), random.uniform(0.25, 0.35)
    shear, lame = 1 / (2 + 2 * poisson), poisson / ((1 + poisson) * (1 - 2 * poisson))
    left, right = sp.eye_array(side - 1, side), sp.eye_array(side - 1, side, k=1)
    mean, slope = (left + right) / 2, (right - left) / h
    # The integrals along one axis of two hat functions, by which of them is differentiated.
    line = {(a, b): h * (mean, slope)[a].T @ (mean, slope)[b] for a in (0, 1) for b in (0, 1)}
    line[0, 0] = line[0, 0] + h**3 / 12 * slope.T @ slope

    def gradients(a: int, b: int) -> sp.sparray:
        return reduce(sp.kron, [line[int(axis == a), int(axis == b)] for axis in range(3)]).tocsr()

    axes = range(3)
    K = sp.block_array([[lame * gradients(a, b) + shear * gradients(b, a) for b in axes] for a in axes])
    K = sp.csr_array(K + shear * repeated(3, sum(gradients(a, a) for a in axes)))
    K = (K + K.T) / 2
    K.data[np.abs(K.data) < 1e-12 * h] = 0
    K.eliminate_zeros()
    lb, ub = np.full((3, side, side, side), -np.inf), np.full((3, side, side, side), np.inf)
    lb[..., 0] = ub[..., 0] = 0
    x, y = (np.linspace(0, 1, side) - centre for centre in random.uniform(0.4, 0.6, 2))
    ub[2, ..., -1] = random.uniform(0.4, 0.7) * np.add.outer(x**2, y**2) - 0.05
    return Problem(K, np.zeros(lb.size), lb.ravel(), ub.ravel()), lb.size


def rough_contact(side: int = 48, seed: int = 0) -> Instance:
    """A self-affine rough surface on an elastic half-space, by boundary elements. M is dense."""
    random = np.random.default_rng(seed)
    x, y = (index.ravel() for index in np.indices((side, side)))
    distances = np.hypot(x - x[:, None], y - y[:, None])
    # Boussinesq's 1 / r, over its mean on a square cell.
    M = 1 / np.maximum(4 * np.arcsinh(1) * distances, 1)
    waves = np.hypot(*np.meshgrid(np.fft.fftfreq(side), np.fft.fftfreq(side)))
    heights = np.fft.ifft2(np.fft.fft2(random.normal(size=waves.shape)) * np.maximum(waves, 2 / side) ** -1.8)
    heights = heights.real.ravel()
    return Problem(M, (heights.mean() - heights) / heights.std() - 0.5), side**2


def friction(side: int = 12, seed: int = 0) -> Instance:
    """A pile of discs with Coulomb friction. M is only copositive."""
    return pile(side, seed), None


def small_dense(n: int = 100, seed: int = 0) -> Instance:
    """A dense positive definite matrix, as in one step of a simulation or a controller."""
    random = np.random.default_rng(seed)
    root = random.normal(size=(n, n))
    return Problem(root @ root.T / n + 0.1 * np.eye(n), random.normal(size=n)), n


def optimality(
    variables: list[tuple[np.ndarray | float, ...]],
    *,
    equations: tuple[sp.sparray, np.ndarray] | None = None,
    floors: tuple[sp.sparray, np.ndarray] | None = None,
) -> Instance:
    """The conditions of a separable QP with ``B u = b`` for `equations` and ``B u >= b`` for `floors`.

    Each group of variables is (curvature, cost, lower bound, upper bound).
    """
    curvature, cost, lb, ub = np.hstack([np.broadcast_arrays(*group) for group in variables]).astype(float)
    rows = [(*part, least) for part, least in ((equations, -np.inf), (floors, 0.0)) if part is not None]
    B = sp.vstack([matrix for matrix, _, _ in rows])
    M = sp.block_array([[sp.diags_array(curvature), -B.T], [B, None]], format="csr")
    M.eliminate_zeros()
    q = np.concatenate([cost, *(-b for _, b, _ in rows)])
    lb = np.concatenate([lb, *(np.full(len(b), least) for _, b, least in rows)])
    return Problem(M, q, lb, np.concatenate([ub, np.full(B.shape[0], np.inf)])), len(cost)


def planar_network(
    nodes: int, edges_each: float, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The ends and lengths of a connected planar graph: a shortest tree, and random edges beside it."""
    points = random.random((nodes, 2))
    corners = np.sort(Delaunay(points).simplices)
    ends = np.unique(np.vstack([corners[:, :2], corners[:, 1:], corners[:, ::2]]), axis=0)
    lengths = np.linalg.norm(points[ends[:, 0]] - points[ends[:, 1]], axis=1)
    tree = minimum_spanning_tree(sp.csr_matrix((lengths, tuple(ends.T)), (nodes, nodes)))
    spare = np.asarray(tree[ends[:, 0], ends[:, 1]]).ravel() == 0
    chosen = np.argsort(spare * random.uniform(1, 2, len(ends)))[: round(edges_each * nodes)]
    return ends[chosen], lengths[chosen]


def incidence(ends: np.ndarray, nodes: int) -> sp.csr_array:
    """-1 at each edge's first node and 1 at its second."""
    edges = np.repeat(np.arange(len(ends)), 2)
    return sp.csr_array((np.tile([-1.0, 1.0], len(ends)), (ends.ravel(), edges)), (nodes, len(ends)))


def repeated(count: int, block: sp.sparray | np.ndarray) -> sp.sparray:
    return sp.kron(sp.eye_array(count), block, format="csr")
