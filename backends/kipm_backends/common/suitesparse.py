"""The SuiteSparse that the wheels of cvxopt hold, with numpy's arrays in and out."""

import ctypes
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kipm_backends import threads
from kipm_backends.common import libraries
from kipm_backends.contract import BackendError, Vector

_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)
#: CHOLMOD's options are one global dictionary.
_options = threading.Lock()


def _unlock() -> None:
    global _options
    _options = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_unlock)


def library() -> Any:
    """cvxopt with its CHOLMOD, or `ImportError`."""
    libraries.require("cvxopt.cholmod")
    return libraries.require("cvxopt")


def column(values: NDArray[Any]) -> Any:
    """A copy for cvxopt. On Windows it does not read numpy's 64-bit integers."""
    return library().matrix(np.array(values, np.int32 if values.dtype.kind == "i" else np.float64))


def vector(values: Any) -> Vector:
    return np.asarray(values).ravel()


def pattern(rows: NDArray[Any], columns: NDArray[Any], n: int) -> Any:
    """An n x n matrix of ones. cvxopt takes quadratic time to build a column, so long ones start as rows."""
    in_row, in_column = (np.bincount(index, minlength=1).astype(float) for index in (rows, columns))
    if in_column @ in_column > 2 * (in_row @ in_row) + 50 * len(rows):
        return library().spmatrix(1.0, column(columns), column(rows), (n, n)).T
    return library().spmatrix(1.0, column(rows), column(columns), (n, n))


def symbolic(
    lower: Any, permutation: NDArray[np.intp] | None, *, supernodal: bool = False, postorder: bool = True
) -> Any:
    """CHOLMOD's analysis of a lower triangle, in the given order or else in that of AMD."""
    cholmod = library().cholmod
    given = [] if permutation is None else [column(permutation)]
    with _options:
        theirs = cholmod.options
        try:
            cholmod.options = {
                "supernodal": 2 * supernodal,
                "nmethods": 1 if given else 2,
                "postorder": postorder,
            }
            with guarded("CHOLMOD"):
                return cholmod.symbolic(lower, *given)
        finally:
            cholmod.options = theirs


def order_and_counts(analysis: Any) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The permutation, and the entries in each column of the factor.

    cvxopt has no call for them. In every CHOLMOD a factor begins with n, minor, Perm and ColCount.
    """
    n, _, *arrays = (ctypes.c_size_t * 4).from_address(_pointer(analysis, b"CHOLMOD FACTOR D L"))
    order, counts = (np.frombuffer(ctypes.string_at(at, n * np.intp().itemsize), np.intp) for at in arrays)
    return order, counts


def supernodes(factor: Any) -> tuple[NDArray[np.intp], NDArray[np.intp], NDArray[np.intp]]:
    """Where the columns and the rows of each supernode start, and those rows, as views of the factor."""
    words = _words(factor)
    columns, row_starts = (_view(words[word], ctypes.c_ssize_t, words[13] + 1) for word in (18, 19))
    return columns, row_starts, _view(words[21], ctypes.c_ssize_t, words[14])


def last_block(factor: Any, size: int) -> Vector:
    """The last rows and columns of a supernodal L. cvxopt's `getfactor` would copy all and destroy it."""
    words, (columns, row_starts, all_rows) = _words(factor), supernodes(factor)
    starts = _view(words[20], ctypes.c_ssize_t, len(columns))
    n, values = words[0], _view(words[8], ctypes.c_double, words[15])
    block, first = np.zeros((size, size)), n - size
    for k in np.flatnonzero(columns[1:] > first):
        rows, width = all_rows[row_starts[k] : row_starts[k + 1]], columns[k + 1] - columns[k]
        node = values[starts[k] : starts[k] + width * len(rows)].reshape(width, -1).T
        skip = max(first - columns[k], 0)
        block[rows[skip:] - first, columns[k] + skip - first : columns[k + 1] - first] = node[skip:, skip:]
    return np.tril(block)


def _words(factor: Any) -> Any:
    """The head of a supernodal factor.

    x is its word 8; nsuper, ssize and xsize are 13 to 15; and super, pi, px and s are 18 to 21.
    """
    words = (ctypes.c_size_t * 22).from_address(_pointer(factor, b"CHOLMOD FACTOR D L"))
    if not 0 < words[13] <= words[0] <= words[14] <= words[15] <= words[0] ** 2:
        raise BackendError("CHOLMOD: the factor is not laid out as expected")
    return words


def _view(address: int, kind: Any, length: int) -> NDArray[Any]:
    return np.ctypeslib.as_array((kind * length).from_address(address))


@contextmanager
def guarded(name: str) -> Iterator[None]:
    """SuiteSparse is faster without its OpenMP regions and with one BLAS thread."""
    try:
        with threads.serial_blas(), threads.serial_openmp():
            yield
    except ArithmeticError as error:
        raise BackendError(f"{name}: a pivot has the wrong sign or is zero") from error
    except ValueError as error:
        raise BackendError(f"{name}: {error}") from error
