import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

import sparse_kipm as sk
from kipm_backends.switches import switched_off
from sparse_kipm.methods.fallbacks.rounds import run_fallbacks
from tests.methods.alone import solve_by
from tests.small_problems import bimatrix_game, planted, solves

#: x[1] >= 1 makes s[0] >= 0, but then s[1] > 0 too: feasible, so without a certificate, and unsolvable.
UNSOLVABLE = np.array([[0.0, 1.0], [0.0, 1.0]]), np.array([-1.0, 1.0])


def comparators(stages, seed):
    """A chain of switches, each driven with a high gain by those before it, in random units."""
    random = np.random.default_rng(seed)
    M = np.kron(np.eye(stages), [[0, 1], [-1, 0]]).astype(float)
    M[::2, ::2] = 1e3 * np.tril(random.normal(size=(stages, stages)), -1)
    q = np.column_stack([1e3 * random.normal(size=stages), np.ones(stages)]).ravel()
    rows, columns = 10 ** random.uniform(-3, 3, (2, 2 * stages))
    return rows[:, None] * M * columns, rows * q, 0, np.inf


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "make",
    [lambda seed: bimatrix_game(40, seed), lambda seed: comparators(25, seed)],
    ids=["game", "switches"],
)
def test_problems_beyond_the_interior_point_method_are_solved(make, seed):
    data = make(seed)
    with switched_off("blocks", "blocks-after-a-stall"):  # They would take the chain apart.
        result = sk.solve(*data)
    assert result.success
    assert solves(result.x, *data)
    assert result.method in result.message
    assert result.method in {entry.method for entry in result.history}


@pytest.mark.parametrize("seed", range(3))
def test_indefinite_problems_are_solved_on_every_backend(seed, backend):
    data, _ = planted("indefinite", 20, seed)
    assert solves(solve_by(run_fallbacks, *data, backend=backend).x, *data)


def test_a_solution_on_a_feasible_set_without_interior():
    result = sk.solve([[0, -1, -1], [1, 0, 0], [-1, 0, 0]], [0, -1, 1])
    assert result.success
    assert_allclose(result.x, [1, 0, 0], atol=1e-8)


def test_only_auto_goes_on_and_it_does_so_repeatably():
    data = bimatrix_game(40, 1)
    assert sk.solve(*data, method="predictor-corrector").status == "stalled"
    first, second = sk.solve(*data), sk.solve(*data)
    assert first.iterations == second.iterations
    assert_array_equal(first.x, second.x)


def test_a_small_problem_without_a_solution_is_not_called_infeasible():
    result = sk.solve(*UNSOLVABLE)
    assert result.status == "stalled"
    assert "suggests that there is no solution" in result.message


def test_a_large_hopeless_problem_gets_one_round():
    M, q = UNSOLVABLE
    result = solve_by(run_fallbacks, sp.kron(sp.eye_array(35_000), M), np.tile(q, 35_000), backend="superlu")
    assert result.status == "stalled"
    assert result.factorizations < 150
    assert np.isfinite(result.residual)


@pytest.mark.parametrize(
    ("data", "methods"),
    [
        (UNSOLVABLE, {"semismooth-newton", "active-set-search"}),
        (bimatrix_game(40, 1), {"lemke"}),
    ],
)
def test_limits_and_the_callback_reach_every_remedy(data, methods):
    firsts = {entry.method: entry.iteration for entry in reversed(solve_by(run_fallbacks, *data).history)}
    for method in methods:
        limited = solve_by(run_fallbacks, *data, max_iter=firsts[method])
        assert (limited.status, limited.iterations) == ("iteration_limit", firsts[method])
        stopped = solve_by(run_fallbacks, *data, callback=lambda entry, method=method: entry.method == method)
        assert (stopped.status, stopped.iterations) == ("interrupted", firsts[method])
