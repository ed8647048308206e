import copy
import os
import subprocess
import sys

import numpy as np
import pytest

import sparse_kipm as sk
from sparse_kipm.jacobians import autodiff
from tests.parametric.models import market_price, market_problem, solved


@pytest.fixture
def jnp():
    try:
        return autodiff.libraries()[0].numpy
    except ImportError as error:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(str(error))


def test_a_large_band_in_double_precision(jnp):
    n = 50_000
    load = 3 * np.sin(np.arange(n))

    def fun(x, xp=jnp):
        padded = xp.pad(x, 1)
        return 2.5 * x - padded[:-2] - padded[2:] + x**3 - load

    result = sk.solve_mcp(fun, np.zeros(n), "jax")
    assert result.success
    assert np.abs(np.minimum(result.x, fun(result.x, np))).max() <= 1e-8
    assert result.evaluations < 50
    assert jnp.ones(1).dtype == np.float32


def test_blocks_and_parameters_are_compiled_once(jnp, monkeypatch):
    solver = solved(market_problem(np.ones(2), np.array([2.0, 7.0]), jac="jax"))
    twin = copy.deepcopy(solver)
    assert twin.adjoint({"price": 1})["cost"] == pytest.approx([2 / 3, 8 / 9])
    monkeypatch.setattr(autodiff.JaxFunction, "_compile", None)
    solver.update(params={"cost": [3, 4], "income": 5})
    assert solver.solve().variables["price"] == pytest.approx(market_price(np.array([3, 4]), 5))


def test_a_function_that_branches_on_a_parameter(jnp):
    def fun(x, power):
        return (x**power if power > 1 else jnp.log(x)) - 2

    solver = solved(sk.NonlinearProblem(fun, [1.0], params={"power": 2.0}, jac="jax"))
    solver.update(params={"power": 0.5})
    assert solver.solve().x == pytest.approx([np.exp(2)])


def test_a_pattern_that_cannot_be_read_is_taken_as_dense(jnp, monkeypatch):
    def refuse(*_):
        raise NotImplementedError

    monkeypatch.setattr(autodiff.libraries()[1], "jacobian_sparsity", refuse)
    assert sk.solve_mcp(lambda x: x + x.sum() - 3, np.zeros(2), "jax").x == pytest.approx([1, 1])


def test_a_function_in_numpy_is_refused(jnp):
    with pytest.raises(sk.InputError, match=r"must use jax\.numpy"):
        sk.solve_mcp(lambda x: np.exp(x) - 2, [1.0], "jax")


def test_a_missing_extra_gets_its_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "jax", None)
    with pytest.raises(ImportError, match=r'pip install "sparse-kipm\[jax\]"'):
        sk.solve_mcp(lambda x: x, [1.0], "jax")


def test_jax_is_imported_only_on_request():
    code = "import sys, sparse_kipm as sk; sk.solve_mcp(lambda x: x - 2, [1]); sys.exit('jax' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_an_object_that_is_changed_in_place(jnp):
    settings = {"slope": 1.0}

    def fun(x, settings, level):
        return settings["slope"] * x - level.at[0].add(0.0)

    params = {"settings": settings, "level": jnp.ones(1)}
    solver = solved(sk.NonlinearProblem(fun, [2.0], params=params, jac="jax"))
    settings["slope"] = 4.0
    solver.update(params={"settings": settings, "level": [2.0]})
    assert solver.solve().x == pytest.approx([0.5])
    assert solver.derivative(dparams={"level": 1}) == pytest.approx([0.25])
