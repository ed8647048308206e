"""Orders of elimination that keep the factors sparse, and what a factorization in each would cost.

AMD takes less time than a factorization, so it comes first. Nested dissection takes several times as long,
and is tried only where AMD leaves enough work to pay for it. Both order the pattern of A + A'.
"""

import math
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from kipm_backends.common import libraries, suitesparse

Indices: TypeAlias = NDArray[np.integer[Any]]

#: Nested dissection takes as long as this many operations for each entry of the matrix: of a library
#: that works on dense blocks, and of one that works on columns.
BLOCK_FLOPS, COLUMN_FLOPS = 5_000, 700
#: Those figures are for an analysis that serves about this many factorizations.
_USUAL_FACTORIZATIONS = 7
_factorizations = ContextVar("factorizations", default=_USUAL_FACTORIZATIONS)
#: Below this many operations for each entry of the factor, supernodes do not pay. It is CHOLMOD's rule.
_SUPERNODAL = 40
#: An order whose factor has at most this many times the entries of the triangle cannot be much improved.
_BAND_FILL = 1.25


@dataclass(frozen=True)
class Ordering:
    """The variables in their order, and the entries and operations of a Cholesky factor in that order."""

    permutation: NDArray[np.intp]
    fill: int
    flops: float

    @property
    def supernodal(self) -> bool:
        """Whether the factor is dense enough for work on blocks to pay."""
        return self.flops >= _SUPERNODAL * self.fill


#: The choice of a backend and that backend's analysis ask about the same matrix, so a result lives as
#: long as its matrix does.
_known: dict[tuple[int, object], Ordering] = {}


@contextmanager
def serving(factorizations: int) -> Iterator[None]:
    """Tell the analyses in this block how many factorizations to expect, and so what an ordering may cost."""
    before = _factorizations.set(factorizations)
    try:
        yield
    finally:
        _factorizations.reset(before)


def run_length() -> float:
    """The number of factorizations that the present analysis serves, as a multiple of the usual number."""
    return _factorizations.get() / _USUAL_FACTORIZATIONS


def break_even(matrix: sp.csr_array, dissection_flops: float) -> float:
    """The operations of one factorization from which on nested dissection is worth a try."""
    return float(dissection_flops * matrix.nnz / run_length())


def minimum_degree(matrix: sp.csr_array) -> Ordering | None:
    """AMD's order with the dense rows last, or the given order if it has almost no fill.

    It is None if cvxopt is not installed.
    """
    if not libraries.optional("cvxopt.cholmod"):
        return None
    return _banded(matrix) or _remembered(matrix, _minimum_degree)


def best(matrix: sp.csr_array, dissection_flops: float) -> Ordering | None:
    """`minimum_degree`, or nested dissection if that is worth a try, is installed, and does better."""
    first = minimum_degree(matrix)
    if (
        first is None
        or first.flops <= break_even(matrix, dissection_flops)
        or not libraries.optional("pymetis")
    ):
        return first
    return min(first, _remembered(matrix, _dissection), key=lambda order: order.flops)


def dense_rows(degree: NDArray[Any]) -> NDArray[np.bool_]:
    """The rows to order last. Minimum degree scans a row for each of its entries, which is quadratic."""
    return np.asarray(degree > max(math.sqrt(len(degree)), 16 + 10 * degree.mean()))


def lower_entries(matrix: sp.csr_array) -> tuple[Indices, Indices]:
    """The rows and columns of the entries below the diagonal of A + A', column by column."""
    ones = sp.csr_array((np.ones(matrix.nnz, np.int8), matrix.indices, matrix.indptr), matrix.shape)
    both = (ones + ones.T).tocoo(copy=False)
    below = both.col > both.row
    return both.col[below], both.row[below]


def _banded(matrix: sp.csr_array) -> Ordering | None:
    """The given order, if the envelope of the matrix, which holds all fill, has few other entries."""
    n = matrix.shape[0]
    places, reach = np.arange(n), matrix.indices[matrix.indptr[1:] - 1]
    np.maximum.at(reach, matrix.indices[matrix.indptr[:-1]], places.astype(reach.dtype))
    counts = np.maximum.accumulate(reach) - places + 1
    return _ordering(places, counts) if 2 * counts.sum() <= _BAND_FILL * (matrix.nnz + n) else None


def _remembered(matrix: sp.csr_array, method: Callable[[Indices, Indices, int], Ordering]) -> Ordering:
    key = id(matrix), method
    if key not in _known:
        _known[key] = method(*lower_entries(matrix), matrix.shape[0])
        weakref.finalize(matrix, _known.pop, key, None)
    return _known[key]


def _minimum_degree(rows: Indices, columns: Indices, n: int) -> Ordering:
    dense, order = dense_rows(np.bincount(rows, minlength=n) + np.bincount(columns, minlength=n)), None
    if dense.any():
        kept = ~(dense[rows] | dense[columns])
        order = _count(suitesparse.pattern(rows[kept], columns[kept], n), None).permutation
        order = order[np.argsort(dense[order], kind="stable")]
    return _count(suitesparse.pattern(rows, columns, n), order)


def _dissection(rows: Indices, columns: Indices, n: int) -> Ordering:
    """METIS corrupts memory unless the graph is symmetric and has no loops."""
    metis = libraries.require("pymetis")
    links = sp.csr_array((np.ones(len(rows), np.int8), (rows, columns)), (n, n))
    graph = links + links.T
    arrays = (array.astype(metis.zero_copy_dtype()) for array in (graph.indptr, graph.indices))
    order = np.asarray(metis.nested_dissection(metis.CSRAdjacency(*arrays))[0])
    return _count(suitesparse.pattern(rows, columns, n), order)


def _count(lower: Any, permutation: NDArray[np.intp] | None) -> Ordering:
    return _ordering(*suitesparse.order_and_counts(suitesparse.symbolic(lower, permutation)))


def _ordering(permutation: NDArray[np.intp], counts: Indices) -> Ordering:
    return Ordering(permutation, int(counts.sum()), float(np.square(counts, dtype=float).sum()))
