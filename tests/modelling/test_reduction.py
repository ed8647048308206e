"""The reduction keeps the set of solutions, and the matching restores a model's structure."""

import itertools

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import sparse_kipm as sk
from sparse_kipm.modelling.model import EQUATION, AlgebraicModel
from sparse_kipm.modelling.reduction import make_square

BOXES = np.array([(0, np.inf), (0, np.inf), (-np.inf, 1), (-1, 2), (-np.inf, np.inf), (1, 1)])


def model(A, c, partner, lb, ub):
    return AlgebraicModel(
        A=sp.csr_array(A, dtype=float),
        c=np.array(c, dtype=float),
        partner=np.array(partner),
        lb=np.array(lb, dtype=float),
        ub=np.array(ub, dtype=float),
        start=np.full(len(lb), np.nan),
        variable_name="v{}".format,
        row_name="r{}".format,
    )


def holds(A, c, partner, lb, ub, x):
    s = A @ x + c
    errors = np.where(partner >= 0, np.clip(s, (x - ub)[partner], (x - lb)[partner]), s)
    return (abs(errors) < 1e-9).all() and ((lb - 1e-9 <= x) & (x <= ub + 1e-9)).all()


def vertices(A, c, partner, lb, ub):
    """Every solution that some choice of active bounds determines."""
    unit = np.eye(len(lb))
    choices = [
        [(A[i], -c[i])] + [(unit[j], bound) for bound in (lb[j], ub[j]) if j >= 0 and np.isfinite(bound)]
        for i, j in enumerate(partner)
    ]
    for choice in itertools.product(*choices):
        rows, sides = map(np.array, zip(*choice, strict=True))
        if abs(np.linalg.det(rows)) > 1e-9 and holds(
            A, c, partner, lb, ub, x := np.linalg.solve(rows, sides)
        ):
            yield x


@settings(max_examples=400)
@given(st.integers(0, 10**6))
def test_the_square_problem_has_the_models_solutions_and_no_others(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(2, 6)
    partner = np.where(rng.random(n) < 0.5, rng.permutation(n), EQUATION)
    A = rng.choice([-2.0, -1, 1, 3], (n, n)) * (rng.random((n, n)) < 0.2)
    A[np.arange(n), rng.permutation(n)] = rng.choice([-2.0, 1], n)
    data = (A, rng.integers(-2, 3, n) * 1.0, partner, *BOXES[rng.integers(0, 6, n)].T)
    square = make_square(model(*data))
    problem = square.problem(square.row_name, guarded=True)
    reduced = (problem.M.toarray(), problem.q, np.arange(problem.n), problem.lb, problem.ub)
    for x in vertices(*data):
        y = np.append(x[square.variables], np.zeros(len(square.g)))
        assert holds(*reduced, y)
        assert square.values(y) == pytest.approx(x)
    for y in vertices(*reduced):
        assert holds(*data, square.values(y))


def shuffled(M, free, rng):
    """The problem of M with its equations in any order and of any sign, as `make_square` restores it."""
    order = rng.permutation(len(free))
    signs = np.where(free, rng.choice([-1, 1], len(free)), 1)
    A = (M * signs[:, None])[order]
    lb = np.where(free, -np.inf, 0)
    square = make_square(model(A, 0 * signs, np.where(free[order], EQUATION, order), lb, [np.inf] * len(lb)))
    return square.relaxed.M.toarray()


def test_equations_find_their_multipliers():
    rng = np.random.default_rng(0)
    B = rng.normal(size=(8, 30)) * (rng.random((8, 30)) < 0.4)
    M = np.block([[np.eye(30), -B.T], [B, np.zeros((8, 8))]])
    assert (shuffled(M, np.arange(38) >= 26, rng) == M).all()


def test_the_equations_of_a_grid_find_their_diagonal():
    M = sk.models.drift_2d(7).M.toarray()
    assert (shuffled(M, np.arange(49) % 9 > 0, np.random.default_rng(0)) == M).all()


def test_a_variable_with_equal_bounds_needs_no_equation():
    square = make_square(model([[1, -2]], [0], [0], [0, 3], [np.inf, 3]))
    assert square.values(sk.solve(square.relaxed).x) == pytest.approx([6, 3])
