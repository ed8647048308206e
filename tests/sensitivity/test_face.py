"""A derivative is right to six digits, or comes with a warning, or is refused for a cause that is true."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import sparse_kipm as sk
from kipm_backends import registry
from tests.sensitivity import planted
from tests.spies import Spy

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
ITERATIVE = [name for name in registry.names() if registry.load(name).iterative]


def solved(problem, **options):
    solver = sk.Solver(problem, **options)
    assert solver.solve().success
    return solver


def market(build):
    """With upper bounds, a fixed variable and mixed units."""
    problem = build(6)
    D = 10 ** np.random.default_rng(1).uniform(-1, 1, problem.n)
    ub = np.full(problem.n, 60.0) / D
    ub[3] = 0
    return sk.Problem(sp.diags_array(D) @ problem.M @ sp.diags_array(D), D * problem.q, ub=ub)


@pytest.mark.parametrize("formulation", ["reduced", "block"])
@pytest.mark.parametrize("build", [sk.models.spatial_price, sk.models.cross_price])
def test_against_finite_differences(backend, build, formulation):
    problem, random, h = market(build), np.random.default_rng(0), 1e-6
    dq, weights = random.normal(size=(2, problem.n))
    dM = problem.M.copy()
    dM.data = dM.data * random.normal(size=dM.nnz)
    solver = sk.Solver(problem, backend=backend, formulation=formulation)
    x = solver.solve().x
    ahead, behind = (sk.solve(problem.M + t * dM, problem.q + t * dq, ub=problem.ub).x for t in (h, -h))
    dx = solver.derivative(dq, dM)
    np.testing.assert_allclose(dx, (ahead - behind) / (2 * h), rtol=1e-4, atol=1e-4)
    assert solver.adjoint(weights) @ (dq + dM @ x) == pytest.approx(weights @ dx, rel=1e-8)


@pytest.mark.parametrize(("build", "most"), [(sk.models.spatial_price, 1), (sk.models.cross_price, 2)])
def test_all_derivatives_share_a_factorization(build, most):
    """The spy has no transposed solve, so a general matrix needs its transpose factorized too."""
    spy = Spy()
    solver = sk.Solver(build(6), backend=spy)
    before = solver.solve().factorizations
    for u, v in np.random.default_rng(0).normal(size=(3, 2, solver.problem.n)):
        assert solver.adjoint(u) @ v == pytest.approx(u @ solver.derivative(v))
    assert len(spy.matrices) - before <= most


def test_a_degenerate_solution_warns():
    solver = sk.Solver(sk.Problem([[2, 1], [0, 2]], [-1, -2], names=["wheat", "rye"]))
    solver.solve()
    with pytest.warns(UserWarning, match="degenerate.*wheat"):
        assert solver.derivative([0, 1])[1] == pytest.approx(-0.5)


def test_refusals():
    solver = sk.Solver(sk.Problem([[1, 1], [1, 1]], [-1, -1], lb=-np.inf))
    with pytest.raises(sk.InputError, match="no solution to differentiate"):
        solver.derivative([1, 0])
    solver.solve()
    with pytest.raises(sk.InputError, match="not unique"):
        solver.derivative([1, 0])
    solver.update(q=[-2, -2])
    with pytest.raises(sk.InputError, match="no solution to differentiate"):
        solver.adjoint([1, 0])


@pytest.mark.parametrize("name", ["auto", "lapack", "superlu", "cholmod", "pardiso", "mumps"])
@settings(max_examples=20)
@given(st.integers(0, 9999), st.sampled_from(planted.KINDS), st.sampled_from([0, 3, 6]), st.booleans())
def test_planted_solutions_in_odd_units(need, name, seed, kind, spread, symmetric_units):
    random = np.random.default_rng(seed)
    case = planted.plant(*planted.small(kind, random), random, spread, symmetric_units)
    assert case.errors(solved(case.problem, backend=name if name == "auto" else need(name)), random) < 1e-8


@pytest.mark.parametrize("method", ["predictor-corrector", "large-update"])
@pytest.mark.parametrize("tol", [1e-8, 1e-2])
@pytest.mark.parametrize("kind", planted.KINDS)
def test_a_solution_that_is_not_on_its_bounds(method, tol, kind):
    random = np.random.default_rng(3)
    case = planted.plant(*planted.small(kind, random), random, 2, symmetric_units=True)
    assert case.errors(solved(case.problem, method=method, tol=tol), random) < 1e-6


def mesh(random, M, spread=0):
    n = M.shape[0]
    free = np.sin(9 * np.arange(n) / n) > 0.2
    return planted.plant(M / M.diagonal().max(), free, random, spread, symmetric_units=True)


def few_bounds(random):
    M = sk.models.obstacle_2d(60).M
    bounded = np.arange(M.shape[0]) < 60
    free = ~bounded | (random.random(len(bounded)) < 0.5)
    return planted.plant(M / M.diagonal().max(), free, random, lb=np.where(bounded, 0, -np.inf))


def triangular(random):
    M = sp.random(300, 300, 0.01, random_state=0)
    return planted.plant(sp.tril(M, -1) + sp.eye(300), random.random(300) < 0.7, random, 3)


def without_structure(random):
    A = sp.random(1500, 1500, 0.004, random_state=0)
    return planted.plant(A - A.T + 2 * sp.eye(1500), random.random(1500) < 0.7, random, 2, True)


PATHS = {
    "envelope": lambda random: mesh(random, sk.models.obstacle_2d(150).M),
    "drift": lambda random: mesh(random, sk.models.drift_2d(40).M, 3),
    "multigrid": lambda random: mesh(random, sk.models.obstacle_3d(21).M),
    "condensation": few_bounds,
    "presolve": triangular,
    "elimination": lambda random: planted.plant(*planted.program(400, random, True), random, 3, True),
    "fill": without_structure,
}


@pytest.mark.parametrize("path", PATHS)
def test_after_each_path_of_a_solve(path):
    random = np.random.default_rng(0)
    case = PATHS[path](random)
    assert case.errors(solved(case.problem), random) < 1e-7


@pytest.mark.parametrize("name", ITERATIVE)
@pytest.mark.parametrize("build", [sk.models.obstacle_2d, sk.models.drift_2d])
def test_iterative_backends(need, name, build):
    random = np.random.default_rng(0)
    case = mesh(random, build(30).M)
    assert case.errors(solved(case.problem, backend=need(name)), random) < 1e-7


def test_a_production_plan():
    """Of two goods only the second is made, as far as the first resource goes."""
    use = np.array([[5.0, 4], [1, 2]])
    solver = solved(sk.Problem(np.block([[0 * use, use.T], [-use, 0 * use]]), [-3, -8, 4, 7]))
    assert solver.derivative([0, 0, 1, 0]) == pytest.approx([0, 0.25, 0, 0], abs=1e-12)
    assert solver.adjoint([0, 0, 1, 0]) == pytest.approx([0, -0.25, 0, 0], abs=1e-12)


@pytest.mark.parametrize("gap", [1e-3, 1e-5, 1e-6, 1e-8, 1e-11])
def test_constraints_that_are_nearly_parallel(backend, gap):
    """The shortest (u, v) with u = a and u + gap v = b has v = (b - a) / gap."""
    rows = np.array([[1, 0], [1, gap]])
    problem = sk.Problem(np.block([[np.eye(2), -rows.T], [rows, 0 * rows]]), [0, 0, -2, -2], lb=-np.inf)
    solver = solved(problem, backend=backend)
    assert solver.adjoint([0, 1, 0, 0])[2:] == pytest.approx([1 / gap, -1 / gap], rel=1e-7)
    assert solver.derivative([0, 0, 1, 0])[1] == pytest.approx(1 / gap, rel=1e-7)


@pytest.mark.parametrize("n", [1000, 3000])
def test_a_beam(backend, n):
    """Its condition number is about n^4 / 6. The deflection is in whole numbers, so its load is exact."""
    second = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n))
    M, t = second @ second, np.arange(1.0, n + 1)
    deflection = t * (n + 1 - t) * ((n + 1) ** 2 + t * (n + 1 - t))
    solver = solved(sk.Problem(M, np.zeros(n), lb=-np.inf), backend=backend)
    assert solver.derivative(-M @ deflection) == pytest.approx(deflection, rel=1e-7)
    assert solver.adjoint(-M @ deflection) == pytest.approx(deflection, rel=1e-7)


@pytest.mark.parametrize("n", [40, 200])
def test_effects_that_multiply_along_a_chain(n):
    M = sp.diags_array([-2.0, 1.0], offsets=[-1, 0], shape=(n, n))
    solver = solved(sk.Problem(M, np.zeros(n), lb=-np.inf))
    assert solver.derivative(-np.eye(n)[0]) == pytest.approx(2.0 ** np.arange(n), rel=1e-7)
    assert solver.adjoint(-np.eye(n)[-1]) == pytest.approx(2.0 ** np.arange(n)[::-1], rel=1e-7)


@settings(max_examples=30)
@given(st.integers(0, 9999), st.sampled_from([0, 4]))
def test_a_singular_face_is_never_passed_in_silence(seed, spread):
    random = np.random.default_rng(seed)
    n = int(random.integers(2, 30))
    thin, units = random.normal(size=(n, n - 1)), 10 ** random.uniform(-spread, spread, n)
    M = units[:, None] * (thin @ thin.T) * units
    solver, step = solved(sk.Problem(M, np.zeros(n), lb=-np.inf)), random.normal(size=n) / units
    with pytest.warns(UserWarning, match="not unique"):
        dx = solver.derivative(-M @ step)
    assert planted.relative(M @ dx / units, M @ step / units) < 1e-6
    for method in (solver.derivative, solver.adjoint):
        with pytest.raises(sk.InputError, match="not unique"):
            method(units * np.linalg.svd(thin)[0][:, -1])


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
def test_degeneracy_does_not_depend_on_units(unit):
    M = np.array([[0.7, 0.3], [0.1, 0.9]])
    with pytest.warns(UserWarning, match="degenerate"):
        solved(sk.Problem(M, -M @ [0, unit / 3])).derivative([1, 0])
    inside = solved(sk.Problem(M, -M @ [unit / 1e4, unit / 3]))
    assert inside.derivative([1, 0]) == pytest.approx(-np.linalg.inv(M)[:, 0])


def test_the_factors_are_freed_with_the_solution():
    spy = Spy()
    solver = solved(sk.models.spatial_price(6), backend=spy)
    before = spy.alive
    solver.derivative(np.ones(solver.problem.n))
    solver.update(q=2 * solver.problem.q)
    assert spy.alive == before


@pytest.mark.parametrize(("second", "start", "dx"), [(1e-4, 0, [-2 / 3, 1 / 3]), (-1e-4, 1e-3, [-0.5, 0])])
def test_an_active_set_that_a_loose_tolerance_left_wrong_is_corrected(second, start, dx):
    """Without bounds the solution would be (1, second), and the accepted start suggests the other sign."""
    M = np.array([[2.0, 1], [1, 2]])
    problem, x = sk.Problem(M, -M @ [1, second]), np.array([1 + 2 * (second - start), start])
    solver = sk.Solver(problem, tol=1e-2)
    assert solver.solve(x).x.tolist() == x.tolist()
    assert solver.derivative([1, 0]) == pytest.approx(dx)
