import numpy as np
import pytest
import scipy.sparse as sp

import sparse_kipm as sk
from benchmarks.field import cournot
from benchmarks.markets import gas, scenarios
from kipm_backends import Structure
from kipm_backends.switches import switched_off
from sparse_kipm.newton.elimination.low_rank import Aggregated
from sparse_kipm.newton.ledger import Ledger
from sparse_kipm.newton.system import NewtonSystem, Settings

MARKETS = {"scenarios": scenarios(45, 1)[0], "gas": gas(14, 2)[0], "cournot": cournot(25, 3, firms=30)[0]}


def factorized(M, d):
    system = NewtonSystem(sp.csr_array(M), Settings(None, "reduced", None, Ledger("", "")))
    system.factorize(d)
    return system


def assert_exact(system, d):
    """One solve with the factors, without refinement, in both directions."""
    x, form, factors = np.random.default_rng(0).normal(size=len(d)), system._form, system._factors
    back = factors.solve_transposed if form.structure is Structure.GENERAL else factors.solve
    np.testing.assert_allclose(form.solve(factors.solve, system.M @ x + d * x, False), x, atol=1e-5)
    np.testing.assert_allclose(form.solve(back, system.M.T @ x + d * x, True), x, atol=1e-5)


@pytest.mark.parametrize("name", MARKETS)
@pytest.mark.parametrize("disguised", [False, True])
def test_the_aggregates_solve_the_same_system_in_any_order_and_units(name, disguised):
    M, random = MARKETS[name].M, np.random.default_rng(1)
    d = random.uniform(0.5, 2, M.shape[0])
    if disguised:
        order, units = random.permutation(len(d)), sp.diags_array(random.uniform(0.2, 5, len(d)))
        M = sp.csr_array((units @ M @ units)[order][:, order])
        M.sort_indices()
    system = factorized(M, d)
    assert isinstance(system._form, Aggregated)
    assert (system._form.structure is Structure.GENERAL) == (name != "gas")
    assert_exact(system, d)


def test_blocks_that_are_not_of_rank_one_stay_as_they_are():
    M, random = MARKETS["scenarios"].M.copy(), np.random.default_rng(2)
    d = np.ones(M.shape[0])
    M.data *= 1 + 0.1 * (random.random(M.nnz) < 0.002)
    partly = factorized(M, d)
    assert isinstance(partly._form, Aggregated)
    assert_exact(partly, d)
    M.data *= random.uniform(0.99, 1.01, M.nnz)
    assert not isinstance(factorized(M, d)._form, Aggregated)


def test_new_values_keep_the_analysis_unless_they_break_the_blocks():
    M = MARKETS["scenarios"].M
    d = np.ones(M.shape[0])
    system = factorized(M, d)
    noisy = M.copy()
    noisy.data *= np.random.default_rng(3).uniform(0.99, 1.01, M.nnz)
    for new, kept in ((scenarios(45, 2)[0].M, True), (noisy, False), (M, True)):
        factors = system._factors
        system.replace(new)
        system.factorize(d)
        assert (system._factors is factors) == kept
        assert_exact(system, d)


def test_the_iterates_and_the_derivatives_are_the_same():
    problem = MARKETS["scenarios"]
    # With cheap capacity every firm builds some, so that the rents are unique.
    problem = sk.Problem(problem.M, np.where(np.arange(problem.n) < 10, 0.01, 1) * problem.q)
    dq, answers = np.random.default_rng(4).normal(size=problem.n), []
    for off in ([], ["aggregates"]):
        with switched_off(*off) as asked:
            solver = sk.Solver(problem)
            answers.append((solver.solve().x, solver.derivative(dq), solver.adjoint(dq)))
        assert "aggregates" in asked
    np.testing.assert_allclose(*answers, atol=1e-6)
