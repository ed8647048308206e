import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import sparse_kipm as sk
from benchmarks import networks
from kipm_backends.switches import switched_off
from sparse_kipm.methods.reducible.schedule import Schedule
from sparse_kipm.newton.traits import Traits
from tests import small_problems
from tests.small_problems import solves
from tests.spies import Spy


def data(problem):
    return problem.M, problem.q, problem.lb, problem.ub


def triangle(seed, kinds):
    """Blocks of mixed sizes and classes in any box, in a shuffled order."""
    random = np.random.default_rng(seed)
    sizes = random.choice([1, 1, 2, 3, 6, 9], size=random.integers(2, 12))
    M = scipy.linalg.block_diag(*(small_problems.matrix(random.choice(kinds), k, random) for k in sizes))
    block = np.repeat(np.arange(len(sizes)), sizes)
    M += (block[:, None] > block) * random.normal(size=M.shape) * (random.random(M.shape) < 0.1)
    order = random.permutation(len(M))
    M, (lb, ub) = M[order][:, order], small_problems.box(len(M), random)
    q, x = small_problems.plant(M, lb, ub, random)
    return (M, q, lb, ub), x


@settings(max_examples=40)
@given(seed=st.integers(0, 2**32 - 1))
def test_each_piece_depends_only_on_earlier_ones(seed):
    M = sp.csr_array(triangle(seed, ["definite", "semidefinite"])[0][0])
    known = np.zeros(M.shape[0], dtype=bool)
    for piece in Schedule(Traits(M)).pieces:
        for block in [piece.variables] if piece.ends is None else np.split(piece.variables, piece.ends[:-1]):
            assert not known[block].any()
            known[block] = True
            assert known[M[block].indices].all()
    assert known.all()


@settings(max_examples=40)
@given(seed=st.integers(0, 2**32 - 1))
def test_substitution_alone_solves_a_triangle_of_p_matrices(seed):
    problem, x = triangle(seed, ["definite", "P"])
    with switched_off("dense-active-set"), pytest.MonkeyPatch.context() as patch:
        patch.setattr(Schedule, "pays", Schedule.reducible)
        result = sk.solve(*problem)
    assert result.success
    np.testing.assert_allclose(result.x, x, atol=1e-4)


@pytest.mark.parametrize("block", [1, 2, 4])
def test_a_recursive_economy_needs_no_factors(block):
    problem = networks.recursive_economy(2_000, seed=5, block=block)
    result = sk.solve(problem)
    assert (result.status, result.method, result.factorizations) == ("solved", "block-substitution", 0)
    assert solves(result.x, *data(problem))


def test_rounding_noise_links_no_blocks():
    problem = networks.recursive_economy(1_000)
    noise = 1e-17 * sp.random(problem.n, problem.n, 0.002, random_state=0)
    assert sk.solve(problem.M + noise, problem.q).method == "block-substitution"


def test_only_the_diagonal_blocks_are_factorized():
    problem, spy = networks.vintages(8_000, periods=8), Spy()
    result = sk.solve(problem, backend=spy)
    assert solves(result.x, *data(problem))
    assert max(size for size, _ in spy.analyses) <= problem.n / 8
    assert spy.alive == 0


def test_a_limit_inside_a_block_frees_its_factors():
    spy = Spy()
    assert sk.solve(networks.vintages(8_000, periods=8), backend=spy, max_iter=12).status == "iteration_limit"
    assert spy.alive == 0


def test_an_unlucky_solution_of_one_block_proves_nothing():
    """The first variable may be anything, and the others need it to be at least 1."""
    n = 200
    M = sp.csr_array((np.ones(n - 1), (np.arange(1, n), np.zeros(n - 1, dtype=int))), (n, n))
    q = np.append(0.0, -np.ones(n - 1))
    result = sk.solve(M, q)
    assert result.success
    assert result.x[0] >= 1 - 1e-8


def test_an_infeasible_block_gives_a_certificate_for_the_whole():
    problem = networks.recursive_economy(300)
    M = sp.block_diag([problem.M, np.array([[1.0, -1], [-1, 1]])])
    assert sk.solve(M, np.append(problem.q, [-1, -1])).status == "infeasible"
