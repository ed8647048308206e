"""Zeros that, once stored, merge thin supernodes into thick ones.

A supernode is a run of the factor's columns with the same rows. Each adds a triangle over those rows to the
rest of the matrix, entry by entry, however few columns it has. So a chain of tall and thin ones, which
networks that share their links give, costs far more than its operations suggest. CHOLMOD merges them by
itself; PARDISO does so only if the pattern leaves it no choice.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from kipm_backends.common import libraries, ordering, suitesparse
from kipm_backends.switches import Switch

_PADDING = Switch("supernode-padding", "Store zeros that make PARDISO merge thin supernodes.")

#: Merging lower supernodes than this costs the solves more than it saves the factorization.
_TALL = 300
#: Adding one entry takes as long as this many operations on a dense block.
_ENTRY_FLOPS = 20
#: Merging must save this share of the time that the operations take, since it needs another analysis.
_WORTH = 0.4


@dataclass(frozen=True)
class Merged:
    """An order, and a symmetric pattern to store besides the matrix's own."""

    permutation: NDArray[np.intp]
    padding: sp.csr_array


def merged(matrix: sp.csr_array, permutation: NDArray[np.intp]) -> Merged | None:
    """The padding for this order, or None if it would not pay or cvxopt is not installed."""
    if not libraries.optional("cvxopt.cholmod"):
        return None
    lower = suitesparse.pattern(*ordering.lower_entries(matrix), matrix.shape[0])
    analysis = suitesparse.symbolic(lower, permutation, supernodal=True)
    permutation, counts = suitesparse.order_and_counts(analysis)
    columns, row_starts, rows = suitesparse.supernodes(analysis)
    heights = np.diff(row_starts)
    # Over a long run the further analysis counts for less, so lower supernodes and smaller savings pay.
    chosen = (heights > _TALL / ordering.run_length()) & (counts[columns[:-1]] < heights)
    # A thin supernode ends where the next column is not just one entry shorter.
    inner_ends = np.repeat(chosen, np.diff(columns)) & (np.diff(counts, append=0) != -1)
    inner_ends[columns[1:] - 1] = False
    squares = np.square(counts, dtype=float)
    if _ENTRY_FLOPS * squares[inner_ends].sum() / 2 <= _WORTH / ordering.run_length() * squares.sum():
        return None
    if not _PADDING.on:
        return None
    # Elimination passes the rows of a supernode's first column on to all the others.
    first = np.repeat(columns[:-1][chosen], heights[chosen])
    places = permutation[first], permutation[rows[np.repeat(chosen, heights)]]
    half = sp.csr_array((np.ones(len(first)), places), matrix.shape)
    return Merged(permutation, half + half.T)
