import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sparse_kipm as sk
from benchmarks.field import cournot, heston, plate, rough_contact
from tests.small_problems import planted, solves


def assert_solved(result, problem):
    assert result.success
    assert solves(result.x, problem.M, problem.q, problem.lb, problem.ub)


@given(st.integers(1, 60), st.integers(0, 10**6))
def test_a_well_conditioned_problem_needs_nothing_else(n, seed):
    (M, q, lb, ub), _ = planted("definite", n, seed)
    problem = sk.Problem(M + np.abs(M).max() * np.eye(n), q, lb, ub)
    result = sk.solve(problem)
    assert_solved(result, problem)
    assert {entry.method for entry in result.history} <= {"active-set"}
    assert result.timings["setup"] == 0


@pytest.mark.parametrize("seed", range(3))
def test_a_large_one_frees_its_variables_gradually(seed):
    problem = rough_contact(24, seed)[0]
    result = sk.solve(problem)
    assert_solved(result, problem)
    assert (result.method, result.backend) == ("active-set", "lapack")


def test_single_flips_end_a_cycle():
    """Flipping all wrong variables at once goes round in a circle on this P-matrix."""
    result = sk.solve([[1, 2, 0], [0, 1, 2], [2, 0, 1]], [-1, -1, -1], x0=[1, 0, 0])
    assert result.method == "active-set"
    assert result.x == pytest.approx(np.full(3, 1 / 3))


@pytest.mark.parametrize(("build", "size"), [(heston, 40), (cournot, 60)])
@pytest.mark.parametrize("seed", range(2))
def test_the_sparse_start_takes_matrices_that_are_mostly_symmetric(build, size, seed):
    problem = build(size, seed)[0]
    result = sk.solve(problem)
    assert_solved(result, problem)
    assert result.method == "active-set"


def test_a_start_that_gets_nowhere_is_soon_given_up():
    problem = plate(100, 0)[0]
    result = sk.solve(problem)
    assert_solved(result, problem)
    assert sum(entry.method == "active-set" for entry in result.history) <= 2
