"""The two sources of CHOLMOD. The conformance suite covers their factorizations."""

import warnings

import numpy as np
import pytest

import sparse_kipm as sk
from kipm_backends import Structure, registry
from tests.backends.support import grid, hide

SOURCES = {"cholmod:cvxopt": "cvxopt", "cholmod:scikit-sparse": "sksparse"}


@pytest.mark.parametrize("name", SOURCES)
@pytest.mark.parametrize("formulation", ["reduced", "block"])
@pytest.mark.parametrize("family", [sk.models.obstacle_2d, sk.models.spatial_price, sk.models.cross_price])
def test_the_flag_solves_in_silence(name, formulation, family, need, capfd):
    problem = family(14)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result = sk.solve(problem, backend=need(name), formulation=formulation, method="predictor-corrector")
    assert (result.status, result.backend) == ("solved", name)
    np.testing.assert_allclose(result.s, sk.solve(problem, backend="superlu").s, atol=1e-6)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("name", SOURCES)
def test_a_named_source_never_gives_way_to_the_other(name, monkeypatch):
    hide(monkeypatch, SOURCES[name])
    with pytest.raises(sk.BackendUnavailable, match=name):
        sk.solve(sk.models.obstacle_2d(5), backend=name)


@pytest.mark.parametrize(
    ("hidden", "taken"), [((), "cholmod:cvxopt"), (("cvxopt",), "cholmod:scikit-sparse")]
)
def test_the_plain_name_takes_the_better_source_that_is_installed(hidden, taken, need, monkeypatch):
    source, plain = registry.load(need(taken)), registry.load("cholmod")
    hide(monkeypatch, *hidden)
    matrix = grid(Structure.POSITIVE_DEFINITE)
    assert plain.version() == source.version()
    kinds = {type(backend.analyze(matrix, Structure.POSITIVE_DEFINITE)) for backend in (plain, source)}
    assert len(kinds) == 1
