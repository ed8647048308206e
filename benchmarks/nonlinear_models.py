"""Seeded nonlinear models with exact Jacobians: a market, an obstacle, a game and a power flow."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

import sparse_kipm as sk
from benchmarks.nonlinear_terms import Distances, Injections, Powers
from sparse_kipm.inputs.arrays import Indices, Matrix, Vector


@dataclass(frozen=True)
class Model:
    """``s = Mx + q + terms(x)`` on a box, and a start."""

    M: Matrix
    q: Vector
    terms: Powers | Distances | Injections
    x0: Vector
    lb: Vector | float = 0.0
    ub: Vector | float = np.inf

    def fun(self, x: Vector) -> Vector:
        return self.M @ x + self.q + self.terms.value(x)

    def jac(self, x: Vector) -> Matrix:
        frame, slots = self.frame
        values = frame.data + np.bincount(slots, self.terms.slopes(x), frame.nnz)
        return sp.csr_array((values, frame.indices, frame.indptr), shape=frame.shape)

    @cached_property
    def frame(self) -> tuple[Matrix, Indices]:
        """M on the pattern of the Jacobian and its diagonal, and where each slope of the terms is stored."""
        n, M, (rows, columns) = len(self.q), self.M.tocoo(), self.terms.places()
        keys = np.r_[M.row.astype(np.int64) * n + M.col, (n + 1) * np.arange(n), rows * n + columns]
        keys, slots = np.unique(keys, return_inverse=True)
        starts = np.searchsorted(keys, n * np.arange(n + 1)).astype(np.int32)
        values = np.bincount(slots[: M.nnz], M.data, len(keys))
        return sp.csr_array((values, (keys % n).astype(np.int32), starts), shape=(n, n)), slots[M.nnz + n :]

    def error(self, x: Vector) -> float:
        """The natural residual at the nearest point of the box."""
        x = np.clip(x, self.lb, self.ub)
        with np.errstate(all="ignore"):
            return float(np.abs(np.clip(self.fun(x), x - self.ub, x - self.lb)).max())

    def attempt(self, **options: object) -> sk.Result:
        return sk.solve_mcp(self.fun, self.x0, self.jac, self.lb, self.ub, **options)

    def solve(self, **options: object) -> sk.Result:
        """Our answers count only at 1e-8."""
        result = self.attempt(**options)
        if not (result.success and self.error(result.x) <= 1e-8):
            raise AssertionError(result.message)
        return result


def elastic_market(k: int, seed: int) -> Model:
    """Spatial prices in k x k towns, with demand of constant elasticity and quadratic freight."""
    random, plain, towns = np.random.default_rng(seed), sk.models.spatial_price(k, seed=seed), k * k
    arcs, elasticity = plain.n - towns, random.uniform(0.5, 2.0, towns)
    weights = np.append(random.uniform(0, 0.01, arcs), 0.5 * plain.q[arcs:] * 30**elasticity)
    terms = Powers(weights, np.append(np.full(arcs, 2.0), -elasticity))
    return Model(plain.M, np.append(plain.q[:arcs], np.zeros(towns)), terms, np.ones(plain.n))


def reaction_obstacle(k: int, seed: int) -> Model:
    """The obstacle problem on k x k points, with a cubic restoring force."""
    plain = sk.models.obstacle_2d(k, waves=np.random.default_rng(seed).uniform(2.5, 9.5, 2))
    return Model(plain.M, plain.q, Powers(np.full(k * k, 200 / k**2), np.full(k * k, 3.0)), np.zeros(k * k))


def crossing_game(steps: int, seed: int, robots: int = 4, clearance: float = 1.0) -> Model:
    """Robots cross a hall from opposite sides, and keep a clearance. This Nash game is not convex.

    Each chooses its bounded velocity in each step, and pays for that, for the distance to its goal, and for
    that to one other robot. x holds positions, velocities, the multipliers of the motion, and one shared
    multiplier for each pair and step. At the start nobody moves.
    """
    random, dt, size = np.random.default_rng(seed), 10 / steps, 2 * robots * steps
    lanes = 1.6 * (np.arange(robots) // 2) + random.uniform(-0.2, 0.2, robots)
    homes = np.column_stack([4.0 * (-1) ** np.arange(robots), lanes])
    goals = np.column_stack([-homes[:, 0], lanes.max() - lanes + random.uniform(-0.2, 0.2, robots)])
    haste = random.uniform(0.2, 0.8, robots)
    company = 0.03 * (np.eye(robots) - np.roll(np.eye(robots), 1, axis=1))
    cost = sp.kron(sp.eye_array(steps), np.kron(np.diag(haste) + company, np.eye(2)))
    move, same = sp.eye_array(size) - sp.eye_array(size, k=-2 * robots), dt * sp.eye_array(size)
    one, other = np.triu_indices(robots, 1)
    pairs = steps * len(one)
    motion = sp.block_array([[dt * cost, None, -move.T], [None, same, same], [move, -same, None]])
    M = sp.block_diag([motion, sp.csr_array((pairs, pairs))], format="csr")
    q = np.r_[-dt * np.tile((haste[:, None] * goals).ravel(), steps), np.zeros(2 * size + pairs)]
    q[2 * size : 2 * size + 2 * robots], q[3 * size :] = -homes.ravel(), -(clearance**2)
    at = np.arange(size).reshape(steps, robots, 2)
    terms = Distances(at[:, one].ravel(), at[:, other].ravel(), 3 * size + np.arange(pairs).repeat(2))
    counts, x0 = [size, size, size, pairs], np.r_[np.tile(homes.ravel(), steps), np.zeros(2 * size + pairs)]
    lb, ub = np.repeat([-np.inf, -1.5, -np.inf, 0], counts), np.repeat([np.inf, 1.5, np.inf, np.inf], counts)
    return Model(M, q, terms, x0, lb, ub)


def power_flow(k: int, seed: int, shift: float = 0.05) -> Model:
    """The AC power flow of k x k buses from a flat start, with limits on the generators' reactive power.

    x holds angles, voltages and reactive outputs. A generator keeps its voltage unless it is at a limit.
    One line in a hundred has a tiny impedance, and shifts the phase by up to `shift`.
    """
    random, buses = np.random.default_rng(seed), k * k
    grid = np.arange(buses).reshape(k, k)
    across = (random.random((k - 1, k)) < 0.5) | (np.arange(k) % 4 == 0)
    tail = np.append(grid[:, :-1], grid[:-1][across])
    head = np.append(grid[:, 1:], grid[1:][across])
    shifter = random.random(len(tail)) < 0.01
    reactance = np.where(shifter, 2e-4, 0.008 * random.lognormal(0, 0.7, len(tail)))
    resistance = reactance * random.uniform(0.05, 0.2, len(tail))
    line = 1 / (resistance + 1j * reactance)
    turn = np.exp(1j * shifter * random.uniform(-shift, shift, len(tail)))
    admittance = np.r_[line, line, -line * turn, -line / turn]
    terms = Injections(np.r_[tail, head, tail, head], np.r_[tail, head, head, tail], admittance)

    plants, load = random.permutation(buses)[: 1 + buses // 6], random.uniform(0, 0.5, buses)
    shares = np.bincount(plants, random.uniform(0.5, 1.5, len(plants)), buses)
    shares /= shares.sum()
    # The plants also cover the losses of the linearized flow, which leaves little to the reference bus.
    incidence = sp.eye_array(buses, format="csr")[tail] - sp.eye_array(buses, format="csr")[head]
    reference = sp.diags_array(1e3 * (np.arange(buses) == plants[0]))
    laplacian = sp.csc_array(incidence.T @ sp.diags_array(1 / reactance) @ incidence + reference)
    angles = spsolve(laplacian, load.sum() * shares - load + incidence.T @ (np.angle(turn) / reactance))
    losses = resistance @ ((incidence @ angles - np.angle(turn)) / reactance) ** 2
    sites = sp.eye_array(buses, format="csr")[plants]
    M = sp.block_diag([reference, sp.block_array([[None, -sites.T], [sites, None]])], format="csr")
    q = np.r_[load - (load.sum() + losses) * shares, 0.3 * load, -random.uniform(1.0, 1.04, len(plants))]
    limit = np.r_[np.full(2 * buses, np.inf), random.uniform(0.5, 2.5, len(plants))]
    x0 = np.repeat([0.0, 1.0, 0.0], [buses, buses, len(plants)])
    return Model(M, q, terms, x0, -limit / 2, limit)


#: Each family's generator, and its first argument for each size.
FAMILIES = {
    "elastic-market": (elastic_market, {"tiny": 8, "small": 30, "usual": 140, "large": 450}),
    "reaction-obstacle": (reaction_obstacle, {"tiny": 12, "small": 60, "usual": 300, "large": 1000}),
    "crossing-game": (crossing_game, {"tiny": 10, "small": 40, "usual": 200, "large": 1000}),
    "power-flow": (power_flow, {"tiny": 8, "small": 35, "usual": 100, "large": 300}),
}


def family(name: str, size: str = "usual", seed: int = 0) -> Model:
    generator, sizes = FAMILIES[name]
    return generator(sizes[size], seed)
