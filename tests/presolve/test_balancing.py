import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import sparse_kipm as sk
from kipm_backends.switches import switched_off
from sparse_kipm.presolve.balancing import balancing_factors, scaled_matrix
from sparse_kipm.presolve.scaling import Scaling


def balanced(M):
    M = sp.csr_array(M / np.abs(M).max())
    return scaled_matrix(M, *balancing_factors(M)).toarray()


@settings(max_examples=20)
@given(st.integers(2, 30), st.integers(0, 10**6))
def test_rows_in_odd_units_become_as_long_as_their_columns(n, seed):
    random = np.random.default_rng(seed)
    A, (rows, columns) = random.uniform(0.5, 1, (n, n)), 10 ** random.uniform(-4, 4, (2, n))
    B = balanced(rows[:, None] * (A + A.T) * columns)
    # Each factor is rounded to a power of two.
    assert np.abs(np.log2(B / B.T)).max() <= 2.5
    assert np.abs(np.log2(np.linalg.norm(B, axis=1))).max() <= 2


def test_a_matrix_that_is_symmetric_up_to_signs_stays_so():
    rows, columns = balancing_factors(sk.models.spatial_price(6).M / 2)
    assert (rows == columns).all()


def test_a_triangular_matrix_comes_near_to_monotone():
    M = sk.models.block_triangular(60).M.toarray()
    B = balanced(M)
    assert np.linalg.eigvalsh(M + M.T)[0] < -4 * M.diagonal().max()
    assert np.linalg.eigvalsh(B + B.T)[0] > -B.diagonal().max()


def test_empty_rows_and_one_way_links_get_finite_factors():
    assert np.isfinite(balanced(np.array([[0, 1, 0], [0, 0, 0], [0, 0, 0.0]]))).all()


@pytest.mark.parametrize("seed", range(3))
def test_rounding_noise_does_not_change_the_scaling(seed):
    game = sk.models.discounted_game(100, seed=seed).M.toarray()
    clean = game * (np.abs(game) > 1e-9)
    noisy = clean + 1e-16 * np.random.default_rng(seed).normal(size=clean.shape) * (clean == 0)

    def factors(M):
        scaling = Scaling(sp.csr_array(M), np.ones(100, bool))
        return np.log2([scaling.rows, scaling.columns])

    assert np.abs(factors(noisy) - factors(clean)).max() <= 1
    with switched_off("noise-filter"):
        assert np.abs(factors(noisy) - factors(clean)).max() > 3
