"""SciPy's SuperLU. It has no separate analysis, so one ordering is kept and reused."""

from typing import Any

import numpy as np
import scipy
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from kipm_backends.common import ordering
from kipm_backends.contract import Backend, BackendError, Factorization, Structure, TooLargeError, Vector

#: Below this many entries SuperLU's own minimum degree is as good as any ordering.
_ORDERED_ENTRIES = 20_000
_MOST_ENTRIES = 2**31 - 1


class SuperLU(Backend):
    """Sparse LU, on one thread. It is always installed."""

    name = "superlu"
    structures = frozenset(Structure)
    install_hint = "pip install scipy"
    tells_determinant = True

    def version(self) -> str:
        return f"SciPy {scipy.__version__}"

    def analyze(
        self,
        matrix: sp.csr_array,
        structure: Structure,
        *,
        pivoting: bool = False,
        threads: int | None = None,
    ) -> Factorization:
        return Factors(matrix, pivoting)


class Factors(Factorization):
    def __init__(self, matrix: sp.csr_array, pivoting: bool) -> None:
        self._pivoting = pivoting
        self._lu: Any = None
        self._order: NDArray[np.intp] | None = None
        # Each entry holds its position in the caller's values, so that a permutation is one gather.
        self._layout = sp.csr_array(
            (np.arange(matrix.nnz), matrix.indices, matrix.indptr), matrix.shape
        ).tocsc()
        self._flops = 0.0
        if pivoting:
            return
        order = ordering.best(matrix, ordering.COLUMN_FLOPS) if matrix.nnz >= _ORDERED_ENTRIES else None
        if max(matrix.nnz, order.fill if order else 0) > _MOST_ENTRIES:
            raise TooLargeError("SuperLU: the factors would have more entries than 32-bit indices can count")
        if order:
            self._reorder(order.permutation)
            self._flops = 2 * order.flops
        else:
            dense = ordering.dense_rows(np.maximum(np.diff(matrix.indptr), np.diff(self._layout.indptr)))
            if dense.any():
                self._reorder(_dense_last(matrix, dense))

    def factorize(self, values: Vector) -> None:
        if self._order is None and self._lu is not None:
            self._reorder(np.argsort(self._lu.perm_c))
        self._lu = None
        layout = self._layout
        matrix = sp.csc_array((values[layout.data], layout.indices, layout.indptr), layout.shape)
        first = "COLAMD" if self._pivoting else "MMD_AT_PLUS_A"
        self._lu = _splu(matrix, first if self._order is None else "NATURAL", self._pivoting)

    def solve(self, rhs: Vector, tolerance: float = 0.0) -> Vector:
        return self._solve(rhs, "N")

    def solve_transposed(self, rhs: Vector, tolerance: float = 0.0) -> Vector:
        return self._solve(rhs, "T")

    def _solve(self, rhs: Vector, trans: str) -> Vector:
        if self._lu is None:
            raise BackendError("SuperLU has no factors")
        if self._order is None:
            return np.asarray(self._lu.solve(rhs, trans))
        x = np.empty(len(rhs))
        x[self._order] = self._lu.solve(rhs[self._order], trans)
        return x

    def release(self) -> None:
        self._lu = None

    @property
    def fill(self) -> int:
        return 0 if self._lu is None else int(self._lu.nnz)

    @property
    def flops(self) -> float:
        return self._flops or super().flops

    def diagonal_pivots(self) -> Vector | None:
        """The pivots, or None if one of them was taken from off the diagonal."""
        return self._lu.U.diagonal() if np.array_equal(self._lu.perm_r, self._lu.perm_c) else None

    def determinant_sign(self) -> float:
        if self._lu is None:
            raise BackendError("SuperLU has no factors")
        rows, columns = self._lu.perm_r, self._lu.perm_c
        exchanges = 0 if np.array_equal(rows, columns) else _transpositions(rows) + _transpositions(columns)
        return float((-1) ** exchanges * np.prod(np.sign(self._lu.U.diagonal())))

    def _reorder(self, order: NDArray[np.intp]) -> None:
        self._layout = self._layout[:, order][order]
        self._layout.sort_indices()
        self._order = order


def _transpositions(permutation: NDArray[np.intp]) -> int:
    """A permutation of n things with k cycles is a product of n - k exchanges."""
    n = len(permutation)
    graph = sp.csr_matrix((np.ones(n), permutation, np.arange(n + 1)), (n, n))
    return n - int(connected_components(graph, directed=False)[0])


def _splu(matrix: sp.csc_array, method: str, pivoting: bool) -> Any:
    matrix.indices, matrix.indptr = (a.astype(np.intc, copy=False) for a in (matrix.indices, matrix.indptr))
    try:
        # Narrow panels suit the small supernodes of very sparse matrices.
        return splu(
            matrix,
            permc_spec=method,
            diag_pivot_thresh=0.1 if pivoting else 0.0,
            panel_size=4,
            relax=1,
            options={"SymmetricMode": not pivoting},
        )
    except (MemoryError, RuntimeError, SystemError) as error:
        if isinstance(error, MemoryError) or "alloc" in str(error).lower():
            # It reports both in the same way.
            raise MemoryError("SuperLU's factors outgrew the memory, or its 32-bit indices") from error
        raise BackendError(f"SuperLU: {error}") from error


def _dense_last(matrix: sp.csr_array, dense: NDArray[np.bool_]) -> NDArray[np.intp]:
    """Minimum degree is quadratic in a dense row, so order the others through a dominant stand-in."""
    rest = np.flatnonzero(~dense)
    stand_in = matrix[rest][:, rest].tocsc()
    stand_in.data[:] = 1.0
    stand_in.setdiag(len(rest))
    order = np.argsort(_splu(stand_in, "MMD_AT_PLUS_A", pivoting=False).perm_c)
    return np.concatenate([rest[order], np.flatnonzero(dense)])
