import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import sparse_kipm as sk
from kipm_backends.switches import switched_off
from sparse_kipm.claims.certificate import proves_infeasible
from sparse_kipm.methods.interior.safeguard import THRESHOLD, safeguarded_steps
from tests.kernels.examples import FiniteBarrier, Reciprocal
from tests.methods.alone import solve_by
from tests.small_problems import plant, planted, solves

ALONE = {"method": "predictor-corrector"}


def csizmadia(n, seed):
    M = sk.models.csizmadia(n).M
    return sk.Problem(M, plant(M, np.zeros(n), np.full(n, np.inf), np.random.default_rng(seed))[0])


#: Mehrotra's steps stall on each of these, from every start that the plan tries.
HARD = {
    "game": lambda: sk.models.discounted_game(100, seed=0),
    "blocks": lambda: sk.models.block_triangular(300, seed=1),
    "csizmadia": lambda: csizmadia(50, 1),
}


def assert_solved(result, problem):
    assert result.success, result.message
    assert solves(result.x, problem.M, problem.q, problem.lb, problem.ub)


@pytest.mark.parametrize("kind", HARD)
def test_it_solves_what_mehrotras_steps_cannot(kind):
    problem = HARD[kind]()
    result = sk.solve(problem, **ALONE)
    assert_solved(result, problem)
    assert result.iterations < 120
    with switched_off("safeguard", "early-handover"):
        assert sk.solve(problem, **ALONE).status == "stalled"


def test_the_threshold_on_psi_decides_the_outcome():
    with switched_off("kernel-neighbourhood"):
        assert sk.solve(HARD["csizmadia"](), **ALONE).status == "stalled"


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "family",
    [
        lambda seed: sk.models.rescaled_monotone(300, spread=1e6, seed=seed),
        lambda seed: sk.models.pivoted_monotone(50, spread=1e4, seed=seed),
        lambda seed: sk.models.discounted_game(60, discount=0.999, seed=seed),
        lambda seed: sk.models.odd_cycle(301, seed=seed),
        lambda seed: sk.models.block_triangular(200, seed=seed),
    ],
)
def test_each_family_is_solved(family, seed):
    assert_solved(sk.solve(family(seed), **ALONE), family(seed))


def test_psi_is_kept_under_the_threshold_or_else_lowered():
    problem = HARD["game"]()
    with switched_off("reweighting"):
        history = solve_by(safeguarded_steps, problem, max_iter=40).history
    Psi = np.array([entry.psi for entry in history if not np.isnan(entry.psi)]) / problem.n
    assert 0.5 * THRESHOLD < Psi.max() <= THRESHOLD

    history = solve_by(safeguarded_steps, HARD["game"]()).history
    Psi = np.array([entry.psi for entry in history if not np.isnan(entry.psi)]) / 100
    (outside,) = (Psi[:-1] > THRESHOLD).nonzero()
    assert len(outside)
    # A centering step that ends inside is followed by new weights, which may raise Psi again.
    assert np.mean(Psi[outside + 1] < Psi[outside]) > 0.5


@pytest.mark.parametrize("kernel", ["logarithmic", "self-regular:3", Reciprocal(), FiniteBarrier()])
def test_every_kernel_steers_it(kernel):
    problem = sk.models.odd_cycle(301)
    result, usual = solve_by(safeguarded_steps, problem, kernel=kernel), solve_by(safeguarded_steps, problem)
    assert_solved(result, problem)
    assert [entry.residual for entry in result.history[:10]] != [
        entry.residual for entry in usual.history[:10]
    ]


@settings(max_examples=40)
@given(st.sampled_from(["definite", "semidefinite", "P"]), st.integers(2, 15), st.integers(0, 10**6))
def test_it_takes_any_bounds(kind, n, seed):
    (M, q, lb, ub), _ = planted(kind, n, seed)
    lb[0], ub[0] = -4, 4
    q, _ = plant(M, lb, ub, np.random.default_rng(seed))
    result = solve_by(
        lambda run: run.monitor.offer(run.problem.origin) or safeguarded_steps(run), M, q, lb, ub
    )
    assert_solved(result, sk.Problem(M, q, lb, ub))


@pytest.mark.parametrize("formulation", ["reduced", "block"])
def test_every_backend_will_do(backend, formulation):
    problem = sk.models.block_triangular(200, seed=1)
    assert_solved(solve_by(safeguarded_steps, problem, backend=backend, formulation=formulation), problem)


def test_an_infeasible_problem_still_gets_its_certificate():
    cycle = sk.models.odd_cycle(501)
    M = sp.block_diag([cycle.M, [[1, -1], [-100, 100]]])
    problem = sk.Problem(M, np.append(cycle.q, [-1, -1]))
    result = sk.solve(problem, **ALONE)
    assert result.status == "infeasible"
    assert proves_infeasible(problem, result.certificate)


@pytest.mark.parametrize("problem", [sk.models.murty(200), sk.models.fathi(100), sk.models.cross_price(12)])
def test_a_monotone_problem_never_reaches_it(problem):
    with switched_off() as asked:
        assert sk.solve(problem, **ALONE).success
    assert not asked & {"safeguard", "early-handover"}


def test_limits_hold():
    result = sk.solve(HARD["game"](), max_iter=20, **ALONE)
    assert (result.status, result.iterations) == ("iteration_limit", 20)
