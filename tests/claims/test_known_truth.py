"""Both claims on problems whose truth is known, whatever is done to their numbers."""

from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import sparse_kipm as sk
from tests.claims import known_truth as kt
from tests.claims.known_truth import DISGUISES, disguised
from tests.claims.rational import exact, is_certificate, natural_residual

seeds = st.integers(0, 2**32 - 1)
few = settings(max_examples=25)


def assert_right(case, result):
    if case.x is None:
        assert result.status == "infeasible"
        assert is_certificate(*case.data, result.certificate)
    else:
        assert result.status == "solved"
        assert result.residual <= 1e-8
        assert (np.abs(result.x - case.x) <= 1e-4 * case.unit).all()


@few
@pytest.mark.parametrize("name", DISGUISES)
@pytest.mark.parametrize("build", [kt.solvable, kt.infeasible])
@given(seed=seeds)
def test_the_default_method(build, name, seed):
    case = disguised(build, DISGUISES[name], seed)
    assert_right(case, sk.solve(*case.data))


@settings(max_examples=8)
@pytest.mark.parametrize("name", ["common units", "giant", "far row"])
@pytest.mark.parametrize("method", ["predictor-corrector", "large-update"])
@pytest.mark.parametrize("build", [kt.solvable, kt.infeasible])
@given(seed=seeds)
def test_the_other_methods(build, method, name, seed):
    case = disguised(build, DISGUISES[name], seed, boxes=False)
    assert_right(case, sk.solve(*case.data, method=method))


@few
@given(seeds)
def test_far_bounds_cost_no_iterations(seed):
    plain, far = disguised(kt.solvable, [], seed), disguised(kt.solvable, [kt.with_far_bounds], seed)
    result = sk.solve(*far.data)
    assert_right(far, result)
    assert result.iterations <= sk.solve(*plain.data).iterations + 2


@few
@given(seeds, st.sampled_from([1e-12, 1e-15, 1e-25]))
def test_a_tight_tolerance_is_honoured(seed, tol):
    """Thirds are no doubles, so x can only be the rounding of the solution."""
    case = disguised(kt.solvable, [], seed, boxes=False)
    result = sk.solve(3 * case.M, case.q, tol=tol)
    assert result.success
    assert result.residual <= tol
    assert np.abs(result.x - case.x / 3).max() <= 10 * tol + 5e-16


@few
@given(seeds)
def test_the_residual_is_the_measured_one(seed):
    case = disguised(kt.solvable, [], seed)
    result = sk.solve(*case.data, max_iter=2, method="predictor-corrector")
    assert result.residual == pytest.approx(float(natural_residual(*case.data, exact(result.x))), abs=1e-12)


@pytest.mark.parametrize("stiffness", [1.0, 2e11, 3e25])
@pytest.mark.parametrize("stretch", [1e-9, 0.1, 1e7])
@pytest.mark.parametrize("n", [5, 3000])
def test_a_bar_with_its_ends_held_apart(n, stretch, stiffness):
    """q is zero: all size comes from M and the bounds."""
    M = stiffness * sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(n, n))
    lb, ub = np.full(n, -np.inf), np.full(n, np.inf)
    lb[[0, -1]] = ub[[0, -1]] = 0, stretch
    result = sk.solve(M, np.zeros(n), lb, ub)
    assert result.success
    np.testing.assert_allclose(result.x, np.linspace(0, stretch, n), rtol=0, atol=1e-6 * stretch)


@few
@given(seeds, st.sampled_from([1.0, 1e12, 1e17]))
def test_a_market_in_trillions_whose_totals_agree_only_to_rounding(seed, unit):
    """Goods go from suppliers through a hub, whose row has q = 0, to buyers."""
    random = np.random.default_rng(seed)
    supply, demand = random.uniform(1, 2, (2, 4)) * unit
    demand *= supply.sum() / demand.sum()
    A = np.vstack([np.eye(8), np.repeat([1.0, -1.0], 4)])
    A = np.hstack([A, np.outer(np.eye(9)[0] + np.eye(9)[4], [1.0])])
    M = np.block([[np.zeros((9, 9)), -A.T], [A, np.zeros((9, 9))]])
    q = np.concatenate([random.uniform(1, 2, 9), -supply, -demand, [0.0]])
    result = sk.solve(M, q, lb=np.repeat([0, -np.inf], 9))
    assert result.success
    np.testing.assert_allclose(A @ result.x[:9], -q[9:], rtol=0, atol=1e-8 + 1e-14 * unit)


@pytest.mark.parametrize("large", [1e6, -1e6, 1e20, -1e20])
def test_a_large_q_beside_two_opposed_contacts(large):
    result = sk.solve([[1, -1, 0], [-1, 1, 0], [0, 0, 1]], [-1, -1, large])
    assert (result.status, result.certificate.tolist()) == ("infeasible", [1, 1, 0])


def test_a_system_that_is_only_badly_scaled_is_not_infeasible():
    M = np.array([[1, 1e-20], [1, 2e-20]])
    result = sk.solve(M, [-1, -2], lb=-np.inf)
    assert result.success
    assert Fraction(result.x[1]) == pytest.approx(1 / Fraction(1e-20))
