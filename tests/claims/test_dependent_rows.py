"""Normal equations with redundant regressors: their rows are dependent, and disagree in the last digits."""

import numpy as np
import pytest

import sparse_kipm as sk


def regression(seed, observations, groups, log_unit):
    """An intercept, a dummy for every group, amounts of money, and a total of some of those."""
    random = np.random.default_rng(seed)
    amounts = random.lognormal(log_unit, 1, (observations, 4))
    dummies = np.eye(groups)[random.integers(groups, size=observations)]
    X = np.column_stack([np.ones(observations), dummies, amounts, amounts[:, :2].sum(axis=1)][: 3 + seed % 2])
    return X, X @ random.normal(size=X.shape[1]) + random.normal(size=observations)


@pytest.mark.parametrize("log_unit", [2, 10, 17])
@pytest.mark.parametrize(("observations", "groups"), [(60, 2), (400, 5), (2000, 30)])
def test_redundant_regressors_give_the_best_fit(observations, groups, log_unit):
    for seed in range(12):
        X, y = regression(seed, observations, groups, log_unit)
        answer = sk.solve_qp(X.T @ X, -X.T @ y)
        assert answer.success, (seed, answer.message)
        unit_columns = X / np.linalg.norm(X, axis=0)
        best = unit_columns @ np.linalg.lstsq(unit_columns, y, rcond=None)[0]
        assert np.linalg.norm(X @ answer.x - y) <= 1.001 * np.linalg.norm(best - y), seed
