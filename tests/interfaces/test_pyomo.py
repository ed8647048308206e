import io
import json
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sparse_kipm as sk
from sparse_kipm.interfaces.modelling import ModelSolver
from sparse_kipm.io.ampl import nl
from sparse_kipm.modelling.reduction import make_square
from tests.interfaces.pyomo_models import (
    PRICES,
    SPELLINGS,
    Complementarity,
    pyo,
    spelled,
    transport,
    values,
    write_nl,
)

Ending = pyo.TerminationCondition


def solve(model, **keywords):
    return pyo.SolverFactory("sparse_kipm").solve(model, **keywords)


def scalar_model(*pairs, **declared):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(**declared), pyo.Var()
    m.pair = Complementarity(range(len(pairs)), rule=lambda m, i: pairs[i](m.x, m.y))
    return m


def planted(rng, n):
    """A positive definite, nonsymmetric problem and its one solution."""
    B = rng.normal(size=(n, n)) * (rng.random((n, n)) < 0.6)
    M = B @ B.T + np.eye(n) + B - B.T
    x, s = np.maximum(np.multiply.outer([1, -1], rng.normal(size=n)), 0)
    return M, s - M @ x, x


def test_transport_is_solved_and_the_model_keeps_its_form():
    model = transport()
    components = [component.name for component in model.component_objects(descend_into=True)]
    results = solve(model)
    assert pyo.check_optimal_termination(results)
    assert values(model.price) == pytest.approx(PRICES)
    assert not model.price[0].stale
    assert [component.name for component in model.component_objects(descend_into=True)] == components
    assert not model.profit[0, 0].component_map()


@settings(max_examples=60)
@given(st.lists(st.sampled_from(SPELLINGS), min_size=1, max_size=6), st.integers(0, 999))
def test_every_spelling_gives_the_same_answer_by_both_routes(tmp_path_factory, spellings, seed):
    M, q, x = planted(np.random.default_rng(seed), len(spellings))
    model = spelled(M, q, spellings)
    assert pyo.check_optimal_termination(solve(model))
    assert values(model.x) == pytest.approx(x, abs=1e-6)

    square = nl.read(write_nl(spelled(M, q, spellings), tmp_path_factory.mktemp("nl") / "m.nl")).square
    outcome = ModelSolver(square, {}).solve()
    found = {square.model.variable_name(j): value for j, value in enumerate(outcome.values)}
    assert outcome.result.success
    assert [found[f"x[{i}]"] for i in range(len(x))] == pytest.approx(x, abs=1e-6)


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_comes_back_as_the_same_matrix(spelling, tmp_path):
    from sparse_kipm.interfaces.pyomo.translation import translate

    M, q = 4 * np.eye(3) + [[0, 1, 2], [-1, 0, 1], [3, 1, 0]], np.array([-1.0, 2, -3])
    model = spelled(M, q, [spelling] * 3)
    square = make_square(translate(model).model)
    from_file = sk.read(write_nl(spelled(M, q, [spelling] * 3), tmp_path / "m.nl"))
    for problem in (square.problem(square.variable_name, guarded=True), from_file):
        order = [problem.names.index(f"x[{i}]") for i in range(3)]
        assert problem.n == 3
        assert (problem.M.toarray()[np.ix_(order, order)] == M).all()
        assert (problem.q[order] == q).all()
        assert (problem.lb == 0).all()


@pytest.mark.parametrize(("target", "expected"), [(-5, 1), (2, 2), (9, 3)])
@pytest.mark.parametrize(
    ("pair", "declared"),
    [
        (lambda x, t: (pyo.inequality(1, x, 3), x - t), {}),
        (lambda x, t: (x - t, pyo.inequality(1, x, 3)), {}),
        (lambda x, t: (pyo.inequality(-6, -2 * x, -2), t - x), {}),
        (lambda x, t: (x >= 1, x - t >= 0), {"bounds": (None, 3)}),
        (lambda x, t: (x <= 3, t - x >= 0), {"bounds": (1, None)}),
    ],
)
def test_box_pairs(pair, declared, target, expected):
    model = scalar_model(lambda x, y: pair(x, target), **declared)
    solve(model)
    assert model.x.value == pytest.approx(expected)


def test_a_pair_of_two_variables_leaves_the_other_pair_its_own():
    model = scalar_model(lambda x, y: (y >= 0, x <= 2), lambda x, y: (x >= 0, x - 5 + y >= 0))
    solve(model)
    assert (model.x.value, model.y.value) == pytest.approx((2, 3))


def test_a_fixed_variable_drops_its_condition():
    model = scalar_model(lambda x, y: (x >= 0, x + y >= 100), lambda x, y: (y >= 0, 2 * y - x >= 0))
    model.x.fix(4)
    solve(model)
    assert (model.x.value, model.y.value) == pytest.approx((4, 2))


def test_blocks_parameters_expressions_and_a_second_solve():
    m = pyo.ConcreteModel()
    m.level = pyo.Param(mutable=True, initialize=10)
    m.market = pyo.Block()
    m.price, m.market.output = pyo.Var(), pyo.Var()
    m.asked = pyo.Expression(expr=m.level - m.market.output)
    m.clears = pyo.Constraint(expr=m.price == m.asked)
    m.market.entry = Complementarity(expr=(m.market.output >= 0, 2 + m.market.output >= m.price))
    m.off = Complementarity(expr=(m.price >= 0, m.price**2 >= 1))
    m.off.deactivate()
    m.nothing = pyo.Objective(expr=0)
    for level, price in ((10, 6), (1, 1)):
        m.level = level
        solve(m)
        assert m.price.value == pytest.approx(price)


def test_an_equation_in_a_pair_is_an_equation_with_a_warning(caplog):
    model = scalar_model(lambda x, y: (x + 2 == 0, x >= 0), lambda x, y: (y, x + y == 1))
    solve(model)
    assert (model.x.value, model.y.value) == pytest.approx((-2, 3))
    assert "pair[0] complements an equation" in caplog.text


def test_the_bounds_of_an_unpaired_variable_hold():
    model = scalar_model(lambda x, y: (y >= 0, y - 1 >= 0), within=pyo.NonNegativeReals)
    model.level = pyo.Param(mutable=True, initialize=3)
    model.balance = pyo.Constraint(expr=model.x + 2 * model.y == model.level)
    assert pyo.check_optimal_termination(solve(model))
    assert model.x.value == pytest.approx(1)
    model.level = 1
    results = solve(model)
    assert results.solver.termination_condition == Ending.infeasible
    assert "x >= 0" in results.solver.message


def test_an_unpaired_bound_chooses_among_solutions():
    model = scalar_model(lambda x, y: (y >= 0, 2 - y >= 0), bounds=(1, None))
    model.balance = pyo.Constraint(expr=model.x == model.y)
    assert pyo.check_optimal_termination(solve(model))
    assert model.x.value == pytest.approx(2)


def test_infeasible_names_the_conditions():
    results = solve(transport(elastic=False))
    assert results.solver.termination_condition == Ending.infeasible
    assert results.solver.status == pyo.SolverStatus.warning
    assert all(name in results.solver.message for name in ("supply[0]", "demand[1]"))


@pytest.mark.parametrize(
    ("keywords", "ending"),
    [
        ({"options": {"max_iter": 1}}, Ending.maxIterations),
        ({"options_string": "max_iter=1"}, Ending.maxIterations),
        ({"timelimit": 0}, Ending.maxTimeLimit),
    ],
)
def test_limits(keywords, ending):
    results = solve(transport(), **keywords)
    assert results.solver.termination_condition == ending
    assert not pyo.check_optimal_termination(results)
    assert any(f"holding: {name}[" in results.solver.message for name in ("profit", "supply", "demand"))


def test_a_solution_can_be_loaded_later():
    model = transport()
    with pyo.SolverFactory("sparse_kipm") as solver:
        assert solver.available()
        results = solver.solve(model, load_solutions=False)
    assert model.price[0].value is None
    results.write(ostream=(text := io.StringIO()))
    assert "optimal" in text.getvalue()
    model.solutions.load_from(results)
    assert values(model.price) == pytest.approx(PRICES)


def test_a_loaded_solution_can_be_stored():
    model = transport()
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    model.year = pyo.Var(initialize=2030)
    model.year.fix()
    results = solve(model)
    model.price[1].value = 0
    model.solutions.select()
    assert (len(results.solution), results.solver.time > 0) == (0, True)
    assert model.price[1].value == pytest.approx(7)
    assert model.dual[model.demand[0]] == pytest.approx(8)
    model.solutions.store_to(results)
    assert results.solution(0).variable["price[1]"]["Value"] == pytest.approx(7)
    assert results.solution(0).variable["year"]["Value"] == 2030


def test_a_block_is_solved_alone():
    outer = pyo.ConcreteModel()
    outer.market = pyo.Block([0, 1], rule=lambda block, k: transport(elastic=bool(k)))
    assert pyo.check_optimal_termination(solve(outer.market[1]))
    assert values(outer.market[1].price) == pytest.approx(PRICES)


def test_the_pyomo_command_finds_the_solver(tmp_path):
    # A checkout that was installed earlier lacks the entry point, so it is declared beside the model.
    root = Path(__file__).parents[2]
    entries = tomllib.loads((root / "pyproject.toml").read_text())["project"]["entry-points"]["pyomo.command"]
    (tmp_path / "entry-1.dist-info").mkdir()
    (tmp_path / "entry-1.dist-info/METADATA").write_text("Name: entry\nVersion: 1\n")
    (tmp_path / "entry-1.dist-info/entry_points.txt").write_text(
        f"[pyomo.command]\nx = {entries['sparse_kipm']}"
    )
    (tmp_path / "market.py").write_text(
        "from pyomo.environ import *\nfrom pyomo.mpec import Complementarity\n"
        "model = ConcreteModel()\nmodel.x = Var()\n"
        "model.pair = Complementarity(expr=(inequality(0, model.x, 3), model.x - 5))\n"
    )
    words = "solve market.py --solver=sparse_kipm --solver-options=tol=1e-9 --save-results=out.json"
    command = [sys.executable, "-m", "pyomo.scripting.pyomo_main", *words.split()]
    subprocess.run(command, cwd=tmp_path, check=True, timeout=120)
    assert json.loads((tmp_path / "out.json").read_text())["Solution"][1]["Variable"]["x"]["Value"] == 3


@pytest.mark.skipif(sys.modules["pyomo.version"].version_info < (6, 10), reason="it has another form before")
def test_the_second_interface():
    from pyomo.contrib.solver.common.factory import SolverFactory
    from pyomo.contrib.solver.common.results import TerminationCondition
    from pyomo.contrib.solver.common.util import NoOptimalSolutionError

    solver, model, log = SolverFactory("sparse_kipm"), transport(), io.StringIO()
    results = solver.solve(model, load_solutions=False, tee=log, solver_options={"tol": 1e-9})
    assert (bool(solver.available()), model.price[0].value) == (True, None)
    assert "residual" in log.getvalue() == results.solver_log
    assert results.solution_loader.get_vars([model.price[0]])[model.price[0]] == pytest.approx(8)
    assert results.solution_loader.get_duals()[model.demand[1]] == pytest.approx(7)
    pyo.assert_optimal_termination(solver.solve(model, time_limit=60, threads=1))
    assert values(model.price) == pytest.approx(PRICES)
    with pytest.raises(NoOptimalSolutionError, match="supply"):
        solver.solve(transport(elastic=False))
    results = solver.solve(transport(elastic=False), raise_exception_on_nonoptimal_result=False)
    assert results.termination_condition == TerminationCondition.provenInfeasible


def test_tee_shows_the_iterations(capsys):
    solve(transport(), tee=True)
    assert "residual" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda m: m.add_component("c", pyo.Constraint(expr=pyo.floor(m.x) == m.y)), "c .* operator floor"),
        (lambda m: m.add_component("c", pyo.Constraint(expr=m.x <= 1)), "c is an inequality"),
        (lambda m: m.add_component("c", pyo.Constraint(expr=m.x == 1)), "no variable is left for c"),
        (lambda m: m.add_component("c", pyo.Constraint(expr=np.nan * m.x == m.y)), "c has a coefficient"),
        (lambda m: m.add_component("o", pyo.Objective(expr=m.x)), "o is an objective"),
        (lambda m: m.add_component("p", Complementarity(expr=(m.y >= 0, m.x))), "p has 1 finite bound"),
        (lambda m: m.add_component("p", Complementarity(expr=(m.y >= 0, True))), "p cannot be read"),
        (
            lambda m: m.add_component("p", Complementarity(expr=(m.y >= 0, m.x + m.z >= 0))),
            "no row is left for z",
        ),
        (lambda m: m.add_component("s", pyo.SOSConstraint(var=m.many, sos=1)), "s is a SOSConstraint"),
        (lambda m: m.add_component("c", pyo.Constraint(expr=m.unset * m.y == 1)), "c cannot be evaluated"),
        (lambda m: setattr(m.x, "domain", pyo.Binary), "x is an integer variable"),
        (lambda m: m.x.setub(-1), "no value of x"),
        (lambda m: m.pair.deactivate(), "no conditions"),
    ],
)
def test_refusals_name_the_component(spoil, message):
    model = scalar_model(lambda x, y: (x >= 0, 2 * x - 1 >= 0))
    model.z, model.many, model.unset = pyo.Var(), pyo.Var([1, 2]), pyo.Param(mutable=True)
    spoil(model)
    with pytest.raises(sk.InputError, match=message):
        solve(model)


@pytest.mark.parametrize(
    ("model", "keywords", "message"),
    [
        (transport, {"tol": 1e-6}, "options="),
        (transport, {"options": {"toll": 1}}, "did you mean 'tol'"),
        (pyo.AbstractModel, {}, "create_instance"),
        (lambda: "model.nl", {}, "not a str"),
    ],
)
def test_bad_calls(model, keywords, message):
    with pytest.raises(sk.InputError, match=message):
        solve(model(), **keywords)
