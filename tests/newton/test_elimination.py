import numpy as np
import pytest
import scipy.sparse as sp

from benchmarks.field import day_ahead, investment, traffic
from sparse_kipm.newton.elimination import eliminated
from sparse_kipm.newton.ledger import Ledger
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
