"""Points and weights that fail only one clause of the definitions, so that each clause has a test."""

import numpy as np
import pytest

import sparse_kipm as sk
from sparse_kipm.claims.certificate import proves_infeasible
from sparse_kipm.claims.solution import SolutionTest


@pytest.mark.parametrize("s", [-1.0, 0.0, 1.0])
@pytest.mark.parametrize("x", [2.0, 3.0, 4.0])
def test_each_place_in_a_box_admits_its_own_signs(x, s):
    passed = SolutionTest(sk.Problem([[1.0]], [s - x], 2, 4), 1e-8).measure(np.array([[x]])).passed
    assert passed == (s == 0 or (x, s) in [(2, 1), (4, -1)])


@pytest.mark.parametrize(("q", "lb", "ub"), [(1.0, 0, np.inf), (-1.0, -np.inf, 0)])
def test_a_weight_of_the_wrong_sign_proves_nothing(q, lb, ub):
    y = np.array([-q])
    assert not proves_infeasible(sk.Problem([[0.0]], [q], lb, ub), y)
    assert proves_infeasible(sk.Problem([[0.0]], [q], -np.inf, np.inf), y)


@pytest.mark.parametrize(("gap", "proof"), [(0.0, False), (1e-14, False), (1e-9, True)])
def test_a_margin_must_exceed_the_rounding_of_q(gap, proof):
    assert proves_infeasible(sk.Problem([[1, -1], [-1, 1]], [-1, 1 - gap]), np.ones(2)) is proof


@pytest.mark.parametrize(("slope", "proof"), [(0.0, True), (1e-11, False)])
def test_a_small_slope_toward_an_infinite_bound_spoils_a_proof(slope, proof):
    """A third variable of 2 / slope would close the gap between the first two rows."""
    problem = sk.Problem([[1, -1, 1], [-1, 1, slope - 1], [0, 0, 0]], [-1, -1, 0])
    assert proves_infeasible(problem, np.array([1.0, 1.0, 0.0])) is proof
