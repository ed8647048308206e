import json
import os
import re
import signal
import subprocess
import sys
from dataclasses import fields

import numpy as np
import pytest

import sparse_kipm as sk
from kipm_backends import registry
from sparse_kipm import solver
from sparse_kipm.cli import arguments, main
from sparse_kipm.options import Options
from tests.io import samples
from tests.io.samples import put

X = [0.25, 0, 0.0625, 0.85]


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """run("words") gives the exit code, stdout and stderr, in a folder that holds the sample problem."""
    monkeypatch.chdir(tmp_path)
    sk.write("p.npz", samples.problem())
    put(tmp_path, "M.mtx", samples.MARKET)
    put(tmp_path, "q.csv", samples.COLUMN)
    return lambda words: (main(words.split()), *capsys.readouterr())


def saved(path, key="x"):
    with np.load(path) as archive:
        return archive[key]


def test_json_and_output(run, backend):
    code, out, _ = run(f"solve M.mtx --json q.csv --backend {backend} --formulation block -o r.npz")
    report = json.loads(out)
    assert (code, report["status"], report["success"]) == (0, "solved", True)
    assert (report["backend"], report["formulation"]) == (backend, "block")
    assert report.keys() >= {
        "message",
        "residual",
        "iterations",
        "outer_iterations",
        "factorizations",
        "method",
    }
    np.testing.assert_allclose(saved("r.npz"), X, atol=1e-9)


def test_a_small_answer_is_shown_by_name(run):
    code, out, err = run("solve p.npz --backend superlu")
    assert (code, err) == (0, "")
    assert re.search(r"^oil, crude +0\.85 ", out, re.MULTILINE)


def test_negative_numbers_as_bounds(run):
    assert run("solve M.mtx q.csv --lb -inf --ub 1e3 --output r.npz")[0] == 0
    np.testing.assert_allclose(saved("r.npz"), np.linalg.solve(samples.M, -samples.Q), atol=1e-8)
    assert run("solve M.mtx q.csv --lb -1e-1 --ub -1e-1 --output r.npz")[0] == 0
    assert saved("r.npz").tolist() == [-0.1] * 4


def test_none_is_no_bound(run):
    assert run("solve p.npz --lb none --ub None --output r.npz")[0] == 0
    np.testing.assert_allclose(saved("r.npz"), np.linalg.solve(samples.M, -samples.Q), atol=1e-8)


def test_every_option_has_a_flag_with_its_default():
    args = arguments.parse(["solve", "p.npz"])
    for option in fields(Options):
        if option.name not in ("callback", "verbose"):
            assert getattr(args, option.name) == option.default


def test_table_follows_the_terminal(run, monkeypatch):
    words = "solve p.npz --json --method predictor-corrector"
    assert "alpha" not in run(words)[2]
    assert "alpha" in run(f"{words} --verbose")[2]
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    _, out, err = run(words)
    assert "alpha" in err
    assert json.loads(out)["success"]
    assert "alpha" not in run(f"{words} --quiet")[2]


@pytest.mark.parametrize(
    ("flag", "status"),
    [
        ("--max-iter 1", "iteration_limit"),
        ("--max_iter=1", "iteration_limit"),
        ("--time-limit 0", "time_limit"),
    ],
)
def test_a_limit_still_writes_and_can_be_resumed(run, flag, status):
    run("generate spatial-price --size 6 -o m.npz")
    assert run(f"solve m.npz --method predictor-corrector {flag} -o r.npz")[0] == 1
    assert saved("r.npz", "status") == status
    assert run("solve m.npz --x0 r.npz -o r.npz")[0] == 0
    assert saved("r.npz", "status") == "solved"


def test_infeasible(run):
    sk.write("none.npz", sk.Problem([[1, -1], [-1, 1]], [-1, -1]))
    assert run("solve none.npz -o r.npz")[0] == 3
    assert saved("r.npz", "certificate").min() > 0


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_still_writes(run, monkeypatch, number):
    solve, before = solver.solve, signal.getsignal(signal.SIGTERM)

    def signalled(problem, **options):
        return solve(problem, **options, callback=lambda _: signal.raise_signal(number))

    monkeypatch.setattr(solver, "solve", signalled)
    run("generate spatial-price --size 6 -o m.npz")
    # A process started in the background inherits an ignored SIGINT.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        assert run("solve m.npz --method predictor-corrector -o r.npz")[0] == 1
    finally:
        signal.signal(signal.SIGINT, inherited)
    assert saved("r.npz", "status") == "interrupted"
    assert signal.getsignal(signal.SIGTERM) is before


@pytest.mark.parametrize(
    ("fault", "said"), [(MemoryError, "out of memory.*try"), (KeyboardInterrupt, "interrupted")]
)
def test_faults_outside_the_solver(run, monkeypatch, fault, said):
    def fail(path):
        raise fault

    monkeypatch.setattr("sparse_kipm.io.source.load", fail)
    code, out, err = run("solve p.npz")
    assert (code, out) == (1, "")
    assert re.search(said, err)


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("", "a command is needed"),
        ("slove p.npz", "slove"),
        ("solve", "FILE"),
        ("solve absent.npz", "absent.npz: cannot read"),
        ("solve M.mtx", "no q"),
        ("solve p.npz --max-itr 3", "did you mean --max-iter"),
        ("solve p.npz --tol -1", "tol must be a positive number"),
        ("solve p.npz --max-iter 1.5", "--max-iter"),
        ("solve p.npz --method simplex", "predictor-corrector"),
        ("solve p.npz --backend no-such", "no-such"),
        ("solve p.npz --kernel exponential:x", "kernel"),
        ("solve p.npz --lb 1", r"lb\[2\] = 1.0 is above ub\[2\] = 0.5"),
        ("solve p.npz --ub nan", r"ub\[0\] is nan"),
        ("solve p.npz --x0 M.mtx", "M.mtx: x must be a vector"),
        ("solve p.npz -o r.xlsx", ".npz, .mat, .csv, .json"),
        ("solve p.npz -o no/r.npz", "no folder"),
        ("solve p.npz -o ./p.npz", "overwrite the input"),
        ("generate maze", "cross-price"),
        ("generate drift-2d --size 0", "--size"),
        ("generate cross-price --seed -1", "seed"),
    ],
)
def test_bad_input(run, words, said):
    code, out, err = run(words)
    assert (code, out) == (2, "")
    assert re.search(said, err)
    assert sorted(os.listdir()) == ["M.mtx", "p.npz", "q.csv"]


def test_missing_matplotlib_is_found_before_the_solve(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    code, out, err = run("solve p.npz --plot r.png")
    assert (code, out) == (2, "")
    assert 'pip install ".[plot]"' in err


@pytest.mark.parametrize("family", arguments.FAMILIES)
def test_generate(run, family):
    assert run(f"generate {family} --size 3 --seed 5")[0] == 0
    build = getattr(sk.models, family.replace("-", "_"))
    expected = build(3, seed=5) if "price" in family else build(3)
    samples.assert_holds(sk.read(f"{family}.npz"), expected.M.toarray(), expected.q)


def test_inspect_needs_no_q(run):
    from sparse_kipm.reporting.inspection import describe

    code, out, _ = run("inspect p.npz --json")
    assert (code, json.loads(out).keys()) == (0, describe(samples.problem()).keys())
    code, out, _ = run("inspect M.mtx")
    assert code == 0
    assert re.search(r"nonzeros +8\b", out)


def test_backends_says_how_to_get_a_missing_one(run, monkeypatch):
    def missing(self):
        raise ImportError("no module sksparse")

    monkeypatch.setattr(type(registry.load("cholmod")), "version", missing)
    found = json.loads(run("backends --json")[1])
    assert list(found) == registry.names()
    assert (found["superlu"]["installed"], found["cholmod"]["installed"]) == (True, False)
    assert re.search(r"cholmod +missing +no module sksparse.*pip install", run("backends")[1])


@pytest.mark.parametrize(
    ("words", "said"),
    [("--help", "generate"), ("solve --help", "--max-iter"), ("-v", f"sparse-kipm {sk.__version__}\n")],
)
def test_help_and_version_import_nothing_heavy(words, said):
    command = [sys.executable, "-X", "importtime", "-m", "sparse_kipm", *words.split()]
    done = subprocess.run(command, capture_output=True, text=True, check=True, timeout=60)
    assert said in done.stdout
    imported = set(re.findall(r"\| +(\w+)", done.stderr))
    assert "argparse" in imported
    assert not imported & {"numpy", "scipy", "pypardiso", "kipm_backends"}
