"""Forcing rows and doubleton equations: the postsolve alone must give an exact answer, with no correction."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sparse_kipm as sk
from benchmarks.field import day_ahead
from benchmarks.markets import multicommodity
from kipm_backends.switches import switched_off
from sparse_kipm.claims.certificate import proves_infeasible
from sparse_kipm.claims.solution import residual
from sparse_kipm.presolve import reductions
from sparse_kipm.presolve.lcp import Lcp
from sparse_kipm.presolve.presolver import Presolver, View

SIDES = np.array([(0, np.inf), (-np.inf, 0), (1, np.inf), (-np.inf, np.inf), (-2, 3)])


def program(seed):
    """A QP or LP with equations in two variables, rows that force their variables, and others."""
    random = np.random.default_rng(seed)
    n = random.integers(6, 14)
    lb, ub = SIDES[random.choice(5, n, p=[0.3, 0.15, 0.15, 0.1, 0.3])].T
    rows, limits, sides = [], [], []
    for kind in random.choice(["pair", "forcing", "other"], random.integers(2, 7)):
        row, at = np.zeros(n), random.choice(n, 2 if kind == "pair" else random.integers(1, 4), replace=False)
        row[at] = random.choice([-3.0, -1, 1, 2, 0.5], len(at))
        side, limit = SIDES[3 if kind == "pair" else random.choice(4)], float(random.integers(-3, 4))
        if kind == "forcing":
            sense = 1 if side[1] == np.inf else -1
            row[at] = sense * np.abs(row[at]) * np.where(np.isfinite(ub[at]) & (at % 3 > 0), 1, -1)
            corner = np.where(sense * row[at] > 0, ub[at], lb[at])
            limit = -row[at] @ corner if np.isfinite(corner).all() else limit
        rows, limits, sides = [*rows, row], [*limits, limit], [*sides, side]
    B, root = np.array(rows), random.integers(-1, 2, (n, n * (seed % 3) // 2))
    M = np.block([[root @ root.T, -B.T * random.choice([1, 1, 4], len(B))], [B, np.zeros((len(B), len(B)))]])
    lower, upper = np.transpose(sides)
    return sk.Problem(
        M, np.append(random.integers(-6, 7, n), limits), np.append(lb, lower), np.append(ub, upper)
    )


def postsolved(problem):
    """Solve what the rules leave, and undo them: the kinds of reduction, the status, and the answer."""
    with np.errstate(all="ignore"), pytest.MonkeyPatch.context() as patch:
        patch.setattr(reductions, "_MIN_SIZE", 0)
        steps = reductions.reduce(Lcp(problem.M, problem.q, problem.lb, problem.ub), once=True)
    last = steps[-1].reduced if steps else problem
    result = sk.solve(last.M, last.q, last.lb, last.ub, tol=1e-11)
    assert result.status in ("solved", "infeasible")
    answer = result.x.copy() if result.success else result.certificate * (last.lb < last.ub)
    for step in reversed(steps):
        (step.restore_point if result.success else step.restore_certificate)(answer)
    return {type(step).__name__ for step in steps}, result.status, answer


def check(seed):
    problem = program(seed)
    kinds, status, answer = postsolved(problem)
    if status == "solved":
        assert residual(problem, answer) < 1e-8
    else:
        assert proves_infeasible(problem, np.where(np.abs(answer) > 1e-13, answer, 0.0))
    return {(kind, str(status)) for kind in kinds}


def test_points_and_certificates_of_both_rules_come_back():
    seen = set().union(*map(check, range(50)))
    assert seen >= {(k, s) for k in ("_ForcingRows", "_Doubletons") for s in ("solved", "infeasible")}


@settings(max_examples=25)
@given(st.integers(0, 10**6))
def test_any_such_program_comes_back(seed):
    check(seed)


def test_a_far_bound_does_not_make_a_row_look_forcing(monkeypatch):
    """x0 - x1 + 1 >= 0 with x0 <= 1e20 <= x1 has room, although its largest value rounds to 0."""
    monkeypatch.setattr(reductions, "_MIN_SIZE", 0)
    M = [[0, 0, 0, -1], [0, 0, 0, -1], [0, 0, 0, 1], [1, 1, -1, 0]]
    problem = sk.Problem(M, [1, 1, 1, 0], [0, 0, 1e20, 0], [1, 1e20, 2e20, np.inf])
    with np.errstate(all="ignore"):
        assert reductions.reduce(Lcp(problem.M, problem.q, problem.lb, problem.ub), once=True) == []


@pytest.mark.parametrize(
    ("problem", "switch"),
    [(multicommodity(60, 1, goods=6)[0], "forcing-rows"), (day_ahead(60, 1)[0], "doubleton-equations")],
)
def test_markets_shrink_for_one_solve_but_not_for_a_solver(problem, switch):
    with np.errstate(all="ignore"):
        once, kept = (Presolver(once=flag).presolve(problem, View()).scaled.n for flag in (True, False))
    assert once < 0.9 * kept
    with switched_off() as asked:
        result = sk.solve(problem)
    assert result.success
    assert switch in asked
    with switched_off() as asked:
        other = sk.Solver(problem).solve()
    assert switch not in asked
    assert problem.q @ result.x == pytest.approx(problem.q @ other.x, rel=1e-6, abs=1e-4)
