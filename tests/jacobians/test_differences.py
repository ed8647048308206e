import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import sparse_kipm as sk
from kipm_backends.switches import switched_off
from sparse_kipm.jacobians import secant
from sparse_kipm.jacobians.differences import DOUBLE, SINGLE, Differences
from tests.parametric.models import trade_problem


class Counted:
    def __init__(self, fun):
        self.fun, self.points = fun, []

    def __call__(self, x):
        self.points.append(x)
        return self.fun(x)


def differences(fun, n, pattern=None):
    return Differences(fun, np.full(n, -np.inf), np.full(n, np.inf), pattern)


def at(finder, x):
    return finder.jacobian(x, finder.fun(x), np.ones(len(x)))


def scattered(n, count, random):
    places = np.repeat(np.arange(n), count), random.integers(n, size=n * count)
    return sp.coo_array((random.uniform(1, 2, n * count), places), shape=(n, n)).tocsr()


@settings(max_examples=30)
@given(st.integers(0, 9999), st.integers(1, 300), st.sampled_from([1, 3, 40]), st.sampled_from([0, 6]))
def test_any_pattern_in_any_box_and_units(seed, n, count, spread):
    random = np.random.default_rng(seed)
    A, (rows, units) = scattered(n, count, random), 10 ** random.uniform(-spread, spread, (2, n))
    x = random.choice([0.0, 1.0, 0.3], n) * units
    lb = x - units * random.choice([0, 1, np.inf], n)
    ub = x + units * np.where(lb == x, 1, random.choice([0, 1e-9, np.inf], n))
    fun = Counted(lambda y: rows * (A @ np.exp(y / units)))
    J = Differences(fun, lb, ub).jacobian(x, fun(x), units)
    np.testing.assert_allclose(
        J.toarray() * units / rows[:, None], A.toarray() * np.exp(x / units), atol=1e-4
    )
    points = np.array(fun.points)
    assert ((lb <= points) & (points <= ub) & (np.abs(points - x) <= 1e-4 * units + 4e-8)).all()


@pytest.mark.parametrize(("kind", "most"), [("band", 150), ("grid", 300), ("scattered", 600)])
def test_the_search_takes_far_fewer_calls_than_variables(kind, most):
    n = 4900
    A = {
        "band": lambda: sp.diags_array([1.0, 2, 3], offsets=[-1, 0, 1], shape=(n, n), format="csr"),
        "grid": lambda: sk.models.obstacle_2d(70).M,
        "scattered": lambda: scattered(n, 4, np.random.default_rng(0)),
    }[kind]()
    fun = Counted(lambda x: A @ x**2)
    J = at(differences(fun, n), np.ones(n))
    assert J.nnz == sp.csr_array(A).nnz
    assert abs(J - 2 * A).max() < 1e-6 * abs(A).max()
    assert len(fun.points) < most


def test_a_dense_function_pays_little_for_the_search():
    A = np.random.default_rng(0).normal(size=(256, 256))
    fun = Counted(lambda x: A @ x)
    at(differences(fun, 256), np.ones(256))
    assert len(fun.points) < 1.15 * 256


def test_entries_that_vanish_at_the_start_are_found():
    assert at(differences(lambda x: 1 + x * np.roll(x, 1), 100), np.zeros(100)).nnz == 200


@settings(max_examples=25)
@given(st.integers(0, 9999), st.sampled_from([1, 3, 60]), st.sampled_from([1.0, 1e-3]))
def test_entries_behind_a_branch_are_added(seed, count, strength):
    random, n = np.random.default_rng(seed), 200
    A = scattered(n, 3, random)
    hidden = sp.csr_array((np.full(count, strength), random.integers(n, size=(2, count))), shape=(n, n))
    finder = differences(lambda x: A @ x + hidden @ np.maximum(x - 2, 0), n)
    assert at(finder, np.ones(n)).nnz == A.nnz
    assert abs(at(finder, np.full(n, 3.0)) - A - hidden).max() < 1e-6


def test_a_pattern_with_holes_is_mended():
    def fun(x):
        return x + 3 * np.roll(x, 1) ** 2 - 4

    assert sk.solve_mcp(fun, np.full(51, 0.9), lb=-np.inf, jac_sparsity=np.eye(51)).x == pytest.approx(
        np.ones(51)
    )


@pytest.mark.parametrize("fun", [lambda x: x**2, lambda x: (x + 1e4) - 1e4 + np.roll(x, 1), np.abs])
def test_curvature_noise_and_kinks_do_not_repeat_the_search(fun):
    counted = Counted(fun)
    finder = differences(counted, 1000)
    for x in np.linspace(0.3, 0, 6):
        counted.points.clear()
        at(finder, np.full(1000, x))
    assert len(counted.points) < 20


def test_a_start_whose_steps_rounding_swallows():
    A, x = scattered(100, 3, np.random.default_rng(0)), np.full(100, 1e-20)
    finder = differences(lambda y: A @ y - 1, 100)
    assert abs(finder.jacobian(x, finder.fun(x), x) - A).max() < 1e-3


@pytest.mark.parametrize("pattern", [None, sp.eye_array(50, format="csr")])
@pytest.mark.parametrize(("kind", "roundoff"), [(np.float32, SINGLE), (np.float64, DOUBLE)])
def test_single_precision_behind_a_result_in_doubles(kind, roundoff, pattern):
    finder = differences(lambda x: np.exp(x.astype(kind)).astype(float) + 0.1, 50, pattern)
    x = np.linspace(1, 2, 50)
    assert at(finder, x).diagonal() == pytest.approx(np.exp(x), rel=20 * roundoff**0.5)
    assert finder.roundoff == roundoff


def test_a_secant_update_matches_the_step_and_keeps_the_pattern():
    random = np.random.default_rng(0)
    J, step = scattered(30, 3, random), random.uniform(1, 2, 30)
    change = J @ step * random.uniform(0.9, 1.1, 30)
    updated = secant.updated(J, step, change, np.ones(30))
    assert updated @ step == pytest.approx(change)
    assert np.array_equal(updated.indices, J.indices)
    assert secant.updated(J, step, -change, np.ones(30)) is None


@pytest.mark.parametrize("switch", ["pattern-search", "secant-updates"])
def test_each_mechanism_saves_calls(switch):
    def chain(x):
        return 3 * x - np.roll(x, 1) + x**3 - 4

    problem = (
        trade_problem(6, 10) if switch == "secant-updates" else sk.NonlinearProblem(chain, np.zeros(100))
    )
    result = sk.solve(problem)
    with switched_off(switch):
        plain = sk.solve(problem)
    assert result.x == pytest.approx(plain.x, rel=1e-6)
    assert result.evaluations < 0.8 * plain.evaluations
