import copy
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sparse_kipm as sk
from tests.parametric import models
from tests.parametric.models import flat, market_problem, solved
from tests.sensitivity import planted
from tests.spies import Spy

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def one(fun, value, x0=1.0, lb=-np.inf, jac=None, **options):
    """A solver for one variable and one parameter p."""
    return solved(sk.NonlinearProblem(fun, x0, lb, params={"p": value}, jac=jac), **options)


@pytest.mark.parametrize("build", [models.trade_problem, models.growth_problem, models.game_problem])
def test_against_central_differences_of_whole_solves(build):
    solver, random, h = solved(build(), tol=1e-11), np.random.default_rng(0), 1e-5
    x = solver.solve().variables
    weights = {key: random.normal(size=np.shape(block)) for key, block in x.items()}
    gradients = solver.adjoint(weights)
    for name, value in solver.problem.params.items():
        direction, ends = value * random.normal(size=np.shape(value)), []
        for step in (h, -h):
            twin = copy.copy(solver)
            twin.update(params={name: value + step * direction})
            ends.append(twin.solve().x)
        dx = flat(solver.derivative(dparams={name: direction}))
        assert planted.relative(dx, (ends[0] - ends[1]) / (2 * h)) < 1e-5
        assert np.sum(gradients[name] * direction) == pytest.approx(flat(weights) @ dx, rel=1e-12)


@settings(max_examples=25)
@given(st.integers(0, 9999), st.sampled_from(planted.KINDS), st.sampled_from([0, 3, 6]), st.booleans())
def test_planted_solutions_in_odd_units(seed, kind, spread, at_zero):
    """s is the planted one plus a term of second order, minus a parameter whose units are odd too."""
    random = np.random.default_rng(seed)
    case = planted.plant(*planted.small(kind, random), random, spread)
    linear, n, unit = case.problem, len(case.x), 10 ** random.uniform(-spread, spread)
    base = np.zeros(n) if at_zero else unit * random.uniform(1, 2, n)

    def fun(x, p):
        bend = np.sin(x / case.columns - case.x) ** 3
        return linear.M @ x + linear.q + case.rows * (0.1 * bend + np.expm1((p - base) / unit))

    start = np.clip((case.x + 0.01) * case.columns, linear.lb, linear.ub)
    solver = solved(sk.NonlinearProblem(fun, start, linear.lb, linear.ub, params={"p": base}))
    direction, true = random.normal(size=n), np.zeros(n)
    true[case.free] = -np.linalg.solve(case.M.toarray()[case.free][:, case.free], direction[case.free])
    assert planted.relative(solver.derivative(dparams={"p": unit * direction}) / case.columns, true) < 1e-6


def test_labels():
    regions = pd.Index(["north", "south"], name="region")

    def fun(v, cost, income):
        return models.market(v, cost.to_numpy(), income)

    ones = pd.Series(1.0, regions)
    params = {"cost": pd.Series([2.0, 7.0], regions), "income": 8.0}
    solver = solved(sk.NonlinearProblem(fun, {"output": ones, "price": ones}, params=params))
    dx = solver.derivative(dparams={"cost": pd.Series({"south": 0.0, "north": 1.0})})
    pd.testing.assert_series_equal(dx["price"], ones * [2 / 3, 0])
    gradient = solver.adjoint({"price": pd.Series({"south": 1.0, "north": 0.0})})
    pd.testing.assert_series_equal(gradient["cost"], ones * [0, 8 / 9])
    assert gradient["income"] == pytest.approx(1 / 9)


def test_all_derivatives_share_a_factorization():
    spy = Spy()
    solver = solved(models.trade_problem(), backend=spy, tol=1e-10)
    before = len(spy.matrices)
    for name in solver.problem.params:
        solver.derivative(dparams={name: 1.0})
    assert len(spy.matrices) == before + 1


@pytest.mark.parametrize("tol", [1e-8, 1e-2])
def test_a_loose_tolerance_does_not_spoil_it(tol):
    solver = one(lambda x, p: np.exp(x) - p, 5.0, tol=tol)
    assert solver.derivative(dparams={"p": 1}) == pytest.approx(0.2, rel=1e-6)


@pytest.mark.parametrize(
    ("fun", "value", "slope"),
    [
        (lambda x, p: x - 1 - p, 1e-13, 1),
        (lambda x, p: x - 1 - p / 1e12, 0.0, 1e-12),
        (lambda x, p: x - np.exp(1e7 * p), 0.0, 1e7),
        (lambda x, p: x - np.log(p) - 30, 1e-12, 1e12),
        (lambda x, p: x - 1 - np.maximum(p - 5, 0), 1.0, 0),
        (lambda x, p: x - 1 - np.sqrt(p) ** 2, 0, 1),
        (lambda x, p: x - 1 - np.sin(p), 1e4, np.cos(1e4)),
        (lambda x, p: np.log(x) + p, 14.0, -np.exp(-14)),
    ],
)
def test_the_step_suits_the_parameter(fun, value, slope):
    solver = one(fun, value, lb=0)
    assert solver.derivative(dparams={"p": 1}) == pytest.approx(slope, rel=1e-6, abs=0)
    assert solver.adjoint(1.0)["p"] == pytest.approx(slope, rel=1e-6, abs=0)


def test_a_function_that_refuses_negative_parameters():
    def fun(x, p):
        if p < 0:
            raise ValueError("no subsidies")
        return x - np.exp(p)

    assert one(fun, 0.0).derivative(dparams={"p": 1}) == pytest.approx(1)


@pytest.mark.parametrize(
    ("fun", "more", "message"),
    [
        (lambda x, p: x - 1 - np.abs(p - 2), {}, "kink"),
        (lambda x, p: x - 1 - np.maximum(2 - p, 0), {}, "kink"),
        (lambda x, p: x + np.maximum(x - 2, 0) - p, {}, "kink"),
        (lambda x, p: x + np.maximum(x - 2, 0) - p, {"jac": lambda x, p: 1.0 + (x > 2)}, "kink"),
        (lambda x, p: x**2 - p, {"jac": lambda x, p: 2.01 * x}, "jac is wrong"),
        (lambda x, p: x + p - 2, {"lb": 0}, "degenerate"),
        (
            lambda x, p: np.float32(x**2 - p) + np.float32(9) - np.float32(9),
            {"tol": 1e-4},
            "single precision",
        ),
    ],
)
def test_what_may_be_wrong_is_warned_of(fun, more, message):
    solver = one(fun, 2.0, **more)
    with pytest.warns(UserWarning, match=message):
        solver.derivative(dparams={"p": 1})
    with pytest.warns(UserWarning, match=message):
        solver.adjoint(1.0)


def noisy(kind, random):
    """A function in which large terms cancel, a value of its parameter, and the true derivative of x."""
    big, p = 10 ** random.uniform(3, 9), random.uniform(1, 2)
    if kind == "in the parameter":
        return lambda x, p: x - p - ((big + p * p) - big), p, 1 + 2 * p
    if kind == "in the variable":
        return lambda x, p: ((big + x * x) - big) - p, p, 0.5 / np.sqrt(p)
    # A CES mean of 1 and `cost`. Its series in 1 - p comes from the cumulants of a fair coin.
    cost, r = 3 * p, random.choice([-1, 1]) * 10 ** random.uniform(-7, -2)
    log = np.log(cost)
    mean = np.exp(log / 2 + r * log**2 / 8 - r**3 * log**4 / 192)
    slope = -mean * (log**2 / 8 - r**2 * log**4 / 64)
    return lambda x, p: x - (0.5 + 0.5 * cost ** (1 - p)) ** (1 / (1 - p)), 1 - r, slope


@pytest.mark.parametrize("kind", ["in the parameter", "in the variable", "elasticity near 1"])
def test_terms_that_cancel_give_no_wrong_derivative_in_silence(kind):
    random, quiet = np.random.default_rng(0), 0
    for _ in range(25):
        fun, value, slope = noisy(kind, random)
        solver = one(fun, value, tol=1e-6)
        with warnings.catch_warnings(record=True, action="always") as cautions:
            found = solver.derivative(dparams={"p": 1})
        assert cautions or found == pytest.approx(slope, rel=3e-6)
        quiet += not cautions
    assert quiet >= 12


def test_a_problem_whose_variables_are_all_fixed():
    solver = solved(sk.NonlinearProblem(lambda x, p: x - p, [1.0, 1.0], 1, 1, params={"p": 3.0}))
    assert (solver.derivative(dparams={"p": 1}).tolist(), solver.adjoint([1, 1])) == ([0, 0], {"p": 0})


@pytest.mark.parametrize("dtype", ["Float64", "Int64", {"a": "Int64", "b": float}])
def test_a_table_with_the_number_types_of_pandas(dtype):
    table = pd.DataFrame({"a": [1, 4], "b": [16, 25]})
    problem = sk.NonlinearProblem(
        lambda v, p: {"x": v["x"] ** 2 - p}, {"x": table}, params={"p": table.astype(dtype)}
    )
    pd.testing.assert_frame_equal(solved(problem).adjoint({"x": 1})["p"], 0.5 / table**0.5)


def test_a_missing_entry_of_the_pattern_is_added():
    n = 40
    extra = np.eye(n)[0] * 1e-4

    def fun(x, p):
        return x**2 - p + extra * x[-1]

    solver = solved(sk.NonlinearProblem(fun, np.ones(n), params={"p": 4.0}, jac_sparsity=np.eye(n)))
    assert solver.derivative(dparams={"p": 1})[0] == pytest.approx(
        (1 - 1e-4 / 4) / 2 / (4 - 2e-4) ** 0.5, rel=1e-8
    )


def test_without_a_numeraire_relative_prices_respond_alike():
    def relative_response(numeraire):
        solver = solved(models.trade_problem(numeraire=numeraire))
        response = flat(solver.derivative(dparams={"tariff": 1})) / solver.solve().x
        return response - response[0]

    assert relative_response(False) == pytest.approx(relative_response(True), abs=1e-7)


def test_a_solution_that_is_not_unique_is_not_passed_in_silence():
    def fun(x, p):
        return np.array([1.0, 0.3]) * (np.exp(x[0] + 0.7 * x[1]) - p)

    solver = solved(sk.NonlinearProblem(fun, [1.0, 1.0], -np.inf, params={"p": 3.0}))
    with pytest.warns(UserWarning, match="not unique"):
        dx = solver.derivative(dparams={"p": 1})
    assert dx @ [1, 0.7] == pytest.approx(1 / 3, rel=1e-4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"dparams": {"incme": 1}}, "did you mean 'income'"),
        ({"dparams": {"rule": 1}}, "'rule' is a str; only numbers and arrays"),
        ({"dparams": {"count": 1}}, "fun fails or is not finite when 'count' moves"),
        ({"dparams": {"income": [1, 2]}}, "must be one number"),
        ({"dparams": {"income": np.inf}}, "must be finite"),
        ({"dq": [1]}, "give dparams"),
    ],
)
def test_refusals(arguments, message):
    def fun(x, income, rule, count):
        return x - income - len(range(count))

    solver = solved(sk.NonlinearProblem(fun, [1.0], params={"income": 1.0, "rule": "flat", "count": 2}))
    with pytest.raises(sk.InputError, match=message):
        solver.derivative(**arguments)


def test_weights_are_checked():
    with pytest.raises(sk.InputError, match="weights has the block 'prize'"):
        solved(market_problem()).adjoint({"prize": 1})


def test_a_parameter_in_single_precision():
    value = np.array([0.3], np.float32)
    slope = one(lambda x, p: x - np.exp(p), value).derivative(dparams={"p": 1})
    assert slope == pytest.approx(np.exp(float(value[0])), rel=1e-8)


def test_an_array_of_zeros_whose_entries_have_different_units():
    units = np.resize([1.0, 1e13, 1e-3], 60)
    problem = sk.NonlinearProblem(lambda x, p: x - np.exp(p / units), np.ones(60), params={"p": np.zeros(60)})
    assert solved(problem).adjoint(units)["p"] == pytest.approx(np.ones(60), rel=1e-6)


def test_a_large_parameter_takes_few_calls():
    calls = []

    def fun(x, p):
        calls.append(1)
        return x**2 - p - np.roll(p, 1)

    solver = solved(sk.NonlinearProblem(fun, np.ones(3000), params={"p": np.full(3000, 2.0)}))
    calls.clear()
    assert solver.adjoint(np.ones(3000))["p"] == pytest.approx(np.full(3000, 0.5), rel=1e-8)
    assert len(calls) < 150
