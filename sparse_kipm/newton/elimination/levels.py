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

import numpy as np

from kipm_backends import Structure
from sparse_kipm.inputs.arrays import Indices, Mask, Vector, selector, unchecked_csr
from sparse_kipm.newton.elimination.graph import Graph, grouped, merged
from sparse_kipm.newton.structure import Pattern

#: Small pivots give the complement huge entries that cancel later. Its diagonal is enlarged by this share, so
#: that their rounding errors cannot make it indefinite, which would call for a large regularization.
_RELATIVE_REGULARIZATION = 2e-15


class Level:
    """The elimination of one diagonal block E. A *link* is an edge between E and the rest R.

    Each two links of a variable in E give one product in the complement, and so does each link with itself.
    `products` holds them, with a column for each variable, so that its product with the inverse pivots is
    ``K_RE K_EE^-1 K_ER``.
    """

    def __init__(self, graph: Graph, chosen: Mask) -> None:
        self.own, self.rest = selector(chosen), selector(~chosen)
        self.count = int(np.count_nonzero(chosen))
        size, index = graph.size - self.count, graph.low.dtype
        number = np.where(chosen, np.cumsum(chosen, dtype=index), np.cumsum(~chosen, dtype=index)) - 1
        low, high = number.take(graph.low), number.take(graph.high)
        from_low, from_high = chosen.take(graph.low), chosen.take(graph.high)
        is_link = from_low | from_high
        links, inner = np.flatnonzero(is_link), np.flatnonzero(~is_link)
        order, self.starts = grouped(np.where(from_low, low, high).take(links), self.count)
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
        self.complement, edges = merged(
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


class Eliminated:
    """The formulation in which the backend factorizes the last Schur complement.

    Where `signs` makes the rows symmetric, all levels work on one triangle of the signed matrix.
    """

    name = "reduced"

    def __init__(self, pattern: Pattern, signs: Vector | None, levels: list[Level], sources: Indices) -> None:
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
