import gc

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import sparse_kipm as sk
from benchmarks import field, meshes
from kipm_backends.switches import switched_off
from sparse_kipm.methods.multigrid import iteration, row_blocks
from tests.small_problems import solves
from tests.spies import Spy

KINDS = {
    "obstacle-2d": lambda: sk.models.obstacle_2d(100),
    "obstacle-3d": lambda: sk.models.obstacle_3d(22),
    "drift": lambda: sk.models.drift_2d(100),
    "heston": lambda: field.heston(70, 3)[0],
    "torsion": lambda: meshes.torsion(100, 3),
    "graded": lambda: meshes.graded(100, 3),
    "bearing": lambda: meshes.bearing(100, 3),
    "aquifer": lambda: meshes.aquifer(100, 3),
    "inclusions": lambda: meshes.inclusions(22, 3),
    "gravel": lambda: meshes.gravel(100, 3),
    "retirement": lambda: meshes.retirement(100, 3),
    "shuffled": lambda: meshes.shuffled(100, 3),
}


def cycles(result):
    assert (result.status, result.method, result.factorizations) == ("solved", "multigrid", 0)
    return result.iterations


@pytest.mark.parametrize("kind", KINDS)
def test_it_finds_what_factorizations_find(kind):
    problem = KINDS[kind]()
    result = sk.solve(problem)
    with switched_off("multigrid"):
        exact = sk.solve(problem, backend="superlu")
    assert cycles(result) <= 22
    assert np.abs(result.x - exact.x).max() <= 1e-7 * np.abs(exact.x).max()
    pressed = np.abs(exact.s) > 1e-6 * np.abs(exact.s).max()
    assert np.array_equal(result.x[pressed], exact.x[pressed])


def test_the_cycles_hardly_grow_with_the_mesh():
    assert cycles(sk.solve(sk.models.obstacle_2d(400))) <= cycles(sk.solve(sk.models.obstacle_2d(100))) + 3


@settings(max_examples=12, deadline=None)
@given(seed=st.integers(0, 10**6), x_unit=st.integers(-6, 3), s_unit=st.integers(-6, 3))
def test_any_mixture_of_bounds_in_any_units(seed, x_unit, s_unit):
    random, x_unit, s_unit = np.random.default_rng(seed), 10.0**x_unit, 10.0**s_unit
    M = sk.models.drift_2d(96, drift=random.normal(0, 30, 2)).M
    n = M.shape[0]
    q = random.normal(size=n) * 10 ** random.uniform(-3, 0)
    lb = np.where(random.random(n) < random.random(), -random.random(n), -np.inf)
    ub = np.where(random.random(n) < random.random(), random.random(n), np.inf)
    result = sk.solve(M * s_unit / x_unit, q * s_unit, lb * x_unit, ub * x_unit)
    assert result.method == "multigrid"
    assert solves(np.clip(result.x / x_unit, lb, ub), M, q, lb, ub)


@pytest.mark.parametrize(("row_orders", "column_orders"), [(1, 0), (0, 1), (3, 3)])
def test_a_unit_of_its_own_for_each_row_and_variable(row_orders, column_orders):
    problem, random = sk.models.drift_2d(100), np.random.default_rng(0)
    rows, columns = (10 ** random.uniform(-k, k, problem.n) for k in (row_orders, column_orders))
    result = sk.solve(sp.diags_array(rows) @ problem.M @ sp.diags_array(columns), rows * problem.q)
    assert cycles(result) <= 25
    assert result.x * columns == pytest.approx(sk.solve(problem).x, abs=1e-7)


def test_a_long_strip_is_coarsened_until_sweeps_can_cross_it():
    def path(k):
        steps = sp.eye_array(k - 1, k, k=1) - sp.eye_array(k - 1, k)
        return steps.T @ steps

    load = np.repeat(np.where(np.abs(np.arange(1000) - 500) < 50, -5e-6, 1e-6), 10)
    assert cycles(sk.solve(sp.kronsum(path(10), path(1000)), load)) <= 20


def test_scattered_contact_needs_the_springs():
    with switched_off("contact-springs"):
        result = sk.solve(meshes.gravel(100))
    assert result.success
    assert result.factorizations > 0


def test_huge_numbers_are_corrected_without_a_factorization():
    problem = sk.models.obstacle_2d(100)
    assert cycles(sk.solve(problem.M, 1e12 * problem.q)) <= 50


def test_a_named_backend_gets_the_active_set():
    result = sk.solve(meshes.torsion(100), backend=Spy())
    assert (result.status, result.method) == ("solved", "active-set")
    assert result.iterations == result.factorizations <= 2


def test_a_solver_builds_one_hierarchy_and_frees_it(monkeypatch):
    built, build = [], iteration.build_hierarchy
    monkeypatch.setattr(iteration, "build_hierarchy", lambda *given: built.append(1) or build(*given))
    gc.collect()
    problem, before = sk.models.obstacle_2d(100), len(iteration._prepared)
    solver = sk.Solver(problem)
    cold = cycles(solver.solve())
    solver.update(q=problem.q - 1e-6)
    assert cycles(solver.solve()) < cold
    assert len(built) == 1
    solver.update(M=1.5 * problem.M)
    assert solves(solver.solve().x, 1.5 * problem.M, problem.q - 1e-6, problem.lb, problem.ub)
    del solver
    assert len(iteration._prepared) == before


def test_a_singular_mesh_without_a_solution_goes_on_to_its_certificate():
    M = sk.models.obstacle_2d(95).M
    assert sk.solve(M - sp.diags_array(M.sum(axis=1)), -np.ones(95**2)).status == "infeasible"


def test_limits_and_the_callback_end_the_cycles():
    problem = sk.models.obstacle_2d(100)
    result = sk.solve(problem, max_iter=5)
    assert (result.status, result.iterations) == ("iteration_limit", 5)
    assert result.residual == pytest.approx(result.history[-1].residual)
    assert sk.solve(problem, callback=lambda step: step.iteration == 2).iterations == 2


@pytest.mark.parametrize("kind", ["obstacle-3d", "heston", "torsion"])
def test_blocks_and_threads_change_nothing(monkeypatch, kind):
    problem = KINDS[kind]()
    whole = sk.solve(problem)
    monkeypatch.setattr(row_blocks, "_BLOCK_ENTRIES", 10_000)
    monkeypatch.setattr(row_blocks.threads, "available", lambda wanted: wanted)
    serial, parallel = (sk.solve(problem, threads=threads) for threads in (1, 3))
    assert np.array_equal(serial.x, parallel.x)
    assert abs(cycles(serial) - cycles(whole)) <= 1


def test_a_system_that_refuses_threads_only_costs_speed(monkeypatch):
    def refuse(_):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(row_blocks, "_BLOCK_ENTRIES", 10_000)
    monkeypatch.setattr(row_blocks.threads, "available", lambda wanted: wanted)
    monkeypatch.setattr("threading.Thread.start", refuse)
    assert cycles(sk.solve(sk.models.obstacle_2d(100), threads=2)) <= 12


def test_a_solver_uses_factors_while_its_active_set_stands_still():
    problem = sk.models.obstacle_2d(100)
    solver, work = sk.Solver(problem), []
    nudges = [problem.q * (1 + 1e-5 * k) for k in range(6)]
    pushes = [problem.q + 0.1 * k * np.abs(problem.q) for k in range(1, 4)]
    for q in nudges + pushes:
        solver.update(q=q)
        result = solver.solve()
        assert solves(result.x, problem.M, q, problem.lb, problem.ub)
        work.append((result.method, result.factorizations))
    assert work[:6] == 2 * [("multigrid", 0)] + [("active-set", 1)] + 3 * [("active-set", 0)]
    assert work[7:] == 2 * [("multigrid", 0)]


def test_a_solver_keeps_to_cycles_where_factors_are_costly():
    problem = sk.models.obstacle_3d(22)
    solver = sk.Solver(problem)
    for k in range(5):
        solver.update(q=problem.q * (1 + 1e-4 * k))
        assert cycles(solver.solve())
