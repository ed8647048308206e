"""Files that a release wrote must open in every later one. Add folders to tests/fixtures; change none."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest

import sparse_kipm as sk
from sparse_kipm.io.reading import Reader
from tests.io import samples

FIXTURES = Path(__file__).parents[1] / "fixtures"
RELEASES = sorted(path.name for path in FIXTURES.iterdir() if path.is_dir())
X = [0.25, 0, 0.0625, 0.85]


def unpickled(release, name):
    pytest.importorskip(
        "numpy._core.multiarray", reason="numpy 2 wrote the arrays, and 1.26.0 cannot load them"
    )
    return pickle.loads((FIXTURES / release / f"{name}.pickle").read_bytes())


def test_every_release_is_kept_and_no_file_is_without_a_test():
    common = {"problem.mat", "problem.npz", "problem.pickle"}
    common |= {f"result.{suffix}" for suffix in ("csv", "json", "mat", "npz", "pickle")}
    more = {f"{name}.pickle" for name in ("result_labelled", "result_nonlinear", "solver", "solver_unsolved")}
    found = {release: {path.name for path in (FIXTURES / release).iterdir()} for release in RELEASES}
    assert found == {"0.1.0": common, "0.2.0": common | more}


@pytest.mark.parametrize("release", RELEASES)
@pytest.mark.parametrize("name", ["problem.npz", "problem.mat"])
def test_problems_open(release, name):
    found = sk.read(FIXTURES / release / name)
    samples.assert_holds(found, ub=samples.UB)
    assert found.names == samples.NAMES


@pytest.mark.parametrize("release", RELEASES)
@pytest.mark.parametrize("name", ["result.npz", "result.mat", "result.csv", "result.json"])
def test_results_open(release, name):
    x = Reader(None, None).start(FIXTURES / release / name, samples.problem())
    np.testing.assert_allclose(x, X, atol=1e-12)


@pytest.mark.parametrize("release", RELEASES)
def test_pickles_load_whole(tmp_path, release):
    problem, result = unpickled(release, "problem"), unpickled(release, "result")
    samples.assert_holds(problem, ub=samples.UB)
    assert problem.names == result.names == samples.NAMES
    assert (result.status, result.evaluations, len(result.history)) == (
        sk.Status.SOLVED,
        0,
        result.iterations,
    )
    assert result.history[-1].method == "predictor-corrector"
    assert "x=array([0.25" in repr(result)
    np.testing.assert_allclose(sk.solve(problem, x0=result).x, result.x, atol=1e-9)
    sk.write(tmp_path / "r.json", result)
    assert json.loads((tmp_path / "r.json").read_text())["evaluations"] == 0


def test_a_pickled_result_keeps_its_labels():
    samples.library("pandas")
    result = unpickled("0.2.0", "result_labelled")
    assert result.to_frame().x.to_dict() == pytest.approx(dict(zip(samples.NAMES, X, strict=True)))
    np.testing.assert_array_equal(result.variables, result.x)


def test_a_pickled_nonlinear_result_is_a_start():
    result = unpickled("0.2.0", "result_nonlinear")
    assert (result.names, result.evaluations, result.variables) == (("price",), 18, pytest.approx([2]))
    for again in (
        sk.solve_mcp(lambda p: p - 27 / p**2, result),
        sk.solve(sk.NonlinearProblem(lambda p: p - 27 / p**2, result)),
    ):
        assert (again.success, again.names, again.x) == (True, ("price",), pytest.approx([3]))


def test_a_pickled_solver_keeps_its_solution():
    solver = unpickled("0.2.0", "solver")
    np.testing.assert_allclose(solver.derivative(dq=[1, 0, 1, 0]), [-0.25, 0, -0.5, -0.05], atol=1e-12)
    assert solver.solve().iterations == 0
    solver.update(q=2 * samples.Q)
    np.testing.assert_allclose(pickle.loads(pickle.dumps(solver)).solve().x, 2 * np.array(X), atol=1e-9)


def test_a_pickled_solver_keeps_its_options():
    solver = unpickled("0.2.0", "solver_unsolved")
    samples.assert_holds(solver.problem, ub=samples.UB)
    with pytest.raises(sk.InputError, match="no solution to differentiate"):
        solver.adjoint(np.ones(4))
    result = solver.solve()
    assert (result.status, result.method, result.backend) == ("solved", "large-update", "superlu")
    np.testing.assert_allclose(result.x, X, atol=1e-7)


def keys(path):
    if path.suffix == ".npz":
        with np.load(path) as archive:
            return set(archive)
    text = path.read_text(encoding="utf-8")
    return set(json.loads(text) if path.suffix == ".json" else text.splitlines()[0].split(","))


@pytest.mark.parametrize("release", RELEASES)
@pytest.mark.parametrize("name", ["problem.npz", "result.npz", "result.csv", "result.json"])
def test_released_keys_are_still_written(tmp_path, release, name):
    problem = samples.problem()
    sk.write(tmp_path / name, problem if name == "problem.npz" else sk.solve(problem, backend="superlu"))
    assert keys(tmp_path / name) >= keys(FIXTURES / release / name)
