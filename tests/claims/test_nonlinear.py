"""Points with a tiny natural residual that are no solutions, and solutions whose terms all vanish."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import sparse_kipm as sk
from tests.economies import economy, natural_residual

FREE = {"lb": -np.inf}


@settings(max_examples=30)
@given(st.integers(-14, 4), st.integers(-14, 8), st.sampled_from([0.0, 0.3, 5.0]))
def test_tiny_units_still_count(row, column, start):
    def fun(x):
        a, b = x[0] / 10.0**column, x[1]
        return [10.0**row * (a**3 + a - 2 * b), b * b - 1]

    def jac(x):
        return [
            [10.0 ** (row - column) * (3 * (x[0] / 10.0**column) ** 2 + 1), -2 * 10.0**row],
            [0, 2 * x[1]],
        ]

    result = sk.solve_mcp(fun, [start * 10.0**column, 1.0], jac)
    assert result.success
    assert result.x / [10.0**column, 1] == pytest.approx([1, 1], rel=1e-6)


def test_a_tiny_variable_goes_to_its_bound():
    assert sk.solve_mcp(lambda x: 1e12 * x + 1, [1e-10]).x == 0


@pytest.mark.parametrize(
    ("fun", "x0", "box"),
    [
        (lambda x: -1 / (1 + x), 1e10, {}),
        (lambda x: np.exp(-x), 0.0, FREE),
        (lambda x: 1e-12 * (x * x + 1), 1.0, FREE),
    ],
)
def test_a_function_that_only_fades_is_not_solved(fun, x0, box):
    result = sk.solve_mcp(fun, [x0], **box)
    assert result.status == "stalled"
    assert result.residual <= 1e-8
    assert "terms of these conditions are tiny" in result.message


@pytest.mark.parametrize("level", [1e-11, 1e-30])
def test_collapsed_prices_are_no_equilibrium(level):
    fun, n, prices = economy(0)
    x0 = np.r_[np.full(prices, level), np.zeros(n - prices)]
    assert natural_residual(fun, x0) < 1e-8
    assert not sk.solve_mcp(fun, x0, max_iter=0).success

    result = sk.solve_mcp(fun, x0)
    nominal = np.r_[np.ones(prices), np.zeros(n - prices - 2), np.ones(2)]
    assert result.success
    assert natural_residual(fun, result.x / result.x[0] ** nominal) < 1e-5


@pytest.mark.parametrize(
    ("fun", "x0", "box", "answer"),
    [
        (lambda x: x**3, [1.0], FREE, [0]),
        (lambda x: x**2, [1.0], {}, [0]),
        (lambda x: (x - 1) ** 2, [3.0], FREE, [1]),
        (lambda x: x**3 - 3 * x**2 + 3 * x - 1, [3.0], FREE, [1]),
        (lambda x: np.log(0.1 + 0.2 + x) - np.log(0.3), [1.0], FREE, [0]),
        (lambda x: np.log(0.1 + 0.2 + x) - np.log(0.3), [0.0], FREE, [0]),
        (lambda x: (0.1 + x) - 0.1 + 1e-18, [0.0], FREE, [0]),
        (lambda x: 1 + x * np.log(x), [1.0], {}, [0]),
        (lambda x: 1 + np.sqrt(x), [1.0], {}, [0]),
        (lambda x: [x[0] ** 2 - 2, x[0] / 3 * 3 * 0.7 - 0.7 * x[0]], [1.0, 0.0], FREE, [2**0.5, 0]),
    ],
)
def test_solutions_without_a_scale_pass(fun, x0, box, answer):
    result = sk.solve_mcp(fun, x0, **box)
    assert result.success
    assert result.x == pytest.approx(answer, abs=1e-4)
    assert result.residual == natural_residual(fun, result.x, box.get("lb", 0)) <= 1e-8


@pytest.mark.parametrize("scale", [1e9, 1e13])
@pytest.mark.parametrize("seed", range(3))
def test_a_market_in_billions_is_solved_and_the_message_says_how(seed, scale):
    rng = np.random.default_rng(seed)
    prices, spill = rng.uniform(0.5, 3, 12), rng.uniform(0, 0.02, (12, 12))

    def fun(p):
        return (
            scale * (p / prices) ** 0.7 - scale * (prices / p) ** 1.3 * np.exp(spill @ (p - prices) / 3) + 0.1
        )

    result = sk.solve_mcp(fun, np.ones(12))
    assert result.success
    assert result.x == pytest.approx(prices, rel=1e-9)
    assert result.residual == natural_residual(fun, result.x) > 1e-8
    assert "last digits" in result.message
    assert sk.solve_mcp(fun, result).iterations == 0


def test_billions_without_a_numeraire():
    fun, n, _ = economy(1)
    result = sk.solve_mcp(lambda x: 1e10 * fun(x), np.ones(n))
    assert result.success
    assert natural_residual(fun, result.x) < 1e-10


def test_rounding_is_not_forgiven_where_it_leaves_x_undetermined():
    M = 1e12 * np.array([[1, 1], [1, 1 + 1e-13]])
    result = sk.solve_mcp(
        lambda x: M @ x - [2e12 + 0.01, 2e12 - 0.01] + [3e-5, 1e-5], [1, 1], lambda x: M, **FREE
    )
    assert not result.success


@pytest.mark.parametrize("tol", [1e-2, 1.0, 1e3])
def test_a_loose_tolerance_loosens_only_the_absolute_test(tol):
    result = sk.solve_mcp(lambda p: 3e11 * (p**2 - 2 / p), [1.0], tol=tol)
    assert (result.success, result.x[0]) == (True, pytest.approx(2 ** (1 / 3)))
    assert sk.solve_mcp(lambda p: p - 0.7, [1.0], tol=tol).x == pytest.approx([0.7])


def test_a_noisy_function_is_solved_to_a_loose_tolerance():
    def fun(x):
        return np.round(x**3, 6) - 2.0000004

    result = sk.solve_mcp(fun, [1.0], lambda x: np.diag(3 * x**2), tol=1e-5)
    assert (result.success, result.x[0]) == (True, pytest.approx(2 ** (1 / 3), rel=1e-5))


@pytest.mark.parametrize(
    ("fun", "x0", "box"),
    [
        (lambda x: 3 / x, 2.0, {}),
        (lambda x: 1e-12 / x, 1.0, {}),
        (lambda x: 1 + x**-2, 1.0, {}),
        (lambda x: -1 / (5 - x), 1.0, {"ub": 5}),
    ],
)
def test_a_pole_on_the_bound_is_no_solution(fun, x0, box):
    assert not sk.solve_mcp(fun, [x0], max_iter=150, **box).success


def test_a_huge_jacobian_earns_no_residual():
    result = sk.solve_mcp(lambda x: x - 2, [1.0], lambda x: sp.csr_array([[1e30]]), max_iter=20)
    assert not result.success


def test_idle_land_whose_rent_is_undefined_at_zero():
    def fun(x):
        rent, output = x
        return [5 - output * 0.1 * rent**0.1 / rent, rent**0.1 + 2 - 1]

    result = sk.solve_mcp(fun, [1.0, 1.0])
    assert result.success
    assert result.x == pytest.approx([0, 0], abs=1e-8)
