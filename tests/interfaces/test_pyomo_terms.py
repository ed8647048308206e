"""Nonlinear Pyomo models, by the plug-in and through a file."""

import json
import runpy
from pathlib import Path

import numpy as np
import pytest

import sparse_kipm as sk
from sparse_kipm.cli import main
from sparse_kipm.io.ampl import nl
from sparse_kipm.modelling.reduction import make_square
from tests.interfaces.pyomo_models import ROUTES, Complementarity, pyo, values, write_nl
from tests.interfaces.test_ampl import path_solver
from tests.interfaces.test_routes import every_route, two_variables

EXAMPLES = Path(__file__).parents[2] / "examples"
FUNCTIONS = [
    "exp",
    "log",
    "log10",
    "sqrt",
    "sin",
    "cos",
    "tan",
    "sinh",
    "cosh",
    "tanh",
    "asin",
    "acos",
    "atan",
]
EXPRESSIONS = [
    *(lambda x, y, z, name=name: getattr(pyo, name)(x * y) for name in [*FUNCTIONS, "asinh", "atanh"]),
    lambda x, y, z: pyo.acosh(x + z),
    lambda x, y, z: x**y - z**x / (1 + y) ** z,
    lambda x, y, z: -abs(x - y) * pyo.floor(z / 2) + (2 * x + 3 * y - z) * (x - 1),
    lambda x, y, z: pyo.Expr_if(x >= y, pyo.log(x + y), x * y),
    lambda x, y, z: pyo.Expr_if(pyo.inequality(0, x, y), x**2, y) + pyo.Expr_if(x == y, 1, y**3),
    lambda x, y, z: pyo.Expr_if(x < 0.3, x, y) * pyo.Expr_if(z >= 1, x, 0),
]


def both_squares(build, folder):
    from sparse_kipm.interfaces.pyomo.translation import translate

    return make_square(translate(build()).model), nl.read(write_nl(build(), folder / "m.nl")).square


@pytest.mark.parametrize("expression", EXPRESSIONS)
def test_values_and_slopes_are_those_of_pyomo(tmp_path, expression):
    def build():
        model = two_variables()
        model.x.value, model.y.value = 0.3, 0.8
        model.shared = pyo.Expression(expr=expression(model.x, model.y, model.z) + model.y)
        model.first = Complementarity(expr=(model.x >= 0, model.shared >= 0))
        model.second = Complementarity(expr=(model.y >= 0, model.shared * model.shared <= 0))
        return model

    def rows(x, y):
        model = build()
        model.x.value, model.y.value = x, y
        return np.array([pyo.value(model.shared), -(pyo.value(model.shared) ** 2)])

    slopes = np.transpose([rows(0.3 + 1e-7, 0.8), rows(0.3, 0.8 + 1e-7)] - rows(0.3, 0.8)) / 1e-7
    for square in both_squares(build, tmp_path):
        problem = square.problem(square.variable_name, guarded=True)
        assert sorted(problem.names) == ["x", "y"]
        order, system = np.argsort(problem.names), square.system(problem)
        point = square.start(problem, square.model.start)
        assert system.function(point)[order] == pytest.approx(rows(0.3, 0.8), rel=1e-13)
        assert system.jacobian(point).toarray()[np.ix_(order, order)] == pytest.approx(slopes, abs=1e-5)


@every_route
@pytest.mark.parametrize(
    ("bounds", "start", "root"), [((0, None), -5, 2), ((None, -1), 5, -2), ((1, 9), None, 2)]
)
def test_declared_bounds_choose_among_roots(route, bounds, start, root):
    model = two_variables(bounds=bounds)
    model.x.set_value(start, skip_validation=True)
    model.square = pyo.Constraint(expr=model.x**2 == 4)
    assert (ROUTES[route](model)[0], model.x.value) == ("solved", pytest.approx(root))


@every_route
def test_a_bound_is_no_excuse_for_an_equation(route):
    model = two_variables(bounds=(3, None))
    model.square = pyo.Constraint(expr=model.x**2 == 4)
    assert ROUTES[route](model, max_iter=100)[0] not in ("solved", "infeasible")


def test_an_interrupt_ends_all_solves():
    def interrupt(_):
        calls.append(1)
        raise KeyboardInterrupt

    model, calls = two_variables(bounds=(1, None)), []
    model.square = pyo.Constraint(expr=model.x**2 == 4)
    assert (ROUTES["plug-in"](model, callback=interrupt)[0], calls) == ("userInterrupt", [1])


@every_route
def test_a_slack_gets_its_value_and_keeps_its_bounds(route):
    model = two_variables(lambda x, y, z: (x >= 0, y >= 0), bounds=(1, None))
    model.slack = pyo.Constraint(expr=model.x == (model.y - 2) ** 2)
    model.y.value = 2
    # y = 2 would solve the pair, but x could not be 0.
    ROUTES[route](model)
    assert (model.x.value, model.y.value) == pytest.approx((4, 0))


@every_route
def test_a_pair_of_two_nonlinear_expressions(route):
    model = two_variables(lambda x, y, z: (pyo.exp(x) >= 2, x**3 + x >= 10))
    assert (ROUTES[route](model)[0], model.x.value) == ("solved", pytest.approx(2))


def test_a_long_chain_of_named_expressions():
    model = two_variables()
    model.stock = pyo.Expression(range(1500))
    for t in model.stock:
        model.stock[t] = 0.5 * model.stock[t - 1] + model.x if t else 2 * model.x
    model.level = Complementarity(expr=(model.x >= 0, model.stock[1499] >= 6))
    assert (ROUTES["plug-in"](model)[0], model.x.value) == ("solved", pytest.approx(3))


def test_the_general_equilibrium_by_every_route(tmp_path, capsys):
    plain = runpy.run_path(str(EXAMPLES / "general_equilibrium.py"))["result"]
    example = runpy.run_path(str(EXAMPLES / "pyomo_general_equilibrium.py"))
    model, shown = example["m"], example["shown"]
    assert values(shown) == pytest.approx(plain.x, rel=1e-6)

    for variable in shown.values():
        variable.value = 1
    path = write_nl(model.clone(), tmp_path / "m.nl")
    results = path_solver().solve(model)
    assert pyo.check_optimal_termination(results)
    assert "unbalanced" not in results.solver.message
    assert values(shown) == pytest.approx(plain.x, rel=1e-6)

    answer = tmp_path / "answer.json"
    assert main(["solve", str(path), "--output", str(answer)]) == 0
    saved = json.loads(answer.read_text())
    found = dict(zip(saved["names"], saved["x"], strict=True))
    assert (len(found), found["pay[capital]"]) == (7, pytest.approx(plain.x[2], rel=1e-6))
    capsys.readouterr()
    assert main(["solve", str(path), "--x0", str(answer), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["iterations"] == 0
    with pytest.raises(sk.InputError, match="is nonlinear"):
        sk.read(path)
