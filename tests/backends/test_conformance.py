"""What every backend must do, for each structure that it declares."""

import ctypes
import gc
import os
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from threadpoolctl import threadpool_limits

from kipm_backends import BackendError, Structure, registry
from tests.backends.support import assert_solves, canonical, grid, stiffened, thread_settings

#: These must solve every regular matrix. Any other backend may refuse one that is not a grid's.
DIRECT = {"superlu", "lapack", "cholmod", "pardiso", "mumps"}


class Subject:
    def __init__(self, name, structure):
        self.backend, self.structure = registry.load(name), structure
        self.refusals = () if name.partition(":")[0] in DIRECT else (BackendError,)
        self.most = 1_000 if name == "lapack" else 10_000

    def grid(self, k=12, dimensions=2):
        return grid(self.structure, min(k, round(self.most ** (1 / dimensions))), dimensions)

    def factors(self, matrix, **settings):
        factors = self.backend.analyze(matrix, self.structure, **settings)
        factors.factorize(matrix.data)
        assert factors.fill > 0
        return factors


@pytest.fixture(
    params=[(name, kind) for name in registry.names() for kind in sorted(registry.load(name).structures)],
    ids="-".join,
)
def subject(request, need):
    name, structure = request.param
    return Subject(need(name), structure)


either_pivoting = pytest.mark.parametrize("pivoting", [False, True], ids=["fixed", "pivoting"])


@pytest.mark.parametrize("name", registry.names())
def test_describes_itself(name, need):
    backend = registry.load(need(name))
    assert backend.name == name
    assert any(character.isdigit() for character in backend.version())
    assert backend.install_hint
    # The solver falls back on this structure when another fails.
    assert Structure.GENERAL in backend.structures


@either_pivoting
def test_one_analysis_serves_many_values(subject, pivoting, capfd):
    matrix = subject.grid()
    factors = subject.backend.analyze(matrix, subject.structure, pivoting=pivoting)
    rng = np.random.default_rng(1)
    for spread in (0, 2, 3, 1):
        current = stiffened(matrix, 10 ** rng.uniform(-spread, spread, matrix.shape[0]))
        factors.factorize(current.data)
        assert factors.fill >= matrix.shape[0]
        assert matrix.shape[0] <= factors.flops <= matrix.shape[0] ** 3
        assert_solves(factors, current, seed=0)
        assert_solves(factors, current, seed=1)
    assert capfd.readouterr() == ("", "")


def test_values_may_change_in_place(subject):
    matrix = subject.grid()
    factors = subject.factors(matrix)
    matrix.data[:] = stiffened(matrix, 3.0).data
    factors.factorize(matrix.data)
    assert_solves(factors, matrix)


@pytest.mark.parametrize("tolerance", [1e-2, 1e-6, 1e-10])
def test_meets_the_tolerance(subject, tolerance):
    matrix = subject.grid(30)
    assert_solves(subject.factors(matrix), matrix, tolerance=tolerance)


def test_default_tolerance_and_zero_rhs(subject):
    matrix = subject.grid()
    factors, x = subject.factors(matrix), np.linspace(1, 2, matrix.shape[0])
    np.testing.assert_allclose(factors.solve(matrix @ x), x, rtol=1e-8)
    assert not factors.solve(np.zeros(len(x))).any()


def test_transposed_solve(subject):
    matrix = subject.grid()
    rhs = np.linspace(-1, 1, matrix.shape[0])
    with suppress(NotImplementedError):
        np.testing.assert_allclose(matrix.T @ subject.factors(matrix).solve_transposed(rhs), rhs, atol=1e-9)


@pytest.mark.parametrize("n", [1, 2, 50])
def test_diagonal_matrix(subject, n):
    matrix = canonical(sp.diags_array(np.arange(1.0, n + 1)))
    assert_solves(subject.factors(matrix), matrix)


def test_wide_indices_and_strided_vectors(subject):
    matrix = subject.grid()
    matrix.indices, matrix.indptr = matrix.indices.astype(np.int64), matrix.indptr.astype(np.int64)
    factors = subject.backend.analyze(matrix, subject.structure)
    factors.factorize(np.repeat(matrix.data, 2)[::2])
    rhs = np.linspace(-1, 1, 2 * matrix.shape[0])[::2]
    np.testing.assert_allclose(matrix @ factors.solve(rhs, 1e-10), rhs, atol=1e-9)


def test_a_stored_zero_may_become_an_entry(subject):
    matrix = subject.grid()
    first = matrix.copy()
    first.data[np.abs(first.data) < 2] = 0
    factors = subject.factors(first)
    assert_solves(factors, first)
    factors.factorize(matrix.data)
    assert_solves(factors, matrix)


@either_pivoting
def test_diagonal_of_a_late_iteration(subject, pivoting):
    """Entries of 1e30 pin their variables, and must not swamp the others."""
    matrix = subject.grid()
    factors = subject.factors(matrix, pivoting=pivoting)
    late = stiffened(matrix, np.random.default_rng(2).choice([1e-14, 1e14, 1e30], matrix.shape[0]))
    factors.factorize(late.data)
    assert_solves(factors, late)


@either_pivoting
@pytest.mark.parametrize("size", [1e-12, 1e12])
def test_uniformly_tiny_or_huge(subject, size, pivoting):
    matrix = size * subject.grid()
    assert_solves(subject.factors(matrix, pivoting=pivoting), matrix)


@either_pivoting
def test_badly_scaled_rows_and_columns(subject, pivoting):
    matrix = subject.grid()
    scale = 10 ** np.random.default_rng(3).uniform(-5, 5, matrix.shape[0])
    scaled = canonical(sp.diags_array(scale) @ matrix @ sp.diags_array(scale))
    x = np.linspace(1, 2, len(scale))
    with suppress(*subject.refusals):
        found = subject.factors(scaled, pivoting=pivoting).solve(scale * (matrix @ x))
        np.testing.assert_allclose(scale * found, x, rtol=1e-6)


@either_pivoting
@pytest.mark.parametrize("fault", ["zero", "empty row", "rank one less", "nan"])
def test_survives_a_singular_matrix(subject, fault, pivoting, capfd):
    """A library may raise or perturb a pivot. The caller checks residuals, and then tries other values."""
    matrix = subject.grid()
    factors, bad = subject.factors(matrix, pivoting=pivoting), matrix.copy()
    if fault == "zero":
        bad.data[:] = 0
    elif fault == "empty row":
        bad.data[: bad.indptr[1]] = bad.data[bad.indices == 0] = 0
    elif fault == "rank one less":
        bad.setdiag(matrix.diagonal() - matrix @ np.ones(matrix.shape[0]))
    else:
        bad.data[0] = np.nan
    with suppress(BackendError), np.errstate(all="ignore"):
        factors.factorize(bad.data)
        assert factors.solve(np.ones(matrix.shape[0]), 1e-9).shape == (matrix.shape[0],)
    factors.factorize(matrix.data)
    assert_solves(factors, matrix)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("name", registry.names())
def test_pivoting_gets_past_a_zero_diagonal(name, need):
    subject = Subject(need(name), Structure.GENERAL)
    matrix = canonical(sp.kron(sp.eye_array(20), np.array([[0, 1], [-2, 0]])))
    with suppress(*subject.refusals):
        assert_solves(subject.factors(matrix, pivoting=True), matrix)


@settings(max_examples=15)
@given(n=st.integers(1, 40), density=st.floats(0, 1), seed=st.integers(0, 2**16), pivoting=st.booleans())
def test_random_patterns(subject, n, density, seed, pivoting):
    rng = np.random.default_rng(seed)
    dense = rng.uniform(-1, 1, (n, n)) * (rng.random((n, n)) < density**2)
    if subject.structure is not Structure.GENERAL:
        dense = dense + dense.T
    signs = rng.choice([-1, 1], n) if subject.structure is Structure.QUASI_DEFINITE else 1
    np.fill_diagonal(dense, signs * (1 + np.abs(dense).sum(axis=0) + np.abs(dense).sum(axis=1)))
    matrix = canonical(dense)
    with suppress(*subject.refusals):
        assert_solves(subject.factors(matrix, pivoting=pivoting), matrix)


def test_factorizations_are_independent(subject):
    first, second = subject.grid(9), stiffened(subject.grid(14), 1.0)
    one, two = subject.factors(first), subject.factors(second)
    assert_solves(one, first)
    assert_solves(two, second)
    one.release()
    three = subject.factors(first)
    assert_solves(two, second)
    assert_solves(three, first)


@either_pivoting
@pytest.mark.parametrize("writeable", [True, False], ids=["writeable", "read-only"])
def test_inputs_are_untouched_and_outputs_are_new(subject, pivoting, writeable):
    matrix = subject.grid()
    values, rhs = stiffened(matrix, 1.0).data, np.ones(matrix.shape[0])
    inputs = [matrix.data, matrix.indices, matrix.indptr, values, rhs]
    copies = [array.copy() for array in inputs]
    for array in inputs:
        array.flags.writeable = writeable
    factors = subject.factors(matrix, pivoting=pivoting)
    factors.factorize(values)
    x = factors.solve(rhs, 1e-9)
    kept = x.copy()
    other = factors.solve(2 * rhs, 1e-9)
    factors.release()
    assert not any(np.shares_memory(x, array) for array in (rhs, other))
    now = [matrix.data, matrix.indices, matrix.indptr, values, rhs, x]
    for array, copy in zip(now, [*copies, kept], strict=True):
        np.testing.assert_array_equal(array, copy)


def test_no_solve_without_factors(subject):
    matrix = subject.grid()
    factors, rhs = subject.backend.analyze(matrix, subject.structure), np.ones(matrix.shape[0])
    with pytest.raises(BackendError):
        factors.solve(rhs)
    factors.factorize(matrix.data)
    factors.release()
    factors.release()
    with pytest.raises(BackendError):
        factors.solve(rhs)


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_memory_comes_back(subject):
    matrix = subject.grid(14, 3)

    def resident():
        getattr(ctypes.CDLL(None), "malloc_trim", int)(0)
        return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")

    def growth(keep):
        before = resident()
        kept = [keep(subject.factors(matrix, threads=1)) for _ in range(3)]
        return resident() - before, kept

    gc.collect()
    subject.factors(matrix, threads=1).release()  # A library's first call allocates buffers that stay.
    released, _ = growth(lambda factors: (factors.release(), factors))
    forgotten, _ = growth(lambda factors: None)
    alive, _ = growth(lambda factors: factors)
    assert released < 0.5 * alive
    assert forgotten < 0.5 * alive


def test_threads_solve_at_once_and_leave_the_pools_alone(subject):
    def work(seed):
        matrix = stiffened(subject.grid(70 if seed == 0 else 10 + seed), seed)
        for limit in (None, 1):
            factors = subject.factors(matrix, threads=limit)
            assert_solves(factors, matrix, seed)
            factors.release()

    work(1)
    with threadpool_limits(2), ThreadPoolExecutor(4) as pool:
        before = thread_settings()
        jobs = [pool.submit(work, seed) for seed in range(8)]
        work(0)
        for job in jobs:
            job.result()
        after = thread_settings()
    assert {path: after[path] for path in before} == before


def test_a_factorization_may_move_between_threads(subject):
    matrix = subject.grid()
    with ThreadPoolExecutor(1) as pool:
        factors = pool.submit(subject.factors, matrix).result()
    assert_solves(factors, matrix)
    factors.release()


@pytest.mark.parametrize("k", [3, 12])
def test_condensation_is_right_if_it_is_offered(subject, k):
    matrix = subject.grid(k)
    n, K = matrix.shape[0], matrix.toarray()
    kept = np.array([0, 2, n // 2, n - 2])
    rest = np.delete(np.arange(n), kept)
    try:
        factors, complement = subject.backend.condense(matrix, subject.structure, kept)
    except NotImplementedError:
        assert subject.backend.name != "pardiso"
        return
    through = K[kept][:, rest] @ np.linalg.solve(K[rest][:, rest], K[rest][:, kept])
    np.testing.assert_allclose(complement, K[kept][:, kept] - through, atol=1e-10)
    assert_solves(factors, matrix)


@either_pivoting
@pytest.mark.parametrize("name", [name for name in registry.names() if registry.load(name).tells_determinant])
def test_the_sign_of_the_determinant(name, pivoting, need):
    subject, random = Subject(need(name), Structure.GENERAL), np.random.default_rng(0)
    for n in range(2, 30):
        dense = random.normal(size=(n, n)) * (1 - n % 2 * np.eye(n))  # A zero diagonal forces exchanges.
        factors = subject.factors(canonical(dense), pivoting=pivoting)
        assert factors.determinant_sign() == np.sign(np.linalg.det(dense))
