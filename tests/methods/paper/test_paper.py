import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import sparse_kipm as sk
from benchmarks.field import day_ahead
from kipm_backends.switches import switched_off
from sparse_kipm.kernels import Exponential
from sparse_kipm.models import csizmadia, fathi, murty, scaled_monotone, skew_pair
from tests.kernels.examples import FiniteBarrier, Reciprocal
from tests.small_problems import planted, solves


def tridiagonal(n):
    M = sp.diags_array([-1.0, 4.0, -1.0], offsets=[-1, 0, 1], shape=(n, n))
    return sk.Problem(M, 1 - M @ np.ones(n))


def large(problem, **options):
    return sk.solve(problem, **{"method": "large-update"} | options)


def from_ones(problem, **options):
    return large(problem, x0=np.ones(problem.n), **options)


def assert_solves(problem, result):
    assert result.success, result.message
    assert np.abs(np.minimum(result.x - problem.lb, problem.M @ result.x + problem.q)).max() < 2e-8


@pytest.mark.parametrize(
    ("n", "theta", "step", "outer", "inner", "slack"),
    [
        (10, 0.5, "theoretical", 30, 2640, 26),
        (100, 0.5, "theoretical", 34, 13_731, 137),
        (100, 0.5, "search", 34, 17, 2),
        (10_000, 0.9, "search", 12, 12, 2),
    ],
)
def test_reference_counts(n, theta, step, outer, inner, slack):
    result = from_ones(tridiagonal(n), theta=theta, tau=n, eps=1e-8, step=step)
    assert result.outer_iterations == outer
    assert abs(result.iterations - inner) <= slack
    assert result.iterations < sk.theory.iteration_bound(n, theta=theta, tau=n, eps=1e-8)


@pytest.mark.parametrize("solve", [from_ones, large])
def test_csizmadia(solve):
    result = solve(csizmadia(100))
    assert_solves(csizmadia(100), result)
    assert result.kappa_lower_bound > 1000


@pytest.mark.parametrize("problem", [murty(60), fathi(60), skew_pair(5), scaled_monotone(5000, kappa=10)])
def test_no_start_is_needed(problem):
    assert_solves(problem, large(problem))


@pytest.mark.parametrize("formulation", ["reduced", "block"])
@pytest.mark.parametrize("method", ["large-update", "small-update"])
def test_backends_and_formulations_take_the_same_steps(backend, formulation, method):
    problem = scaled_monotone(12)
    result = large(problem, method=method, backend=backend, formulation=formulation)
    assert_solves(problem, result)
    assert (result.method, result.backend, result.formulation) == (method, backend, formulation)
    expected = large(problem, method=method, max_iter=10).history
    assert [e.psi for e in result.history[:10]] == pytest.approx([e.psi for e in expected], rel=1e-3)


@pytest.mark.parametrize(
    "kernel",
    ["exponential:10", "logarithmic", "self-regular:3,2", "linear-growth", Reciprocal(), FiniteBarrier()],
)
@pytest.mark.parametrize("method", ["large-update", "small-update"])
def test_every_kernel(kernel, method):
    problem = scaled_monotone(8)
    assert_solves(problem, large(problem, method=method, kernel=kernel))


def test_a_users_kernel_takes_the_theoretical_step_without_a_start():
    problem = sk.Problem([[2.0]], [-1.0])
    assert_solves(problem, large(problem, kernel=Reciprocal(), step="theoretical", theta=0.3))


def test_the_start_is_used_as_given_and_history_is_in_the_users_units():
    M, x0, s0 = 1000 * tridiagonal(3).M, np.array([1.0, 2.0, 3.0]), np.array([900.0, 300.0, 700.0])
    result = large(sk.Problem(M, s0 - M @ x0), x0=x0, theta=0.75, tau=0.5)
    mu, kernel, first = 0.25 * (x0 @ s0) / 3, Exponential(), result.history[0]
    v = np.sqrt(x0 * s0 / mu)
    assert first.mu == pytest.approx(mu)
    assert first.psi == pytest.approx(kernel.psi(v).sum())
    assert first.delta == pytest.approx(np.linalg.norm(kernel.dpsi(v)) / 2)
    dx = np.linalg.solve(np.diag(s0) + x0[:, None] * M.toarray(), -mu * v * kernel.dpsi(v))
    x1, s1 = x0 + first.alpha * dx, s0 + first.alpha * (M @ dx)
    assert first.residual == pytest.approx(np.minimum(x1, s1).max())


def test_small_update_defaults():
    history = from_ones(tridiagonal(100), method="small-update", max_iter=30).history
    exponents = np.log([entry.mu for entry in history]) / np.log(0.9)
    np.testing.assert_allclose(exponents, exponents.round())
    assert 1 <= min(entry.psi for entry in history) < 3


def test_eps_ends_the_loop_but_only_tol_makes_a_solution():
    loose = from_ones(tridiagonal(10), eps=1e-2)
    assert (loose.status, loose.outer_iterations) == ("stalled", 10)
    assert "n mu < eps = 0.01" in loose.message
    assert "does not pass tol" in loose.message
    assert {entry.method for entry in large(tridiagonal(10), eps=1e-2).history} == {"large-update"}
    tight = from_ones(tridiagonal(10), eps=1e-12, tol=1e-3)
    assert (tight.status, tight.outer_iterations) == ("solved", 44)


def test_without_eps_the_first_point_that_passes_ends_the_loop():
    *earlier, last = from_ones(tridiagonal(10), tol=1e-4).history
    assert last.residual <= 1e-4 < min(entry.residual for entry in earlier)


@pytest.mark.parametrize("x0", [0.0, -1.0, 1e-3])
def test_a_start_that_is_not_strictly_feasible_is_set_aside(x0):
    result = large(tridiagonal(5), x0=np.full(5, x0))
    assert result.success
    assert "x0 is not strictly feasible" in result.message


@pytest.mark.parametrize(("kernel", "least"), [("exponential", 1e-9), ("exponential:10", 0.1)])
def test_a_start_at_which_the_kernel_overflows(kernel, least):
    M, x0 = tridiagonal(20).M, np.geomspace(least, 1, 20)
    problem = sk.Problem(M, 1 - M @ x0)
    result = large(problem, x0=x0, kernel=kernel)
    assert_solves(problem, result)
    assert "logarithmic" in result.message


@pytest.mark.parametrize("size", [1.0, 29.0, 1e4, 1e7])
def test_the_artificial_lcp_is_enlarged_as_needed(size):
    result = large(sk.Problem([[1, -1], [-1, 1 + 1 / size]], [0, -1]))
    assert result.success
    # The inverse has norm 2 size, and the residual is tol plus its rounding allowance.
    np.testing.assert_allclose(result.x, size, rtol=2 * (1e-8 + 2e-12 * size))


def test_an_infeasible_problem_gets_a_certificate():
    result = large(sk.Problem([[1, -1], [-1, 1]], [-1, -1]))
    assert result.status == "infeasible"
    np.testing.assert_allclose(result.certificate, 1)


@settings(max_examples=25)
@given(st.integers(1, 8), st.integers(0, 8), st.integers(0, 1000), st.sampled_from([1e-4, 1, 1e3]))
def test_singular_degenerate_problems_with_lower_bounds(n, rank, seed, unit):
    rng = np.random.default_rng(seed)
    factor, skew = rng.integers(-2, 3, (n, rank)), np.triu(rng.integers(-1, 2, (n, n)))
    M = unit * rng.integers(1, 4, (n, 1)) * (factor @ factor.T + skew - skew.T)
    side, lb = rng.integers(0, 3, n), rng.integers(-3, 4, n)
    problem = sk.Problem(M, unit * (side == 0) - M @ (lb + 5 * (side == 1)), lb)
    assert_solves(problem, large(problem, theta=0.9, tol=1e-9))


def test_a_start_is_measured_from_the_lower_bounds():
    plain, lb = tridiagonal(6), np.arange(-3.0, 3.0)
    result = large(sk.Problem(plain.M, plain.q - plain.M @ lb, lb), x0=lb + 1)
    assert result.history[0].psi == pytest.approx(from_ones(plain).history[0].psi)
    np.testing.assert_allclose(result.x - lb, from_ones(plain).x, atol=1e-7)


@settings(max_examples=30)
@given(
    st.sampled_from(["definite", "semidefinite", "P"]), st.integers(1, 12), st.integers(0, 10**6), st.data()
)
def test_any_box(kind, n, seed, data):
    (M, q, lb, ub), _ = planted(kind, n, seed)
    unit = data.draw(st.sampled_from([1e-3, 1, 1e3]))
    method = data.draw(st.sampled_from(["large-update", "small-update"]))
    result = sk.solve(M, unit * q, unit * lb, unit * ub, method=method)
    assert result.success, result.message
    assert solves(result.x, M, unit * q, unit * lb, unit * ub)
    assert {entry.method for entry in result.history} <= {method}


def test_a_power_market_with_free_prices_and_limited_lines():
    problem, primal = day_ahead(40, hours=3)
    result, default = large(problem), sk.solve(problem)
    assert (result.status, result.method, result.kappa_lower_bound) == ("solved", "large-update", 0)
    # q'x is the same for all solutions of a QP's conditions.
    assert problem.q[:primal] @ result.x[:primal] == pytest.approx(problem.q[:primal] @ default.x[:primal])


def test_a_start_inside_a_box_needs_no_artificial_lcp():
    result = large(sk.Problem(np.eye(3), [-5, 5, -3], [0, 0, -np.inf], [2, np.inf, 1]), x0=[1, 1, 0])
    np.testing.assert_allclose(result.x, [2, 0, 1], atol=1e-8)
    assert "artificial" not in result.message


def test_equations_that_disagree_get_a_certificate():
    result = large(sk.Problem([[1, 1], [1, 1]], [-1, -2], -np.inf))
    assert result.status == "infeasible"
    assert result.certificate[0] == pytest.approx(-result.certificate[1])


def test_a_theta_that_cannot_change_mu_is_refused():
    with pytest.raises(sk.InputError, match="theta = 1e-20 is too small"):
        large(tridiagonal(3), theta=1e-20)


def test_limits_hold_even_where_no_inner_iteration_is_due():
    assert from_ones(tridiagonal(3), theta=1e-15, time_limit=0.01).status == "time_limit"
    result = large(tridiagonal(3), max_iter=4)
    assert (result.status, result.iterations) == ("iteration_limit", 4)


def test_a_direction_can_prove_kappa_too_small():
    result = from_ones(skew_pair(2), kappa=1)
    assert result.kappa_lower_bound == pytest.approx(2)
    assert "kappa = 1 is too small" in result.message
    assert "too small" not in from_ones(skew_pair(2), kappa=2).message
    assert from_ones(tridiagonal(10)).kappa_lower_bound == 0


def test_a_theoretical_step_with_too_small_a_kappa_stops_with_the_reason():
    result = from_ones(csizmadia(30), step="theoretical")
    assert result.status == "stalled"
    assert "keeps x and s positive" in result.message
    assert "kappa = 0 is too small" in result.message


def test_a_direction_can_prove_that_there_is_no_kappa():
    result = from_ones(sk.Problem([[-1.0]], [3.0]))
    assert result.kappa_lower_bound == np.inf
    assert "not P*(kappa) for any kappa" in result.message


@pytest.mark.parametrize("seed", range(3))
def test_a_handicap_that_no_direction_has_shown_does_not_end_every_pass(seed):
    result = sk.solve(sk.models.discounted_game(30, discount=0.999, seed=seed), method="large-update")
    assert result.success, result.message


def test_rows_in_odd_units_are_balanced_and_the_handicap_is_still_that_of_m():
    problem = sk.models.pivoted_monotone(30, spread=1e6)
    result = sk.solve(problem, method="large-update")
    assert (result.status, result.method) == ("solved", "large-update")
    assert result.kappa_lower_bound > 1
    with switched_off("rescaled-algorithm-1"):
        limit = 2 * result.iterations
        assert sk.solve(problem, method="large-update", max_iter=limit).status == "iteration_limit"
