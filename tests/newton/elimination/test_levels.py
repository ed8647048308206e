from functools import partial

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.field import day_ahead, investment, traffic
from kipm_backends import Structure
from sparse_kipm.newton.elimination import eliminated, selection
from sparse_kipm.newton.ledger import Ledger
from sparse_kipm.newton.structure import Pattern
from sparse_kipm.newton.system import NewtonSystem, Settings
from sparse_kipm.presolve.scaling import Scaling


@pytest.mark.parametrize("skew", [0.0, 0.1])
@pytest.mark.parametrize(("build", "size"), [(investment, 150), (day_ahead, 200), (traffic, 140)])
def test_several_levels_solve_the_whole_system(build, size, skew):
    problem, random = build(size, 1)[0], np.random.default_rng(0)
    M = Scaling(problem.M, problem.lb < problem.ub).M
    M = sp.csr_array((M.data * (1 + skew * random.random(M.nnz)), M.indices, M.indptr))
    system = NewtonSystem(M, Settings(None, "reduced", None, Ledger("", "")))
    levels = eliminated(system.pattern, system.pattern.signs, np.ones(M.shape[0]), thorough=True).levels
    assert len(levels) >= (2 if build is traffic and not skew else 1)
    for scale in (1.0, 0.5):
        d, x = random.uniform(1, 2, (2, M.shape[0]))
        system.replace(scale * M)
        system.factorize(d)
        system.solve(x, 1e-6)
        np.testing.assert_allclose(system.estimate(scale * M @ x + d * x), x, rtol=1e-6)
        np.testing.assert_allclose(system.solve(scale * M.T @ x + d * x, 1e-12, transposed=True), x)


@given(st.integers(0, 10**6), st.sampled_from(["definite", "saddle", "general"]))
@settings(max_examples=40)
def test_every_level_is_an_exact_schur_complement(seed, kind):
    """With a dense solve in the backend's place, and no refinement that could hide an error."""
    random = np.random.default_rng(seed)
    n = int(random.integers(40, 120))
    upper = np.triu(random.normal(size=(n, n)) * (random.random((n, n)) < 2.5 / n), 1)
    signs = np.ones(n) if kind == "definite" else random.choice([-1.0, 1.0], n)
    M = signs[:, None] * (upper + upper.T)
    if kind == "general":
        M *= random.uniform(0, 2, (n, n)) * (random.random((n, n)) < 0.8)
    d = np.abs(M).sum(axis=1) + random.uniform(0.1, 1, n)
    pattern = Pattern(sp.csr_array(M))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(selection, "_MIN_SIZE", 10)
        patch.setattr(selection, "_MIN_FIRST_SHARE", 0.01)
        form = eliminated(pattern, pattern.signs, d, thorough=True)
    complement = sp.csr_array((form.assemble(d), form.frame.indices, form.frame.indptr)).toarray()
    if form.structure is Structure.POSITIVE_DEFINITE:
        assert np.linalg.eigvalsh(complement).min() > 0
    if form.structure is not Structure.GENERAL:
        np.testing.assert_array_equal(complement, complement.T)
    x, K = random.normal(size=n), M + np.diag(d)
    np.testing.assert_allclose(form.solve(partial(np.linalg.solve, complement), K @ x, False), x, atol=1e-9)
    np.testing.assert_allclose(
        form.solve(partial(np.linalg.solve, complement.T), K.T @ x, True), x, atol=1e-9
    )
