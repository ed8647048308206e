"""Models that defeat plain Newton steps."""

import numpy as np
import pytest
import scipy.sparse as sp

import sparse_kipm as sk
from tests.economies import economy, kojima_shindo, natural_residual
from tests.spies import Spy


@pytest.mark.parametrize("start", [0.0, 1.0])
@pytest.mark.parametrize("numeraire", [True, False])
@pytest.mark.parametrize("seed", range(3))
def test_economies_in_any_units_from_any_start(seed, numeraire, start):
    (fun, n, prices), rng = economy(seed), np.random.default_rng(seed)
    rows, columns = 10 ** rng.uniform(-6, 2, n), 10 ** rng.uniform(-3, 3, n) ** start
    lb, ub = np.zeros(n), np.full(n, np.inf)
    if numeraire:
        lb[0] = ub[0] = 1
    x0 = start * rng.lognormal(size=n)
    result = sk.solve_mcp(lambda x: rows * fun(columns * x), x0 / columns, None, lb / columns, ub / columns)
    assert result.success
    x = columns * result.x
    assert natural_residual(fun, x) < 1e-5  # With a numeraire, its market clears by Walras's law.
    assert 0.1 < x[:prices].max() < 1000


def test_a_free_good_without_a_numeraire():
    def fun(x):  # Mathiesen's example, with more of the third good than can be used.
        y, p1, p2, p3 = x
        income = 5 * p2 + 30 * p3
        return [p2 + p3 - p1, y - 0.9 * income / p1, 5 - y - 0.1 * income / p2, 30 - y]

    result = sk.solve_mcp(fun, np.ones(4))
    assert result.x / [1, *[result.x[1]] * 3] == pytest.approx([4.5, 1, 1, 0])
    assert result.x[3] == 0


def test_scarfs_economy_whose_price_adjustment_cycles():
    def fun(p):
        wanted = p / (p + np.roll(p, -1))
        return 1 - wanted - np.roll(wanted, 1)

    x = sk.solve_mcp(fun, [1.0, 3.0, 0.5]).x
    assert x / x[0] == pytest.approx([1, 1, 1])


@pytest.mark.parametrize("method", ["auto", "predictor-corrector"])
@pytest.mark.parametrize("start", [0, 1, 100])
def test_kojima_and_shindo(start, method):
    result = sk.solve_mcp(kojima_shindo, np.full(4, start), method=method)
    assert result.success
    assert min(np.abs(result.x - x).max() for x in ([1, 0, 3, 0], [6**0.5 / 2, 0, 0, 0.5])) < 1e-4


def test_a_false_minimum_is_left():
    result = sk.solve_mcp(lambda x: (x - 1) ** 2 - 1.01, [0.0])
    assert result.x == pytest.approx([1 + 1.01**0.5])


@pytest.mark.parametrize(
    ("fun", "x0", "lb", "answer"),
    [
        (lambda x: x * x - 4, 0, -np.inf, 2),
        (np.arctan, 50, -np.inf, 0),
        (lambda x: np.log(x) + 5, 100, -np.inf, np.exp(-5)),
        (lambda x: np.log(x - 3), 0, 0, 4),
        (lambda x: 1 - 4 / x, 0, 0, 4),
        (lambda x: np.sqrt(x) - 3, 0, 0, 9),
        (lambda x: np.exp(x) - 1e6, 0, 0, np.log(1e6)),
        (lambda x: np.exp(x) - 2, 300, 0, np.log(2)),
        (lambda x: np.log(x / 1e12), 1, 0, 1e12),
    ],
)
def test_singular_steep_and_undefined_starts(fun, x0, lb, answer):
    result = sk.solve_mcp(fun, [x0], lb=lb)
    assert result.success
    assert abs(result.x[0]) == pytest.approx(answer, abs=1e-7, rel=1e-7)


def test_a_linear_function_takes_one_step():
    problem = sk.models.cross_price(4)
    result = sk.solve_mcp(lambda x: problem.M @ x + problem.q, np.zeros(problem.n), lambda x: problem.M)
    assert result.iterations <= 2
    assert result.x == pytest.approx(sk.solve(problem).x, abs=1e-7)


def test_a_large_market_needs_one_analysis_and_few_steps_from_a_near_start():
    problem, spy = sk.models.spatial_price(14), Spy()

    def solve(x0, demand):
        return sk.solve_mcp(
            lambda x: problem.M @ x + demand * problem.q + 1e-4 * x**3,
            x0,
            lambda x: problem.M + np.diag(3e-4 * x * x),
            backend=spy,
        )

    cold = solve(np.zeros(problem.n), 1.0)
    assert (cold.success, cold.method, len(spy.analyses)) == (True, "predictor-corrector", 1)
    assert np.count_nonzero(cold.x == 0) > problem.n / 3
    warm = solve(cold, 1.001)
    assert (warm.success, warm.method) == (True, "active-set")
    assert warm.iterations < cold.iterations / 2


def test_a_large_model_with_a_steep_equation():
    """A market whose freight is a free variable, equal to the fourth power of the flow."""
    market = sk.models.spatial_price(12)
    n, arcs = market.n, market.n - 144
    pick = sp.eye_array(arcs, n)
    linear = sp.block_array([[market.M, pick.T], [None, sp.eye_array(arcs)]], format="csr")

    def fun(x):
        return linear @ x + np.r_[market.q, -1e-3 * x[:arcs] ** 4]

    def jac(x):
        return linear - sp.diags_array(4e-3 * x[:arcs] ** 3, offsets=-n, shape=linear.shape)

    result = sk.solve_mcp(fun, np.zeros(n + arcs), jac, np.r_[np.zeros(n), np.full(arcs, -np.inf)])
    assert (result.success, result.method) == (True, "predictor-corrector")
    assert result.iterations < 30
