"""Problems of small whole numbers times powers of two, so that each construction is exact."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

SIDES = np.array([(0, np.inf), (-np.inf, 1), (-1, 2), (-np.inf, np.inf), (1, np.inf), (1, 1)])


@dataclass(frozen=True)
class Case:
    """`x` is the only solution, or None if there is none. `unit` is the size of each variable."""

    M: np.ndarray
    q: np.ndarray
    lb: np.ndarray
    ub: np.ndarray
    x: np.ndarray | None
    unit: np.ndarray
    proof: np.ndarray | None = None

    @property
    def data(self):
        return self.M, self.q, self.lb, self.ub


def whole(random, most, *shape):
    return random.integers(-most, most + 1, shape).astype(float)


def solvable(random, boxes=True):
    n = random.integers(1, 9)
    B, C = whole(random, 3, 2, n, n) * (random.random((2, n, n)) < random.choice([0.4, 1.0]))
    M = B @ B.T + C - C.T + np.eye(n)
    lb, ub = SIDES[random.integers(len(SIDES) if boxes else 1, size=n)].T
    x = np.clip(whole(random, 4, n), lb, ub)
    s = random.integers(0, 4, n) * ((x == lb) * 1.0 - (x == ub))
    return Case(M, s - M @ x, lb, ub, x, np.ones(n))


def infeasible(random, boxes=True):
    """A monotone M with M'y = 0 and q'y < 0, for a y with the signs that the bounds allow."""
    n = random.integers(2, 9)
    lb, ub = SIDES[random.integers(len(SIDES) if boxes else 1, size=n)].T
    lb[0], ub[0] = 0, np.inf
    y = random.integers(0, 4, n) * np.where(np.isinf(ub), 1.0, np.isinf(lb) * -1.0)
    y[0] = 1
    B, q = whole(random, 3, n, n), whole(random, 5, n)
    B[0] -= y @ B
    q[0] -= y @ q + random.integers(1, 4)
    C = whole(random, 1, n, n) * random.integers(2)
    return Case(B @ (np.eye(n) + C - C.T) @ B.T, q, lb, ub, None, np.ones(n), y)


def in_odd_units(case, random, most=30):
    rows, columns = 2.0 ** random.integers(-most, most + 1, (2, len(case.q)))
    return _in_units(case, rows, columns)


def in_common_units(case, random):
    """One unit for all rows and one for all variables, so the size may come from M, q or the bounds."""
    rows, columns = 2.0 ** random.integers(-100, 101, (2, 1)) * np.ones(len(case.q))
    return _in_units(case, rows, columns)


def _in_units(case, rows, columns):
    M, q, lb, ub = case.data
    x = None if case.x is None else case.x / columns
    return Case(rows[:, None] * M * columns, rows * q, lb / columns, ub / columns, x, case.unit / columns)


def beside_a_giant(case, random):
    """One more variable, with a huge solution that may depend on the others."""
    size, n = 2.0 ** random.integers(14, 90), len(case.q)
    M = scipy.linalg.block_diag(case.M, 1.0)
    M[n, :n] = whole(random, 1, n) * random.integers(2) / case.unit
    x = None if case.x is None else np.append(case.x, size - M[n, :n] @ case.x)
    lb, ub = np.append(case.lb, 0), np.append(case.ub, np.inf)
    return Case(M, np.append(case.q, -size), lb, ub, x, np.append(case.unit, size))


def with_a_far_row(case, random):
    """A condition ``a'x <= huge`` with its multiplier, which stays zero."""
    a = whole(random, 1, len(case.q))
    if case.proof is not None and a @ case.proof > 0:
        a = -a  # Or a huge multiplier would give a solution.
    M = np.block([[case.M, a[:, None]], [-a, 0.0]])
    far = random.choice([1e9, 1e12, 1e20, 1e30, np.finfo(float).max])
    x = None if case.x is None else np.append(case.x, 0)
    lb, ub = np.append(case.lb, 0), np.append(case.ub, np.inf)
    return Case(M, np.append(case.q, far), lb, ub, x, np.append(case.unit, 1))


def with_far_bounds(case, random):
    """For a solvable case."""
    far = random.choice([1e9, 1e20, 1e30, np.finfo(float).max])
    return replace(case, lb=np.maximum(case.lb, -far), ub=np.minimum(case.ub, far))


def far_from_zero(case, random):
    """The box and the solution move by a billion or so, which q has to cancel."""
    move = whole(random, 3, len(case.q)) * 2.0 ** random.integers(10, 25)
    x = None if case.x is None else case.x + move
    return replace(case, q=case.q - case.M @ move, lb=case.lb + move, ub=case.ub + move, x=x)


DISGUISES = {
    "plain": [],
    "odd units": [in_odd_units],
    "common units": [in_common_units],
    "giant": [beside_a_giant],
    "far row": [with_a_far_row],
    "far from zero": [far_from_zero],
    "giant and far row": [with_a_far_row, beside_a_giant],
}


def disguised(build, steps, seed, **keywords):
    random = np.random.default_rng(seed)
    case = build(random, **keywords)
    for step in steps:
        case = step(case, random)
    return case
