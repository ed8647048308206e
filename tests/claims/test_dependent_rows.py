"""Normal equations with redundant regressors: their rows are dependent, and disagree in the last digits."""

import numpy as np
import pytest

import sparse_kipm as sk
from benchmarks import ill_conditioned


def regression(seed, observations, groups, log_unit):
    """An intercept, a dummy for every group, amounts of money, and a total of some of those."""
    random = np.random.default_rng(seed)
    amounts = random.lognormal(log_unit, 1, (observations, 4))
    dummies = np.eye(groups)[random.integers(groups, size=observations)]
    X = np.column_stack([np.ones(observations), dummies, amounts, amounts[:, :2].sum(axis=1)][: 3 + seed % 2])
    return X, X @ random.normal(size=X.shape[1]) + random.normal(size=observations)


def least_misfit(X, y):
    unit_columns = X / np.linalg.norm(X, axis=0)
    return np.linalg.norm(unit_columns @ np.linalg.lstsq(unit_columns, y, rcond=None)[0] - y)


@pytest.mark.parametrize("log_unit", [2, 10, 17])
@pytest.mark.parametrize(("observations", "groups"), [(60, 2), (400, 5), (2000, 30)])
def test_redundant_regressors_give_the_best_fit(observations, groups, log_unit):
    for seed in range(12):
        X, y = regression(seed, observations, groups, log_unit)
        answer = sk.solve_qp(X.T @ X, -X.T @ y)
        assert answer.success, (seed, answer.message)
        assert np.linalg.norm(X @ answer.x - y) <= 1.001 * least_misfit(X, y), seed


def test_an_equation_that_is_dependent_only_to_14_digits_still_proves_a_conflict():
    """Such a problem also has solutions, of size 1e14, so either answer is right. A stall is none."""
    statuses = [sk.solve(ill_conditioned.computed_conflict(seed)).status for seed in range(8)]
    assert set(statuses) <= {"infeasible", "solved"}
    assert statuses.count("infeasible") >= 5


def test_a_step_along_null_vectors_keeps_the_best_fit():
    for seed in range(40):
        X, y = ill_conditioned.redundant_regressors(seed)
        answer = sk.solve_qp(X.T @ X, -X.T @ y)
        assert answer.success, (seed, answer.message)
        assert np.linalg.norm(X @ answer.x - y) <= 1.001 * least_misfit(X, y), seed
