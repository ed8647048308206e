"""Which backend factorizes a matrix."""

import logging
from collections.abc import Iterator
from functools import cache

from kipm_backends import Backend, Structure, registry
from kipm_backends.common import ordering
from kipm_backends.common.memory import memory
from kipm_backends.krylov import MAX_STEPS, Krylov
from kipm_backends.switches import Switch
from sparse_kipm.errors import BackendUnavailable, InputError
from sparse_kipm.inputs.arrays import Matrix
from sparse_kipm.newton import cost
from sparse_kipm.newton.structure import is_banded
from sparse_kipm.newton.traits import Traits, is_dense

_KRYLOV = Switch("krylov", "Try Krylov steps before a factorization that would fill in.")
_MULTIGRID = Switch("amg", "Precondition with PyAMG where the factors of a diffusion would be costly.")

#: The backends whose factors live on this machine.
LOCAL_DIRECT = ("lapack", "superlu", "cholmod", "cholmod:cvxopt", "cholmod:scikit-sparse", "pardiso")
#: A matrix whose sparse factor takes this share of the work of a dense one is factorized as dense.
_DENSE_FLOPS = 0.4
#: Up to this many entries SuperLU is as fast as any, and loading another library is not.
_SMALL = 1_500
#: From this many entries on, the factor of a mesh has supernodes.
_MESH = 20_000
#: From this many operations for each entry of the factor on, SuperLU's blocks beat CHOLMOD's LDL'.
_BLOCKED = 200
#: From this many entries on, a bare install is told that it could be faster.
_LARGE = 50_000
#: Beyond this fill, SuperLU's partial pivoting takes ten times as long as PARDISO.
_PIVOTED_FILL = 300_000
#: Multigrid beats a factorization, with its ordering, whose estimate is this many products with the matrix.
_MULTIGRID_PRODUCTS = 150
#: One Krylov solve may cost this share of a factorization, of which an iteration needs about four.
_KRYLOV_SHARE = 0.2
#: With fewer steps than this, a diagonal preconditioner hardly ever converges.
_FEWEST_STEPS = 200
#: What a direct solve of a planar problem takes for each variable.
_FACTOR_BYTES = 2_000


def resolve(backend: str | Backend) -> Backend | None:
    """The backend that the option asks for; None for "auto"."""
    if isinstance(backend, str) and backend == "auto":
        return None
    try:
        if isinstance(backend, str):
            backend = registry.load(backend)
        if not isinstance(backend, Backend):
            raise KeyError(backend)
        backend.version()
    except KeyError:
        known = ", ".join(["auto", *registry.names()])
        raise InputError(f"backend must be one of {known} or a Backend instance, not {backend!r}") from None
    except ImportError as error:
        name, hint = (backend, "") if isinstance(backend, str) else (backend.name, backend.install_hint)
        advice = f" To get it: {hint}" if hint else ""
        raise BackendUnavailable(f"The backend {name!r} is not available ({error}).{advice}") from None
    return backend


def candidates(
    matrix: Matrix, structure: Structure, traits: Traits, time_limit: float | None
) -> Iterator[Backend]:
    """Yield the backends to try in turn, each when the one before has given up. The last one is direct.

    There is one rule: an iterative method may spend a share of what the step after it would cost, and gives
    up when its observed rate says that this will not do. So little is lost where it fails.
    """
    if (full := is_dense(matrix) or is_banded(matrix)) or matrix.nnz <= _SMALL:
        yield registry.load("lapack" if full else "superlu")
        return
    rough, n = cost.estimate(matrix), matrix.shape[0]
    mesh = not rough.expander and matrix.nnz > max(4 * n, _MESH) and traits.z_matrix
    if mesh and _suits_multigrid(traits, rough) and _MULTIGRID.on:
        yield registry.load("amg")
    if _KRYLOV_SHARE * rough.products >= _FEWEST_STEPS and _KRYLOV.on:
        in_time = cost.products_within(time_limit, matrix)
        most = min(in_time, MAX_STEPS)
        if rough.dwarfs_ordering:
            yield Krylov(int(min(rough.ordering_products, most)), renewed=False)
        exact = cost.counted(matrix, rough) if rough.ordering_products < in_time else None
        steps = _KRYLOV_SHARE * (exact.products if exact else rough.products * rough.expander)
        if steps >= _FEWEST_STEPS:
            yield Krylov(int(min(steps, most)))
    yield registry.load(_fastest_direct(matrix, structure, mesh))


def installed() -> Iterator[Backend]:
    """The direct backends for large matrices, the fastest first."""
    return (registry.load(name) for name in ("pardiso", "cholmod") if registry.installed(name))


def stable(fill: int, matrix: Matrix) -> Backend:
    """The backend to pivot with, given the fill without pivoting. PARDISO pivots only within supernodes."""
    if is_dense(matrix) or is_banded(matrix):
        return registry.load("lapack")
    return registry.load("pardiso" if fill > _PIVOTED_FILL and registry.installed("pardiso") else "superlu")


def _fastest_direct(matrix: Matrix, structure: Structure, mesh: bool) -> str:
    """docs/backends.md lists these rules. PARDISO orders a mesh itself, faster than it can be counted."""
    symmetric, n = structure is not Structure.GENERAL, matrix.shape[0]
    order = None if mesh and registry.installed("pardiso") else ordering.minimum_degree(matrix)
    if order and order.flops >= _DENSE_FLOPS * n**3 / 3:
        return "lapack"
    if symmetric and order and not order.supernodal and registry.installed("cholmod"):
        return "cholmod"
    if registry.installed("pardiso"):
        return "pardiso"
    if not registry.installed("cholmod"):
        if matrix.nnz >= _LARGE:
            _suggest_faster()
        return "superlu"
    if structure is Structure.QUASI_DEFINITE and (order := ordering.best(matrix, ordering.COLUMN_FLOPS)):
        return "superlu" if order.flops >= _BLOCKED * order.fill else "cholmod"
    return "cholmod" if symmetric else "superlu"


def _suits_multigrid(traits: Traits, rough: cost.Estimate) -> bool:
    """Whether this is a diffusion whose factors cost more than multigrid does, or would not fit."""
    costly = rough.products >= _MULTIGRID_PRODUCTS or _FACTOR_BYTES * traits.M.shape[0] > memory()
    return costly and traits.dominant and registry.installed("amg")


@cache
def _suggest_faster() -> None:
    logging.getLogger("sparse_kipm").warning(
        "Only SuperLU is installed, and a faster backend exists for a problem of this size. "
        'To get it: pip install "sparse-kipm[fast]"'
    )
