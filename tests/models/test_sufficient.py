from itertools import combinations

import numpy as np
import pytest

import sparse_kipm as sk
from sparse_kipm.models import (
    block_triangular,
    discounted_game,
    odd_cycle,
    pivoted_monotone,
    rescaled_monotone,
)

P_MATRICES = [block_triangular, discounted_game, odd_cycle, pivoted_monotone]


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("family", P_MATRICES)
def test_every_principal_minor_is_positive(family, seed):
    M = family(7, seed=seed).M.toarray()
    subsets = [subset for size in range(1, 8) for subset in combinations(range(7), size)]
    assert all(np.linalg.det(M[np.ix_(subset, subset)]) > 0 for subset in subsets)


@pytest.mark.parametrize("family", [*P_MATRICES, rescaled_monotone])
def test_none_is_monotone_and_each_is_seeded(family):
    problem = family(61, seed=1)
    M = problem.M.toarray()
    assert np.linalg.eigvalsh(M + M.T)[0] < -0.1
    assert np.array_equal(problem.q, family(61, seed=1).q)
    assert not np.array_equal(problem.q, family(61, seed=2).q)


@pytest.mark.parametrize("family", [pivoted_monotone, rescaled_monotone])
def test_without_a_spread_the_matrix_is_monotone(family):
    M = family(60, spread=1).M.toarray()
    assert np.linalg.eigvalsh(M + M.T)[0] > -1e-12


@pytest.mark.parametrize(
    ("family", "name", "value"),
    [
        (odd_cycle, "n", 10),
        (discounted_game, "discount", 1),
        (discounted_game, "discount", -0.5),
        (pivoted_monotone, "spread", 0.5),
        (rescaled_monotone, "n", 1),
        (block_triangular, "seed", -1),
    ],
)
def test_bad_arguments_are_named(family, name, value):
    with pytest.raises(sk.InputError, match=f"{name} must be"):
        family(**{name: value})
