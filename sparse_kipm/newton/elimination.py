"""The reduced system with its simplest variables eliminated beforehand, a whole diagonal block at a time.

A sparse library spends more on each such variable than a few vector operations do. And it would also
take those without a diagonal entry first, whose pivot is then only the shift.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.sparse as sp

from kipm_backends import Structure
from sparse_kipm.inputs.arrays import Mask, Vector, selector, unchecked_csr, with_values
from sparse_kipm.newton.formulations import symmetrizer
from sparse_kipm.newton.structure import Pattern, is_banded, positions

#: A block is worth eliminating if it has this share of a system of this size or more...
_SHARE, _SIZE = 0.2, 2_000
#: ...and its products are at most this many times the entries of the matrix.
_PRODUCTS = 12
#: Variables with up to this many neighbours may be taken although those have no more. With more
#: of them, pivots that are only fill get taken, and power grids lose accuracy.
_FEW = 3
_LEVELS = 2
#: Small pivots give the complement huge entries that cancel. Its diagonal grows by this share, lest their
#: rounding make it indefinite and call for a shift that would be too large everywhere else.
_ROUNDING = 2e-15


def diagonal_blocks(pattern: Pattern, d: Vector, *, thorough: bool) -> list["DiagonalBlock"]:
    """The blocks that pay, each in the Schur complement of the one before. `d` is a typical diagonal.

    A `thorough` search also breaks ties in a saddle-point matrix, which pays over many factorizations.
    """
    found: list[DiagonalBlock] = []
    if len(d) < _SIZE:
        return found
    signs, values = pattern.signs, pattern.matrix.data
    while len(found) < _LEVELS and len(d) >= _SIZE and not is_banded(pattern.matrix):
        has_pivot = values[pattern.diagonal] + d > 0
        saddle = not has_pivot.all() or (signs is not None and signs.min() < signs.max())
        chosen = _choose(pattern, has_pivot, signs, _FEW if thorough and saddle else 0)
        if chosen is None:
            break
        block = DiagonalBlock(pattern, chosen)
        block.load(values)
        found.append(block)
        pattern, values, d = block.complement, block.eliminate(d), d[block.rest]
        signs = None if signs is None else signs[block.rest]
    return found


def _choose(pattern: Pattern, has_pivot: Mask, signs: Vector | None, most: int) -> Mask | None:
    """Variables with few neighbours and none among themselves, such as the flows in a market.

    One qualifies if a minimum-degree ordering would take it before its neighbours anyway.
    """
    M, n = pattern.matrix, len(has_pivot)
    degree = np.diff(M.indptr) - 1
    few = degree <= most
    # Ties among those with few neighbours go to one kind of variable, and then by a scattered rank.
    scattered = np.arange(n, dtype=np.uint32) * np.uint32(2654435761) >> np.uint32(12)
    ties = (scattered + (0 if signs is None else (signs != signs[0]) * 2**20)) * few
    rank = (np.where(few & ~has_pivot, most + 1, np.minimum(degree, 1000)) * 2**21 + ties).astype(np.int32)
    neighbours = rank.take(M.indices)
    neighbours[pattern.diagonal] = np.iinfo(np.int32).max
    chosen: Mask = (rank < np.minimum.reduceat(neighbours, M.indptr[:-1])) & has_pivot
    products = np.square(degree[chosen], dtype=float).sum()
    return chosen if _SHARE * n <= np.count_nonzero(chosen) < n and products <= _PRODUCTS * M.nnz else None


class DiagonalBlock:
    """One elimination: with E a diagonal block of K and R the rest, it gives ``K_RR - K_RE K_EE^-1 K_ER``.

    That matrix is linear in the inverse pivots, so one sparse product assembles it.
    """

    def __init__(self, pattern: Pattern, chosen: Mask) -> None:
        K, rows = pattern.matrix, pattern.rows
        self.own, self.rest = selector(chosen), selector(~chosen)
        size, index = int(np.count_nonzero(~chosen)), K.indices.dtype
        renumber = np.cumsum(~chosen, dtype=index) - 1
        from_block, to_block = np.repeat(chosen, np.diff(K.indptr)), chosen.take(K.indices)
        self._outward, self._within = (
            np.flatnonzero(from_block > to_block),
            np.flatnonzero(~(from_block | to_block)),
        )
        self._inward, self._pivots = pattern.mirror[self._outward], pattern.diagonal[self.own]

        degree = np.diff(K.indptr)[self.own] - 1
        starts = np.append(0, np.cumsum(degree)).astype(index)
        ends = renumber.take(K.indices.take(self._outward))
        self._links = links = unchecked_csr(np.ones(len(ends)), ends, starts, (len(degree), size))
        inner = renumber.take(rows.take(self._within)), renumber.take(K.indices.take(self._within))
        inner_starts = np.searchsorted(inner[0], np.arange(size + 1, dtype=index)).astype(index)
        kept = unchecked_csr(np.ones(len(inner[1])), inner[1], inner_starts, (size, size))
        self.complement = Pattern((links.T @ links).tocsr() + kept)
        frame = self.complement.matrix

        # Every ordered pair of an eliminated variable's neighbours gives one product.
        repeats = np.repeat(degree, degree)
        self._left = np.repeat(np.arange(len(ends)), repeats)
        offsets = np.cumsum(repeats) - repeats - np.repeat(starts[:-1], degree)
        self._right = np.arange(len(self._left)) - np.repeat(offsets, repeats)
        product_at = positions(frame, ends.take(self._left), ends.take(self._right))
        product_starts = np.append(0, np.cumsum(degree * degree)).astype(product_at.dtype)
        self._products = sp.csc_array(
            (np.empty(len(product_at)), product_at, product_starts), (frame.nnz, len(degree))
        )
        self._within_at = positions(frame, *inner).astype(np.intp)
        self._K_RR = np.zeros(frame.nnz)
        self._K_ER, self._K_RE = with_values(links, links.data), links.T

    def load(self, values: Vector) -> None:
        """Take the values of K, on its pattern."""
        outward, inward = self._K_ER.data, self._K_RE.data = (
            values.take(self._outward),
            values.take(self._inward),
        )
        np.multiply(inward.take(self._left), outward.take(self._right), out=self._products.data)
        self._K_EE = values.take(self._pivots)
        self._K_RR[self._within_at] = values.take(self._within)

    def eliminate(self, d: Vector) -> Vector:
        """The complement's values for ``K + diag(d)``, but for the part of d that belongs to the rest."""
        self._inverse = 1 / (self._K_EE + d[self.own])
        values: Vector = self._products @ self._inverse
        return np.subtract(self._K_RR, values, out=values)

    def solve(self, solve_rest: Callable[[Vector], Vector], r: Vector, transposed: bool) -> Vector:
        first = self._inverse * r[self.own]
        down, up = (self._K_ER.T, self._K_RE.T) if transposed else (self._K_RE, self._K_ER)
        rest = solve_rest(r[self.rest] - down @ first)
        back, dx = up @ rest, np.empty(len(r))
        back *= self._inverse
        dx[self.rest], dx[self.own] = rest, np.subtract(first, back, out=back)
        return dx


class Eliminated:
    """The formulation in which the backend sees what the blocks leave."""

    name = "reduced"

    def __init__(self, pattern: Pattern, signs: Vector | None, blocks: list[DiagonalBlock]) -> None:
        self._pattern, self._blocks, self._last = pattern, blocks, blocks[-1].complement
        for block in blocks:
            signs = None if signs is None else signs[block.rest]
        self.frame = self._last.matrix
        self.structure, self._signs = symmetrizer(self.frame, signs)
        self._entry_signs = (
            self._signs[self._last.rows] if self.structure is Structure.QUASI_DEFINITE else None
        )

    def reload(self) -> None:
        self._blocks[0].load(self._pattern.matrix.data)

    def assemble(self, d: Vector) -> Vector:
        values = None
        for block in self._blocks:
            if values is not None:
                block.load(values)
            values, d = block.eliminate(d), d[block.rest]
        assert values is not None
        values[self._last.diagonal] = (1 + _ROUNDING) * values[self._last.diagonal] + d
        return values if self._entry_signs is None else np.multiply(values, self._entry_signs, out=values)

    def solve(self, backsolve: Callable[[Vector], Vector], r: Vector, transposed: bool) -> Vector:
        def innermost(b: Vector) -> Vector:
            if self._entry_signs is None:
                return backsolve(b)
            return self._signs * backsolve(b) if transposed else backsolve(self._signs * b)

        solve: Callable[[Vector], Vector] = innermost
        for block in reversed(self._blocks):
            solve = partial(block.solve, solve, transposed=transposed)
        return solve(r)
