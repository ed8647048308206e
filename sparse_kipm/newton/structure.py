"""The symmetrized pattern of a matrix, and the row signs that make its values symmetric, if any do."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from sparse_kipm.inputs.arrays import Indices, Mask, Matrix, Vector, dense_view, row_indices, with_values

#: Mirrored entries that differ by less count as equal; refinement against M removes the difference.
_SYMMETRY = 1e-13


class Pattern:
    """M on a symmetric pattern that stores the whole diagonal."""

    def __init__(self, M: Matrix) -> None:
        n, rows = M.shape[0], row_indices(M)
        mirror = _mirror(M) if np.count_nonzero(rows == M.indices) == n else None
        if mirror is None:
            # The integer part of each entry is its position in M.data plus 1; fractions mark new entries.
            frame = with_values(M, np.arange(1.0, M.nnz + 1)) + sp.eye_array(n, format="csr") / 2
            if (mirror := _mirror(frame)) is None:
                frame = frame + with_values(frame, np.full(frame.nnz, 0.25)).T
                mirror = _mirror(frame)
            M = with_values(frame, np.append(0.0, M.data)[frame.data.astype(np.intp)])
            rows = row_indices(M)
        assert mirror is not None
        self.matrix, self.rows = M, rows
        self.diagonal: Indices = np.flatnonzero(rows == M.indices)
        #: For the entry (i, j), the position of (j, i).
        self.mirror: Indices = mirror
        #: Whether new values have once broken M's blocks of rank one, which are then no longer relied on.
        self.blocks_broke = False

    @cached_property
    def signs(self) -> Vector | None:
        """Signs for the rows that make M symmetric, if there are any."""
        M, n = self.matrix, self.matrix.shape[0]
        sample = slice(None, None, 1 + M.nnz // 500)
        if not _equal(np.abs(M.data[sample]), np.abs(M.data[self.mirror[sample]])).all():
            return None
        mirrored = M.data[self.mirror]
        opposite = M.data != mirrored
        if not np.array_equal(np.abs(M.data), np.abs(mirrored)):
            opposite = ~_equal(M.data, mirrored)
            if (opposite & ~_equal(M.data, -mirrored)).any():
                return None
        if not opposite.any():
            return np.ones(n)
        # In a KKT matrix with the multipliers last, the first entry of a row shows whether to negate it.
        first = M.indptr[:-1]
        negated = opposite[first] & (M.indices[first] < np.arange(n))
        if (((negated[self.rows] != negated[M.indices]) == opposite) | (M.data == 0)).all():
            return np.where(negated, -1.0, 1.0)
        # Two-colouring: node i stands for "row i keeps its sign", node n + i for "row i is negated".
        jump = opposite.astype(M.indices.dtype) * n
        implies = sp.csr_array(
            (
                np.tile(M.data, 2),
                np.concatenate([M.indices + jump, M.indices + (n - jump)]),
                np.concatenate([M.indptr[:-1], M.indptr + M.nnz]),
            ),
            shape=(2 * n, 2 * n),
        )
        implies.eliminate_zeros()
        labels = connected_components(implies, connection="strong")[1]
        return None if (labels[:n] == labels[n:]).any() else np.where(labels[:n] < labels[n:], 1.0, -1.0)

    def refill(self, M: Matrix) -> bool:
        """Take the values of M if they fit the pattern and keep its symmetry; tell whether they did."""
        old = self.matrix
        if M.shape != old.shape:
            return False
        values = values_on(old, M)
        if np.count_nonzero(values) != np.count_nonzero(M.data):
            return False
        if self.signs is not None:
            signed = values * self.signs[self.rows]
            if not _equal(signed, signed[self.mirror]).all():
                return False
        self.matrix = with_values(old, values)
        return True


def is_banded(M: Matrix) -> bool:
    """Whether M, which stores its diagonal, fills at least half of its band."""
    if not M.nnz:
        return True
    rows = np.arange(M.shape[0])
    width = (rows - M.indices[M.indptr[:-1]]).max() + (M.indices[M.indptr[1:] - 1] - rows).max() + 1
    return bool(int(width) * len(rows) <= 2 * M.nnz)


def _equal(a: Vector, b: Vector) -> Mask:
    return np.asarray(np.abs(a - b) <= _SYMMETRY * np.abs(a))


def values_on(frame: Matrix, M: Matrix) -> Vector:
    """The entries of M at the positions that `frame` stores."""
    if _same_pattern(frame, M):
        return np.asarray(M.data)
    return np.asarray(M[row_indices(frame), frame.indices]).ravel()


def positions(frame: Matrix, rows: Indices, columns: Indices) -> Indices:
    """Where in `frame.data` these entries are stored."""
    if not len(rows):
        return np.zeros(0, dtype=np.intp)
    return np.asarray(_numbered(frame)[rows, columns]).ravel()


def _numbered(M: Matrix) -> Matrix:
    return with_values(M, np.arange(M.nnz, dtype=M.indices.dtype))


def _same_pattern(A: Matrix, B: Matrix) -> bool:
    return np.array_equal(A.indptr, B.indptr) and np.array_equal(A.indices, B.indices)


def _mirror(M: Matrix) -> Indices | None:
    if dense_view(M) is not None:
        return np.arange(M.nnz).reshape(M.shape).T.ravel()
    columns = _numbered(M).tocsc()
    return columns.data.astype(np.intp) if _same_pattern(columns, M) else None
