"""The estimate of a factorization's cost, and what is decided by it."""

import numpy as np
import pytest
import scipy.sparse as sp

import sparse_kipm as sk
from benchmarks import networks
from benchmarks.field import cournot
from kipm_backends import BackendError, krylov
from kipm_backends.common import ordering
from kipm_backends.switches import switched_off
from sparse_kipm.newton import cost
from tests.small_problems import solves


def shuffled(M):
    order = np.random.default_rng(0).permutation(M.shape[0])
    M = M[order][:, order]
    M.sort_indices()
    return M


@pytest.mark.parametrize(
    ("M", "expander"),
    [
        (lambda: sk.models.obstacle_2d(90).M, False),
        (lambda: sk.models.obstacle_3d(20).M, False),
        (lambda: networks.public_goods(4_000).M, True),
    ],
    ids=["square", "cube", "social graph"],
)
def test_the_estimate_is_near_the_count_in_any_numbering(M, expander, need):
    need("cholmod:cvxopt")
    for matrix in (M(), shuffled(M())):
        estimate = cost.estimate(matrix)
        assert estimate.expander == expander
        assert 0.1 < estimate.flops / ordering.minimum_degree(matrix).flops < 10


def test_a_tree_and_a_hub_are_wide_but_cheap():
    n = 5_000
    children = np.arange(1, n)
    for parents in ((children - 1) // 3, np.zeros(n - 1, dtype=int)):
        links = sp.csr_array((np.ones(n - 1), (children, parents)), (n, n))
        assert cost.estimate(shuffled(sp.csr_array(links + links.T + sp.eye_array(n)))).products < 1


@pytest.mark.parametrize(("kind", "n"), [(networks.rivalry, 4_000), (networks.world_trade, 8_000)])
def test_krylov_steps_replace_factors_that_would_fill_in(kind, n):
    problem = kind(n, seed=3)
    result = sk.solve(problem, method="predictor-corrector")
    assert (result.status, result.backend) == ("solved", "krylov")
    assert solves(result.x, problem.M, problem.q, problem.lb, problem.ub)


def test_the_forest_carries_the_last_iterations_of_a_market():
    problem = networks.world_trade(1_000, seed=1)
    limited = krylov.Krylov(max_steps=300)
    assert sk.solve(problem, backend=limited).success
    with switched_off("forest"):
        assert "Krylov steps" in sk.solve(problem, backend=limited).message


def falter(*_):
    raise BackendError("no progress")


def test_factors_take_over_where_krylov_steps_give_up(monkeypatch):
    monkeypatch.setattr(krylov._Preconditioned, "solve", falter)
    monkeypatch.setattr("sparse_kipm.newton.choice._FEWEST_STEPS", 1)
    with switched_off() as asked:
        result = sk.solve(networks.public_goods(600), method="predictor-corrector")
    assert "krylov" in asked
    assert result.success
    assert result.backend != "krylov"


@pytest.mark.parametrize("backend", ["auto", "superlu"])
def test_factors_that_cannot_fit_are_not_begun(backend, monkeypatch):
    monkeypatch.setattr(cost, "memory", lambda: 100_000)
    monkeypatch.setattr(krylov._Preconditioned, "solve", falter)
    result = sk.solve(networks.public_goods(6_000), method="predictor-corrector", backend=backend)
    assert result.status == "stalled"
    assert "not begun, because its factors would need" in result.message
    assert ("no progress" in result.message) == (backend == "auto")


def test_factors_that_would_far_outlast_the_time_limit_are_not_begun(monkeypatch):
    monkeypatch.setattr(cost, "_FLOPS_PER_SECOND", 1e3)
    result = sk.solve(networks.public_goods(6_000), backend="superlu", time_limit=100)
    assert (result.status, result.factorizations) == ("time_limit", 0)
    assert "far beyond time_limit" in result.message


def test_an_estimate_that_is_too_high_refuses_nothing(monkeypatch):
    """Firms in many markets look like an expander, yet their factors are sparse."""
    problem = cournot(100)[0]
    monkeypatch.setattr(cost, "memory", lambda: 16 * cost.estimate(problem.M).fill / 2)
    assert sk.solve(problem, backend="superlu").success


@pytest.mark.parametrize(("n", "backend"), [(400, "superlu"), (4_000, "pardiso")])
def test_pivoting_suits_the_fill_even_if_there_are_no_factors_yet(n, backend, need):
    """SuperLU's partial pivoting takes minutes on a large social graph."""
    need("pardiso")
    need("cholmod")
    with switched_off("predictor-corrector", "least-violation", "exact-finish"):
        result = sk.solve(networks.rivalry(n), method="predictor-corrector", max_iter=1)
    assert result.backend == backend
