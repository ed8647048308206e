import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import sparse_kipm as sk
from kipm_backends.switches import switched_off
from tests.small_problems import solves
from tests.spies import Spy


@pytest.mark.parametrize("k", [50, 200])
@pytest.mark.parametrize("build", [sk.models.obstacle_2d, sk.models.drift_2d])
def test_the_steps_do_not_grow_with_the_mesh(build, k):
    with switched_off("multigrid"):
        result = sk.solve(build(k))
    assert (result.status, result.method) == ("solved", "active-set")
    assert result.factorizations <= 9


def test_a_boundary_that_is_thousands_of_cells_away():
    n = 10_000
    M = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(n, n))
    result = sk.solve(M, np.where(np.abs(np.arange(n) - n / 2) < 500, -5.0, 1.0) / n**2)
    assert (result.status, result.method) == ("solved", "active-set")
    assert np.count_nonzero(result.x) == pytest.approx(5994, abs=3)


@settings(max_examples=30)
@given(seed=st.integers(0, 10**6), z_matrix=st.booleans())
def test_two_obstacles(seed, z_matrix):
    random = np.random.default_rng(seed)
    M = sk.models.drift_2d(20, drift=random.normal(0, 20, 2)).M
    M = M if z_matrix else abs(M)
    q, lb, ub = random.normal(size=400), -random.random(400), random.random(400)
    assert solves(sk.solve(M, q, lb, ub).x, M, q, lb, ub)


def test_a_singular_problem_goes_on_to_the_interior_point_method():
    M = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(50, 50)).tolil()
    M[0, 0] = M[-1, -1] = 1
    assert sk.solve(M, -np.ones(50)).status == "infeasible"


def test_a_large_solver_analyzes_an_envelope_and_the_whole_at_most_once_more():
    problem, spy = sk.models.obstacle_2d(150), Spy()
    solver = sk.Solver(problem, backend=spy)
    solver.solve()
    cold = len(spy.analyses)
    assert max(size for size, _ in spy.analyses) < 0.6 * problem.n
    for change, more in (({"M": problem.M * 1.001}, 0), ({"q": problem.q - 2e-4}, 1), ({"q": problem.q}, 1)):
        solver.update(**change)
        assert solver.solve().success
        assert len(spy.analyses) == cold + more
