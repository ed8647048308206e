import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import sparse_kipm as sk
from kipm_backends import Structure, registry
from kipm_backends.switches import switched_off
from sparse_kipm.newton import choice
from sparse_kipm.newton.ledger import Ledger
from sparse_kipm.newton.structure import Pattern
from sparse_kipm.newton.system import NewtonSystem, Settings
from tests.spies import Spy

KINDS = {
    "symmetric": sk.models.obstacle_2d,
    "signed": sk.models.spatial_price,
    "general": sk.models.cross_price,
}


def system(M, backend, formulation="reduced"):
    return NewtonSystem(M, Settings(choice.resolve(backend), formulation, None, Ledger("", "")))


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize(
    ("k", "shuffled"), [(5, False), (22, False), (22, True)], ids=["plain", "eliminated", "scattered"]
)
@pytest.mark.parametrize("kind", KINDS)
def test_both_formulations_give_the_papers_direction(backend, kind, k, shuffled, transposed):
    M = KINDS[kind](k).M
    if shuffled:
        order = np.random.default_rng(0).permutation(M.shape[0])
        M = M[order][:, order].sorted_indices()
    random = np.random.default_rng(0)
    x, s = 10 ** random.uniform(-2, 2, (2, M.shape[0]))
    a = random.normal(size=len(x))
    directions = []
    for formulation in ("reduced", "block"):
        newton = system(M, backend, formulation)
        newton.factorize(s / x)
        directions.append(newton.solve(a / x, 1e-13, transposed=transposed))
    dx = directions[0]
    np.testing.assert_allclose(s * dx + x * ((M.T if transposed else M) @ dx), a, atol=1e-9)
    np.testing.assert_allclose(directions[1], dx, atol=1e-8)


def test_block_is_the_matrix_of_the_paper():
    M, x, s = np.array([[2.0, 1.0], [0.0, 3.0]]), np.array([1.0, 4.0]), np.array([3.0, 1.0])
    spy = Spy()
    system(sp.csr_array(M), spy, "block").factorize(s / x)
    expected = np.block([[-M, np.eye(2)], [np.diag(s / (x + s)), np.diag(x / (x + s))]])
    np.testing.assert_allclose(spy.matrices[0].toarray(), expected, atol=1e-8)


@pytest.mark.parametrize(
    ("kind", "k", "size", "structure"),
    [
        ("symmetric", 5, 25, Structure.POSITIVE_DEFINITE),
        ("signed", 5, 105, Structure.QUASI_DEFINITE),
        ("general", 5, 105, Structure.GENERAL),
        ("signed", 22, 484, Structure.POSITIVE_DEFINITE),
        ("general", 22, 484, Structure.GENERAL),
    ],
)
def test_one_analysis_of_the_best_structure_serves_a_whole_solve(kind, k, size, structure):
    spy = Spy()
    result = sk.solve(KINDS[kind](k), backend=spy, method="predictor-corrector")
    assert result.success
    assert spy.analyses == [(size, structure)]
    assert (len(spy.matrices), spy.alive) == (result.factorizations, 0)


def test_a_backend_gets_only_the_structures_it_declares():
    spy = Spy(structures=frozenset({Structure.GENERAL}))
    assert sk.solve(sk.models.spatial_price(4), backend=spy).success
    assert spy.analyses == [(64, Structure.GENERAL)]
    refused = sk.solve(
        sk.models.cross_price(4), backend=Spy(structures=frozenset({Structure.POSITIVE_DEFINITE}))
    )
    assert refused.status == "stalled"
    assert "does not take a general matrix" in refused.message


@given(st.integers(1, 12), st.sampled_from([0.1, 0.2, 0.8]), st.integers(0, 10**6))
def test_signs_are_found_whenever_they_exist(n, density, seed):
    random = np.random.default_rng(seed)
    A = random.normal(size=(n, n)) * (random.random((n, n)) < density)
    M = random.choice([-1.0, 1.0], (n, 1)) * (A + A.T)
    signed = Pattern(sp.csr_array(M)).signs[:, None] * M
    np.testing.assert_array_equal(signed, signed.T)


@pytest.mark.parametrize(
    "M", [[[0, 1, -1], [-1, 0, 1], [1, -1, 0]], [[1, 1], [0, 1]], [[1, 1], [1 + 1e-9, 1]]], ids=str
)
def test_no_signs_are_invented(M):
    assert Pattern(sp.csr_array(np.array(M, dtype=float))).signs is None


def test_auto_uses_what_is_installed_and_never_cholmod_for_a_general_matrix(monkeypatch, need, caplog):
    need("cholmod")
    monkeypatch.setattr(registry, "installed", lambda name: name == "cholmod")
    assert sk.solve(sk.models.obstacle_2d(60)).backend == "cholmod"
    assert sk.solve(sk.models.drift_2d(60)).backend == "superlu"
    monkeypatch.setattr(registry, "installed", lambda name: False)
    choice._suggest_faster.cache_clear()
    with switched_off("multigrid"):
        assert [sk.solve(sk.models.obstacle_2d(120)).backend for _ in range(2)] == ["superlu"] * 2
    assert caplog.text.count("a faster backend exists") == 1
