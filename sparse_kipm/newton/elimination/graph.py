"""A symmetric pattern as a sorted list of edges, which is all that one level of elimination needs."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from sparse_kipm.inputs.arrays import Indices, Mask, Matrix, unchecked_csr, with_values


@dataclass(frozen=True, eq=False)
class Graph:
    """A symmetric pattern as its edges ``low < high``, sorted, and the layout of a matrix's values on it.

    The values are one vector: the diagonal, the upper triangle, and unless `symmetric` the lower triangle.
    """

    size: int
    low: Indices
    high: Indices
    symmetric: bool

    @property
    def length(self) -> int:
        """The number of values."""
        return self.size + (1 if self.symmetric else 2) * len(self.low)

    @property
    def entries(self) -> int:
        return self.size + 2 * len(self.low)

    @property
    def is_banded(self) -> bool:
        """Whether the matrix fills half of its band, so that LAPACK's band routines are the fastest."""
        return (2 * int((self.high - self.low).max(initial=0)) + 1) * self.size <= 2 * self.entries

    def place(self, edges: Indices, below: Mask | bool) -> Indices:
        """Where the values of these edges are stored: those `below` the diagonal, or else those above it."""
        return edges + (self.size if self.symmetric else self.size + len(self.low) * below)

    def frame(self) -> Matrix:
        """The whole pattern, with the place of each entry's value as its data."""
        size, edges = self.size, np.arange(len(self.low))
        starts = np.searchsorted(self.low, np.arange(size + 1, dtype=self.low.dtype)).astype(self.low.dtype)
        # Places are counted from 1 here, because SciPy's sum drops zeros.
        upper, lower = (
            unchecked_csr(self.place(edges + 1, below).astype(float), self.high, starts, (size, size))
            for below in (False, True)
        )
        places = sp.csr_array(upper + sp.diags_array(np.arange(1.0, size + 1), format="csr") + lower.T)
        return with_values(places, places.data.astype(np.intp) - 1)


def grouped(keys: Indices, count: int) -> tuple[Indices, Indices]:
    """A stable counting sort of keys below `count`: the order, and where each key starts in it."""
    steps = np.arange(len(keys) + 1, dtype=keys.dtype)
    by_key = unchecked_csr(np.empty(len(keys), dtype=np.int8), keys, steps, (len(keys), count)).tocsc()
    return by_key.indices, by_key.indptr


def merged(size: int, low: Indices, high: Indices, symmetric: bool) -> tuple[Graph, Indices]:
    """The graph of these edges, which may repeat, and the number in it of each."""
    order, starts = grouped(high, size)
    by_low = unchecked_csr(order, low.take(order), starts, (size, size)).tocsc()
    low, high = np.repeat(np.arange(size, dtype=low.dtype), np.diff(by_low.indptr)), by_low.indices
    is_new = np.ones(len(low), dtype=bool)
    is_new[1:] = (high[1:] != high[:-1]) | (low[1:] != low[:-1])
    numbers = np.empty(len(low), dtype=np.intp)
    numbers[by_low.data] = np.cumsum(is_new) - 1
    return Graph(size, low[is_new], high[is_new], symmetric), numbers
