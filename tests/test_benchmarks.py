"""The commands that give the manual's figures can fail, and give each peer the right problem."""

import ast
import math
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp

import sparse_kipm as sk
from benchmarks import check, compare, corpus, measure, peers, race, workloads
from tests.io.samples import library

INF = np.inf
SHORTAGE = (
    sp.csr_array([[0.0, -1, 1], [1, 0, 0], [-1, 0, 0]]),
    np.array([1.0, -5, 3]),
    np.zeros(3),
    np.full(3, INF),
)


def test_the_check_imports_nothing_of_the_solver():
    nodes = ast.walk(ast.parse(Path(check.__file__).read_text()))
    imports = [ast.unparse(node) for node in nodes if isinstance(node, ast.Import | ast.ImportFrom)]
    assert imports == ["import numpy as np", "import scipy.sparse as sp"]


@pytest.mark.parametrize(
    ("x", "error"),
    [([2, 1], 0), ([2.5, 1.5], 0.5), ([2, 0], 1), ([-1, -2], 2), ([np.nan, 1], INF), ([2], INF)],
)
def test_the_error_of_a_point(x, error):
    data = sp.csr_array([[1.0, -1], [-1, 1]]), np.array([-1.0, 1]), np.zeros(2), np.array([2, INF])
    assert check.error(*data, np.array(x, dtype=float)) == pytest.approx(error)


def test_a_point_that_has_run_off_earns_no_allowance():
    data = sp.csr_array([[1.0, -1], [-1, 1]]), np.array([-1.0, -1]), np.zeros(2), np.full(2, INF)
    assert check.error(*data, np.full(2, 1e15)) == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize(
    ("y", "proves"),
    [([0, 1, 1], True), ([0, 1, 0.999], False), ([0, 1, 2], False), ([-1, 1, 1], False), ([0] * 3, False)],
)
def test_certificates(y, proves):
    assert check.is_certificate(*SHORTAGE, np.array(y, dtype=float)) == proves


def save(path, M, q, lb, ub, **marks):
    sk.write(path, sk.Problem(M, q, lb, ub))
    with np.load(path) as arrays:
        content = dict(arrays)
    np.savez(path, **content, **marks)


def test_one_miss_or_one_wrong_claim_fails_the_score(tmp_path, capsys, monkeypatch):
    save(tmp_path / "market.npz", [[2, 1], [0, 2]], [-1, -2], 0, INF)
    save(tmp_path / "shortage.npz", *SHORTAGE, infeasible=True)
    assert corpus.main([str(tmp_path)]) == 0
    assert "| All | 2 | 2 | 0 | 0 | 0 |" in capsys.readouterr().out

    solve = sk.solve
    monkeypatch.setattr(corpus.Worker, "judge", lambda self, path: corpus.judge(path, "auto"))
    for fake, counts in [
        (lambda *data, **options: solve(*data, time_limit=0), "0 | 2 | 0 | 0"),
        (lambda M, q, *box, **options: solve(M, np.abs(q), *box), "0 | 0 | 2 | 0"),
        (None, "0 | 0 | 0 | 2"),
    ]:
        monkeypatch.setattr(sk, "solve", fake)
        assert corpus.main([str(tmp_path)]) == 1
        assert f"| All | 2 | {counts} |" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("name", "module", "kind"),
    [
        ("PIQP", "piqp", "investment"),
        ("Clarabel", "clarabel", "cournot"),
        ("HiPO", "highspy_extras", "investment"),
        ("HiPO", "highspy_extras", "obstacle-2d"),
        ("sweeps", "numpy", "drift-2d"),
        ("policy loop", "numpy", "firm-exit"),
    ],
)
def test_a_peer_solves_the_same_problem(name, module, kind):
    library(module)
    load = workloads.family(kind, "tiny")
    assert peers.suits(name, load.problem, load.primal)
    arguments = {"tight": True} if name in race.OPTIMIZERS else {}
    x = (race.OPTIMIZERS | race.LOOPS)[name](load.problem, load.primal, **arguments)()
    assert measure.error(load.problem, x) <= race.PEER_TOLERANCE


def test_the_simplex_method_gets_linear_programs_only():
    library("highspy")
    program = sk.Problem(SHORTAGE[0], [1, -2, 3])
    assert peers.highs(program, 1)() == pytest.approx([2, 1, 0])
    assert peers.highs(sk.Problem(*SHORTAGE), 1)() is None
    assert peers.suits("HiGHS", program, 1)
    assert not peers.suits("HiGHS", sk.Problem([[1]], [-1]), 1)


@pytest.mark.parametrize(
    ("our_error", "rivals", "lead"),
    [
        (0, {"a": (0.1, 1e-3), "b": (0.46, 1e-5), "c": (0.9, 0)}, "2.3 b"),
        (0, {"a": (0.1, math.inf), "b": (2, None)}, "10+ none"),
        (0, {"a": (0.1, 1), "b": (2, 1)}, "0.50* none"),
        (1e-7, {"a": (1, 0)}, "we fail a"),
    ],
)
def test_the_lead_is_over_the_fastest_answer_that_counts(our_error, rivals, lead):
    ours = race.Entry(0.2, our_error, race.OUR_TOLERANCE)
    found = race.Lead.of(ours, {name: race.Entry(*entry) for name, entry in rivals.items()})
    assert f"{found} {found.peer}" == lead


def test_two_digits():
    assert [*map(measure.two_digits, [0.000614, 1.96, 9.97, 1234])] == ["0.00061", "2.0", "10", "1,200"]


def test_every_kind_has_a_description():
    assert all(map(compare.description, workloads.KINDS))
