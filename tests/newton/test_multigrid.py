from functools import partial

import numpy as np
import pytest
import scipy.sparse as sp

import sparse_kipm as sk
from kipm_backends import BackendError, amg


@pytest.fixture(autouse=True)
def _installed(need):
    need("amg")


@pytest.mark.parametrize("method", ["auto", "predictor-corrector"])
@pytest.mark.parametrize("problem", [sk.models.obstacle_3d(14), sk.models.drift_2d(50)], ids=["cg", "gmres"])
def test_it_agrees_with_a_direct_backend(problem, method):
    result = sk.solve(problem, backend="amg", method=method)
    assert (result.status, result.backend) == ("solved", "amg")
    np.testing.assert_allclose(result.x, sk.solve(problem, backend="superlu").x, atol=1e-7)


def test_the_hierarchy_outlives_a_small_change(monkeypatch):
    solver = sk.Solver(sk.models.obstacle_3d(14), backend="amg")
    solver.solve()
    monkeypatch.setattr(amg, "_Cycle", None)
    solver.update(q=solver.problem.q - 1e-4)
    result = solver.solve()
    assert result.success
    assert result.factorizations > 0


def test_it_says_when_it_does_not_suit():
    skew = sp.random(400, 400, 0.02, random_state=0)
    result = sk.solve(skew - skew.T, -np.ones(400), lb=-1, ub=1, backend="amg")
    assert result.status == "stalled"
    assert "multigrid does not suit" in result.message


def test_auto_picks_it_in_three_dimensions_and_leaves_it_when_it_falters(monkeypatch):
    problem = sk.models.obstacle_3d(21)
    solve = partial(sk.solve, method="predictor-corrector")
    assert solve(problem).backend == "amg"
    assert solve(sk.models.obstacle_2d(100)).backend != "amg"

    def falter(*_):
        raise BackendError("no progress")

    monkeypatch.setattr(amg._Preconditioned, "solve", falter)
    result = solve(problem)
    assert result.success
    assert result.backend != "amg"
