"""Both claims are about the model, whatever its reduction rounded or rescaled."""

from fractions import Fraction

import numpy as np
import pytest

from sparse_kipm.interfaces.modelling import ModelSolver
from sparse_kipm.modelling.model import EQUATION
from sparse_kipm.modelling.reduction import make_square
from tests.modelling.test_reduction import BOXES, model

INF = np.inf


def solve(*data, **options):
    outcome = ModelSolver(make_square(model(*data)), options).solve()
    return outcome.result.status, outcome.values


def residual(A, c, partner, lb, ub, x):
    """The natural residual in rational arithmetic, less what the rounding of x can account for."""
    A, errors = np.array(A, dtype=float), [*np.subtract(lb, x), *np.subtract(x, ub)]
    for row, constant, j in zip(A, c, partner, strict=True):
        s = float(sum(Fraction(a) * Fraction(v) for a, v in zip(row, x, strict=True)) + Fraction(constant))
        s = np.sign(s) * max(abs(s) - 2.0**-50 * (abs(row) @ abs(x) + abs(constant)), 0)
        errors.append(abs(s if j == EQUATION else np.clip(s, x[j] - ub[j], x[j] - lb[j])))
    return max(errors)


def test_rounding_in_a_substitution_does_not_make_a_model_infeasible():
    # 49 * (1 / 49) is less than 1 in doubles, so the reduced row is a negative constant.
    data = ([[0, 49], [0, 49]], [-(2.0**40)] * 2, [0, EQUATION], [0, -INF], [INF, INF])
    assert make_square(model(*data)).relaxed.q < -1e-5
    status, x = solve(*data)
    assert (status, x[1]) == ("solved", pytest.approx(2.0**40 / 49))


def test_a_true_infeasibility_is_proved_again_after_rounding():
    A = [[0, 0, 49], [1, 1, -49], [1, 1, 0]]
    status, _ = solve(A, [0, 0, 1], [0, EQUATION, EQUATION], [0, -INF, -INF], [INF] * 3)
    assert status == "infeasible"


def test_a_bound_that_is_broken_by_less_than_tol_is_not_mended_by_clipping():
    # x = -1e-9 is within tol of its bound, but x = 0 misses the equation by 1000.
    data = ([[1e12]], [1000], [EQUATION], [0], [INF])
    status, x = solve(*data)
    # Unclipped, the point is a solution within tol. Exactly, there is none, so either claim is true.
    assert status in ("solved", "infeasible")
    assert status == "infeasible" or residual(*data, x) <= 1e-8


def test_the_slack_of_a_model_in_trillions_is_zero():
    A = [[0, 0, 1, 0], [0, 0, 0, 1], [-0.7, -0.1, 1, 0], [-0.3, -1.1, 0, 1]]
    data = (A, [0, 0, 1e13 / 3, 1e14 / 7], [0, 1, EQUATION, EQUATION], [0, 0, -INF, -INF], [INF] * 4)
    status, x = solve(*data)
    assert (status, x[2:].tolist()) == ("solved", [0, 0])
    assert x[:2] == pytest.approx(np.linalg.solve([[0.7, 0.1], [0.3, 1.1]], data[1][2:]))


def planted(seed):
    """A sparse model in odd units with an exact solution, of small whole numbers times powers of two."""
    rng = np.random.default_rng(seed)
    n = rng.integers(2, 7)
    partner = np.where(rng.random(n) < 0.5, rng.permutation(n), EQUATION)
    A = rng.choice([-7.0, -1, 1, 3, 49], (n, n)) * (rng.random((n, n)) < 0.15)
    A[np.arange(n), rng.permutation(n)] = rng.choice([-49.0, 1, 3], n)
    lb, ub = BOXES[rng.integers(0, 6, n)].T
    x = np.clip(rng.integers(-3, 4, n), lb, ub)
    s = np.where(partner >= 0, (1.0 * (x == lb) - (x == ub))[partner], 0) * rng.integers(0, 3, n)
    rows, columns = 2.0 ** rng.choice([-30, 0, 0, 30], (2, n))
    return rows[:, None] * A / columns, rows * (s - A @ x), partner, lb * columns, ub * columns


@pytest.mark.parametrize("seed", [29, 70, *range(100, 128)])
def test_models_that_have_a_solution_are_solved(seed):
    data = planted(seed)
    status, x = solve(*data)
    assert status == "solved"
    assert residual(*data, x) <= 1e-8
