"""The plug-in and the .nl file give a model the same meaning."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sparse_kipm as sk
from tests.interfaces.pyomo_models import ROUTES, Complementarity, pyo, values, write_nl

every_route = pytest.mark.parametrize("route", ROUTES)


def random_model(seed, nonlinear):
    """A strongly monotone model with declared bounds, fixed variables and infinite capacities."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(2, 6))
    B = rng.normal(size=(n, n))
    M, q = (B @ B.T + np.eye(n) + B - B.T).tolist(), (3 * rng.normal(size=n)).tolist()
    m = pyo.ConcreteModel()
    m.x, m.w, m.equations = pyo.Var(range(n)), pyo.Var(range(n)), pyo.ConstraintList()
    m.rent = pyo.Var(range(n))
    lb, ub, pairs = np.zeros(n), np.full(n, np.inf), []

    def function(x, i):
        return sum(M[i][j] * x[j] for j in range(n)) + q[i] + (x[i] ** 3 if nonlinear else 0)

    for i, x in m.x.items():
        F, side = function(m.x, i), x >= 0
        kind = rng.choice(["plain", "fixed", "declared", "upper", "capacity", "slack", "scaled", "free"])
        if kind == "fixed" and i:
            lb[i] = ub[i] = rng.choice([0.0, 1.5])
            x.fix(lb[i])
        elif kind == "declared":
            ub[i] = rng.choice([0.5, np.inf])
            x.setub(ub[i])
        elif kind == "upper":
            lb[i], ub[i], side, F = -np.inf, 1, x <= 1, -F
        elif kind == "capacity":
            ub[i], F = rng.choice([0.5, np.inf]), F + m.rent[i]
            pairs.append((m.rent[i] >= 0, float(ub[i]) - x >= 0))
        elif kind == "slack":
            m.equations.add(m.w[i] == F)
            F = m.w[i]
        elif kind == "scaled":
            lb[i], side = 1 / 3, 3 * x >= 1
        elif kind == "free":
            lb[i] = -np.inf
            m.equations.add(F == 0)
            continue
        pairs.append((side, F >= 0))
    # Pyomo fails to write a pair whose second side is a fixed variable.
    pairs = [pair if pair[0].is_fixed() else pair[:: rng.choice([-1, 1])] for pair in pairs]
    m.pair = Complementarity(range(len(pairs)), rule=lambda m, k: pairs[k])
    return m, lambda x: np.array([function(x, i) for i in range(n)]), lb, ub


@settings(max_examples=50)
@given(st.integers(0, 10**6), st.booleans())
def test_both_routes_find_the_one_solution(seed, nonlinear):
    found = []
    for route in ROUTES.values():
        model, function, lb, ub = random_model(seed, nonlinear)
        status, message = route(model)
        x = values(model.x)
        assert status == "solved"
        assert np.clip(function(x), x - ub, x - lb) == pytest.approx(0, abs=1e-6)
        failing = np.where(x > 0, np.abs(function(x)), -function(x))[lb == ub] > 1e-4
        assert ("unbalanced" in message) == failing.any()
        found.append(x)
    assert found[0] == pytest.approx(found[1], abs=1e-6)


def two_variables(*pairs, **declared):
    m = pyo.ConcreteModel()
    m.x, m.y, m.z = pyo.Var(**declared), pyo.Var(), pyo.Var()
    m.z.fix(3)
    m.pair = Complementarity(range(len(pairs)), rule=lambda m, i: pairs[i](m.x, m.y, m.z))
    return m


@every_route
def test_a_pair_with_a_fixed_side_is_kept_where_a_variable_needs_it(route):
    model = two_variables(lambda x, y, z: (z >= 0, x - y >= 0), lambda x, y, z: (y >= 0, y >= 2))
    status, message = ROUTES[route](model)
    assert (status, model.x.value, "drops" in message) == ("solved", pytest.approx(2), False)


def test_a_fixed_variable_may_be_the_second_side(caplog):
    model = two_variables(lambda x, y, z: (x - y >= 0, z >= 0), lambda x, y, z: (y >= 0, y >= 2))
    ROUTES["plug-in"](model)
    assert (model.x.value, caplog.text) == (pytest.approx(2), "")


@every_route
def test_a_dropped_pair_is_named_with_its_residual(route):
    model = two_variables(lambda x, y, z: (z >= 0, x + y >= 100), lambda x, y, z: (y >= 0, y >= 2))
    model.x.value = 5
    model.more = Complementarity(expr=(model.z >= 1, model.y**2 >= 0))
    model.most = Complementarity(expr=(model.z >= 2, model.y >= 2 * model.y - 7))
    status, message = ROUTES[route](model)
    assert (status, model.x.value, model.y.value) == ("solved", 5, pytest.approx(2))
    assert re.search(
        r"drops its condition.*pair\[0\]\S* \(s = -93\), most\S* \(s = 5\), more\S* \(s = 4\)", message
    )


@every_route
@pytest.mark.parametrize("money", [1.0, 1e11])
@pytest.mark.parametrize("leak", [0.0, 0.02])
def test_an_unbalanced_model_is_told_by_its_numeraire(route, money, leak, caplog):
    m, shares = pyo.ConcreteModel(), [0.2, 0.3, 0.5]
    m.price, m.income = pyo.Var(range(3), initialize=1), pyo.Var(initialize=money)
    m.price[0].fix(1)
    m.market = Complementarity(
        range(3), rule=lambda m, g: (m.price[g] >= 0, money / 3 - shares[g] * m.income / m.price[g] >= 0)
    )
    m.budget = pyo.Constraint(expr=m.income == (1 - leak) * money / 3 * sum(m.price.values()))
    status, message = ROUTES[route](m)
    assert status == "solved"
    assert ("unbalanced" in message, "market[0]" in message) == (bool(leak),) * 2
    assert ("market[0]" in caplog.text) == (bool(leak) and route == "plug-in")


@every_route
@pytest.mark.parametrize("order", [1, -1])
def test_a_variable_in_two_pairs_is_named_with_the_one_in_none(route, order):
    model = two_variables(
        lambda x, y, z: (x >= 0, 2 * x + y >= 2), lambda x, y, z: (x >= 0, x + 3 * y + 1 >= 0)[::order]
    )
    message = ROUTES[route](model)[1]
    assert re.search(
        r"x is the variable of more than one pair: pair\[0\]\S*, pair\[1\].* left for y;", message
    )


@every_route
@pytest.mark.parametrize(
    "second",
    [
        lambda x, y, z: (y >= 0, x >= 0),
        lambda x, y, z: (2 * y + x >= 1, x <= 1),
        lambda x, y, z: (x <= 1, 2 * y + x >= 1),
    ],
)
def test_a_second_limit_on_a_variable_is_no_slip(route, second):
    status, message = ROUTES[route](two_variables(lambda x, y, z: (x >= 0, 2 * x + y >= 4), second))
    assert (status, "more than one" in message) == ("solved", False)


def test_a_dropped_pair_is_logged_and_needs_no_value(tmp_path, caplog):
    pairs = [lambda x, y, z: (z >= 0, y + 1 / (z - 3) >= 0), lambda x, y, z: (y >= 0, y >= 2)]
    assert ROUTES["plug-in"](two_variables(*pairs))[0] == "solved"
    pairs[0] = lambda x, y, z: (z >= 0, y >= 2)
    assert sk.solve(sk.read(write_nl(two_variables(*pairs), tmp_path / "m.nl"))).success
    assert re.search(r"fail here: pair\[0\] \(s = nan\)(.|\n)*Dropped pair\[0\]", caplog.text)


@every_route
@pytest.mark.parametrize(("capacity", "expected"), [(1, (1, 1)), (np.inf, (2, 0))])
@pytest.mark.parametrize(
    "limit",
    [
        lambda x, rent, most: (rent >= 0, x <= most),
        lambda x, rent, most: (2 * x <= 2 * most, rent >= 0),
        lambda x, rent, most: (most - x >= 0, 3 * rent >= 0),
        lambda x, rent, most: (3 * rent >= 0, most - x >= 0),
        lambda x, rent, most: (3 * rent >= 0, 2 * x <= 2 * most),
    ],
)
def test_a_capacity_may_be_infinite(route, limit, capacity, expected):
    model = two_variables(lambda x, y, z: (x >= 0, x + y >= 2), lambda x, y, z: limit(x, y, capacity))
    assert ROUTES[route](model)[0] == "solved"
    assert (model.x.value, model.y.value) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("lower", "upper", "expected"), [(0, np.inf, 2), (-np.inf, 1, 1), (-np.inf, np.inf, 2)]
)
def test_a_box_may_be_endless(lower, upper, expected):
    model = two_variables(lambda x, y, z: (pyo.inequality(lower, x, upper), x - 2))
    assert (ROUTES["plug-in"](model)[0], model.x.value) == ("solved", pytest.approx(expected))


def test_a_box_that_pyomo_garbles_is_refused():
    def build():
        return two_variables(lambda x, y, z: (pyo.inequality(0, 2 * x, 6), x - 2))

    assert (ROUTES["plug-in"](model := build())[0], model.x.value) == ("solved", pytest.approx(2))
    with pytest.raises(sk.InputError, match=r"pair\[0\].c is a pair without bounds.*double inequality"):
        ROUTES["file"](build())


@pytest.mark.parametrize("pairs", [[], [lambda x, y, z: (z >= 0, x >= 1 + x / 9)]])
def test_a_box_that_pyomo_leaves_out_is_refused(pairs):
    model = two_variables(*pairs, bounds=(0, 6))
    model.what_is_left = pyo.Constraint(expr=model.y == model.x - 2)
    with pytest.raises(sk.InputError, match="double inequality"):
        ROUTES["file"](model)


@every_route
def test_declared_bounds_join_the_first_pair_of_their_variable(route):
    pairs = (lambda x, y, z: (y >= 1, x >= 0), lambda x, y, z: (x >= 0, x + y >= 1.5))
    model = two_variables(*pairs, bounds=(1, None))
    model.y.value = 5
    # With the bound in the second pair, x = y = 1 would be a solution.
    assert ROUTES[route](model)[0] != "solved"
