"""Solving again after an update."""

import copy
import pickle
import re

import numpy as np
import pandas as pd
import pytest

import sparse_kipm as sk
from kipm_backends.switches import switched_off
from tests.parametric.models import (
    growth_problem,
    market,
    market_price,
    market_problem,
    solved,
    trade_problem,
)
from tests.spies import Spy


def test_a_sweep_agrees_with_cold_solves_and_takes_fewer_calls():
    solver = solved(trade_problem(6, 8))
    for tariff in (0.15, 0.2, 0.25):
        solver.update(params={"tariff": tariff})
        warm, cold = solver.solve(), sk.solve(solver.problem)
        assert warm.x == pytest.approx(cold.x, rel=1e-6)
        assert warm.evaluations < cold.evaluations / 2
    assert solver.problem.params["sigma"] == 4


def test_the_analysis_is_kept():
    spy = Spy()
    solver = solved(growth_problem(), backend=spy)
    for first in (24.9, 24.8, 24.7):
        analyses = len(spy.analyses)
        solver.update(params={"first": first})
        assert solver.solve().success
    assert len(spy.analyses) == analyses


def test_the_first_step_is_the_prediction_of_the_derivative():
    solver = solved(trade_problem(6, 8))
    residuals = []
    for change in (1e-2, 1e-3):
        twin = copy.copy(solver)
        twin.update(params={"tariff": 0.1 + change})
        residuals.append(twin.solve().history[0].residual)
    assert residuals[1] < residuals[0] / 50


def valley(x, centre):
    """Away from its root the function is flat, and then undefined."""
    return np.where(np.abs(x - centre) < 3, np.arctan(x - centre), np.nan)


def test_a_jump_is_made_in_steps():
    solver = solved(sk.NonlinearProblem(valley, [0.5], -np.inf, params={"centre": 0}))
    twin = copy.copy(solver)
    for each in (solver, twin):
        each.update(params={"centre": 30})
    result = solver.solve()
    assert result.x == pytest.approx([30])
    assert re.search(r"made in \d+ steps", result.message)
    assert [entry.iteration for entry in result.history] == list(range(1, result.iterations + 1))
    with switched_off("continuation"):
        assert twin.solve().status == "stalled"


def test_a_limit_on_the_way_reports_on_the_users_problem():
    def fun(x, centre):
        return np.tanh(x - centre) * np.exp(-((x - centre) ** 2) / 9) - 1e-3

    solver = solved(sk.NonlinearProblem(fun, [0.0], -np.inf, params={"centre": 0.0}), max_iter=6)
    solver.update(params={"centre": 40.0})
    result = solver.solve()
    assert (result.status, result.iterations) == ("iteration_limit", 6)
    assert result.s == fun(result.x, 40.0)


def test_a_failure_leaves_the_solver_usable():
    def fun(x, area):
        if area == 13:
            raise ZeroDivisionError
        return x**2 - area

    solver = solved(sk.NonlinearProblem(fun, [-1.0], -np.inf, params={"area": 4.0}))
    solver.update(params={"area": -4.0})
    result = solver.solve()
    assert result.status == "stalled"
    assert re.search(r"followed [45]\d\.\d% of the way, to area = ", result.message)
    assert result.s == result.x**2 + 4
    with pytest.raises(sk.InputError, match="no solution to differentiate"):
        solver.derivative(dparams={"area": 1})
    solver.update(params={"area": 13})
    with pytest.raises(ZeroDivisionError):
        solver.solve()
    solver.update(params={"area": 9})
    assert solver.solve().x == pytest.approx([-3])
    assert solver.derivative(dparams={"area": 1}) == pytest.approx([-1 / 6])


def test_past_a_fold_another_solution_is_found():
    solver = solved(sk.NonlinearProblem(lambda x, c: x**3 - 3 * x - c, [-2.0], -np.inf, params={"c": 0.0}))
    solver.update(params={"c": 18.0})
    assert solver.solve().x == pytest.approx([3])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"params": {"costs": 1}}, "unknown parameter 'costs'; did you mean 'cost'"),
        ({"params": {"income": 1, "cost": [1, 2, 3]}}, r"params\['cost'\] has shape \(3,\)"),
        ({"params": {"cost": "high"}}, r"params\['cost'\] must be a real number"),
        ({"params": {"cost": np.nan}}, "NaN"),
        ({"params": {"income": 1}, "ub": {"price": -1}}, r"is above .*price\[0\]"),
        ({"params": 3}, "must be a dict"),
        ({"q": [1, 2]}, "q does not apply to a nonlinear problem"),
    ],
)
def test_a_refused_update_changes_nothing(change, message):
    solver = solved(market_problem(np.ones(2), np.array([2.0, 2.0])))
    with pytest.raises(sk.InputError, match=message):
        solver.update(**change)
    assert solver.derivative(dparams={"income": 1})["price"] == pytest.approx([1 / 6, 1 / 6])
    assert solver.solve().iterations == 0


def test_a_linear_problem_has_no_parameters():
    solver = solved(sk.Problem([[1.0]], [-1]))
    with pytest.raises(sk.InputError, match="params does not apply to a linear problem"):
        solver.update(params={"a": 1})
    with pytest.raises(sk.InputError, match="dparams does not apply"):
        solver.derivative(dparams={"a": 1})


def test_bounds_come_and_go():
    solver = solved(market_problem(ub={"price": 100}))
    for change, price in [
        ({"ub": {"output": 1}}, 8),
        ({"ub": {"output": 0.01}}, 100),
        ({"lb": {"output": 0.5}, "ub": {"output": 0.5}}, 16),
        ({"lb": 0, "ub": {"output": None}}, 4),
        ({"lb": {"price": 5}}, 5),
    ]:
        solver.update(**change)
        result = solver.solve()
        assert (result.success, result.variables["price"]) == (True, pytest.approx(price))
        assert sum(result.timings.values()) == pytest.approx(2 * result.timings["total"])


def test_every_call_is_counted():
    calls = []

    def fun(v, **params):
        calls.append(1)
        return market(v, **params)

    solver = sk.Solver(sk.NonlinearProblem(fun, {"output": 1, "price": 1}, params={"cost": 2, "income": 8}))
    for change in ({}, {"params": {"cost": 50}}, {"lb": {"output": 1}, "ub": {"output": 1}}):
        solver.update(**change)
        calls.clear()
        assert solver.solve().evaluations == len(calls)


def test_parameters_keep_their_kind():
    seen, rule, index = {}, object(), pd.Index(["a", "b"], name="firm")

    def fun(x, **params):
        seen.update(params)
        return x - params["table"]["b"] - len(range(params["count"])) - params["row"][0]

    table = pd.Series([1.0, 2.0], index)
    params = {"table": table, "count": 1, "row": [0.5], "rule": rule, "flag": True}
    solver = solved(sk.NonlinearProblem(fun, [1.0], params=params))
    solver.update(
        params={"table": pd.Series({"b": 5.0, "a": 0.0}), "count": 3, "row": np.zeros(1), "flag": "no"}
    )
    assert solver.solve().x == pytest.approx([8])
    pd.testing.assert_series_equal(seen["table"], table * [0, 2.5])
    assert (seen["count"], seen["row"], seen["rule"], seen["flag"]) == (3, [0.0], rule, "no")
    assert list(solver.adjoint([1])) == ["table", "row"]


def test_a_count_is_not_walked_through():
    def fun(x, count):
        return valley(x, len(range(count)))

    solver = solved(sk.NonlinearProblem(fun, [1.0], -np.inf, params={"count": 1}))
    solver.update(params={"count": 1000})
    assert solver.solve().status == "stalled"
    assert solver.solve([999]).x == pytest.approx([1000])


@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda solver: pickle.loads(pickle.dumps(solver))]
)
def test_a_copy_goes_its_own_way(clone):
    solver = solved(market_problem(pd.Series(1.0, ["north", "south"])), tol=1e-10)
    twin = clone(solver)
    assert twin.derivative(dparams={"income": 1})["price"]["south"] == pytest.approx(1 / 6)
    assert twin.solve().iterations == 0
    twin.update(params={"cost": 7.0})
    assert clone(twin).solve().variables["price"]["north"] == pytest.approx(market_price(7, 8), rel=1e-10)
    assert solver.solve().variables["price"]["north"] == pytest.approx(4)


def test_a_benchmark_without_a_numeraire_keeps_its_price_level():
    problem = trade_problem(numeraire=False)
    benchmark = sk.solve(problem)
    solver = solved(sk.NonlinearProblem(problem.fun, benchmark, params=problem.params))
    solver.update(params={"tariff": 0.3})
    found = solver.solve()
    anchored = solved(trade_problem())
    anchored.update(params={"tariff": 0.3})
    assert found.x / found.variables["wage"][0] == pytest.approx(anchored.solve().x, rel=1e-6)
    assert found.x.sum() == pytest.approx(benchmark.x.sum(), rel=0.1)


def test_a_table_keeps_its_column_of_indices():
    def fun(x, routes):
        return x - np.bincount(routes["to"], routes["amount"])

    routes = pd.DataFrame({"to": [1, 0, 1], "amount": [1.0, 2.0, 3.0]})
    solver = solved(sk.NonlinearProblem(fun, np.ones(2), params={"routes": routes}))
    solver.update(params={"routes": routes.assign(amount=[1.0, 1.0, 1.5])})
    assert solver.solve().x == pytest.approx([1, 2.5])


def test_the_first_step_needs_no_new_jacobian():
    asked = []

    def fun(x, area):
        asked.append(x[0])
        return x**2 + x.mean() ** 2 - area

    solver = solved(sk.NonlinearProblem(fun, np.ones(50), params={"area": 8.0}))
    asked.clear()
    solver.update(params={"area": 8.8})
    assert solver.solve().x == pytest.approx(4.4**0.5)
    assert asked[:2] == pytest.approx([2, 2.1], abs=1e-3)
