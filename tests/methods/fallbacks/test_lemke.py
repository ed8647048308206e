import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from sparse_kipm.methods.fallbacks.lemke import lemke, lemke_howson, newton_path
from tests.methods.alone import solve_by
from tests.small_problems import bimatrix_game, planted, solves

seeds = st.integers(0, 2**32 - 1)


def from_origin(run, *, keep_free=False, work=np.inf, cap=np.inf):
    problem = run.problem
    if not run.monitor.offer(problem.origin):
        lemke(run, problem.origin, np.isinf(problem.lb) & np.isinf(problem.ub) & keep_free, work, cap=cap)


@given(
    st.sampled_from(["P", "definite"]), st.integers(1, 30), seeds, st.sampled_from(["split", "basic", "any"])
)
def test_every_start_leads_to_the_solution_of_a_p_matrix(kind, n, seed, start):
    def method(run):
        if start == "any" and run.problem.n:
            newton_path(
                run, run.problem.project(np.random.default_rng(seed).normal(size=run.problem.n)), np.inf
            )
        else:
            from_origin(run, keep_free=start == "basic")

    data, x = planted(kind, n, seed)
    result = solve_by(method, *data)
    assert result.success
    assert_allclose(result.x, x, atol=1e-6)


@given(st.integers(2, 20), seeds)
def test_split_free_variables_cope_with_a_singular_block(n, seed):
    data, _ = planted("semidefinite", n, seed)
    assert solves(solve_by(from_origin, *data).x, *data)


def test_ties_never_make_it_cycle():
    # M is strictly copositive, so the path must end at a solution; whole numbers make most steps ties.
    for seed in range(150):
        random = np.random.default_rng(seed)
        n = random.integers(3, 13)
        M = 2.0 * (random.random((n, n)) < 0.4)
        np.fill_diagonal(M, 1.0)
        assert solves(solve_by(from_origin, M, -np.ones(n)).x, M, -np.ones(n), 0, np.inf), seed


@settings(max_examples=30)
@given(st.integers(1, 14), seeds)
def test_any_bounded_box_is_solved(n, seed):
    random = np.random.default_rng(seed)
    data = random.normal(size=(n, n)), random.normal(size=n), -np.ones(n), np.ones(n)
    assert solves(solve_by(from_origin, *data).x, *data)


@settings(max_examples=30)
@given(st.integers(1, 14), seeds)
def test_a_game_needs_its_own_start(m, seed):
    data = bimatrix_game(m, seed)
    assert not solve_by(from_origin, *data).success
    result = solve_by(lambda run: lemke_howson(run, seed % (2 * m), np.inf), *data)
    assert result.method == "lemke"
    assert solves(result.x, *data)


def test_a_long_path_outlives_its_factors():
    data, x = planted("definite", 200, 3)
    result = solve_by(from_origin, *data)
    assert 2 < result.factorizations < result.iterations / 10
    assert_allclose(result.x, x, atol=1e-8)


def test_work_and_limits_end_a_path():
    data, _ = planted("definite", 200, 3)
    assert solve_by(lambda run: from_origin(run, work=1.0), *data).iterations == 1
    result = solve_by(from_origin, *data, max_iter=7)
    assert (result.status, result.iterations) == ("iteration_limit", 7)


def test_a_singular_first_basis_ends_the_path():
    result = solve_by(lambda run: from_origin(run, keep_free=True), np.ones((2, 2)), [1, 1], -np.inf)
    assert (result.status, result.iterations) == ("stalled", 0)


@pytest.mark.parametrize("side", [1, -1])
def test_far_bounds_cost_no_digits(side):
    bounds = sorted([0, side * 1e19])
    result = solve_by(from_origin, [[2, 1], [1, 2]], [-5 * side, -6 * side], *bounds)
    assert_allclose(result.x, [4 / 3 * side, 7 / 3 * side], rtol=1e-14)


def test_the_result_tells_that_superlu_stood_in(backend):
    result = solve_by(from_origin, [[2, 1], [1, 2]], [-5, -6], backend=backend)
    assert result.backend == "superlu"
    assert (f"not {backend}" in result.message) == (backend != "superlu")
