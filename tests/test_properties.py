"""What must hold for every problem of a class.

Problems this small are answered by dense active-set steps, so most properties are also demanded of the
interior-point method alone.
"""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import sparse_kipm as sk
from tests.small_problems import box, enumerate_solutions, matrix, planted, solves

seeds = st.integers(0, 2**32 - 1)
tiny = st.integers(1, 8)
unique_kinds = st.sampled_from(["definite", "P"])
any_kind = st.sampled_from(["indefinite", "whole", "nonnegative", "semidefinite", "P"])
either_method = pytest.mark.parametrize("method", ["auto", "predictor-corrector"])


def solution(M, q, lb, ub, method="auto"):
    result = sk.solve(M, q, lb, ub, method=method)
    assert result.status == "solved"
    assert solves(result.x, M, q, lb, ub)
    return result.x


def assert_same(x, expected):
    assert_allclose(x, expected, rtol=0, atol=1e-6 * (1 + np.abs(expected).max()))


def unplanted(kind, n, seed):
    random = np.random.default_rng(seed)
    q = 2 * random.normal(size=n)
    return matrix(kind, n, random), np.round(q) if kind == "whole" else q, *box(n, random)


@pytest.mark.parametrize("kind", ["definite", "semidefinite", "P"])
def test_these_problems_reach_the_interior_point_method(kind):
    results = [sk.solve(*planted(kind, 12, seed)[0], method="predictor-corrector") for seed in range(10)]
    assert sum(any(entry.psi >= 0 for entry in result.history) for result in results) >= 8


@either_method
@given(unique_kinds, st.integers(1, 40), seeds)
def test_a_unique_planted_solution_is_found(method, kind, n, seed):
    data, x = planted(kind, n, seed)
    assert_same(solution(*data, method), x)


@either_method
@given(st.integers(1, 40), seeds)
def test_a_singular_monotone_problem_with_a_planted_solution_is_solved(method, n, seed):
    solution(*planted("semidefinite", n, seed)[0], method)


@given(any_kind, st.integers(1, 12), seeds)
def test_any_small_problem_with_a_planted_solution_is_solved(kind, n, seed):
    solution(*planted(kind, n, seed)[0])


@either_method
@given(unique_kinds, st.integers(2, 20), seeds)
def test_permuting_the_variables_permutes_the_solution(method, kind, n, seed):
    M, q, lb, ub = unplanted(kind, n, seed)
    order = np.random.default_rng(seed).permutation(n)
    permuted = solution(M[order][:, order], q[order], lb[order], ub[order], method)
    assert_same(permuted, solution(M, q, lb, ub)[order])


@either_method
@given(unique_kinds, st.integers(1, 20), seeds, st.sampled_from([-12, 12]) | st.floats(-12, 12))
def test_a_common_factor_leaves_the_solution_alone(method, kind, n, seed, exponent):
    (M, q, lb, ub), x = planted(kind, n, seed)
    assert_same(solution(10.0**exponent * M, 10.0**exponent * q, lb, ub, method), x)


@either_method
@given(any_kind, tiny, seeds)
def test_no_claim_contradicts_enumeration(method, kind, n, seed):
    data = unplanted(kind, n, seed)
    result = sk.solve(*data, method=method)
    if result.status == "solved":
        assert solves(result.x, *data)
    else:
        assert result.status in ("infeasible", "stalled")
        # The interior-point method promises a solution only for a P*(kappa) matrix.
        may_miss = method != "auto" and kind not in ("semidefinite", "P") and result.status == "stalled"
        assert may_miss or not enumerate_solutions(*data)


@either_method
@given(any_kind, st.integers(1, 5), seeds, st.tuples(*3 * [st.sampled_from([-300, -150, 0, 150, 300])]))
def test_data_of_any_magnitude_end_in_a_status_and_a_point_of_the_box(method, kind, n, seed, exponents):
    M, q, lb, ub = unplanted(kind, n, seed)
    a, b, c = 10.0 ** np.array(exponents)
    result = sk.solve(a * M, b * q, c * lb, c * ub, method=method)
    assert (np.isfinite(result.x) & (c * lb <= result.x) & (result.x <= c * ub)).all()
    assert result.residual <= 1e-8 or not result.success


def test_a_solution_beyond_double_precision_stalls():
    M = matrix("nonnegative", 5, np.random.default_rng(1)) + 1
    assert sk.solve(1e-300 * M, 1e150 * np.array([1, -1, 1, 1, 1])).status == "stalled"


@either_method
@given(tiny, seeds)
def test_every_p_matrix_problem_gets_the_enumerated_solution(method, n, seed):
    data = unplanted("P", n, seed)
    found = enumerate_solutions(*data)
    assert found
    assert_same(solution(*data, method), found[0])


@settings(max_examples=max(1, settings().max_examples // 2))
@given(any_kind, tiny, seeds, st.sampled_from(["dense", "csr", "csc", "coo"]))
def test_the_callers_arrays_are_untouched(kind, n, seed, form):
    M, q, lb, ub = unplanted(kind, n, seed)
    x0 = np.random.default_rng(seed).normal(size=n)
    if form == "dense":
        storage = [M]
    else:
        # Unsorted indices, repeated entries and stored zeros: all that SciPy tidies in place.
        indices = np.tile(np.arange(n)[::-1], 2 * n)
        halves = np.tile(M[:, ::-1], 2).ravel() / 2
        M = sp.csr_array((halves, indices, 2 * n * np.arange(n + 1)), shape=(n, n)).asformat(form)
        storage = [M.data, M.row, M.col] if form == "coo" else [M.data, M.indices, M.indptr]
    arrays = [*storage, q, lb, ub, x0]
    copies = [array.copy() for array in arrays]
    result = sk.solve(M, q, lb, ub, x0)
    assert form == "dense" or M.nnz == 2 * n * n
    for array, copy in zip(arrays, copies, strict=True):
        assert_array_equal(array, copy)
        assert array.flags.writeable
        assert not np.shares_memory(array, result.x)
