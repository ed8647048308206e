import numpy as np
import pytest
import scipy.sparse as sp

import sparse_kipm as sk
from tests.spies import Spy


def market(build):
    """With upper bounds, a fixed variable and mixed units."""
    problem = build(6)
    D = 10 ** np.random.default_rng(1).uniform(-1, 1, problem.n)
    ub = np.full(problem.n, 60.0) / D
    ub[3] = 0
    return sk.Problem(sp.diags_array(D) @ problem.M @ sp.diags_array(D), D * problem.q, ub=ub)


@pytest.mark.parametrize("formulation", ["reduced", "block"])
@pytest.mark.parametrize("build", [sk.models.spatial_price, sk.models.cross_price])
def test_against_finite_differences(backend, build, formulation):
    problem, random, h = market(build), np.random.default_rng(0), 1e-6
    dq, weights = random.normal(size=(2, problem.n))
    dM = problem.M.copy()
    dM.data = dM.data * random.normal(size=dM.nnz)
    solver = sk.Solver(problem, backend=backend, formulation=formulation)
    x = solver.solve().x
    ahead, behind = (sk.solve(problem.M + t * dM, problem.q + t * dq, ub=problem.ub).x for t in (h, -h))
    dx = solver.derivative(dq, dM)
    np.testing.assert_allclose(dx, (ahead - behind) / (2 * h), rtol=1e-4, atol=1e-4)
    assert solver.adjoint(weights) @ (dq + dM @ x) == pytest.approx(weights @ dx, rel=1e-8)


@pytest.mark.parametrize(("build", "most"), [(sk.models.spatial_price, 1), (sk.models.cross_price, 2)])
def test_all_derivatives_share_a_factorization(build, most):
    """The spy has no transposed solve, so a general matrix needs its transpose factorized too."""
    spy = Spy()
    solver = sk.Solver(build(6), backend=spy)
    before = solver.solve().factorizations
    for u, v in np.random.default_rng(0).normal(size=(3, 2, solver.problem.n)):
        assert solver.adjoint(u) @ v == pytest.approx(u @ solver.derivative(v))
    assert len(spy.matrices) - before <= most


def test_a_degenerate_solution_warns():
    solver = sk.Solver(sk.Problem([[2, 1], [0, 2]], [-1, -2], names=["wheat", "rye"]))
    solver.solve()
    with pytest.warns(UserWarning, match="degenerate.*wheat"):
        assert solver.derivative([0, 1])[1] == pytest.approx(-0.5)


def test_refusals():
    solver = sk.Solver(sk.Problem([[1, 1], [1, 1]], [-1, -1], lb=-np.inf))
    with pytest.raises(sk.InputError, match="no solution to differentiate"):
        solver.derivative([1, 0])
    solver.solve()
    with pytest.raises(sk.InputError, match="not unique"):
        solver.derivative([1, 0])
    solver.update(q=[-2, -2])
    with pytest.raises(sk.InputError, match="no solution to differentiate"):
        solver.adjoint([1, 0])
