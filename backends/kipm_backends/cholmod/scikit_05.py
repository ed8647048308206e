"""CHOLMOD from scikit-sparse 0.5, with its companion UMFPACK for a general matrix."""

import ctypes
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from kipm_backends import threads as pools
from kipm_backends.common import libraries
from kipm_backends.contract import BackendError, Factorization, Structure, Vector


def is_installed() -> bool:
    """Whether the installed scikit-sparse has this interface. Raises `ImportError` if there is none."""
    return hasattr(libraries.require("sksparse.cholmod"), "CholeskyFactor")


def analyze(matrix: sp.csr_array, structure: Structure) -> Factorization:
    if structure is Structure.GENERAL:
        return _LU(matrix)
    return _Cholesky(matrix, definite=structure is Structure.POSITIVE_DEFINITE)


class _Factors(Factorization):
    """Factors of the transpose, whose columns are the rows that the contract gives."""

    def __init__(self, matrix: sp.csr_array, package: str, error: str, warning: str) -> None:
        self._library = libraries.require(f"sksparse.{package}")
        self._name = package.upper()
        self._error, self._warning = getattr(self._library, error), getattr(self._library, warning)
        # SuiteSparse counts the entries of the factors in the type of the matrix's indices.
        self._transpose = sp.csc_array((matrix.data.copy(), matrix.indices, matrix.indptr), matrix.shape)
        self._transpose.indices = matrix.indices.astype(np.int64)
        self._transpose.indptr = matrix.indptr.astype(np.int64)
        self._factor: Any = None
        self._ready = False

    def release(self) -> None:
        self._factor, self._transpose, self._ready = None, None, False

    def _factorize(self, values: Vector, **settings: object) -> None:
        self._ready = False
        if self._factor is None:
            raise BackendError(f"{self._name}: the factorization was released")
        self._transpose.data = np.array(values)  # The library wants contiguous memory that it may write.
        with _muted():
            self._call(self._factor.factorize, self._transpose, **settings)
        self._ready = True

    def _solve(self, rhs: Vector, **settings: object) -> Vector:
        if not self._ready:
            raise BackendError(f"{self._name} has no factors")
        return np.asarray(self._call(self._factor.solve, np.array(rhs), **settings))

    def _call(self, function: Callable[..., Any], *arguments: object, **settings: object) -> Any:
        """Call the library on one thread, which is faster, and translate its errors."""
        # It warns of every wide range of pivots, which an interior-point method always has, and the caller
        # checks residuals anyway. `catch_warnings` is not safe among threads; this filter is for us alone.
        warnings.filterwarnings("ignore", category=self._warning, module=re.escape(__name__))
        try:
            with pools.serial_blas(), pools.serial_openmp():
                return function(*arguments, **settings)
        except self._error as error:
            too_large = type(error).__name__.endswith(("OutOfMemoryError", "OverflowError"))
            raise (MemoryError if too_large else BackendError)(f"{self._name}: {error}") from error


class _Cholesky(_Factors):
    def __init__(self, matrix: sp.csr_array, *, definite: bool) -> None:
        super().__init__(matrix, "cholmod", "CholmodError", "CholmodWarning")
        self._definite = definite
        # The supernodal mode, which "auto" may pick, needs a positive definite matrix.
        self._factor = self._call(
            self._library.CholeskyFactor,
            self._transpose,
            supernodal_mode="auto" if definite else "simplicial",
            order="default",
        )

    def factorize(self, values: Vector) -> None:
        self._factorize(values, ldl=not self._definite)

    def solve(self, rhs: Vector, tolerance: float = 0.0) -> Vector:
        return self._solve(rhs)

    @property
    def fill(self) -> int:
        return self._costs[0] if self._ready else 0

    @property
    def flops(self) -> float:
        return self._costs[1] if self._ready else 0.0

    @cached_property
    def _costs(self) -> tuple[int, float]:
        """Counted on a copy: in 0.5.0 `colcount` and `nnz` leak a reference, so the factor is never freed."""
        copy = self._call(self._factor.get_factor, kind="LL" if self._definite else "LDL")
        counts = np.diff((copy if self._definite else copy[0]).indptr).astype(float)
        return int(counts.sum()), float(counts @ counts)


class _LU(_Factors):
    def __init__(self, matrix: sp.csr_array) -> None:
        super().__init__(matrix, "umfpack", "UMFPACKError", "UMFPACKWarning")
        control = self._library.UMFControl(ir_steps=0)  # Refinement is the caller's job.
        self._factor = self._call(self._library.UMFFactor, self._transpose, control)

    def factorize(self, values: Vector) -> None:
        self._factorize(values)

    def solve(self, rhs: Vector, tolerance: float = 0.0) -> Vector:
        return self._solve(rhs, trans="T")

    def solve_transposed(self, rhs: Vector, tolerance: float = 0.0) -> Vector:
        return self._solve(rhs, trans="N")

    @property
    def fill(self) -> int:
        """The unit diagonal of L is not counted."""
        return int(self._factor.nnz - self._transpose.shape[0]) if self._ready else 0


@contextmanager
def _muted() -> Iterator[None]:
    """Take SuiteSparse's `printf` away for a while, since CHOLMOD prints a line for each failed pivot."""
    config = _configuration()
    printer = config and config.SuiteSparse_config_printf_func_get()
    if printer:
        config.SuiteSparse_config_printf_func_set(None)
    try:
        yield
    finally:
        if printer:
            config.SuiteSparse_config_printf_func_set(printer)


@cache
def _configuration() -> Any:
    """The library that holds SuiteSparse's settings, or None where the extension does not lead to it."""
    try:
        config = ctypes.CDLL(libraries.require("sksparse.cholmod").__file__)
        config.SuiteSparse_config_printf_func_get.restype = ctypes.c_void_p
        config.SuiteSparse_config_printf_func_set.argtypes = [ctypes.c_void_p]
    except (OSError, AttributeError):
        return None
    return config
