"""Models as practitioners write them, each of a kind that one method alone does not solve."""

import numpy as np
import pytest

import sparse_kipm as sk
from benchmarks.nonlinear_models import crossing_game, power_flow
from tests import nonlinear_models as models


def solved(model, tol=1e-8, **options):
    result = model.attempt(**options)
    assert result.success, result.message
    assert model.error(result.x) <= tol
    return result


@pytest.mark.parametrize("seed", range(4))
def test_a_chemical_equilibrium_whose_bounds_are_inactive(seed):
    model = models.complexes(seed, 4 + seed)
    assert solved(model).x == pytest.approx(model.answer, rel=1e-5)


@pytest.mark.parametrize(("seed", "shock"), [(0, 0.02), (1, 0.024), (2, 0.028)])
def test_a_zero_lower_bound_binds_after_a_large_shock(seed, shock):
    interest = solved(models.liquidity_trap(seed, shock)).x[48:]
    assert interest[0] == 1 < interest[-1]


@pytest.mark.parametrize("seed", range(3))
def test_the_interior_method_solves_a_small_shock_from_the_steady_state(seed):
    result = solved(models.liquidity_trap(seed, 0.001), method="predictor-corrector")
    assert 0 < result.iterations <= 12


@pytest.mark.parametrize("seed", range(2))
def test_roads_with_steep_delays(seed):
    roads = models.steep_roads(seed, k=4)
    answer = sk.models.traffic_equilibrium(**roads)
    assert answer.result.success
    delays = roads["cost"] + roads["congestion"] * answer.flows**8
    assert answer.flows @ delays == pytest.approx(roads["trips"][:, 2] @ answer.trip_costs, rel=1e-7)


@pytest.mark.parametrize("seed", range(2))
def test_flows_that_end_beside_a_logarithmic_pole(seed):
    model = models.capacity_market(seed, 14)
    assert solved(model, 1e-6).factorizations < 80


@pytest.mark.parametrize(("seed", "robots", "clearance"), [(0, 4, 0.0), (1, 3, 1.0), (2, 4, 1.0)])
def test_a_game_with_and_without_collisions(seed, robots, clearance):
    model = crossing_game(30, seed, robots, clearance)
    multipliers = solved(model).x[6 * robots * 30 :]
    assert (multipliers > 1e-6).any() == (clearance > 0)


@pytest.mark.parametrize("seed", range(2))
def test_a_power_flow_from_a_flat_start(seed):
    model = power_flow(25, seed)
    result = solved(model)
    assert result.factorizations <= 15
    assert ((result.x == model.lb) | (result.x == model.ub)).any()


@pytest.mark.parametrize("seed", range(2))
def test_an_insoluble_market_is_named_and_leaves_the_others_solved(seed):
    model = models.separate_markets(seed, 700, insoluble=[17 + seed])
    result = model.attempt()
    assert result.status == "stalled"
    assert f"Furthest from holding: m{17 + seed} (s = -2" in result.message
    assert np.delete(result.x, 17 + seed) == pytest.approx(np.delete(model.answer, 17 + seed), rel=1e-6)


def cubics_in_single_precision(x):
    x = x.astype(np.float32)
    return x**3 + 2 * x - np.linspace(0.7, 30, 12, dtype=np.float32)


def test_a_function_in_single_precision_is_solved_to_a_tolerance_that_it_can_meet():
    result = sk.solve_mcp(cubics_in_single_precision, np.ones(12), tol=1e-4)
    assert result.success
    assert np.abs(cubics_in_single_precision(result.x)).max() <= 1e-4


def test_single_precision_gets_the_blame_and_not_the_jacobian():
    result = sk.solve_mcp(cubics_in_single_precision, np.ones(12), lambda x: np.diag(3 * x**2 + 2))
    assert result.status == "stalled"
    assert "single precision" in result.message
    assert "disagrees" not in result.message


@pytest.mark.parametrize("limit", [{"max_iter": 0}, {"max_iter": 1}, {"time_limit": 1e-9}])
def test_every_limit_names_the_failing_conditions(limit):
    result = sk.solve_mcp(lambda x: [x[0] - 1, np.exp(x[1]) - 500], [1, 1], names=["fine", "wage"], **limit)
    assert not result.success
    assert "Furthest from holding: wage (s = " in result.message
    assert "fine" not in result.message


@pytest.mark.parametrize(
    ("rows", "sentence"),
    [
        (lambda a, b: [a + b - 3, -1 + 0 * b], "empty, as they depend on no variable: b"),
        (lambda a, b: [a + b**3 - 3, 2 * (a + b**3) - 7], "b duplicates a"),
    ],
)
def test_empty_and_duplicated_rows_are_named(rows, sentence):
    assert sentence in sk.solve_mcp(lambda x: rows(*x), [1, 1], lb=-np.inf, names=["a", "b"]).message


def test_a_wrong_sign_gets_advice_that_fits():
    message = sk.solve_mcp(lambda p: -1 - p - p**2, [1.0], names=["price"]).message
    assert "Check the sign of price" in message
    assert "backend" not in message
