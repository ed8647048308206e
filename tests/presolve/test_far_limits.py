import numpy as np
import pytest

import sparse_kipm as sk

FAR = pytest.mark.parametrize("far", [1e8, 1e20, 1e30, np.finfo(float).max])


@FAR
@pytest.mark.parametrize("row", [[1, 0], [1, -1]])
def test_a_far_row_does_not_pull_the_answer_out(far, row):
    answer = sk.solve_qp(None, [1, 1], [[-1, -1], row], [-1, far])
    assert answer.objective == pytest.approx(1, abs=1e-9)
    assert np.abs(answer.x).max() < 10


@FAR
@pytest.mark.parametrize("P", [None, np.eye(2)])
def test_it_hides_no_infeasibility(far, P):
    answer = sk.solve_qp(P, [0, 0], [[1, 1], [-1, -1], [1, 2]], [1, -2, far], lb=-far)
    assert answer.status == "infeasible"
    assert answer.z == pytest.approx([1, 1, 0])


@FAR
def test_it_costs_no_iterations(far):
    G = [[1, 1], [0, 1], [-1, 0], [0, -1]]
    plain, limited = (
        sk.solve_qp(np.diag([6, 4]), [-1, -4], G, [h, 1, 1, 1], [1, -2], 0) for h in (np.inf, far)
    )
    assert limited.x == pytest.approx(plain.x)
    assert limited.result.iterations <= plain.result.iterations


@pytest.mark.parametrize("far", [1e8, 1e20, 1e30])
def test_a_limit_that_the_answer_needs_comes_back(far):
    answer = sk.solve_qp(None, [-1, -1, 1], [[1, 2, 0], [0, 1, -1]], [far, -3], lb=0, ub=[np.inf, far, far])
    assert answer.x == pytest.approx([far, 0, 3], rel=1e-15, abs=1e-8)


def test_a_limit_that_the_answer_breaks_comes_back():
    """M is so nearly singular that the solution without the bound is 2^31."""
    result = sk.solve([[1, -1], [-1, 1 + 2.0**-30]], [-1, -1], ub=[np.inf, 1e8])
    assert result.x == pytest.approx([1e8 + 1, 1e8], rel=1e-15)


@FAR
@pytest.mark.parametrize("unit", [1, 64])
def test_prices_on_far_bounds_are_told_as_an_infeasible_model(far, unit):
    model = sk.Problem(
        unit * np.array([[0, -1, 1], [1, 0, 0], [-1, 0, 0]]), [1, -5, 3], ub=far, names=["x", "need", "room"]
    )
    message = sk.solve(model).message
    assert all(part in message for part in (f"ub[need] = {far:g}", "infeasible", "room"))


def test_a_proof_keeps_the_part_that_no_far_limit_spoils():
    """x0 could rise without end but for its far bound, while rows 1 and 2 conflict anyway."""
    M = [[0, 0, 0, 0], [0, 1, -1, 0], [0, -1, 1, 0], [0, 0, 0, 1]]
    result = sk.solve(M, [-1, -1, -1, -1], ub=[1e20, np.inf, np.inf, np.inf])
    assert result.certificate.tolist() == [0, 1, 1, 0]
    assert "1e+20" not in result.message
