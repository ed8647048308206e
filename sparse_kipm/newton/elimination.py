"""Block elimination of the variables with few neighbours, before the backend sees the Newton matrix.

Let E be a set of variables no two of which are adjacent in K = M + diag(d), and R the rest. Then K_EE is
diagonal, and the Schur complement ``K_RR - K_RE K_EE^-1 K_ER`` takes one sparse product to assemble. For the
flows of a linear program these are the normal equations. The step is repeated on the complement, level by
level, which is the beginning of a multiple minimum-degree factorization in vector operations.

It pays because a supernodal library spends far more on each such variable than its arithmetic needs. It is
also more accurate, as the library's ordering would take variables without a diagonal entry first, whose pivot
is then only the regularization.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from kipm_backends import Structure
from kipm_backends.switches import Switch
from sparse_kipm.inputs.arrays import Indices, Mask, Matrix, Vector, selector, unchecked_csr, with_values
from sparse_kipm.newton.structure import Pattern

_ELIMINATION = Switch("elimination", "Eliminate diagonal blocks by vector operations before factorizing.")
_DEEP_ELIMINATION = Switch("deep-elimination", "Go on eliminating variables of low degree, level by level.")
#: A system with fewer variables than this is left to the backend.
_MIN_SIZE = 2_000
#: The first level must remove this share of the variables.
_MIN_FIRST_SHARE = 0.2
#: Each later level must remove this share of those that are left.
_MIN_LATER_SHARE = 0.1
_MAX_LEVELS = 8
#: The squares of the degrees in a level may add up to this many times the entries of its matrix.
_MAX_PRODUCTS = 12
#: In a saddle-point matrix, a variable up to this degree may be taken although a neighbour has the same.
_FIRST_TIE_DEGREE = 3
_LATER_TIE_DEGREE = 8
#: After the first level the products change with d, so they are cheaper in the backend beyond this degree.
_MAX_LATER_DEGREE = 12
#: Small pivots give the complement huge entries that cancel later. Its diagonal is enlarged by this share, so
#: that their rounding errors cannot make it indefinite, which would call for a large regularization.
_RELATIVE_REGULARIZATION = 2e-15


@dataclass(frozen=True, eq=False)
class _Graph:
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


def eliminated(
    pattern: Pattern, signs: Vector | None, d: Vector, *, thorough: bool, one_level: bool = False
) -> "Eliminated | None":
    """Choose the levels for a typical diagonal `d`. Return None if not even the first one pays.

    `signs` makes the rows symmetric, if given. A `thorough` search also breaks ties in a saddle-point matrix
    and goes deeper, which pays only over many factorizations.
    """
    if len(d) < _MIN_SIZE:
        return None
    M = pattern.matrix
    above = np.flatnonzero(M.indices > pattern.rows)
    graph = _Graph(len(d), pattern.rows.take(above), M.indices.take(above), signs is not None)
    # A variable without a diagonal entry gains one when a neighbour across a skew edge is eliminated.
    diagonal = M.data.take(pattern.diagonal) + d
    has_pivot, may_gain_pivot = diagonal > 0, diagonal == 0
    kinds = None if signs is None or signs.min() == signs.max() else signs != signs[0]
    ties = thorough and (kinds is not None or not has_pivot.all())
    levels: list[_Level] = []
    most = 1 if one_level else _MAX_LEVELS if ties else 2
    while len(levels) < most and graph.size >= _MIN_SIZE and not graph.is_banded:
        chosen = _independent_set(graph, has_pivot, kinds, first=not levels, break_ties=ties)
        if chosen is None or not (_DEEP_ELIMINATION if levels else _ELIMINATION).on:
            break
        if may_gain_pivot.any() and (kinds is not None or (signs is None and not levels)):
            if kinds is None:
                skew = M.data.take(above) * M.data.take(pattern.mirror.take(above)) < 0
            else:
                skew = kinds.take(graph.low) != kinds.take(graph.high)
            for end, other in ((graph.low, graph.high), (graph.high, graph.low)):
                gaining = end[skew & chosen.take(other)]
                has_pivot[gaining] |= may_gain_pivot[gaining]
        levels.append(_Level(graph, chosen))
        graph, rest = levels[-1].complement, ~chosen
        has_pivot, may_gain_pivot = has_pivot[rest], (may_gain_pivot & ~has_pivot)[rest]
        kinds = None if kinds is None else kinds[rest]
    if not levels:
        return None
    sources = (
        [pattern.diagonal, above] if graph.symmetric else [pattern.diagonal, above, pattern.mirror[above]]
    )
    return Eliminated(pattern, signs, levels, np.concatenate(sources))


def _independent_set(
    graph: _Graph, has_pivot: Mask, kinds: Mask | None, *, first: bool, break_ties: bool
) -> Mask | None:
    """Choose the variables that a minimum-degree ordering would take before all of their neighbours."""
    n, low, high = graph.size, graph.low, graph.high
    degree = np.bincount(low, minlength=n) + np.bincount(high, minlength=n)
    tie_degree = (_FIRST_TIE_DEGREE if first else _LATER_TIE_DEGREE) if break_ties else 0
    few = degree <= tie_degree
    # Ties go to the first kind of variable, and then by a hash of the index, which scatters them as in Luby's
    # algorithm. A variable that has no pivot yet does not stand in the way of such neighbours.
    scattered = np.arange(n, dtype=np.uint32) * np.uint32(2654435761) >> np.uint32(12)
    tie = (scattered + (0 if kinds is None else kinds * 2**20)) * few
    rank = (np.where(few & ~has_pivot, tie_degree + 1, np.minimum(degree, 1000)) * 2**21 + tie).astype(
        np.int32
    )
    chosen = has_pivot.copy() if first else has_pivot & (degree <= _MAX_LATER_DEGREE)
    at_low, at_high = rank.take(low), rank.take(high)
    chosen[low[at_low >= at_high]] = chosen[high[at_high >= at_low]] = False
    if not first:
        waiting = few & has_pivot & ~chosen
        waiting[low[chosen.take(high)]] = waiting[high[chosen.take(low)]] = False
        both = waiting.take(low) & waiting.take(high)
        waiting[np.where(at_low[both] >= at_high[both], low[both], high[both])] = False
        chosen |= waiting
    enough = (_MIN_FIRST_SHARE if first else _MIN_LATER_SHARE) * n <= np.count_nonzero(chosen) < n
    products = np.square(degree[chosen], dtype=float).sum()
    return chosen if enough and products <= _MAX_PRODUCTS * graph.entries else None


class _Level:
    """The elimination of one diagonal block E. A *link* is an edge between E and the rest R.

    Each two links of a variable in E give one product in the complement, and so does each link with itself.
    `products` holds them, with a column for each variable, so that its product with the inverse pivots is
    ``K_RE K_EE^-1 K_ER``.
    """

    def __init__(self, graph: _Graph, chosen: Mask) -> None:
        self.own, self.rest = selector(chosen), selector(~chosen)
        self.count = int(np.count_nonzero(chosen))
        size, index = graph.size - self.count, graph.low.dtype
        number = np.where(chosen, np.cumsum(chosen, dtype=index), np.cumsum(~chosen, dtype=index)) - 1
        low, high = number.take(graph.low), number.take(graph.high)
        from_low, from_high = chosen.take(graph.low), chosen.take(graph.high)
        is_link = from_low | from_high
        links, inner = np.flatnonzero(is_link), np.flatnonzero(~is_link)
        order, self.starts = _grouped(np.where(from_low, low, high).take(links), self.count)
        links = links.take(order)
        #: The variable of R at which each link ends. Those of one variable of E are in ascending order.
        self.ends: Indices = np.where(from_low, high, low).take(links)
        below = from_high.take(links)
        self._outward_at = graph.place(links, below)
        self._inward_at = None if graph.symmetric else graph.place(links, ~below)

        # Each link is paired with itself and with all later links of its variable.
        degree, each = np.diff(self.starts), np.arange(len(links))
        partners = np.repeat(self.starts[1:], degree) - each
        alone = np.cumsum(partners) - partners
        left = np.repeat(each, partners)
        right = np.arange(len(left)) - (alone - each).take(left)
        pairs = np.flatnonzero(left != right)
        self.complement, edges = _merged(
            size,
            np.concatenate([low.take(inner), self.ends.take(left.take(pairs))]),
            np.concatenate([high.take(inner), self.ends.take(right.take(pairs))]),
            graph.symmetric,
        )
        targets = np.empty(len(left), dtype=np.intp)
        targets[alone], targets[pairs] = self.ends, self.complement.place(edges[len(inner) :], False)
        columns = np.append(alone, len(left)).take(self.starts)
        kept_from, kept_to = [np.flatnonzero(~chosen)], [np.arange(size)]
        for lower in (False,) if graph.symmetric else (False, True):
            kept_from.append(graph.place(inner, lower))
            kept_to.append(self.complement.place(edges[: len(inner)], lower))
        if not graph.symmetric:  # Each pair is followed by its mirror image.
            copies = 1 + (left != right)
            mirrors = np.cumsum(copies).take(pairs) - 1
            left, right, targets = (np.repeat(array, copies) for array in (left, right, targets))
            left[mirrors], right[mirrors] = right[mirrors], left[mirrors]
            targets[mirrors] += len(self.complement.low)
            columns = np.append(0, np.cumsum(np.square(degree, dtype=np.intp)))
        self._left, self._right = left, right
        self._kept_from, self._kept_to = np.concatenate(kept_from), np.concatenate(kept_to)
        narrow = np.int32 if max(len(left), self.complement.length) < 2**31 else np.int64
        self._products = unchecked_csr(
            np.empty(len(left)),
            targets.astype(narrow),
            columns.astype(narrow),
            (self.count, self.complement.length),
        ).T
        self._K_RR = np.zeros(self.complement.length)

    def connect(self, places: Indices) -> None:
        """Lay out K_ER and K_RE for vectors in which the variables of R stand at these places."""
        ends, shape = places.take(self.ends).astype(self.starts.dtype), (self.count, len(places))
        self.K_ER = unchecked_csr(np.empty(len(ends)), ends, self.starts, shape)
        self.K_RE = self.K_ER.T

    def load(self, values: Vector) -> None:
        """Take the values of K."""
        outward = self.K_ER.data = values.take(self._outward_at)
        inward = self.K_RE.data = outward if self._inward_at is None else values.take(self._inward_at)
        np.multiply(inward.take(self._left), outward.take(self._right), out=self._products.data)
        self.K_EE = values[self.own].copy()
        self._K_RR[self._kept_to] = values.take(self._kept_from)

    def eliminate(self, pivots: Vector) -> Vector:
        """Return the values of the complement for this diagonal of E."""
        self.inverse = 1 / pivots
        values: Vector = self._products @ self.inverse
        np.subtract(self._K_RR, values, out=values)
        values[: self.complement.size] *= 1 + _RELATIVE_REGULARIZATION
        return values


def _grouped(keys: Indices, count: int) -> tuple[Indices, Indices]:
    """A stable counting sort of keys below `count`: the order, and where each key starts in it."""
    steps = np.arange(len(keys) + 1, dtype=keys.dtype)
    by_key = unchecked_csr(np.empty(len(keys), dtype=np.int8), keys, steps, (len(keys), count)).tocsc()
    return by_key.indices, by_key.indptr


def _merged(size: int, low: Indices, high: Indices, symmetric: bool) -> tuple[_Graph, Indices]:
    """The graph of these edges, which may repeat, and the number in it of each."""
    order, starts = _grouped(high, size)
    by_low = unchecked_csr(order, low.take(order), starts, (size, size)).tocsc()
    low, high = np.repeat(np.arange(size, dtype=low.dtype), np.diff(by_low.indptr)), by_low.indices
    is_new = np.ones(len(low), dtype=bool)
    is_new[1:] = (high[1:] != high[:-1]) | (low[1:] != low[:-1])
    numbers = np.empty(len(low), dtype=np.intp)
    numbers[by_low.data] = np.cumsum(is_new) - 1
    return _Graph(size, low[is_new], high[is_new], symmetric), numbers


class Eliminated:
    """The formulation in which the backend factorizes the last Schur complement.

    Where `signs` makes the rows symmetric, all levels work on one triangle of the signed matrix.
    """

    name = "reduced"

    def __init__(
        self, pattern: Pattern, signs: Vector | None, levels: list[_Level], sources: Indices
    ) -> None:
        self._pattern, self.levels, self._sources = pattern, levels, sources
        last = levels[-1].complement
        self.frame = last.frame()
        self._frame_sources: Indices = self.frame.data
        self.frame.data = np.ones(self.frame.nnz)

        # Vectors are permuted to the order of elimination once, so that each level works on two slices.
        places = np.arange(last.size)
        for level in reversed(levels):
            level.connect(places)
            wider = np.empty(level.count + len(places), dtype=np.intp)
            wider[level.own], wider[level.rest] = np.arange(level.count), level.count + places
            places = wider
        order = np.empty_like(places)
        order[places] = each = np.arange(len(places))
        in_order = np.array_equal(order, each)
        self._order: Indices | slice = slice(None) if in_order else order
        self._places: Indices | slice = slice(None) if in_order else places

        self._signs = None if signs is None or signs.min() > 0 else signs
        #: Signs that make the complement positive definite, if it is one kind of variable that is left.
        self._flips: Vector | None = None
        self.structure = Structure.GENERAL if signs is None else Structure.POSITIVE_DEFINITE
        if signs is not None:
            left = signs[order[-last.size :]]
            if (left.take(last.low) != left.take(last.high)).any():
                self.structure = Structure.QUASI_DEFINITE
            elif left.min() < 0:
                self._flips, self._value_flips = left, np.concatenate([left, left.take(last.low)])
        self.reload()

    def reload(self) -> None:
        values = self._pattern.matrix.data.take(self._sources)
        if self._signs is not None:
            values *= self._signs.take(self._pattern.rows.take(self._sources))
        self.levels[0].load(values)

    def assemble(self, d: Vector) -> Vector:
        first, d = self.levels[0], d if self._signs is None else self._signs * d
        values = first.eliminate(first.K_EE + d[first.own])
        values[: first.complement.size] += d[first.rest]
        for level in self.levels[1:]:
            level.load(values)
            values = level.eliminate(level.K_EE)
        if self._flips is not None:
            values *= self._value_flips
        return np.asarray(values.take(self._frame_sources))

    def solve(self, backsolve: Callable[[Vector], Vector], r: Vector, transposed: bool) -> Vector:
        # With S the signs, S K is symmetric. So K^-1 is (S K)^-1 S, and its transpose is S (S K)^-1.
        signs = self._signs
        x = (r.copy() if signs is None or transposed else signs * r)[self._order]
        rest, parts = x, []
        for level in self.levels:
            own, rest = rest[: level.count], rest[level.count :]
            own *= level.inverse
            rest -= (level.K_ER.T if transposed else level.K_RE) @ own
            parts.append((level, own, rest))
        rest[:] = backsolve(rest.copy() if self._flips is None else self._flips * rest)
        for level, own, rest in reversed(parts):
            back = (level.K_RE.T if transposed else level.K_ER) @ rest
            back *= level.inverse
            own -= back
        x = x[self._places]
        return x if signs is None or not transposed else signs * x
