from functools import partial
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import sparse_kipm as sk
from benchmarks.piles import pile
from kipm_backends.superlu import SuperLU
from kipm_backends.switches import switched_off
from sparse_kipm.methods.fallbacks.homotopy import _PathPoint, homotopy
from sparse_kipm.methods.fallbacks.rounds import pass_folds
from tests.methods.alone import solve_by
from tests.small_problems import planted, solves

alone = partial(solve_by, partial(homotopy, room=1e3, steps=1000))


def assert_solved(result, problem):
    assert result.success, result.message
    assert solves(result.x, problem.M, problem.q, problem.lb, problem.ub)


def test_it_passes_folds_where_t_must_rise():
    rises, step = [], _PathPoint.step

    def watched(path):
        before, length = path.t, step(path)
        rises.append(path.t > before)
        return length

    with patch.object(_PathPoint, "step", watched):
        for seed in range(3):
            problem = pile(8, seed, friction=1.2, touching=1.0, agitation=0.2)
            assert_solved(solve_by(pass_folds, problem), problem)
    assert any(rises)


@settings(max_examples=10)
@given(
    st.integers(2, 6),
    st.integers(0, 1000),
    st.fixed_dictionaries(
        {
            "friction": st.sampled_from([0.3, 1.5, (0.1, 1.0)]),
            "touching": st.sampled_from([0.7, 1.0]),
            "disorder": st.sampled_from([0.0, 0.1]),
            "agitation": st.sampled_from([0.0, 0.02, 0.5]),
            "gap": st.sampled_from([0.0, 2e-4]),
            "mass": st.sampled_from([1e-4, 1.0, 1e3]),
            "mass_ratio": st.sampled_from([1.0, 100.0]),
            "walls": st.booleans(),
            "velocities": st.booleans(),
        }
    ),
)
def test_piles_of_every_kind_are_solved(side, seed, kind):
    problem = pile(side, seed, **kind)
    assert_solved(sk.solve(problem), problem)


@settings(max_examples=25)
@given(st.sampled_from(["definite", "P"]), st.integers(1, 12), st.integers(0, 1000))
def test_it_takes_any_bounds(kind, n, seed):
    (M, q, lb, ub), x = planted(kind, n, seed)
    result = alone(M, q, lb, ub)
    assume(result.iterations)  # Where the presolve leaves no bound, there is no path.
    assert_solved(result, sk.Problem(M, q, lb, ub))
    np.testing.assert_allclose(result.x, x, atol=1e-5)


@pytest.mark.parametrize("seed", range(6))
def test_any_matrix_is_solved_on_a_bounded_box(seed):
    random = np.random.default_rng(seed)
    problem = sk.Problem(random.normal(size=(12, 12)), random.normal(size=12), -1, 2)
    assert_solved(alone(problem), problem)


def test_a_path_that_runs_off_ends_early():
    result = alone([[1, -2], [-2, 1]], [-1, -1])
    assert result.status == "stalled"
    assert 0 < result.iterations < 150


def test_a_monotone_problem_does_not_get_it():
    monotone = sk.Problem([[1, -1], [-1, 1]], [-1, -1])
    for problem, expected in (
        (monotone, False),
        (pile(8, 0, friction=1.2, touching=1.0, agitation=0.2), True),
    ):
        with switched_off("safeguard") as asked:
            sk.solve(problem)
        assert ("homotopy" in asked) == expected


@pytest.mark.parametrize("tells", [True, False])
def test_it_factorizes_with_the_users_backend_if_that_tells_the_determinant(tells):
    class Mine(SuperLU):
        name, tells_determinant = "mine", tells

    with patch.object(Mine, "analyze", wraps=SuperLU().analyze) as analyze:
        result = solve_by(pass_folds, pile(4), backend=Mine(), max_iter=3)
    assert [entry.method for entry in result.history] == 3 * ["homotopy"]
    assert analyze.called == tells
