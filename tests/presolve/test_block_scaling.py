import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sparse_kipm as sk
from sparse_kipm.presolve.presolver import Presolver, View
from tests.small_problems import solves


def transport(seed, quantity=1.0, price=1.0, shortage=0.0, towns=3):
    """Suppliers with capacities, buyers with demands, and freight costs, in these units."""
    random = np.random.default_rng(seed)
    ends = np.vstack([-np.repeat(np.eye(towns), towns, 1), np.tile(np.eye(towns), towns)])
    supply, demand = random.uniform(1, 2, (2, towns))
    demand *= (0.9 + shortage) * supply.sum() / demand.sum()
    M = np.block([[np.zeros((towns**2, towns**2)), -ends.T], [ends, np.zeros((2 * towns, 2 * towns))]])
    return M, np.concatenate([price * random.uniform(1, 10, towns**2), quantity * supply, -quantity * demand])


@given(st.integers(0, 10**6), st.integers(4, 30))
def test_prices_far_below_the_quantities_get_their_own_unit(seed, exponent):
    problem = sk.Problem(*transport(seed, quantity=10.0 ** (exponent + 1)))
    scaled = Presolver().presolve(problem, View()).scaled
    assert 0.5 < scaled.q[:9].max() < 2
    x = np.random.default_rng(seed).random(problem.n)
    expected = problem.M @ (scaled.x_unit * x) + problem.q
    assert scaled.s_unit * (scaled.M @ x + scaled.q) == pytest.approx(expected)


def test_noise_in_a_block_of_its_own_is_no_contradiction():
    M, q = transport(0)
    pair = np.zeros((4, 4))
    pair[2:, :2], pair[:2, 2:] = 1, -1  # Two equations for one sum, which disagree by noise.
    M = np.block([[M, np.zeros((15, 4))], [np.zeros((4, 15)), pair]])
    q, lb = np.append(q, [0, 0, 1e-17, -1e-17]), np.repeat([0, -np.inf], [15, 4])
    assert np.abs(Presolver().presolve(sk.Problem(M, q, lb), View()).scaled.q[15:]).max() < 1e-15


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.integers(-5, 9), st.integers(-5, 9), st.sampled_from([0.0, 0.2]))
def test_a_market_gets_the_same_answer_in_any_units(seed, quantity, price, shortage):
    M, q = transport(seed, 10.0**quantity, 10.0**price, shortage)
    result = sk.solve(M, q)
    assert result.status == ("infeasible" if shortage else "solved")
    if not shortage:
        plain = transport(seed)
        assert solves(result.x / np.repeat([10.0**quantity, 10.0**price], [9, 6]), *plain, 0, np.inf, 1e-3)
