"""Intel MKL's PARDISO. pypardiso finds the library; its wrapper would repeat the analysis on each call."""

import ctypes
import os
import sys
import time
import weakref
from functools import cache
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from kipm_backends import registry
from kipm_backends import threads as pools
from kipm_backends.common import libraries, ordering, supernodes
from kipm_backends.contract import Backend, BackendError, Factorization, Structure, Vector

_TYPES = {Structure.POSITIVE_DEFINITE: 2, Structure.QUASI_DEFINITE: -2, Structure.GENERAL: 11}
_ANALYZE, _FACTORIZE, _SOLVE, _RELEASE = 11, 22, 33, -1
_MINIMUM_DEGREE, _DISSECTION, _PARALLEL_DISSECTION = 0, 2, 3
_NO_MEMORY = (-2, -9)
_GIVEN, _RETURNED, _WITH_FACTORS = 1, 2, 2
_PARDISO_DOMAIN = 4
_RUNTIMES = {"TBB": "libtbb.so.12", "GNU": "libgomp.so.1"}
# Positions in iparm, counted from 0.
_CUSTOM, _ORDERING, _PERMUTATION, _PERTURBATION, _SCALING, _TRANSPOSE, _MATCHING = 0, 1, 4, 9, 10, 11, 12
_FILL, _MEGAFLOPS, _BUNCH_KAUFMAN, _ZERO_BASED, _SCHUR = 17, 18, 20, 34, 35

#: Below this many entries a second thread costs more than it saves.
_PARALLEL_ENTRIES = 20_000
#: MKL's minimum degree beats AMD on rows up to this length. On longer ones it may take minutes.
_SHORT_ROW = 7
#: Nested dissection leaves larger blocks, so AMD does better only with this many times fewer operations.
_BLOCK_GAIN = 3
#: Each change of threads costs an analysis, so it takes more only this long after it gave one up, and only
#: if it gets this many times as many.
_HOLD_SECONDS, _THREAD_GAIN = 2.0, 1.3


class Pardiso(Backend):
    """Parallel supernodal Cholesky, LDL' and LU."""

    name = "pardiso"
    structures = frozenset(Structure)
    install_hint = 'pip install "pypardiso>=0.4.6,<0.5" (x86-64 Linux and Windows only)'

    def version(self) -> str:
        _library()
        return f"pypardiso {metadata.version('pypardiso')}"

    def analyze(
        self,
        matrix: sp.csr_array,
        structure: Structure,
        *,
        pivoting: bool = False,
        threads: int | None = None,
    ) -> Factorization:
        return _Factors(matrix, structure, pivoting, threads)

    def condense(
        self,
        matrix: sp.csr_array,
        structure: Structure,
        kept: NDArray[np.intp],
        *,
        threads: int | None = None,
    ) -> tuple[Factorization, Vector]:
        factors = _Factors(matrix, structure, False, threads, kept)
        return factors, factors.complement(len(kept))


class _Handle:
    """PARDISO's opaque state and the arrays that it reads.

    `pardiso_64` takes 64-bit integers whatever MKL_INTERFACE_LAYER says, and counts factors of any size.
    """

    def __init__(self, kind: int, n: int, threads: int) -> None:
        self.kind, self.threads = kind, threads
        self.indptr, self.indices = np.zeros(n + 1, dtype=np.int64), np.zeros(0, dtype=np.int64)
        self.state = np.zeros(64, dtype=np.intp)
        self.iparm = np.zeros(64, dtype=np.int64)
        self.order = np.zeros(n, dtype=np.int64)
        self.values: Vector = np.zeros(0)

    def call(self, phase: int, rhs: Vector | None = None, x: Vector | None = None) -> int:
        library, error = _library(), ctypes.c_int64()
        one, kind, job, n, quiet = (
            ctypes.byref(ctypes.c_int64(value)) for value in (1, self.kind, phase, len(self.order), 0)
        )
        state, values, indptr, indices, order, iparm, b, out = (
            None if array is None else ctypes.c_void_p(array.ctypes.data)
            for array in (self.state, self.values, self.indptr, self.indices, self.order, self.iparm, rhs, x)
        )
        # A solve may have fewer threads than the analysis had. A factorization would then be wrong.
        threads = self.threads if phase in (_ANALYZE, _FACTORIZE) else _threads(self.threads)
        before = library.MKL_Set_Num_Threads_Local(threads)
        try:
            _routine()(
                *(state, one, one, kind, job, n, values, indptr, indices),
                *(order, one, iparm, quiet, b, out, ctypes.byref(error)),
            )
        finally:
            library.MKL_Set_Num_Threads_Local(before)
        return error.value

    def run(self, phase: int, rhs: Vector | None = None, x: Vector | None = None) -> None:
        if error := self.call(phase, rhs, x):
            kind = MemoryError if error in _NO_MEMORY else BackendError
            raise kind(f"PARDISO: error {error} in phase {phase}")


class _Factors(Factorization):
    def __init__(
        self,
        matrix: sp.csr_array,
        structure: Structure,
        pivoting: bool,
        threads: int | None,
        kept: NDArray[np.intp] | None = None,
    ) -> None:
        most = int(_library().MKL_Domain_Get_Max_Threads(_PARDISO_DOMAIN))
        self._most = min(most, threads or most) if matrix.nnz >= _PARALLEL_ENTRIES else 1
        self._held_until = 0.0
        self._symmetric = structure is not Structure.GENERAL
        self._handle = handle = _Handle(_TYPES[structure], matrix.shape[0], _threads(self._most))
        self._store(matrix)
        self._free = weakref.finalize(self, handle.call, _RELEASE)
        self._ready = False
        # The matching that stands in for pivoting is made from the values, during the analysis.
        self._matched = pivoting and structure is not Structure.POSITIVE_DEFINITE
        # Free variables with no diagonal entry leave tiny pivots, which 2 x 2 pivots make harmless.
        handle.iparm[[_CUSTOM, _ZERO_BASED, _BUNCH_KAUFMAN]] = 1
        handle.iparm[[_SCALING, _MATCHING]] = self._matched
        # Pivots under 10^-k times the largest entry are replaced, and unscaled entries span 40 orders.
        handle.iparm[_PERTURBATION] = 14 if self._matched else 60
        if kept is None:
            self._order(matrix)
        else:
            handle.order[kept], handle.iparm[_SCHUR] = 1, _WITH_FACTORS
            handle.iparm[_ORDERING] = _PARALLEL_DISSECTION if handle.threads > 1 else _DISSECTION
            handle.iparm[[_FILL, _MEGAFLOPS]] = -1
            handle.run(_ANALYZE)

    def complement(self, size: int) -> Vector:
        """Factorize. PARDISO returns the Schur complement, by rows, in the place of a solution."""
        unused, complement = np.zeros(len(self._handle.order)), np.zeros((size, size))
        self._handle.run(_FACTORIZE, unused, complement)
        self._ready = True
        return complement

    def factorize(self, values: Vector) -> None:
        handle, self._ready = self._handle, False
        taken = self._stored(values)
        stale = self._matched and not np.array_equal(taken, handle.values)
        handle.values = taken
        threads, now = _threads(self._most), time.monotonic()
        if threads < handle.threads:
            self._held_until = now + _HOLD_SECONDS
        if threads < handle.threads or (threads >= _THREAD_GAIN * handle.threads and now > self._held_until):
            handle.threads, stale = threads, True
        if stale:
            self._analyze(_DISSECTION if self._matched else None)
        handle.run(_FACTORIZE)
        self._ready = True

    def solve(self, rhs: Vector, tolerance: float = 0.0) -> Vector:
        if not self._ready:
            raise BackendError("PARDISO has no factors")
        x = np.empty(len(self._handle.indptr) - 1)
        self._handle.run(_SOLVE, np.ascontiguousarray(rhs, dtype=np.float64).reshape(x.shape), x)
        return x

    def solve_transposed(self, rhs: Vector, tolerance: float = 0.0) -> Vector:
        self._handle.iparm[_TRANSPOSE] = 2
        try:
            return self.solve(rhs)
        finally:
            self._handle.iparm[_TRANSPOSE] = 0

    def release(self) -> None:
        self._ready = False
        self._free()

    @property
    def fill(self) -> int:
        return int(self._handle.iparm[_FILL]) if self._ready else 0

    @property
    def flops(self) -> float:
        return max(1e6 * int(self._handle.iparm[_MEGAFLOPS]), float(self._handle.iparm[_FILL]))

    def _store(self, matrix: sp.csr_array, padding: sp.csr_array | None = None) -> None:
        """Give the handle the matrix, or its upper triangle, with zeros at the places of `padding`."""
        frame = matrix
        if padding is not None:
            # An entry's whole part tells where in the matrix it came from, counted from 1.
            numbers = np.arange(1.0, matrix.nnz + 1)
            frame = sp.csr_array((numbers, matrix.indices, matrix.indptr), matrix.shape) + padding / 4
        indptr, indices, handle = frame.indptr, frame.indices, self._handle
        self._taken: NDArray[np.intp] | slice = slice(None)
        if self._symmetric:
            rows = np.repeat(np.arange(frame.shape[0], dtype=indices.dtype), np.diff(indptr))
            self._taken = np.flatnonzero(indices >= rows)
            indptr, indices = np.append(0, np.cumsum(np.bincount(rows[self._taken]))), indices[self._taken]
        self._zeros: NDArray[np.intp] | None = None
        if padding is not None:
            self._taken = sources = frame.data[self._taken].astype(np.intp) - 1
            self._zeros = np.flatnonzero(sources < 0)
        handle.indptr, handle.indices = (np.ascontiguousarray(a, dtype=np.int64) for a in (indptr, indices))
        handle.values = self._stored(matrix.data)

    def _stored(self, values: Vector) -> Vector:
        taken = np.ascontiguousarray(values[self._taken], dtype=np.float64)
        if self._zeros is not None:
            taken[self._zeros] = 0.0
        return taken

    def _order(self, matrix: sp.csr_array) -> None:
        """Minimum degree; and where that leaves enough work, nested dissection and merged supernodes."""
        if self._matched:  # The matching changes the graph, so only MKL can order it.
            self._analyze(_DISSECTION)
            return
        handle, enough, small = (
            self._handle,
            ordering.break_even(matrix, ordering.BLOCK_FLOPS),
            matrix.nnz < _PARALLEL_ENTRIES,
        )
        short = not small and self._symmetric and np.diff(matrix.indptr).max() <= _SHORT_ROW
        first = None if short else ordering.minimum_degree(matrix)
        if first is None and (short or small):
            self._analyze(_MINIMUM_DEGREE)
            if self.flops <= enough:
                return
        flops, merged = (1 if self._symmetric else 2) * first.flops if first else np.inf, None
        if flops > enough:
            self._analyze(_DISSECTION)
            first = first if _BLOCK_GAIN * flops < self.flops else None
            merged = supernodes.merged(matrix, first.permutation if first else handle.order)
        if merged:
            self._store(matrix, merged.padding)
        if chosen := merged or first:
            handle.order[:] = chosen.permutation
            self._analyze(None)

    def _analyze(self, method: int | None) -> None:
        """Analyze with a new order by this method, or else with the order at hand."""
        handle = self._handle
        if handle.state.any():
            handle.call(_RELEASE)
        if method == _DISSECTION and handle.threads > 1:
            method = _PARALLEL_DISSECTION
        handle.iparm[[_ORDERING, _PERMUTATION]] = (
            (_DISSECTION, _GIVEN) if method is None else (method, _RETURNED)
        )
        handle.iparm[[_FILL, _MEGAFLOPS]] = -1
        handle.run(_ANALYZE)


def _threads(wanted: int) -> int:
    """PARDISO's threads spin while they wait, so each needs a core to itself."""
    return pools.safe_openmp_threads(pools.available(wanted)) if wanted > 1 else 1


@cache
def _library() -> Any:
    # MKL's first call makes its BLAS global, and a library that loads after that takes it for its own.
    if libraries.optional("cvxopt.cholmod"):
        libraries.optional("cvxopt.umfpack")
    if "ILP64" in os.environ.get("MKL_INTERFACE_LAYER", "").upper():
        for name in ("cholmod:scikit-sparse", "mumps"):  # They would pass it 32-bit integers.
            registry.installed(name)
    _load_runtime()
    mkl = libraries.require("pypardiso").ps.libmkl
    mkl.MKL_Get_Max_Threads()  # This loads its OpenMP runtime.
    pools.rescan()
    return mkl


def _load_runtime() -> None:
    """MKL ends the process if it does not find the library that MKL_THREADING_LAYER asks for."""
    layer = os.environ.get("MKL_THREADING_LAYER", "").upper()
    if sys.platform == "linux" and (name := _RUNTIMES.get(layer)) and find_spec("pypardiso"):
        beside = Path(sys.prefix, "lib", name)  # Where pip puts it, and the loader does not look.
        try:
            ctypes.CDLL(str(beside) if beside.exists() else name)
        except OSError as error:
            reason = f"MKL_THREADING_LAYER={layer} needs a library that does not load ({error})"
            libraries.notice(f"{reason}, so PARDISO is not used.")
            raise ImportError(reason) from error


@cache
def _routine() -> Any:
    routine = _library()["pardiso_64"]
    routine.restype = None
    return routine
