import numpy as np
import pytest
import scipy.sparse as sp

import sparse_kipm as sk
from benchmarks.field import indentation
from kipm_backends import registry
from tests.small_problems import solves


def block(seed, skew=0.0):
    """An elastic cube under a punch, with each variable in a unit of its own."""
    problem = indentation(10, seed)[0]
    D = 10 ** np.random.default_rng(seed).uniform(-2, 2, problem.n)
    M = problem.M + skew * (sp.triu(problem.M, 1) - sp.tril(problem.M, -1))
    return sk.Problem(
        sp.diags_array(D) @ M @ sp.diags_array(D), D * problem.q, problem.lb / D, problem.ub / D
    )


@pytest.mark.parametrize(("name", "skew"), [("pardiso", 0), ("pardiso", 0.02), ("cholmod", 0)])
def test_the_body_is_factorized_once_for_all_loads(need, name, skew, monkeypatch):
    problem, sizes = block(1, skew), []
    backend = type(registry.load(need(name)))

    def counted(inner):
        return lambda self, matrix, *rest, **named: (
            sizes.append(matrix.shape[0]) or inner(self, matrix, *rest, **named)
        )

    for method in ("analyze", "condense"):
        monkeypatch.setattr(backend, method, counted(getattr(backend, method)))
    solver = sk.Solver(problem, backend=name)
    for depth in (1.0, 1.3):
        solver.update(ub=depth * problem.ub)
        result = solver.solve()
        assert result.success
        assert solves(result.x, problem.M, problem.q, problem.lb, solver.problem.ub)
    assert sum(size > 100 for size in sizes) == 1


def test_a_backend_that_cannot_condense_solves_it_too():
    problem = block(2)
    assert solves(sk.solve(problem, backend="superlu").x, problem.M, problem.q, problem.lb, problem.ub)
