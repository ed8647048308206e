"""Array types, and checked private copies of the caller's arrays."""

import math
from contextlib import suppress
from itertools import pairwise
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike, NDArray

from sparse_kipm.errors import InputError

Vector: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.signedinteger[Any]]
Matrix: TypeAlias = sp.csr_array
MatrixLike: TypeAlias = ArrayLike | sp.sparray | sp.spmatrix

_LARGEST_INT32 = 2**31 - 1
_MAXIMUM, _MINIMUM = np.maximum.reduce, np.minimum.reduce
_BLANK_CSR = vars(sp.csr_array((0, 0)))
#: A copy of this many entries stays in the cache.
_BLOCK_ENTRIES = 500_000


def largest(values: Vector) -> float:
    """The infinity norm; 0 for an empty vector and NaN if any entry is."""
    if len(values) < 4_000:  # Then a call costs more than a temporary.
        return float(_MAXIMUM(np.abs(values), None, initial=0.0))
    return abs(float(max(_MAXIMUM(values, None), -_MINIMUM(values, None))))


def vertex(lb: Vector, ub: Vector) -> Vector:
    """The lower bound, or else the upper one, or 0 where there is neither."""
    return np.where(np.isfinite(lb), lb, np.where(np.isfinite(ub), ub, 0.0))


def row_indices(M: Matrix) -> Indices:
    """The row of each stored entry."""
    return np.repeat(np.arange(M.shape[0], dtype=M.indices.dtype), np.diff(M.indptr))


def with_values(M: Matrix, values: NDArray[Any]) -> Matrix:
    """A matrix that shares the pattern of M."""
    if values.shape != M.indices.shape:
        raise ValueError(f"a pattern of {len(M.indices)} entries cannot take values of shape {values.shape}")
    return unchecked_csr(values, M.indices, M.indptr, M.shape)


def magnitudes_times(M: Matrix, v: Vector) -> Vector:
    """Return ``|M| v``.

    A huge M is taken in blocks of rows, as the page faults of a whole copy would cost more than the product.
    """
    if len(M.data) <= _BLOCK_ENTRIES:
        return np.asarray(with_values(M, np.abs(M.data)) @ v)
    blocks = split_rows(M, 1 + len(M.data) // _BLOCK_ENTRIES)
    return np.concatenate([with_values(part, np.abs(part.data)) @ v for _, _, part in blocks])


def times_magnitudes(v: Vector, M: Matrix) -> Vector:
    """Return ``v' |M|``, without a whole copy of a huge M. Each block costs a pass over the result."""
    if len(M.data) <= _BLOCK_ENTRIES:
        return np.asarray(with_values(M, np.abs(M.data)).T @ v)
    total = np.zeros(M.shape[1])
    for rows, _, part in split_rows(M, 4):
        total += with_values(part, np.abs(part.data)).T @ v[rows]
    return total


class RowBlock(NamedTuple):
    """Some rows of a matrix, their place in its `data`, and those rows as a matrix that shares the data."""

    rows: slice
    entries: slice
    matrix: Matrix


def split_rows(M: Matrix, count: int) -> list[RowBlock]:
    """Cut M into this many blocks with equal numbers of rows, or into single rows if it has fewer."""
    count = min(count, M.shape[0])
    return [row_block(M, *ends) for ends in pairwise(M.shape[0] * k // count for k in range(count + 1))]


def row_block(M: Matrix, first: int, last: int) -> RowBlock:
    """The rows from `first` up to, but not including, `last`."""
    entries = slice(M.indptr[first], M.indptr[last])
    starts, shape = M.indptr[first : last + 1] - entries.start, (last - first, M.shape[1])
    return RowBlock(
        slice(first, last), entries, unchecked_csr(M.data[entries], M.indices[entries], starts, shape)
    )


def selector(mask: Mask) -> Indices | slice:
    """The places of a nonempty mask; a slice, which is read without a copy, if they are adjacent."""
    places = np.flatnonzero(mask)
    return slice(places[0], places[-1] + 1) if places[-1] - places[0] < len(places) else places


def dense_view(M: Matrix) -> Vector | None:
    """M as an array that shares its values, if it stores every entry. Its indices must be sorted."""
    rows, columns = M.shape
    return M.data.reshape(rows, columns) if len(M.data) == rows * columns else None


def unchecked_csr(data: NDArray[Any], indices: Indices, indptr: Indices, shape: tuple[int, ...]) -> Matrix:
    """A matrix of parts that are known to be sound. SciPy's constructor takes longer than a small solve."""
    matrix = object.__new__(sp.csr_array)
    vars(matrix).update(_BLANK_CSR, data=data, indices=indices, indptr=indptr, _shape=shape)
    return matrix


def as_vector(name: str, value: object, n: int, *, scalar: bool = False, infinite: bool = False) -> Vector:
    """Copy `value` to a float vector of length n. A row or a column is accepted."""
    if type(value) is not np.ndarray and sp.issparse(value):
        sparse = _checked_sparse(name, value)
        if math.prod(sparse.shape) != n:
            raise InputError(f"{name} must be a vector of length {n}, but has shape {sparse.shape}")
        value = sparse.toarray()
    array = _as_real(name, value)
    if array.ndim == 0 and (scalar or n == 1):
        array = np.full(n, array)
    if array.ndim == 0 or array.ndim > 2 or (array.ndim == 2 and 1 not in array.shape):
        raise InputError(f"{name} must be a vector of length {n}, but has shape {array.shape}")
    vector = array if array.ndim == 1 else array.reshape(-1)
    if len(vector) != n:
        raise InputError(f"{name} has length {len(vector)}, but must have length {n}")
    good = vector == vector if infinite else np.isfinite(vector)
    if np.count_nonzero(good) < n:
        i = int(good.argmin())
        raise InputError(f"{name}[{i}] is {vector[i]}; it must be a {'' if infinite else 'finite '}number")
    return vector


def as_bound(name: str, value: Any, n: int, absent: float) -> Vector:
    """A bound for each of n entries. None or an empty array means `absent`, and so does an entry None."""
    if value is None or (type(value) is float and not math.isnan(value)):
        bound = np.empty(n)
        bound.fill(absent if value is None else value)
        return bound
    if isinstance(value, list | tuple) or (type(value) is np.ndarray and value.dtype.hasobject):
        with suppress(ValueError):
            value = np.asarray(value)
            if value.dtype.hasobject:
                value = np.reshape([absent if entry is None else entry for entry in value.flat], value.shape)
    if 0 in getattr(value, "shape", ()):
        value = absent
    return as_vector(name, value, n, scalar=True, infinite=True)


def as_matrix(name: str, value: Any) -> Matrix:
    """Copy `value` to a float CSR array with sorted indices, no duplicates and finite entries.

    If no entry of a dense matrix is zero, `data` holds its rows one after the other.
    """
    if type(value) is np.ndarray or not sp.issparse(value):
        matrix = _from_dense(name, _as_real(name, value))
    else:
        matrix = _from_sparse(name, value)
    finite = np.isfinite(matrix.data)
    if np.count_nonzero(finite) < len(finite):
        k = int(finite.argmin())
        entry = f"{name}[{row_indices(matrix)[k]}, {matrix.indices[k]}]"
        raise InputError(f"{entry} is {matrix.data[k]}; it must be a finite number")
    return matrix


def _from_dense(name: str, array: Vector) -> Matrix:
    if array.ndim != 2:
        raise InputError(f"{name} must be a matrix, but has shape {array.shape}")
    (rows, columns), data = array.shape, array.ravel()
    kind: Any = np.int32 if max(data.size, rows, columns) < _LARGEST_INT32 else np.int64
    starts = np.arange(rows + 1, dtype=kind) * columns
    stored = data != 0
    if np.count_nonzero(stored) == data.size:
        indices = np.empty(data.size, kind)
        indices.reshape(array.shape)[:] = np.arange(columns, dtype=kind)
    else:
        (places,) = stored.nonzero()
        data, indices, starts = data[places], places.astype(kind), places.searchsorted(starts).astype(kind)
        # numpy divides by one number several times faster than it takes a remainder.
        indices -= indices // columns * columns
    matrix = unchecked_csr(data, indices, starts, array.shape)
    matrix.has_canonical_format = True
    return matrix


def _from_sparse(name: str, value: Any) -> Matrix:
    if _is_sound_csr(value):
        matrix = unchecked_csr(value.data.copy(), value.indices.copy(), value.indptr.copy(), value.shape)
    else:
        source = _checked_sparse(name, value)
        if source.ndim != 2:
            raise InputError(f"{name} must be a matrix, but has shape {source.shape}")
        matrix = sp.csr_array(source)
    matrix.sum_duplicates()
    if max(len(matrix.data), *matrix.shape) < _LARGEST_INT32:
        matrix.indices = matrix.indices.astype(np.int32, copy=False)
        matrix.indptr = matrix.indptr.astype(np.int32, copy=False)
    return matrix


def _is_sound_csr(value: Any) -> bool:
    """The usual case of `_checked_sparse`, at a tenth of its cost for a small matrix."""
    if value.format != "csr" or len(value.shape) != 2:
        return False
    (rows, columns), data, indices, indptr = value.shape, value.data, value.indices, value.indptr
    return bool(
        type(data) is type(indices) is type(indptr) is np.ndarray
        and data.dtype == np.float64
        and indices.dtype == indptr.dtype
        and (indices.dtype == np.int64 or (indices.dtype == np.int32 and columns < _LARGEST_INT32))
        and indptr.shape == (rows + 1,)
        and indptr[0] == 0
        and data.shape == indices.shape == (indptr[-1],)
        and not np.count_nonzero(indptr[1:] < indptr[:-1])
        # Seen as unsigned, a negative index is a huge one.
        and not np.count_nonzero(indices.view(f"u{indices.itemsize}") >= columns)
    )


def _as_real(name: str, value: object) -> Vector:
    if type(value) is np.ndarray and value.dtype.kind == "f":
        return value.astype(np.float64, order="C")
    if hasattr(value, "matvec"):
        raise InputError(
            f"{name} is an operator that only multiplies vectors, but its entries are needed: the solver "
            "factorizes the matrix and scales it row by row. Pass the sparse matrix behind it or, if it is "
            f"small, {name} @ numpy.eye({name}.shape[1])"
        )
    if value is None:
        raise InputError(f"{name} is missing")
    if np.ma.is_masked(value):
        raise InputError(f"{name} has masked entries; fill them in first")
    try:
        array = np.asarray(value)
        if array.dtype.kind in "biufO":
            return np.array(array, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} is not an array of real numbers: {error}") from None
    if array.dtype.kind == "c":
        at = np.argwhere(array.imag != 0)
        entry = f"{name}{at[0].tolist()}" if at.size else name
        raise InputError(f"{entry} is complex; only real values are supported")
    raise InputError(f"{name} is not an array of real numbers: its type is {array.dtype}")


def _checked_sparse(name: str, value: Any) -> Any:
    """A float copy whose indices are known to be in range: SciPy's C routines trust them."""
    try:
        copy = value.copy() if value.format in ("csr", "csc", "bsr", "coo") else value.tocoo(copy=True)
        if copy.format != "coo":
            copy.check_format(full_check=True)
            if (np.diff(copy.indptr) < 0).any():
                raise ValueError("the index pointers decrease")
        else:
            copy = sp.coo_array((copy.data, copy.coords), shape=copy.shape)
    except (ValueError, TypeError, IndexError) as error:
        raise InputError(f"{name} is not a valid sparse matrix: {error}") from None
    if copy.dtype.kind == "c" and copy.ndim == 2:
        entries = copy.tocoo()
        at = np.flatnonzero(entries.data.imag)
        entry = f"{name}[{entries.row[at[0]]}, {entries.col[at[0]]}]" if at.size else name
        raise InputError(f"{entry} is complex; only real values are supported")
    # Convert before duplicates are summed, which would overflow a small integer type.
    copy.data = _as_real(name, copy.data) if copy.dtype != np.float64 else copy.data
    return copy
