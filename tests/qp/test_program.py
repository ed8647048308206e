import math

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

import sparse_kipm as sk
from tests.io.samples import library


def random_program(rng, feasible):
    n, m, p = rng.integers(1, 12), rng.integers(0, 12), rng.integers(0, 4)
    G, A = (rng.integers(-4, 5, (rows, n)) * (rng.random((rows, n)) < 0.7) for rows in (m, p))
    point = rng.integers(-3, 4, n)
    lb = np.where(rng.random(n) < 0.7, point - rng.integers(0, 3, n), -np.inf)
    ub = np.where(rng.random(n) < 0.5, point + rng.integers(0, 3, n), np.inf)
    h = G @ point + rng.integers(0 if feasible else -6, 4, m)
    return rng.integers(-5, 6, n), {"G": G, "h": h, "A": A, "b": A @ point, "lb": lb, "ub": ub}


def highs(q, G, h, A, b, lb, ub):
    return linprog(q, G, h, A, b, np.column_stack([lb, ub]), options={"presolve": False})


def assert_feasible(x, G, h, A, b, lb, ub):
    assert (G @ x <= h + 1e-7).all()
    assert A @ x == pytest.approx(b, abs=1e-7)
    assert ((lb <= x) & (x <= ub)).all()


def assert_optimal(answer, P, q, data):
    x, z_box = answer.x, answer.z_box
    assert_feasible(x, **data)
    assert P @ x + q + data["A"].T @ answer.y + data["G"].T @ answer.z + z_box == pytest.approx(0, abs=1e-6)
    assert (answer.z >= 0).all()
    assert np.minimum(answer.z, data["h"] - data["G"] @ x) == pytest.approx(0, abs=1e-7)
    assert np.clip(x + z_box, data["lb"], data["ub"]) == pytest.approx(x, abs=1e-7)


@settings(max_examples=150)
@given(st.integers(0, 10**6), st.booleans())
def test_linear_programs_agree_with_highs(seed, feasible):
    q, data = random_program(np.random.default_rng(seed), feasible)
    answer, reference = sk.solve_qp(None, q, **data), highs(q, **data)
    assume(reference.status != 4)  # HiGHS itself has failed.
    assert answer.status == {0: "solved", 2: "infeasible", 3: "unbounded"}[reference.status]
    if answer.success:
        assert answer.objective == pytest.approx(reference.fun, abs=1e-6)
        assert_optimal(answer, np.zeros((len(q), len(q))), q, data)
    elif answer.status == "unbounded":
        assert_feasible(answer.x, **data)
        assert (data["G"] @ answer.ray <= 1e-6).all()
        assert data["A"] @ answer.ray == pytest.approx(0, abs=1e-6)
        assert q @ answer.ray < 0
        assert answer.objective == -np.inf
    else:
        slope = data["A"].T @ answer.y + data["G"].T @ answer.z
        lowest = np.where(abs(slope) < 1e-7, 0, np.where(slope > 0, data["lb"], data["ub"]))
        assert slope @ lowest > answer.y @ data["b"] + answer.z @ data["h"]
        assert answer.objective == np.inf


@settings(max_examples=40)
@given(st.integers(0, 10**6))
def test_singular_quadratic_programs_meet_their_optimality_conditions(seed):
    rng = np.random.default_rng(seed)
    q, data = random_program(rng, feasible=True)
    B = rng.normal(size=(len(q), len(q) // 2 + 1))
    q = B @ rng.normal(size=B.shape[1])
    answer = sk.solve_qp(sp.csc_matrix(B @ B.T), q, **data)
    assert answer.success
    assert_optimal(answer, B @ B.T, q, data)


def test_a_projection_and_its_multipliers():
    answer = sk.solve_qp(np.eye(3), [-3, -1, 2], G=[[1, 1, 0], [1, 0, 0]], h=[2, np.inf], lb=[-9, -9, 0])
    assert answer.x == pytest.approx([2, 0, 0], abs=1e-8)
    assert answer.z == pytest.approx([1, 0])
    assert answer.z_box == pytest.approx([0, 0, -2], abs=1e-8)
    assert answer.objective == pytest.approx(-4)


def test_infeasible_wins_where_the_dual_is_infeasible_too():
    assert sk.solve_qp(None, [-1, -1], G=[[1, -1], [-1, 1]], h=[-1, -1], lb=0).status == "infeasible"


def test_unbounded_along_a_flat_direction():
    answer = sk.solve_qp([[1, -1], [-1, 1]], [-1, 0])
    assert answer.status == "unbounded"
    assert answer.ray == pytest.approx([1, 1])


def test_a_limit_is_reported_as_such():
    answer = sk.solve_qp(np.eye(2), [-3, -1], G=[1, 1], h=2, lb=0, max_iter=0)
    assert (answer.status, answer.success) == ("iteration_limit", False)


@given(st.integers(3, 30), st.integers(0, 999), st.sampled_from([-1, -1e-5, 0, 1e-5]))
def test_convexity_is_decided_whatever_the_units(n, seed, least):
    rng = np.random.default_rng(seed)
    Q, units = np.linalg.qr(rng.normal(size=(n, n)))[0], 10.0 ** rng.uniform(-4, 4, n)
    P = (Q * np.append(rng.uniform(0.5, 2, n - 1), least)) @ Q.T * np.outer(units, units)
    if least < 0:
        with pytest.raises(sk.InputError, match="not positive semidefinite"):
            sk.solve_qp(P, np.zeros(n))
    else:
        assert sk.solve_qp(P, np.zeros(n)).success


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"P": [[2, 1], [0, 2]]}, "give both triangles"),
        ({"P": [[0, 1], [1, 5]]}, r"P\[0, 1\] is too large"),
        ({"P": [[-1, 0], [0, 1]]}, r"P\[0, 0\] is -1"),
        ({"P": np.eye(3)}, "q has length 2"),
        ({"q": [1, np.nan]}, r"q\[1\] is nan"),
        ({"q": None}, "q is missing"),
        ({"G": [[1, 1]]}, "h is missing"),
        ({"b": [1]}, "A is missing"),
        ({"A": [[1, 1, 1]], "b": [1]}, "2 column"),
        ({"A": [[1, 1], [1]], "b": [1, 1]}, "differ in length"),
        ({"G": [[1, 1]], "h": [-np.inf]}, r"h\[0\] is -inf"),
        ({"lb": [0, 2], "ub": 1}, r"lb\[1\]"),
        ({"toll": 1}, "unknown option"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(sk.InputError, match=message):
        sk.solve_qp(**{"P": np.eye(2), "q": [1, 1], **change})


@pytest.mark.parametrize("kind", [np.float32, np.float16])
@given(st.integers(2, 30), st.integers(0, 999))
def test_a_gram_matrix_is_convex_in_its_own_precision(kind, n, seed):
    B = np.random.default_rng(seed).normal(size=(n, n // 2)).astype(kind)
    assert sk.solve_qp(B @ B.T, np.zeros(n), lb=-1, ub=1).success
    with pytest.raises(sk.InputError, match="not positive semidefinite"):
        sk.solve_qp(B @ B.T - kind(0.05 * n) * np.eye(n, dtype=kind), np.zeros(n))


def test_a_singular_program_in_single_precision():
    v = np.float32([0.3, 0.7])
    assert sk.solve_qp(np.outer(v, v), [1, 1], lb=-1, ub=1).objective == pytest.approx(-1.5)
    assert not sk.solve_qp(np.float32([[1, 1], [1, 1 - 2.0**-23]]), [1, -1]).success


@pytest.mark.parametrize(
    "P", [[[2, 1e-17], [-3e-17, 0]], [[2, 0], [0, -1e-16]], [[2, 1e-16], [1e-16, 1e-34]]]
)
def test_rounding_noise_beside_a_zero_diagonal(P):
    assert sk.solve_qp(P, [-2, 1], lb=0).x == pytest.approx([1, 0])


def test_a_badly_scaled_program_has_its_minimum():
    """The polynomial of degree 7 that moves by 1 in a hundredth of a second, at rest at both ends."""
    T, powers = 0.01, np.arange(8)
    factors = np.array([[math.perm(k, order) for k in powers] for order in range(5)], dtype=float)
    degree = np.maximum(powers[:, None] + powers - 7, 1)
    P = np.outer(factors[4], factors[4]) * T**degree / degree
    A = np.vstack([factors[:4] * t ** np.maximum(powers - np.arange(4)[:, None], 0) for t in (0.0, T)])
    answer = sk.solve_qp(P, np.zeros(8), A=A, b=np.eye(8)[4])
    assert answer.success
    assert answer.objective == pytest.approx(5.04e18)


def test_labelled_data_are_matched_by_label():
    pd = library("pandas")
    P = pd.DataFrame([[2, 0], [0, 4]], index=["u", "v"], columns=["u", "v"])
    G = pd.DataFrame([[1, 0], [0, 1]], index=["cap v", "cap u"], columns=["v", "u"])
    answer = sk.solve_qp(
        P, {"v": -8, "u": -6}, G, pd.Series({"cap u": 9, "cap v": 1}), lb={"v": 0, "u": None}
    )
    assert answer.x == pytest.approx([3, 1])
    assert answer.z == pytest.approx([4, 0])
    assert answer.result.names[:2] == ("u", "v")
