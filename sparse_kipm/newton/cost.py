"""What a factorization would cost, estimated from the graph of the matrix without ordering it.

The work of a sparse factorization is ruled by its largest separator, which ends up as a dense block. The
levels of a breadth-first search are separators, so the middle one bounds the size of the best.
"""

import math
import os
from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import breadth_first_order

from kipm_backends import Structure
from kipm_backends.common import ordering
from kipm_backends.common.memory import memory
from sparse_kipm.inputs.arrays import Matrix, unchecked_csr

#: A factorization does about this many operations in the time that a product takes for one entry.
_FLOPS_PER_ENTRY = 30
#: A band that is narrower than this share of the rows is a good separator, and saves the search.
_NARROW_BAND = 0.05
#: In a mesh of up to three dimensions a separator has less than this share of the nodes.
_MESH_SEPARATOR = 0.1
#: The search starts again at most this often, if it began in a small component.
_MAX_STARTS = 8
#: The minimum-degree ordering of a mesh takes as long as this many products, whatever its size.
_MESH_ORDERING_PRODUCTS = 150
#: An estimate that is this many times the cost of an ordering is trusted without one.
_FAR_ABOVE_ORDERING = 30
#: The operations per second that one fast core reaches. It is optimistic, so that refusals are safe.
_FLOPS_PER_SECOND = 2.5e10
#: A factorization is refused if it takes this many times the time limit, and more than a second.
_FAR_BEYOND = 2
#: The estimate of the fill may be too high by this factor, and that of the work by its power 1.5.
_OVERESTIMATE = 50


@dataclass(frozen=True)
class Cost:
    """The entries and operations of a Cholesky factor, of a matrix with `entries` entries."""

    entries: int
    fill: float
    flops: float

    @property
    def products(self) -> float:
        """The number of products with the matrix that take as long as one factorization."""
        return self.flops / (_FLOPS_PER_ENTRY * self.entries)


@dataclass(frozen=True)
class Estimate(Cost):
    """A cost that is right to about an order of magnitude, and errs on the high side."""

    #: Whether the graph has no small separator, as a social network has none and a mesh does.
    expander: bool
    #: How many products take as long as a minimum-degree ordering, which would give the exact cost.
    ordering_products: float

    @property
    def dwarfs_ordering(self) -> bool:
        """Whether the estimate is so high that an ordering would hardly show factors to be cheap."""
        return self.expander and self.products > _FAR_ABOVE_ORDERING * self.ordering_products


@dataclass(frozen=True)
class Objection:
    """Why a factorization is not begun."""

    reason: str
    #: Whether the time limit forbids it, and not the memory.
    by_time: bool


def estimate(M: Matrix) -> Estimate:
    """Estimate the cost in the time of a few products with M."""
    n, separator = M.shape[0], _bandwidth(M)
    if separator > _NARROW_BAND * n:
        separator = min(separator, _middle_level(M))
    expander = separator > _MESH_SEPARATOR * n
    # Nested dissection of a mesh repeats the work on ever smaller separators. An expander has only the one.
    fill, flops = (
        (separator**2 / 2, separator**3 / 3) if expander else (5.0 * separator**2, 5.0 * separator**3)
    )
    ordering_products = 8 * n**0.4 if expander else _MESH_ORDERING_PRODUCTS  # This fits AMD's measured times.
    return Estimate(max(M.nnz, 1), M.nnz + fill, M.nnz + flops, expander, ordering_products)


def products_within(seconds: float | None, M: Matrix) -> float:
    """The number of products with M that fit into this time."""
    return math.inf if seconds is None else seconds * _FLOPS_PER_SECOND / (_FLOPS_PER_ENTRY * max(M.nnz, 1))


def counted(M: Matrix, estimated: Cost) -> Cost | None:
    """The cost in minimum-degree order, or the estimate if that is less; None if AMD is not installed.

    The backend that factorizes M uses the same ordering, so it is not computed twice.
    """
    order = ordering.minimum_degree(M)
    if order is None:
        return None
    return Cost(M.nnz, min(order.fill, estimated.fill), min(order.flops, estimated.flops))


def expected_fill(M: Matrix) -> int:
    """The entries that a factor of M would have: counted where AMD is installed, and else estimated."""
    rough = estimate(M)
    return int((counted(M, rough) or rough).fill)


def objection(M: Matrix, structure: Structure, time_limit: float | None) -> Objection | None:
    """Tell why M should not be factorized, if there is a reason. It must be factorized on this machine."""
    n, sides = M.shape[0], 2 if structure is Structure.GENERAL else 1
    most_fill = memory() / (8 * sides)
    rate = _FLOPS_PER_SECOND * (os.cpu_count() or 1) / sides
    most_flops = math.inf if time_limit is None else max(_FAR_BEYOND * time_limit, 1) * rate
    if n**2 / 2 <= most_fill and n**3 / 3 <= most_flops:
        return None
    rough = estimate(M)
    if rough.fill <= most_fill and rough.flops <= most_flops:
        return None
    may_order = rough.ordering_products <= _FAR_BEYOND * products_within(time_limit, M)
    exact = counted(M, rough) if may_order else None
    cost, margin = (rough, _OVERESTIMATE) if exact is None else (exact, 1)
    if cost.fill > margin * most_fill:
        sizes = f"{8 * sides * cost.fill / 1e9:.2g} GB, and there are {memory() / 1e9:.2g} GB"
        return Objection(f"its factors would need about {sizes}", by_time=False)
    if cost.flops > margin**1.5 * most_flops:
        return Objection(
            f"it would take {cost.flops / rate:.0f} s or more, far beyond time_limit", by_time=True
        )
    return None


def _bandwidth(M: Matrix) -> int:
    rows = np.flatnonzero(M.indptr[1:] > M.indptr[:-1])
    first, last = M.indices.take(M.indptr.take(rows)), M.indices.take(M.indptr.take(rows + 1) - 1)
    return int(max((rows - first).max(initial=0), (last - rows).max(initial=0)))


def _middle_level(M: Matrix) -> int:
    """The size of a separator that halves the largest component: the dense rows, and a level of the rest."""
    n, degree = M.shape[0], np.diff(M.indptr)
    dense = ordering.dense_rows(degree)
    if dense.any():
        # A search that reaches a dense row must not go on from it.
        indices = np.where(np.repeat(dense, degree), np.int32(dense.argmax()), M.indices)
        M = unchecked_csr(M.data, indices.astype(M.indices.dtype), M.indptr, M.shape)
    unseen = degree * ~dense
    for _ in range(_MAX_STARTS):
        order, parents = breadth_first_order(M, int(unseen.argmax()))
        if len(order) > n / _MAX_STARTS:
            break
        unseen[order] = 0
    # The later nodes whose parent is in the first half of the order cut that half off from the rest.
    half = len(order) // 2
    in_first_half = np.zeros(n, dtype=bool)
    in_first_half[order[:half]] = True
    frontier = np.count_nonzero(in_first_half[parents[order[max(half, 1) :]]])
    # Each cycle of the graph adds at most two nodes to what is left when its trees and chains are eliminated.
    cycles = max((M.nnz - n) // 2 - n + 1, 0)
    return min(int(frontier), 2 * cycles) + int(np.count_nonzero(dense))
