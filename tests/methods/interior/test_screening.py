import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import linear_sum_assignment

import sparse_kipm as sk
from benchmarks.markets import matching
from kipm_backends.switches import switched_off
from sparse_kipm.methods.interior import screening


@pytest.fixture
def parts(monkeypatch):
    """The share of the variables in each working set, with screening allowed on small problems."""
    shares, build = [], screening._ScreenedProblem.__init__

    def spy(self, run, bounds, point, kept):
        shares.append(kept.mean())
        build(self, run, bounds, point, kept)

    monkeypatch.setattr(screening._ScreenedProblem, "__init__", spy)
    monkeypatch.setattr(screening, "_MIN_ENTRIES", 1_000)
    return shares


def assert_best_assignment(problem, pairs, buyers, result, sign=1):
    assert result.success
    costs = sign * problem.q[:pairs].reshape(buyers, -1)
    assert problem.q[:pairs] @ result.x[:pairs] == pytest.approx(costs[linear_sum_assignment(costs)].sum())


@pytest.mark.parametrize(("buyers", "seed"), [(70, 0), (90, 1), (120, 2)])
@pytest.mark.parametrize("bounds", ["lower", "upper", "both"])
def test_a_market_is_finished_on_few_of_its_variables(parts, buyers, seed, bounds):
    problem, pairs = matching(buyers, seed)
    if bounds == "upper":
        problem = sk.Problem(problem.M, -problem.q, -np.inf, 0.0)
    elif bounds == "both":
        problem = sk.Problem(problem.M, problem.q, 0.0, np.where(np.arange(problem.n) < pairs, 2.0, np.inf))
    result = sk.solve(problem)
    assert_best_assignment(problem, pairs, buyers, result, -1 if bounds == "upper" else 1)
    assert 0 < max(parts, default=0) < 0.5
    with switched_off("screening"):
        assert result.iterations <= sk.solve(problem).iterations + 4


@pytest.mark.parametrize("enlargements", [0, 20])
def test_a_wrong_working_set_is_enlarged_or_given_up(parts, monkeypatch, enlargements):
    problem, pairs = matching(80, 3)
    arbitrary = (np.arange(problem.n) % 7 == 0) | (np.arange(problem.n) >= pairs)

    def working_set(self, point):
        return arbitrary if len(point.x) == problem.n else None

    monkeypatch.setattr(screening._Selection, "working_set", working_set)
    monkeypatch.setattr(screening, "_MAX_ENLARGEMENTS", enlargements)
    assert_best_assignment(problem, pairs, 80, sk.solve(problem))
    assert (len(parts) > 1) == (enlargements > 0)
    assert parts == sorted(parts)


def test_an_infeasible_market_still_gets_its_certificate(parts):
    """Every buyer must get a house, and there are too few."""
    problem, pairs = matching(80, 4)
    signs = np.ones(problem.n)
    signs[pairs : pairs + 80] = -1
    D = sp.diags_array(signs)
    assert sk.solve(D @ problem.M @ D, signs * problem.q).status == "infeasible"


def test_a_solver_keeps_the_analysis_of_the_whole_matrix(parts):
    problem, pairs = matching(80, 5)
    solver = sk.Solver(problem)
    solver.solve()
    factors = solver._workspace._faces.whole._factors
    solver.update(q=matching(80, 6)[0].q)
    assert_best_assignment(solver.problem, pairs, 80, solver.solve())
    assert parts
    assert solver._workspace._faces.whole._factors is factors
