"""The diagonal blocks of a reducible matrix, grouped into the pieces that are solved one after the other.

The blocks are the strongly connected components of the graph of M. Separate parts of a model are the special
case without entries between the blocks.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from sparse_kipm.inputs.arrays import Indices, Mask, Matrix, row_indices, with_values
from sparse_kipm.newton import cost
from sparse_kipm.newton.traits import Traits

#: In a matrix whose largest entries are about 1, smaller entries than this are rounding noise, and no links.
_NOISE = 1e-14
#: A block of up to this many variables, with a positive diagonal, is solved by scalar arithmetic.
_TINY = 6
#: A block of this many variables is a problem of its own. Smaller ones that are ready at once share one.
_LARGE = 5_000
#: The blocks are not worth their set-up if one of them has this share of the variables.
_GIANT = 0.75
#: The times below are in those of a product with one entry. This is the overhead of one subproblem.
_SUBPROBLEM_TIME = 3e6
#: The scalar arithmetic for one entry, and for one block.
_SCALAR_ENTRY_TIME = 150
_SCALAR_BLOCK_TIME = 5_000
#: A solve takes this much for each entry, apart from its factorizations, and about this many of those.
_INTERIOR_ENTRY_TIME = 1_500
_INTERIOR_FACTORIZATIONS = 15
#: The same for a diagonally dominant matrix, on which a few active-set steps are enough.
_DOMINANT_ENTRY_TIME = 300
_DOMINANT_FACTORIZATIONS = 3
#: A block on its own takes this share of the iterations of the whole, which waits for its slowest block.
_OWN_SHARE = 0.8


@dataclass(frozen=True, eq=False)
class Piece:
    """The variables of one subproblem, or those of a run of tiny blocks that end at the places `ends`."""

    variables: Indices
    ends: Indices | None


class Schedule:
    """Each piece depends only on itself and on the pieces before it."""

    def __init__(self, traits: Traits) -> None:
        M, self._traits = traits.M, traits
        linking = np.abs(M.data) > _NOISE
        self._graph = M
        if not linking.all():
            self._graph = with_values(M, M.data * linking).copy()
            self._graph.eliminate_zeros()
        count, block = connected_components(self._graph, connection="strong") if M.shape[0] else (0, [])
        self._block: Indices = np.asarray(block, dtype=np.int32)
        self._sizes = np.bincount(self._block, minlength=count)

    @property
    def reducible(self) -> bool:
        """Whether there is more to do than to solve the whole problem again."""
        return len(self._sizes) > 1 and (len(self.pieces) > 1 or any(p.ends is not None for p in self.pieces))

    @property
    def pays(self) -> bool:
        """Whether the pieces promise to take less time than the whole matrix."""
        M = self._traits.M
        if self._sizes.max(initial=0) >= _GIANT * M.shape[0] or not self.reducible:
            return False
        entry_time, factorizations = (
            (_DOMINANT_ENTRY_TIME, _DOMINANT_FACTORIZATIONS)
            if self._traits.dominant
            else (_INTERIOR_ENTRY_TIME, _INTERIOR_FACTORIZATIONS)
        )
        lengths, time = np.diff(M.indptr), 0.0
        for piece in self.pieces:
            entries = int(lengths[piece.variables].sum())
            if piece.ends is None:
                time += _SUBPROBLEM_TIME + _OWN_SHARE * entry_time * entries
            else:
                time += _SCALAR_ENTRY_TIME * entries + _SCALAR_BLOCK_TIME * (
                    len(piece.variables) - len(piece.ends)
                )
        both_ways = sp.csr_array(abs(M) + abs(M).T)
        whole = entry_time * M.nnz + factorizations * cost.estimate(both_ways).products * both_ways.nnz
        return bool(time < _SUBPROBLEM_TIME + whole)

    @cached_property
    def pieces(self) -> list[Piece]:
        """In each generation come first the blocks that need a subproblem, and then the tiny ones."""
        block, sizes, graph = self._block, self._sizes, self._graph
        tiny: Mask = sizes <= _TINY
        tiny[block[(graph.diagonal() <= 0) & (sizes[block] > 1)]] = False
        later, earlier = block[row_indices(graph)], block[graph.indices]
        if (later < earlier).any():
            return []  # SciPy numbers each component after those that it depends on, but does not promise it.
        links = later != earlier
        generation = _generations(later[links], earlier[links], tiny)
        # Within a generation the key is 0 for the shared subproblem, and highest for the tiny blocks.
        key = np.where(tiny, len(sizes) + 1, np.where(sizes >= _LARGE, np.arange(1, len(sizes) + 1), 0))
        key += generation * (len(sizes) + 2)
        order = np.lexsort((block, key[block]))
        pieces = []
        for variables in np.split(order, np.flatnonzero(np.diff(key[block[order]])) + 1):
            own = block[variables]
            ends = np.append(np.flatnonzero(np.diff(own)) + 1, len(own)) if tiny[own[0]] else None
            pieces.append(Piece(variables, ends))
        return pieces


def _generations(later: Indices, earlier: Indices, tiny: Mask) -> Indices:
    """For each block, the most blocks that are not tiny on a chain of dependencies that ends in it."""
    steps = (~tiny).astype(np.int64)
    if tiny.all() or not len(later):
        return steps
    depends: Matrix = sp.csr_array(
        (np.ones(len(later), dtype=bool), (later, earlier)), (len(tiny), len(tiny))
    )
    generation, starts, sources = steps.tolist(), depends.indptr.tolist(), depends.indices.tolist()
    for block in np.flatnonzero(np.diff(depends.indptr)).tolist():
        generation[block] += max(map(generation.__getitem__, sources[starts[block] : starts[block + 1]]))
    return np.array(generation)
