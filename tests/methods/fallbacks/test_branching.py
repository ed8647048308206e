from hypothesis import given, settings
from hypothesis import strategies as st

from sparse_kipm.methods.fallbacks.branching import search_active_sets
from tests.methods.alone import solve_by
from tests.small_problems import bimatrix_game, planted, solves


@settings(max_examples=60)
@given(st.sampled_from(["indefinite", "whole"]), st.integers(1, 10), st.integers(0, 2**32 - 1))
def test_it_finds_a_solution_whenever_there_is_one(kind, n, seed):
    data, _ = planted(kind, n, seed)
    result = solve_by(
        lambda run: run.monitor.offer(run.problem.origin) or search_active_sets(run, 10_000), *data
    )
    assert result.success
    assert solves(result.x, *data)


def test_it_tells_an_exhausted_tree_from_a_spent_budget():
    verdicts = []
    solve_by(lambda run: verdicts.append(search_active_sets(run, 100)), [[0, 1], [0, 1]], [-1, 1])
    result = solve_by(lambda run: verdicts.append(search_active_sets(run, 2)), *bimatrix_game(20, 0))
    assert verdicts == [True, False]
    assert result.iterations == 2
