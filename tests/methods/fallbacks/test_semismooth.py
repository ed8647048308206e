from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from sparse_kipm.methods.fallbacks.semismooth import semismooth_newton
from tests.methods.alone import solve_by
from tests.small_problems import planted


def from_origin(run):
    if not run.monitor.offer(run.problem.origin):
        semismooth_newton(run, run.problem.origin)


@given(st.integers(1, 30), st.integers(0, 2**32 - 1))
def test_it_solves_definite_problems_with_any_bounds(n, seed):
    data, x = planted("definite", n, seed)
    result = solve_by(from_origin, *data)
    assert result.success
    assert_allclose(result.x, x, atol=1e-6)


def test_far_bounds_cost_no_digits_and_near_ones_are_met_exactly(backend):
    result = solve_by(from_origin, [[2, 1], [1, 2]], [-5, -6], -1e19, [1e19, 2], backend=backend)
    assert result.method == "semismooth-newton"
    assert result.x[1] == 2
    assert_allclose(result.x[0], 1.5, rtol=1e-12)


def test_it_gives_up_where_there_is_no_solution():

    result = solve_by(from_origin, [[0, 1], [0, 1]], [-1, 1])
    assert result.status == "stalled"
    assert result.iterations < 30
