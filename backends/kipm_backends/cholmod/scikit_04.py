"""CHOLMOD from scikit-sparse 0.4. A general A is solved through A A', which squares its condition."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from kipm_backends import threads as pools
from kipm_backends.common import libraries
from kipm_backends.contract import BackendError, Factorization, Structure, Vector

_RUIZ_PASSES = 6


def is_installed() -> bool:
    """Whether the installed scikit-sparse has this interface. Raises `ImportError` if there is none."""
    return hasattr(_library(), "analyze_AAt")


def analyze(matrix: sp.csr_array, structure: Structure) -> Factorization:
    if structure is Structure.GENERAL:
        return _NormalFactors(matrix)
    # The supernodal mode, which "auto" may pick, needs a positive definite matrix.
    return _Factors(matrix, "auto" if structure is Structure.POSITIVE_DEFINITE else "simplicial")


class _Factors(Factorization):
    def __init__(self, matrix: sp.csr_array, mode: str) -> None:
        # The rows of a symmetric matrix are its columns.
        self._matrix = _long(sp.csc_matrix((matrix.data, matrix.indices, matrix.indptr), matrix.shape))
        self._ready = False
        with _guarded():
            self._factor: Any = _library().analyze(self._matrix, mode=mode, use_long=True)

    def factorize(self, values: Vector) -> None:
        self._matrix.data = values
        self._ready = False
        with _guarded():
            self._factor.cholesky_inplace(self._matrix)
        self._ready = True

    def solve(self, rhs: Vector, tolerance: float = 0.0) -> Vector:
        if not self._ready:
            raise BackendError("CHOLMOD has no factors")
        with _guarded():
            return np.asarray(self._factor.solve_A(rhs))

    def release(self) -> None:
        self._factor, self._ready = None, False

    @property
    def fill(self) -> int:
        return self._costs[0] if self._ready else 0

    @property
    def flops(self) -> float:
        return self._costs[1] if self._ready else 0.0

    @cached_property
    def _costs(self) -> tuple[int, float]:
        """Counted on a copy, since the library tells them only by converting away the supernodes."""
        counts = np.diff(self._factor.copy().LD().indptr).astype(float)
        return int(counts.sum()), float(counts @ counts)


class _NormalFactors(_Factors):
    """x = B'(B B')^-1 b, where B is A with its rows and columns scaled to largest entries of about 1."""

    def __init__(self, matrix: sp.csr_array) -> None:
        self._indices, self._indptr = matrix.indices, matrix.indptr
        self._rows = self._columns = np.ones(matrix.shape[0])
        positions = sp.csr_matrix(
            (np.arange(matrix.nnz), matrix.indices, matrix.indptr), matrix.shape
        ).tocsc()
        self._gather = positions.data
        self._matrix = _long(positions.astype(np.float64))
        self._ready = False
        with _guarded():
            self._factor = _library().analyze_AAt(self._matrix, use_long=True)

    def factorize(self, values: Vector) -> None:
        B = self._matrix
        self._rows = self._columns = np.ones(B.shape[0])
        for _ in range(_RUIZ_PASSES):
            rows, columns = _balance(values, self._indptr), _balance(values[self._gather], B.indptr)
            values = values * np.repeat(rows, np.diff(self._indptr)) * columns[self._indices]
            self._rows, self._columns = self._rows * rows, self._columns * columns
        B.data = values[self._gather]
        self._ready = False
        with _guarded():
            # Below rounding B B' is not numerically definite; the caller's refinement removes the shift.
            self._factor.cholesky_AAt_inplace(self._matrix, beta=1e-14)
        self._ready = True

    def solve(self, rhs: Vector, tolerance: float = 0.0) -> Vector:
        return np.asarray(self._columns * (self._matrix.T @ super().solve(self._rows * rhs)))

    def solve_transposed(self, rhs: Vector, tolerance: float = 0.0) -> Vector:
        return self._rows * super().solve(self._matrix @ (self._columns * rhs))


def _balance(values: Vector, indptr: NDArray[Any]) -> Vector:
    sizes = np.maximum.reduceat(np.abs(values), indptr[:-1])
    return 1 / np.sqrt(np.where(sizes > 0, sizes, 1.0))


def _long(matrix: sp.csc_matrix) -> sp.csc_matrix:
    """CHOLMOD counts the entries of the factor in the type of the matrix's indices."""
    matrix.indices, matrix.indptr = matrix.indices.astype(np.int64), matrix.indptr.astype(np.int64)
    return matrix


def _library() -> Any:
    return libraries.require("sksparse.cholmod")


@contextmanager
def _guarded() -> Iterator[None]:
    """CHOLMOD is faster without its OpenMP regions and with one BLAS thread."""
    cholmod = _library()
    try:
        with pools.serial_blas(), pools.serial_openmp():
            yield
    except (cholmod.CholmodOutOfMemoryError, cholmod.CholmodTooLargeError) as error:
        raise MemoryError(f"CHOLMOD: {error}") from error
    except (cholmod.CholmodError, cholmod.CholmodWarning) as error:
        raise BackendError(f"CHOLMOD: {error}") from error
