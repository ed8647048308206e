"""Find backends by name: those of this package, then those that others register."""

from functools import cache
from importlib import import_module
from importlib.metadata import EntryPoint, entry_points

from kipm_backends.contract import Backend

GROUP = "sparse_kipm.backends"
_BUILT_IN = {
    "superlu": "SuperLU",
    "lapack": "Lapack",
    "cholmod": "Cholmod",
    "cholmod:cvxopt": "FromCvxopt",
    "cholmod:scikit-sparse": "FromScikitSparse",
    "pardiso": "Pardiso",
    "mumps": "Mumps",
    "amg": "Multigrid",
    "krylov": "Krylov",
}


def names() -> list[str]:
    """Every known backend, installed or not."""
    return list(dict.fromkeys([*_BUILT_IN, *_registered()]))


def load(name: str) -> Backend:
    """The backend of this name, or `KeyError`. Its `version` tells whether the library is there."""
    if name in _BUILT_IN:
        return _built_in(name)
    source = _registered()[name].load()
    backend = source() if callable(source) else source
    if not isinstance(backend, Backend):
        raise ImportError(f"the entry point {name!r} gives {backend!r}, which is not a kipm_backends.Backend")
    return backend


@cache
def installed(name: str) -> bool:
    """Whether the backend's library loads."""
    try:
        load(name).version()
    except ImportError:
        return False
    return True


@cache
def _built_in(name: str) -> Backend:
    module = import_module(f"kipm_backends.{name.partition(':')[0]}")
    backend: Backend = getattr(module, _BUILT_IN[name])()
    return backend


def _registered() -> dict[str, EntryPoint]:
    return {point.name: point for point in entry_points(group=GROUP)}
