import gc
import platform
import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp

import sparse_kipm as sk

SIZES = {"obstacle_2d": 50, "obstacle_3d": 21, "drift_2d": 50, "spatial_price": 25, "cross_price": 25}


def left_to_the_collector(work):
    """The types of our own objects that only reference cycles keep alive after `work`."""
    work()
    gc.collect()
    gc.set_debug(gc.DEBUG_SAVEALL)
    try:
        work()
        gc.collect()
        kinds = set(map(type, gc.garbage))
    finally:
        gc.set_debug(0)
        gc.garbage.clear()
    return {kind for kind in kinds if kind.__module__.startswith(("sparse_kipm", "kipm_backends"))}


@pytest.mark.parametrize("options", [{}, {"method": "predictor-corrector"}, {"max_iter": 2}], ids=str)
@pytest.mark.parametrize("name", SIZES)
def test_a_solve_frees_its_matrices_at_once(name, options):
    problem = getattr(sk.models, name)(SIZES[name])
    assert not left_to_the_collector(lambda: sk.solve(problem, **options))


@pytest.mark.parametrize("seed", range(6))
def test_so_do_the_fallbacks_and_certificates(seed):
    random = np.random.default_rng(seed)
    M, q = random.normal(size=(12, 12)), random.normal(size=12)
    assert not left_to_the_collector(lambda: sk.solve(M - M.T if seed % 2 else M, q))


def test_so_does_a_nonlinear_solve():
    market = sk.models.spatial_price(25)

    def work():
        return sk.solve_mcp(
            lambda x: market.M @ x + market.q + 1e-3 * x**3,
            np.ones(market.n),
            jac=lambda x: market.M + sp.diags_array(3e-3 * x**2),
            lb=market.lb,
            ub=market.ub,
        )

    assert work().success
    assert not left_to_the_collector(work)


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc's allocator needs it")
def test_temporary_vectors_reuse_their_pages():
    script = """
import resource, numpy as np, sparse_kipm as sk
def faults():
    for _ in range(3):
        before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
        [np.ones(100_000) for _ in range(20)]
    return resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before
print(faults(), sk.solve([[1]], [-1]).status, faults())
"""
    before, status, after = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert status == "solved"
    assert int(after) <= int(before) / 10
