"""The quick ways to a checked matrix give what SciPy's constructors give."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from scipy.sparse.linalg import aslinearoperator

import sparse_kipm as sk
from sparse_kipm.inputs.arrays import as_matrix, magnitudes_times, times_magnitudes, with_values
from tests.io.samples import UB, M, Q, assert_holds

SHAPES = arrays.array_shapes(min_dims=2, max_dims=2, min_side=0, max_side=5)


@given(arrays.arrays(float, SHAPES, elements=st.sampled_from([0, -0.0, 1, -2.5, 1e-300])))
def test_every_way_gives_the_same_matrix(dense):
    expected, wide = sp.csr_array(dense), sp.csr_matrix(dense)
    wide.indices, wide.indptr = wide.indices.astype(np.int64), wide.indptr.astype(np.int64)
    for given_as in (dense, np.asfortranarray(dense), expected, wide, sp.coo_array(dense)):
        found = as_matrix("M", given_as)
        found.check_format(full_check=True)
        assert (type(found), found.shape) == (sp.csr_array, dense.shape)
        assert found.indices.dtype == found.indptr.dtype == np.int32
        for part in ("data", "indices", "indptr"):
            np.testing.assert_array_equal(getattr(found, part), getattr(expected, part))
            assert not np.shares_memory(getattr(found, part), getattr(expected, part))
        assert not np.shares_memory(found.data, dense)
        np.testing.assert_array_equal((with_values(found, 2 * found.data) - found).toarray(), dense)


def test_the_flags_of_a_matrix_are_not_trusted():
    matrix = sp.csr_array(([1.0, 2, 4], [1, 0, 1], [0, 3, 3]), shape=(2, 2))
    matrix.has_canonical_format = True
    found = as_matrix("M", matrix)
    assert (found.data.tolist(), found.indices.tolist(), matrix.indices.tolist()) == (
        [2, 5],
        [0, 1],
        [1, 0, 1],
    )


@pytest.mark.parametrize(
    ("part", "value"),
    [
        ("indices", [0, -1, 0, 1]),
        ("indices", [0, 2, 0, 1]),
        ("indices", [0, 1, 0]),
        ("indptr", [0, 5, 4]),
        ("indptr", [1, 2, 4]),
        ("indptr", [0, 2, 5]),
        ("indptr", [0, 4]),
    ],
)
def test_unsound_indices_are_refused(part, value):
    matrix = sp.csr_array(np.ones((2, 2)))
    setattr(matrix, part, np.array(value, dtype=np.int32))
    with pytest.raises(sk.InputError, match="not a valid sparse matrix"):
        as_matrix("M", matrix)


@pytest.mark.parametrize("nothing", [None, [], (), np.empty((0, 0)), [None] * 4, np.array([None] * 4)])
def test_spellings_of_no_bound(nothing):
    assert_holds(sk.Problem(M, Q, nothing, nothing), lb=-np.inf)


def test_some_entries_without_a_bound():
    assert_holds(sk.Problem(M, Q, [0, None, 0, 0], [None, 10, 0.5, None]), lb=[0, -np.inf, 0, 0], ub=UB)


def test_an_operator_is_told_why_entries_are_needed():
    with pytest.raises(sk.InputError, match="entries are needed: the solver factorizes"):
        sk.solve(aslinearoperator(M), Q)


@pytest.mark.parametrize("block_entries", [7, 10_000])
def test_products_with_magnitudes_do_not_depend_on_the_blocks(block_entries, monkeypatch):
    monkeypatch.setattr("sparse_kipm.inputs.arrays._BLOCK_ENTRIES", block_entries)
    random = np.random.default_rng(0)
    A, v = random.normal(size=(23, 23)) * (random.random((23, 23)) < 0.2), random.normal(size=23)
    assert magnitudes_times(sp.csr_array(A), v) == pytest.approx(np.abs(A) @ v)
    assert times_magnitudes(v, sp.csr_array(A)) == pytest.approx(v @ np.abs(A))
