import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

from benchmarks.piles import pile
from sparse_kipm.methods.fallbacks.rounds import pass_folds
from sparse_kipm.presolve.symmetry import symmetrizing_rows
from tests.methods.alone import solve_by


def in_odd_units(problem, seed):
    rows, columns = 10 ** np.random.default_rng(seed).uniform(-2, 2, (2, problem.n))
    return sp.csr_array(sp.diags_array(rows) @ problem.M @ sp.diags_array(columns)), rows * problem.q


@pytest.mark.parametrize("seed", range(4))
def test_row_factors_restore_the_symmetry_of_sizes_in_each_component(seed):
    M, _ = in_odd_units(pile(5, seed, touching=0.3, walls=True, mass_ratio=10), seed)
    sizes = np.abs(symmetrizing_rows(M)[:, None] * M.toarray())
    both = sizes * sizes.T > 1e-12 * np.outer(sizes.diagonal(), sizes.diagonal())
    assert_allclose(sizes[both], sizes.T[both], rtol=1e-6)


def test_a_matrix_that_no_factors_make_symmetric_keeps_its_rows():
    assert symmetrizing_rows(sp.csr_array([[1.0, 2, 1], [1, 1, 1], [1, 1, 1]])) is None
    assert_array_equal(symmetrizing_rows(sp.csr_array([[0.0, 2], [0, 0]])), 1)


@pytest.mark.parametrize("mass", [1e-4, 1.0, 1e4])
def test_units_do_not_lengthen_the_homotopy(mass):
    problem = pile(8, 1, friction=(0.1, 0.7), agitation=0, mass=mass)
    for data in ((problem,), in_odd_units(problem, 0)):
        result = solve_by(pass_folds, *data)
        assert result.success
        assert result.iterations < 70
