import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sparse_kipm as sk
from tests.parametric.models import market, market_price, market_problem, solved

GOODS = pd.Index(["wheat", "rye"], name="good")
PLACES = pd.MultiIndex.from_tuples([("north", 1), ("south", 1), ("south", 2)], names=["region", "year"])
TABLE = pd.DataFrame(1.0, GOODS, PLACES)
COST = np.arange(6.0).reshape(2, 3)


@settings(max_examples=15)
@given(st.lists(st.lists(st.integers(0, 3), max_size=3), min_size=1, max_size=4))
def test_blocks_of_any_shape(shapes):
    random = np.random.default_rng(0)
    roots = {f"b{k}": random.uniform(1, 2, shape) for k, shape in enumerate(shapes)}

    def fun(v):
        assert all(np.shape(v[key]) == root.shape for key, root in roots.items())
        return {key: v[key] ** 2 - roots[key] ** 2 for key in reversed(roots)}

    result = sk.solve(sk.NonlinearProblem(fun, {key: np.ones_like(root) for key, root in roots.items()}))
    assert result.x == pytest.approx(np.concatenate([root.ravel() for root in roots.values()]))
    for key, root in roots.items():
        assert np.shape(result.variables[key]) == np.shape(result.conditions[key]) == root.shape
        np.testing.assert_allclose(result.variables[key], root)


def test_the_answer_has_the_labels_and_level_names():
    result = pickle.loads(pickle.dumps(sk.solve(market_problem(TABLE, COST))))
    pd.testing.assert_frame_equal(
        result.variables["price"], pd.DataFrame(market_price(COST, 8), GOODS, PLACES)
    )
    pd.testing.assert_frame_equal(result.conditions["output"], 0 * TABLE, atol=1e-8)
    assert result.names[7] == result.to_frame().index[7] == "price[wheat, south, 1]"
    price = result.variables["price"]
    price.iloc[0, 0] = -1
    assert result.x.min() > 0


def test_a_start_without_blocks_is_answered_in_its_form():
    start = pd.Series(1.0, GOODS, name="price")
    result = sk.solve(sk.NonlinearProblem(lambda x: x - [2, 3], start))
    pd.testing.assert_series_equal(result.variables, start * [2, 3])
    named = sk.solve(sk.NonlinearProblem(lambda x: x - [2, 3], start, names=["rye", "wheat"]))
    assert named.variables.to_dict() == pytest.approx({"rye": 2, "wheat": 3})
    assert sk.solve(sk.NonlinearProblem(lambda x: x - 2, 1.0)).variables == pytest.approx(2)
    assert list(sk.solve([[1.0]], [-2]).variables) == [2]


def test_bounds_and_conditions_are_matched_by_label():
    shuffled = pd.DataFrame(COST / 10, GOODS, PLACES).iloc[::-1, [2, 0, 1]].swaplevel(axis=1)
    result = sk.solve(sk.NonlinearProblem(lambda v: {"a": v["a"] - 9}, {"a": TABLE}, ub={"a": shuffled}))
    assert result.x == pytest.approx(COST.ravel() / 10)

    def fun(v):
        return {"a": pd.Series(v["a"] - [2, 3], GOODS)[::-1]}

    assert sk.solve(sk.NonlinearProblem(fun, {"a": pd.Series(1.0, GOODS)})).x == pytest.approx([2, 3])


def test_an_index_of_shuffled_numbers_is_a_label():
    start, most = pd.Series(1.0, [2, 0, 1]), pd.Series([3.0, 4.0, 5.0])
    problem = sk.NonlinearProblem(lambda v: {"a": v["a"] - 9}, {"a": start}, ub={"a": most})
    assert list(problem.ub) == [5, 3, 4]


def test_a_dict_by_label_sets_some_entries():
    cost = pd.Series([2.0, 3.0], GOODS)
    problem = sk.NonlinearProblem(
        lambda v, cost: {"a": v["a"] - cost, "b": v["b"] - 9},
        {"a": cost, "b": TABLE},
        ub={"b": {("rye", TABLE.columns[1]): 4}},
        params={"cost": cost},
    )
    solver = solved(problem)
    solver.update(params={"cost": {"rye": 5}}, ub={"b": {("wheat", TABLE.columns[2]): 6}})
    found = solver.solve().variables
    assert found["a"].to_dict() == pytest.approx({"wheat": 2, "rye": 5})
    assert found["b"].to_numpy() == pytest.approx(np.array([[9, 9, 6], [9, 4, 9]]))
    assert solver.derivative(dparams={"cost": {"rye": 2}})["a"].tolist() == pytest.approx([0, 2])
    assert solver.adjoint({"a": {"wheat": 3}})["cost"].tolist() == pytest.approx([3, 0])


@pytest.mark.parametrize("dtype", [float, "Float64"])
def test_what_pandas_holds_as_missing_is_no_bound(dtype, caplog):
    some = pd.Series({"rye": 1}).reindex(GOODS).astype(dtype)
    problem = sk.NonlinearProblem(lambda v: v, {"a": pd.Series(1.0, GOODS)}, {"a": some}, {"a": some})
    assert (problem.lb.tolist(), problem.ub.tolist()) == ([-np.inf, 1], [np.inf, 1])
    assert "missing entries of ub['a']" in caplog.text


def test_messages_name_the_entry():
    def fun(v):
        return {"price": np.where(COST == 4, -1.0, v["price"] - 1)}

    assert "price[rye, south, 1]" in sk.solve(sk.NonlinearProblem(fun, {"price": TABLE})).message


def test_starts():
    solver = solved(market_problem(TABLE, COST))
    first = solver.solve()
    assert solver.solve({"price": 2.0}).x == pytest.approx(first.x)
    assert solver.solve(first.x).iterations == solver.solve(first).iterations == 0
    again = sk.solve(sk.NonlinearProblem(market, first, params={"cost": COST, "income": 8}))
    assert (again.method, again.names) == ("start", first.names)
    assert sk.solve_mcp(lambda x: x - first.x, first).names == first.names


def test_the_callers_data_are_copied():
    start, cost = np.ones(2), np.array([1.0, 2.0])
    problem = market_problem(start, cost)
    start[:], cost[:] = np.nan, np.nan
    problem.params["cost"][:] = np.nan
    assert sk.solve(problem).variables["price"] == pytest.approx(market_price(np.array([1, 2]), 8))


def test_a_jacobian_gets_the_blocks_and_the_parameters():
    def jac(v, cost, income):
        return [[1, -1], [1, income / v["price"] ** 2]]

    result = sk.solve(market_problem(jac=jac))
    assert result.variables["price"] == pytest.approx(4)
    assert result.evaluations < sk.solve(market_problem()).evaluations


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"fun": lambda v: {"a": v["a"]}}, r"fun\(x\) lacks the block 'b'"),
        ({"fun": lambda v: v | {"c": 0}}, r"fun\(x\) has the block 'c'"),
        ({"fun": lambda v: [0] * 7}, r"fun\(x\) must be a dict with the blocks 'a', 'b'"),
        (
            {"fun": lambda v: v | {"a": v["a"].T}},
            r"fun\(x\)\['a'\] has shape \(3, 2\), but must have shape \(2, 3\)",
        ),
        ({"fun": lambda v: v | {"a": 0.0}}, r"fun\(x\)\['a'\] has shape \(\)"),
        ({"fun": lambda v: v | {"b": [1, 2]}}, r"fun\(x\)\['b'\] .* must be one number"),
        ({"fun": lambda v: v | {"b": None}}, r"fun\(x\)\['b'\] must be a real number"),
        ({"fun": lambda v: v | {"b": 1j}}, r"fun\(x\)\['b'\] must be a real number"),
        ({"x0": {"a": "one"}}, r"x0\['a'\] must be a real number"),
        ({"x0": {"a": [[1], [1, 2]]}}, r"x0\['a'\] must be a real number"),
        ({"x0": {"a": TABLE.where(COST != 1)}}, r"x0 is nan at a\[wheat, south, 1\]"),
        ({"lb": {"c": 0}}, "lb has the block 'c'"),
        ({"lb": {"a": np.zeros(3)}}, r"lb\['a'\] has shape \(3,\)"),
        (
            {"lb": {"a": TABLE.rename({"rye": "oats"})}},
            r"rows of lb\['a'\] .*missing: 'rye'; unknown: 'oats'",
        ),
        ({"lb": {"a": TABLE.T}}, r"rows of lb\['a'\] do not match"),
        ({"ub": {"b": np.nan}}, "ub is nan at b"),
        ({"ub": {"b": -1}}, r"is above .* \(b\)"),
        ({"ub": {"a": {"rye": 1}}}, r"ub\['a'\] has the key 'rye', .* such as \('wheat', \('"),
        ({"ub": {"a": {("rye", "south"): 1}}}, "that of one entry"),
        ({"ub": {"a": {("oats", ("south", 1)): 1}}}, "that of one entry"),
        ({"ub": {"a": {("rye", ("south", 1)): [1, 2]}}}, "must be one number"),
        ({"ub": TABLE}, "give a dict"),
        ({"jac": lambda v: {"a": 1}}, "one n x n matrix"),
        ({"jac": "torch"}, "or \"jax\", not 'torch'"),
        ({"params": [1]}, "params must be a dict"),
        ({"params": {1: 1}}, "must be strings"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(sk.InputError, match=message):
        sk.solve(sk.NonlinearProblem(**{"fun": lambda v: v, "x0": {"a": TABLE, "b": 1.0}} | change))
