"""Rows that are multiples of one another but for a few entries, written with their common sum as an unknown.

Each firm's condition in a Cournot market, like each player's in any aggregative game, depends on the others
only through one sum. So k rows hold a dense block of rank one, and ``M = S + U V`` with a sparse S. With the
aggregates ``t = V dx`` as further unknowns, the Newton system becomes::

    [ S + diag(d)  U ] [dx]   [r]
    [     -V       I ] [t ] = [0]

which has 2k entries in place of the block's k^2. The k variables are then no longer adjacent, so `levels` can
eliminate them, and the backend sees little more than the aggregates.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from kipm_backends.switches import Switch
from sparse_kipm.inputs.arrays import Indices, Matrix, Vector, row_indices, with_values
from sparse_kipm.newton.elimination.selection import in_levels
from sparse_kipm.newton.formulations import Formulation, Outdated, ReducedFormulation
from sparse_kipm.newton.structure import Pattern

_AGGREGATES = Switch("aggregates", "Write dense blocks of rank one with their common sum as an unknown.")
#: A matrix with fewer entries is left as it is.
_MIN_ENTRIES = 30_000
#: A block of fewer rows has about as many entries with its aggregate as without.
_MIN_ROWS = 4
#: The blocks must hold this share of the entries of M.
_MIN_SHARE = 0.1
#: Entries that differ by less than this share count as equal. Refinement against M removes the difference.
_EQUAL = 1e-13


def with_aggregates(pattern: Pattern, symmetric: bool, d: Vector) -> "Aggregated | None":
    """Return the formulation with aggregates if M has enough such blocks. `symmetric` allows using signs."""
    M = pattern.matrix
    if pattern.blocks_broke or M.nnz < max(_MIN_ENTRIES, (_MIN_ROWS + 1) * len(d)):
        return None
    extended = _extended(pattern)
    if extended is None or not _AGGREGATES.on:
        return None
    return Aggregated(pattern, Pattern(extended), symmetric, d)


class Aggregated:
    """The formulation of the extended system, whose last unknowns are the aggregates."""

    name = "reduced"

    def __init__(self, pattern: Pattern, extended: Pattern, symmetric: bool, d: Vector) -> None:
        self._pattern, self._extended = pattern, extended
        self._zeros = np.zeros(extended.matrix.shape[0] - len(d))
        signs, d = extended.signs if symmetric else None, np.concatenate([d, self._zeros])
        self._inner: Formulation = in_levels(extended, signs, d, thorough=True) or ReducedFormulation(
            extended, signs
        )
        self.structure, self.frame = self._inner.structure, self._inner.frame

    def reload(self) -> None:
        extended = _extended(self._pattern)
        if extended is None or not self._extended.refill(extended):
            self._pattern.blocks_broke = True
            raise Outdated
        self._inner.reload()

    def assemble(self, d: Vector) -> Vector:
        return self._inner.assemble(np.concatenate([d, self._zeros]))

    def solve(self, backsolve: Callable[[Vector], Vector], r: Vector, transposed: bool) -> Vector:
        return self._inner.solve(backsolve, np.concatenate([r, self._zeros]), transposed)[: len(r)]


def _extended(pattern: Pattern) -> Matrix | None:
    """Return ``[[S, U], [-V, I]]``, or None if the blocks of rank one hold too little of M.

    A block's rows have a positive diagonal, and the same entries, up to a factor and but for the diagonal, in
    all columns that have one too. Those columns are the *core*. The others, such as the multipliers of each
    firm's own constraints, stay in S.
    """
    M, n = pattern.matrix, pattern.matrix.shape[0]
    curved = M.data.take(pattern.diagonal) > 0
    if np.diff(M.indptr) @ curved < _MIN_SHARE * M.nnz:
        return None
    in_core = (M.data != 0) & curved.take(M.indices)
    rows, sizes = _alike_rows(with_values(M, in_core.astype(float)), np.flatnonzero(curved))
    if np.diff(M.indptr)[rows].sum() < _MIN_SHARE * M.nnz:
        return None
    # One 2 x 2 minor of each block rules out most that have full rank, before any pass over their entries.
    a, b, c, e = (rows[np.cumsum(sizes) - sizes + k] for k in range(4))
    ac, be, ae, bc = (np.asarray(M[at]).ravel() for at in ((a, c), (b, e), (a, e), (b, c)))
    singular = np.abs(ac * be - ae * bc) <= 4 * _EQUAL * np.abs(ac * be)
    if np.diff(M.indptr)[rows] @ np.repeat(singular, sizes) < _MIN_SHARE * M.nnz:
        return None

    # The core entries of these rows, as places in M. Those of one block line up with those of its first row.
    places = with_values(M, np.arange(1, M.nnz + 1, dtype=M.indices.dtype) * in_core)[rows]
    places.eliminate_zeros()
    at, starts, lengths = places.data - 1, places.indptr[:-1], np.diff(places.indptr)
    values, firsts = M.data.take(at), np.cumsum(sizes) - sizes
    block = np.repeat(np.arange(len(sizes)), sizes)
    first = firsts[block]
    if (lengths != lengths[first]).any():
        return None  # Two patterns had the same hash.
    own = np.flatnonzero(places.indices == np.repeat(rows, lengths)) - starts

    # A row's factor is read in a column that is neither its own nor the first row's. The first row's own
    # entry of V is then read in the second row.
    column = np.where(np.arange(len(rows)) == first + 1, own[first + 2], own[first + 1])
    u = values[starts + column] / values[starts[first] + column]
    v = values.copy()
    v[starts[firsts] + own[firsts]] = values[starts[firsts + 1] + own[firsts]] / u[firsts + 1]
    model = np.arange(len(at)) + np.repeat(starts[first] - starts, lengths)
    rest = values - np.repeat(u, lengths) * v.take(model)
    rest[np.abs(rest) <= _EQUAL * np.abs(values)] = 0.0

    # A negative diagonal in S would give pivots of the wrong sign.
    diagonal, corner = rest[starts + own], v[starts[firsts] + own[firsts]]
    differs = (rest != 0) | (places.indices != places.indices.take(model))
    differs[starts + own] = diagonal < 0
    valid = ~np.logical_or.reduceat(differs, starts[firsts]) & (corner > 0)
    taken = valid[block]
    if lengths @ taken < _MIN_SHARE * np.count_nonzero(M.data):
        return None

    remainder = M.data.copy()
    remainder[at] = np.where(np.repeat(taken, lengths), rest, values)
    S = sp.csr_array((remainder, M.indices.copy(), M.indptr.copy()), M.shape)
    S.eliminate_zeros()
    # With this scale for t, U is V' wherever the block is symmetric, so the signs of the rows stay usable.
    scale, count = np.sqrt(corner[valid]), int(np.count_nonzero(valid))
    aggregate = (np.cumsum(valid) - 1)[block[taken]].astype(M.indices.dtype)
    U = sp.csr_array(
        (u[taken] * scale[aggregate], (rows[taken].astype(aggregate.dtype), aggregate)), (n, count)
    )
    V = with_values(places, v)[firsts[valid]]
    V.data /= -scale[row_indices(V)]
    return sp.csr_array(sp.block_array([[S, U], [V, sp.eye_array(count, format="csr")]], format="csr"))


def _alike_rows(marks: Matrix, candidates: Indices) -> tuple[Indices, Indices]:
    """Group the candidates whose rows of `marks` are equal. Return them by group, and the groups' sizes."""
    hashes = (marks @ np.random.default_rng(0).uniform(1, 2, marks.shape[0]))[candidates]
    order = np.argsort(hashes, kind="stable")
    sizes = np.diff(np.flatnonzero(np.diff(hashes[order], prepend=-1.0, append=np.inf)))
    large = sizes >= _MIN_ROWS
    rows = candidates[order[np.repeat(large, sizes)]]
    # The order of the blocks is that of their first rows, which keeps neighbours close in memory.
    sizes = sizes[large]
    firsts = rows[np.cumsum(sizes) - sizes]
    return rows[np.argsort(np.repeat(firsts, sizes), kind="stable")], sizes[np.argsort(firsts)]
