import numpy as np
import pytest
import scipy.sparse as sp

from kipm_backends import Structure, pardiso
from kipm_backends.common import ordering, supernodes
from tests.backends.support import assert_solves, canonical, grid, hide, stiffened


@pytest.fixture(autouse=True)
def _portable(need):
    need("cholmod")


def paths_to_a_hub(paths=4, length=30, hub=400):
    """Each variable of a path meets one new variable of the hub, so no two have the same rows."""
    n = paths * length + hub
    links = sp.lil_array((n, n))
    for path in range(paths):
        links[path * length, n - hub + length :] = 1
        for k in range(1, length):
            links[path * length + k, [path * length + k - 1, n - hub + k]] = 1
    return canonical(n * sp.eye_array(n) - links - links.T)


def test_chains_of_tall_columns_are_merged_at_little_cost():
    matrix = paths_to_a_hub()
    merged = supernodes.merged(matrix, np.arange(matrix.shape[0]))

    def counts(pattern):
        dense = pattern.toarray()[np.ix_(merged.permutation, merged.permutation)] != 0
        for k in range(len(dense)):
            dense[k:, k:] |= np.outer(dense[k:, k], dense[k, k:])
        return np.tril(dense).sum(axis=0)

    before, after = counts(matrix), counts(abs(matrix) + merged.padding)
    assert 5 * np.count_nonzero(np.diff(after) != -1) < np.count_nonzero(np.diff(before) != -1)
    assert after.sum() < 1.1 * before.sum()


def test_a_mesh_is_left_alone():
    matrix = grid(Structure.POSITIVE_DEFINITE, 16, 3)
    assert supernodes.merged(matrix, ordering.best(matrix, 0).permutation) is None


def test_nothing_is_merged_without_cvxopt(monkeypatch):
    hide(monkeypatch, "cvxopt")
    matrix = paths_to_a_hub()
    assert supernodes.merged(matrix, np.arange(matrix.shape[0])) is None


@pytest.mark.parametrize("gain", [np.inf, 0], ids=["dissection", "minimum degree"])
@pytest.mark.parametrize("structure", Structure)
def test_pardiso_solves_the_same_with_the_padding(need, monkeypatch, structure, gain):
    need("pardiso")
    monkeypatch.setattr(supernodes, "_TALL", 0)
    monkeypatch.setattr(supernodes, "_WORTH", 0)
    monkeypatch.setattr(ordering, "BLOCK_FLOPS", 0)
    monkeypatch.setattr(pardiso, "_BLOCK_GAIN", gain)
    matrix = grid(structure, 20)
    factors = pardiso.Pardiso().analyze(matrix, structure)
    assert len(factors._zeros)
    for current in (matrix, stiffened(matrix, 3.0)):
        values = current.data.copy()
        factors.factorize(values)
        assert_solves(factors, current)
        np.testing.assert_array_equal(values, current.data)
