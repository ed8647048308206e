"""A Pyomo model is translated once, in time linear in its graph, and a later answer is never stale."""

import copy
import gc
import pickle
import weakref

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sparse_kipm as sk
from tests.interfaces.pyomo_models import Complementarity, by_plug_in, pyo, values
from tests.interfaces.test_routes import two_variables


@pytest.fixture
def walks(monkeypatch):
    """A list that gets an entry for each translation."""
    from sparse_kipm.interfaces.pyomo import translation

    calls, original = [], translation.Conditions
    monkeypatch.setattr(translation, "Conditions", lambda parts: calls.append(1) or original(parts))
    return calls


def market():
    """Strongly monotone for all values of the parameters, which stand in every kind of place."""
    m = pyo.ConcreteModel()
    m.p = pyo.Param(range(8), mutable=True, initialize=lambda m, k: [3, 0, 1, 2, 0, 1, 5, 2][k])
    m.x, m.total, m.level = pyo.Var(range(4), bounds=(None, m.p[6] + 1)), pyo.Var(), pyo.Var(initialize=1)
    m.level.fix()
    p, x = m.p, m.x
    m.cost = pyo.Expression(expr=(1 + p[2]) * x[0] + p[1] * x[0] * abs(x[0]) - pyo.floor(p[0]))
    m.sum = pyo.Constraint(expr=m.total == sum(x.values()) / (1 + p[3] ** 2))
    m.more = pyo.ConstraintList()
    m.first = Complementarity(expr=(x[0] >= -p[4], m.cost + m.total >= m.level))
    m.second = Complementarity(expr=(pyo.inequality(0, x[1], p[5]), x[1] + m.total - p[7] * m.level))
    m.third = Complementarity(expr=(x[2] >= 0, pyo.Expr_if(p[1] >= 1, 2 * x[2], x[2]) + m.total >= p[0]))
    m.fourth = Complementarity(expr=(x[3] >= 0, x[3] + p[4] * pyo.exp(x[3] / (1 + p[3])) + m.total >= 4))
    return m


VALUES = [
    *(lambda m, v, k=k: m.p[k].set_value(v) for k in range(8)),
    lambda m, v: m.level.fix(v),
    lambda m, v: m.x[0].setub(v),
    lambda m, v: m.x[3].setlb(v / 10),
    lambda m, v: setattr(m.x[0], "domain", pyo.NonNegativeReals if v else pyo.Reals),
    lambda m, v: m.p[6].set_value(np.inf),
]
STRUCTURES = [
    lambda m, v: m.cost.set_value(2 * m.x[0] - v),
    lambda m, v: m.sum.set_value(m.total == v * sum(m.x.values())),
    lambda m, v: m.third.set_value((m.x[2] >= 0, m.x[2] >= v)),
    lambda m, v: m.x[2].unfix() if m.x[2].fixed else m.x[2].fix(v),
    lambda m, v: (m.fourth.deactivate(), m.x[3].fix(v)),
    lambda m, v: m.level.fixed and (m.level.unfix(), m.more.add(m.level == v + 1)),
    lambda m, v: m.more.add(m.x[0] <= v + 1),
    lambda m, v: m.sum.deactivate(),
    lambda m, v: m.add_component(f"goal{len(m.component_map())}", pyo.Objective(expr=m.total)),
]


def outcome(model):
    try:
        return by_plug_in(model)[0], pytest.approx(values(model.x), abs=1e-6)
    except sk.InputError as error:
        return str(error), None


def changes(kinds):
    return st.lists(
        st.tuples(st.sampled_from(kinds), st.sampled_from([0, 0.5, 1, 3])), min_size=1, max_size=4
    )


@settings(max_examples=25)
@given(changes(VALUES + STRUCTURES))
def test_a_changed_model_has_the_answer_of_its_clone(steps):
    model = market()
    outcome(model)
    for change, value in steps:
        change(model, value)
        fresh = model.clone()
        status, x = outcome(model)
        assert outcome(fresh)[0] == status
        assert status != "solved" or values(fresh.x) == x


@pytest.mark.parametrize("change", STRUCTURES)
def test_each_change_of_structure_is_noticed(change, walks):
    model = market()
    before = outcome(model)
    change(model, 0.25)
    status = outcome(model)[0]
    assert status != "solved" or (len(walks) == 2 and values(model.x) != before[1])


def test_new_values_need_no_translation_and_give_the_right_answer(walks):
    m = market()
    for k, change in enumerate([lambda m, v: None, *VALUES]):
        change(m, 1.5 + k % 2)
        assert by_plug_in(m)[0] == "solved"
        x, p, total = values(m.x), values(m.p), m.total.value
        s = total + np.array(
            [
                pyo.value(m.cost) - m.level.value,
                x[1] - p[7] * m.level.value,
                (2 if p[1] >= 1 else 1) * x[2] - p[0],
                x[3] + p[4] * np.exp(x[3] / (1 + p[3])) - 4,
            ]
        )
        lb, ub = np.array([variable.bounds for variable in m.x.values()], dtype=float).T
        lb, ub = np.fmax(lb, [-p[4], 0, 0, 0]), np.fmin(ub, [np.inf, p[5], np.inf, np.inf])
        assert [*np.clip(s, x - ub, x - lb), total - x.sum() / (1 + p[3] ** 2)] == pytest.approx(
            [0] * 5, abs=1e-7
        )
    assert len(walks) == 1


def test_a_zero_parameter_removes_its_term_and_its_variable(walks):
    model = two_variables()
    model.t = pyo.Param(mutable=True, initialize=0)
    model.short = Complementarity(expr=(model.x >= 0, model.t * model.x * pyo.log(model.y) - model.x >= 1))
    # Only a linear model is proved infeasible.
    assert (by_plug_in(model)[0], model.y.value) == ("infeasible", None)
    model.t = 1
    with pytest.raises(sk.InputError, match="no row is left for y"):
        by_plug_in(model)
    assert len(walks) == 1


@pytest.mark.parametrize("term", [lambda x, t: x / t, lambda x, t: x**3 / t, lambda x, t: x + (t - 1) ** 0.5])
def test_a_value_that_leaves_a_number_undefined_is_refused_and_can_be_mended(term):
    model = two_variables()
    model.t = pyo.Param(mutable=True, initialize=1)
    model.entry = Complementarity(expr=(model.x >= 0, term(model.x, model.t) >= 1))
    for t in (1, 0, 1):
        model.t = t
        if t:
            assert (by_plug_in(model)[0], model.x.value) == ("solved", pytest.approx(1))
        else:
            with pytest.raises(sk.InputError, match=r"entry (cannot be evaluated|has a coefficient)"):
                by_plug_in(model)


def test_a_variable_that_is_freed_is_noticed_wherever_it_stands():
    model = two_variables(lambda x, y, z: (x >= 0, 2 * x - 4 * z >= 0))
    assert (by_plug_in(model)[0], model.x.value) == ("solved", pytest.approx(6))
    model.z.unfix()
    with pytest.raises(sk.InputError, match="no row is left for z"):
        by_plug_in(model)


def test_messages_follow_a_new_name():
    model = two_variables(lambda x, y, z: (x >= 0, -x >= 1))
    assert "pair[0]" in by_plug_in(model)[1]
    pair = model.pair
    model.del_component(pair)
    model.shortage = pair
    assert "shortage[0]" in by_plug_in(model)[1]


def test_the_translation_stays_out_of_copies_and_goes_with_the_model():
    model = pyo.ConcreteModel()
    model.x = pyo.Var()
    model.entry = Complementarity(expr=(model.x >= 0, model.x >= 2))
    by_plug_in(model)
    for other in (copy.deepcopy(model), pickle.loads(data := pickle.dumps(model))):
        other.x.setlb(3)
        assert (by_plug_in(other)[0], other.x.value, model.x.value) == ("solved", 3, 2)
    assert b"sparse_kipm.interfaces" not in data
    gone = weakref.ref(model)
    del model
    gc.collect()
    assert gone() is None


@pytest.mark.parametrize("named", [True, False])
@pytest.mark.parametrize(
    "step", [lambda e: (e + e) / 2, lambda e: pyo.sqrt(e * e)], ids=["linear", "nonlinear"]
)
def test_a_shared_node_is_translated_once(named, step):
    """As a tree, this graph of 200 nodes has 2^60."""
    model = two_variables()
    model.x.value, model.weight = 1, pyo.Param(mutable=True, initialize=3)
    model.stage = pyo.Expression(range(60))
    expression, weight = 2 * model.x, model.weight
    for k in range(60):
        expression, weight = step(expression), step(weight)
        if named:
            model.stage[k] = expression
            expression = model.stage[k]
    model.entry = Complementarity(expr=(model.x >= 0, expression >= weight))
    assert (by_plug_in(model)[0], model.x.value) == ("solved", pytest.approx(1.5))


def test_a_constraint_without_a_free_variable_only_has_to_hold():
    model = two_variables(lambda x, y, z: (x >= 0, x >= 2))
    model.limit = pyo.Constraint([0, 1], rule=lambda m, i: m.z <= 4 if i else pyo.Constraint.Feasible)
    assert (by_plug_in(model)[0], model.x.value) == ("solved", pytest.approx(2))
    model.z.fix(5)
    with pytest.raises(sk.InputError, match=r"limit\[1\] does not hold"):
        by_plug_in(model)


def test_what_a_reference_lists_again_counts_once():
    model = pyo.ConcreteModel()
    model.firm = pyo.Block([1, 2])
    for k, firm in model.firm.items():
        firm.x, firm.y = pyo.Var(), pyo.Var()
        firm.entry, firm.link = (
            Complementarity(expr=(firm.x >= 0, firm.y >= k)),
            pyo.Constraint(expr=firm.x == firm.y),
        )
    model.entries, model.links = pyo.Reference(model.firm[:].entry), pyo.Reference(model.firm[:].link)
    model.firms, model.output = pyo.Reference(model.firm[:]), pyo.Reference(model.firm[:].x)
    assert (by_plug_in(model)[0], values(model.output)) == ("solved", pytest.approx([1, 2]))
