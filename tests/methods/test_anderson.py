import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import sparse_kipm as sk
from benchmarks import networks
from kipm_backends.switches import switched_off
from tests.small_problems import solves

KINDS = [networks.public_goods, networks.debts, networks.supply_chain, networks.rivalry]


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=3)
@given(seed=st.integers(0, 1000))
def test_networks_need_no_factors(kind, seed):
    problem = kind(5_000, seed)
    result = sk.solve(problem)
    assert (result.status, result.method, result.factorizations) == ("solved", "sweeps", 0)
    assert result.iterations <= 15
    assert solves(result.x, problem.M, problem.q, problem.lb, problem.ub)
    assert np.all((result.x == problem.lb) | (result.x == problem.ub) | (np.abs(result.s) <= 1e-8))


@pytest.mark.parametrize("unit", [1e-12, 1e6, 1e13])
def test_units_do_not_change_the_answer(unit):
    problem = networks.public_goods(4_000, seed=2)
    D = sp.diags_array(10 ** np.random.default_rng(0).uniform(-2, 2, problem.n))
    result = sk.solve(D @ problem.M @ D, unit * (D @ problem.q))
    assert result.success
    np.testing.assert_allclose(D @ result.x / unit, sk.solve(problem).x, atol=1e-5)


def test_a_mesh_gets_no_sweeps():
    assert "sweeps" not in {step.method for step in sk.solve(sk.models.obstacle_3d(20)).history}


def test_sweeps_that_run_off_claim_nothing_and_soon_give_way():
    problem = networks.supply_chain(4_000, radius=1.2)
    result = sk.solve(problem.M, -np.ones(problem.n), max_iter=25)
    methods = [step.method for step in result.history]
    assert not result.success
    assert 0 < methods.count("sweeps") <= 10


def test_a_limit_returns_the_point_that_was_reached():
    problem = networks.supply_chain(5_000)
    result = sk.solve(problem, max_iter=2)
    assert result.status == "iteration_limit"
    assert result.residual == pytest.approx(result.history[-1].residual)


def test_a_warm_start_saves_sweeps_and_derivatives_need_no_factors():
    solver = sk.Solver(networks.debts(6_000, outside=1e-3))
    cold = solver.solve()
    dq = np.random.default_rng(0).random(len(cold.x)) * solver.problem.q
    dx = solver.derivative(dq=dq)
    solver.update(q=solver.problem.q + 1e-4 * dq)
    warm = solver.solve()
    assert warm.iterations < cold.iterations
    assert np.median(np.abs((warm.x - cold.x) / 1e-4 - dx)) < 1e-3 * np.abs(dx).mean()
    with switched_off("sweeps"):
        assert sk.solve(solver.problem).backend == "krylov"
