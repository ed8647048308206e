"""Small problems at the edge of double precision, on which the remedies after a stall are measured."""

import numpy as np
import scipy.sparse as sp

import sparse_kipm as sk
from benchmarks import networks


def degenerate_program(seed: int) -> sk.Problem:
    """The optimality system of an LP or a QP with dependent rows, whose solution spans ten orders."""
    random = np.random.default_rng(seed)
    n, m = random.integers(10, 40), random.integers(5, 25)
    A = random.normal(size=(m, n)) * (random.random((m, n)) < 0.3) * 10 ** random.uniform(-2, 2, (m, n))
    A[-1] = A[0] + A[1]
    B = random.normal(size=(n, seed % 4))
    M = np.block([[B @ B.T, -A.T], [A, np.zeros((m, m))]])
    state, sizes = random.integers(3, size=n + m), 10 ** random.uniform(-3, 7, n + m)
    return sk.Problem(M, sizes * (state == 1) - M @ (sizes * (state == 0)))


def balanced_market(seed: int) -> sk.Problem:
    """Trade in trillions through a hub, where supplies and demands agree only up to rounding."""
    random = np.random.default_rng(seed)
    k = random.integers(2, 8)
    supply, demand = random.uniform(1, 2, (2, k)) * 10 ** random.uniform(9, 15)
    demand *= supply.sum() / demand.sum()
    through_hub = np.vstack([np.eye(2 * k), np.repeat([1.0, -1.0], k)])
    A = sp.csr_array(np.column_stack([through_hub, np.isin(np.arange(2 * k + 1), [0, k])]))
    q = np.concatenate([random.uniform(1, 2, 2 * k + 1), -supply, -demand, [0.0]])
    return sk.Problem(sp.block_array([[None, -A.T], [A, None]]), q, lb=np.repeat([0, -np.inf], 2 * k + 1))


def redundant_regressors(seed: int) -> tuple[np.ndarray, np.ndarray]:
    """An intercept, a dummy for every group, amounts of money, a total and one with tax; then the data."""
    random = np.random.default_rng(seed)
    m, groups = random.choice([60, 300, 1000]), random.integers(2, 8)
    amounts = random.lognormal(random.uniform(10, 16), 1, (m, random.integers(2, 5)))
    dummies = np.eye(groups)[random.permutation(m) % groups]
    X = np.column_stack([np.ones(m), dummies, amounts, amounts[:, 0] + amounts[:, 1], 1.2 * amounts[:, -1]])
    return X, X @ random.normal(size=X.shape[1]) + random.normal(size=m)


def normal_equations(seed: int) -> sk.Problem:
    """Least squares whose rows are dependent only up to the rounding of the product that made them."""
    X, y = redundant_regressors(seed)
    return sk.Problem(X.T @ X, -X.T @ y, lb=-np.inf)


def distant_solution(seed: int) -> sk.Problem:
    """A definite matrix with one tiny eigenvalue. The solution lies far out along its eigenvector."""
    random = np.random.default_rng(seed)
    n = random.integers(4, 30)
    direction = random.uniform(0.2, 1, n)
    direction /= np.linalg.norm(direction)
    projector, (B, C) = np.eye(n) - np.outer(direction, direction), random.normal(size=(2, n, n))
    M = projector @ (B @ B.T + random.integers(2) * (C - C.T)) @ projector
    M += 10 ** random.uniform(-12, -5) * np.outer(direction, direction)
    return sk.Problem(M, M @ random.normal(size=len(M)) - direction)


def computed_conflict(seed: int) -> sk.Problem:
    """An infeasible LP or QP. One equation is a sum of the others, but was stored with 14 or 15 digits."""
    random = np.random.default_rng(seed)
    n, m = random.integers(8, 60), random.integers(4, 9)
    A = random.normal(size=(m, n))
    A[-1] = random.uniform(0.2, 1, m - 1) @ A[:-1]
    A = np.char.mod(f"%.{14 + seed % 2}g", A).astype(float)
    B, b = random.normal(size=(n, 2 * (seed % 3))), A @ random.random(n) + np.eye(m)[-1]
    M = np.block([[B @ B.T, -A.T], [A, np.zeros((m, m))]])
    return sk.Problem(M, np.append(random.random(n), -b), lb=np.repeat([0, -np.inf], [n, m]))


def recursive_tail(seed: int) -> sk.Problem:
    """A large monotone game, and a chain of sectors after it in which each doubles the effect of the last."""
    random = np.random.default_rng(seed)
    core, k = networks.rivalry(600, seed), 150
    chain = np.eye(k) - np.tril(random.integers(1, 3, (k, k)), -1)
    x = random.integers(1, 4, k) * (random.random(k) < 0.5)
    q = np.append(core.q, random.integers(1, 4, k) * (x == 0) - chain @ x)
    return sk.Problem(sp.block_diag([core.M, sp.csr_array(chain)]), q)


KINDS = (
    degenerate_program,
    balanced_market,
    normal_equations,
    distant_solution,
    computed_conflict,
    recursive_tail,
)
