import numpy as np
import pytest

import sparse_kipm as sk
from sparse_kipm.reporting.inspection import describe


@pytest.mark.parametrize(
    ("M", "structure", "monotone"),
    [
        ([[2, -1], [-1, 2]], "symmetric, diagonally dominant", "yes"),
        ([[1, 2], [2, 4]], "symmetric", "yes"),
        ([[0, -1], [1, 0]], "sign-symmetric", "yes"),
        ([[1, 0], [3, 1]], "general", "no: M + M' is indefinite"),
        ([[-1, 0], [3, 1]], "general", "no, and not P*(kappa)"),
    ],
)
def test_structure_and_monotonicity(M, structure, monotone):
    facts = describe(sk.Problem(M, [1, 1]))
    assert facts["structure"] == structure
    assert facts["monotone"].startswith(monotone)


def test_it_foretells_the_backend():
    problem = sk.models.spatial_price(30)
    facts = describe(problem)
    assert facts["backend"] == sk.solve(problem).backend
    assert facts["factorized_matrix"] == "positive-definite, 900 x 900"


def test_kinds_of_bound():
    facts = describe(sk.Problem(np.eye(4), np.ones(4), [0, 0, -np.inf, 1], [np.inf, 1, np.inf, 1]))
    assert [facts[key] for key in ("one_bound", "two_bounds", "free", "fixed")] == [1, 1, 1, 1]
    assert describe(sk.Problem(np.zeros((0, 0)), []))["variables"] == 0
