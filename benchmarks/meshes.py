"""Seeded obstacle and stopping problems on meshes: unstructured, graded, rough, anisotropic and with drift.

Each generator takes the number of nodes along a side and a seed.
"""

from functools import reduce

import numpy as np
import scipy.sparse as sp
from scipy.ndimage import gaussian_filter
from scipy.sparse.csgraph import laplacian
from scipy.spatial import Delaunay

from sparse_kipm import Problem
from sparse_kipm.models import drift_2d


def torsion(side: int = 300, seed: int = 0) -> Problem:
    """An elastic-plastic bar under torsion: linear elements on scattered nodes, between two bounds."""
    random = np.random.default_rng(seed)
    points = _jittered(side, 2, random)
    K, areas = _linear_elements(points)
    distance = np.minimum(points, 1 - points).min(axis=1)
    return Problem(K, -random.uniform(5, 9) * areas, -distance, distance)


def graded(side: int = 300, seed: int = 0) -> Problem:
    """A membrane over a cap, on a mesh whose elements shrink a hundredfold toward one corner."""
    random = np.random.default_rng(seed)
    points = _jittered(side, 2, random)
    edge = np.minimum(points, 1 - points).min(axis=1) == 0
    points *= points.max(axis=1, keepdims=True) ** 0.8
    K, areas = _linear_elements(points)
    cap = 0.2 - 3 * np.square(points - random.uniform(0.3, 0.4, 2)).sum(axis=1)
    return Problem(K, areas, np.where(edge, 0, cap), np.where(edge, 0, np.inf))


def tetrahedra(side: int = 40, seed: int = 0) -> Problem:
    """An obstacle on scattered nodes in a cube. Flat elements put positive entries beside the diagonal."""
    random = np.random.default_rng(seed)
    points = _jittered(side, 3, random)
    K, volumes = _linear_elements(points)
    edge = np.minimum(points, 1 - points).min(axis=1) == 0
    cap = 0.2 - 2 * np.square(points - random.uniform(0.4, 0.6, 3)).sum(axis=1)
    return Problem(K, volumes, np.where(edge, 0, cap), np.where(edge, 0, np.inf))


def bearing(side: int = 400, seed: int = 0) -> Problem:
    """The pressure in a journal bearing: Reynolds' equation, whose coefficient is the cube of the gap."""
    eccentricity = np.random.default_rng(seed).uniform(0.3, 0.8)
    angle = np.repeat(np.linspace(0, 2 * np.pi, side), side).reshape(side, side)
    spacing = np.array([2 * np.pi, 20.0]) / side
    K = _diffusion((1 + eccentricity * np.cos(angle)) ** 3, spacing.prod() / spacing**2)
    return Problem(K, -spacing.prod() * eccentricity * np.sin(angle).ravel())


def strip(side: int = 1000, seed: int = 0) -> Problem:
    """A membrane over a wavy obstacle, on a strip eight nodes wide. Its matrix is a narrow band."""
    random, width = np.random.default_rng(seed), 8
    along = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(side, side))
    across = laplacian(sp.diags_array([1.0, 1], offsets=[-1, 1], shape=(width, width)))
    angle = np.pi * np.repeat(np.arange(1, side + 1) / (side + 1), width)
    obstacle = 0.2 * np.sin(random.uniform(3, 9) * angle) + 0.3 * np.sin(angle) - 0.1
    K = sp.csr_array(sp.kronsum(across, along) * side**2)
    return Problem(K, np.full(side * width, random.uniform(0, 3)), obstacle)


def aquifer(side: int = 400, seed: int = 0) -> Problem:
    """Heads between a floor and a ceiling, in rock whose conductivity spans about six orders."""
    random = np.random.default_rng(seed)
    conductivity = 10 ** (0.8 * _random_field((side, side), 4, random))
    recharge = 100 / side**2 * _random_field((side, side), side / 12, random)
    return Problem(_diffusion(conductivity, np.ones(2)), recharge.ravel(), -0.3, 0.3)


def inclusions(side: int = 60, seed: int = 0) -> Problem:
    """An obstacle in a cube of two materials, one a thousand times as stiff as the other."""
    random = np.random.default_rng(seed)
    shape = (side,) * 3
    stiffness = np.where(_random_field(shape, 3, random) > 0.7, 1e3, 1.0)
    floor = 0.1 * _random_field(shape, side / 8, random) - 0.3
    return Problem(_diffusion(stiffness, np.ones(3)), np.full(side**3, 20 / side**2), floor.ravel())


def gravel(side: int = 400, seed: int = 0) -> Problem:
    """A membrane on a rough floor, which it touches at scattered nodes that no coarse mesh resolves."""
    random = np.random.default_rng(seed)
    floor = 0.02 * _random_field((side, side), 1.5, random) - 0.1
    return Problem(
        _diffusion(np.ones((side, side)), np.ones(2)), np.full(side**2, 10 / side**2), floor.ravel()
    )


def retirement(side: int = 350, seed: int = 0) -> Problem:
    """When to retire. Wealth only drifts, by upwind differences, and the logarithm of the wage diffuses."""
    random = np.random.default_rng(seed)
    discount, interest, volatility = random.uniform([0.04, 0.02, 0.15], [0.06, 0.03, 0.3])
    wealth, log_wage = np.meshgrid(np.linspace(0, 40, side), np.linspace(-1.5, 1.5, side), indexing="ij")
    consumption = 0.7 * np.exp(log_wage) + 0.04 * wealth
    drifts = interest * wealth + np.exp(log_wage) - consumption, -0.1 * log_wage
    ahead = sp.diags_array(np.arange(side) < side - 1, dtype=float) @ (
        sp.eye_array(side, k=1) - sp.eye_array(side)
    )
    back, same = -sp.eye_array(side, k=-1) @ ahead, sp.eye_array(side)
    spacings = 40 / (side - 1), 3 / (side - 1)
    M = discount * sp.eye_array(side**2)
    for axis, (drift, h, variance) in enumerate(zip(drifts, spacings, (0, volatility**2), strict=True)):
        for sign, move in ((1, ahead), (-1, back)):
            rate = np.maximum(sign * drift, 0) / h + variance / (2 * h**2)
            M = M - sp.diags_array(rate.ravel()) @ (sp.kron(same, move) if axis else sp.kron(move, same))
    pension = np.log(0.3 + 0.04 * wealth) / discount
    return Problem(M, 0.6 - np.log(consumption).ravel(), pension.ravel())


def shuffled(side: int = 400, seed: int = 0) -> Problem:
    """`bearing` with its nodes in a random order, the pressure in pascals and the flows in tiny units."""
    problem, order = bearing(side, seed), np.random.default_rng(seed).permutation(side**2)
    return Problem(1e-9 * problem.M[order][:, order], 1e-3 * problem.q[order])


def mixed_units(side: int = 300, seed: int = 0) -> Problem:
    """Stopping with a drift, where each row and each variable has a unit of its own, within two orders."""
    problem, random = drift_2d(side), np.random.default_rng(seed)
    rows, columns = 10 ** random.uniform(-1, 1, (2, problem.n))
    return Problem(sp.diags_array(rows) @ problem.M @ sp.diags_array(columns), rows * problem.q)


def _random_field(shape: tuple[int, ...], width: float, random: np.random.Generator) -> np.ndarray:
    """Gaussian noise of variance 1, correlated over `width` nodes."""
    field = gaussian_filter(random.normal(size=shape), width, mode="wrap")
    return (field - field.mean()) / field.std()


def _diffusion(coefficient: np.ndarray, weights: np.ndarray) -> sp.csr_array:
    """Finite volumes for ``-div(coefficient grad u)`` with u = 0 outside, and a weight for each axis."""
    terms = []
    for axis, (k, weight) in enumerate(zip(coefficient.shape, weights, strict=True)):
        factors = [sp.eye_array(size) for size in coefficient.shape]
        factors[axis] = sp.eye_array(k + 1, k) - sp.eye_array(k + 1, k, k=-1)
        gradient = reduce(sp.kron, factors).tocsr()
        gradient.eliminate_zeros()
        harmonic_mean = abs(gradient).sum(axis=1) / (abs(gradient) @ (1 / coefficient.ravel()))
        terms.append(weight * gradient.T @ sp.diags_array(harmonic_mean) @ gradient)
    return sp.csr_array(sum(terms))


def _jittered(side: int, dimensions: int, random: np.random.Generator) -> np.ndarray:
    """A grid on the unit cube whose nodes are moved at random within their face, in a random order."""
    points = np.indices((side,) * dimensions).reshape(dimensions, -1).T / (side - 1)
    points += ((points > 0) & (points < 1)) * random.uniform(-0.35, 0.35, points.shape) / side
    return random.permutation(points)


def _linear_elements(points: np.ndarray) -> tuple[sp.csr_array, np.ndarray]:
    """The stiffness matrix of the Laplacian on the Delaunay mesh, and the lumped masses."""
    n, dimensions = points.shape
    cells = Delaunay(points).simplices
    corners = np.concatenate([np.ones((*cells.shape, 1)), points[cells]], axis=2)
    volumes = np.abs(np.linalg.det(corners)) / np.prod(np.arange(1, dimensions + 1))
    solid = volumes > 1e-9 * np.median(volumes)  # Qhull leaves flat cells on the faces of the cube.
    cells, volumes, gradients = cells[solid], volumes[solid], np.linalg.inv(corners[solid])[:, 1:]
    local = volumes[:, None, None] * gradients.transpose(0, 2, 1) @ gradients
    rows, columns = np.repeat(cells, dimensions + 1, axis=1), np.tile(cells, dimensions + 1)
    K = sp.csr_array((local.ravel(), (rows.ravel(), columns.ravel())), (n, n))
    return (K + K.T) / 2, np.bincount(cells.ravel(), np.repeat(volumes / (dimensions + 1), dimensions + 1), n)
