"""The condition of a numeraire holds by Walras's law, unless the model is unbalanced."""

import numpy as np
import pytest

import sparse_kipm as sk
from tests.economies import economy


def solved(seed, leak, scale=1.0, **options):
    """An economy whose first household gets `leak` of income from nowhere."""
    fun, n, _ = economy(seed)
    lb, ub = np.r_[1, np.zeros(n - 1)], np.r_[1, np.full(n - 1, np.inf)]
    names = ["bread", *(f"v{i}" for i in range(1, n))]
    gift = leak * (np.arange(n) == n - 2)
    result = sk.solve_mcp(lambda x: scale * (fun(x) - gift), np.ones(n), None, lb, ub, names=names, **options)
    assert result.success
    return result


@pytest.mark.parametrize("seed", range(2))
def test_a_leak_is_reported_by_the_name_of_the_numeraire(seed):
    message = solved(seed, 0.01).message
    assert "bread (s = -0.01)" in message
    assert "unbalanced" in message


@pytest.mark.parametrize(("scale", "tol"), [(1.0, 1e-8), (1e10, 1e-8), (1.0, 1e-3)])
def test_a_balanced_model_gets_no_word(scale, tol):
    assert "unbalanced" not in solved(0, 0.0, scale, tol=tol).message


def test_an_activity_that_is_fixed_at_zero_may_make_a_loss():
    assert "fixed" not in sk.solve_mcp(lambda x: [x[0] - 1, 3 - x[0]], [2, 0], ub=[9, 0]).message
