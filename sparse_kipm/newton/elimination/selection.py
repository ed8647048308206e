"""Which variables `levels` eliminates: the conditions for each level, and the choice within it."""

import numpy as np

from kipm_backends.switches import Switch
from sparse_kipm.inputs.arrays import Mask, Vector
from sparse_kipm.newton.elimination.graph import Graph
from sparse_kipm.newton.elimination.levels import Eliminated, Level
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


def in_levels(
    pattern: Pattern, signs: Vector | None, d: Vector, *, thorough: bool, one_level: bool = False
) -> Eliminated | None:
    """Choose the levels for a typical diagonal `d`. Return None if not even the first one pays.

    `signs` makes the rows symmetric, if given. A `thorough` search also breaks ties in a saddle-point matrix
    and goes deeper, which pays only over many factorizations.
    """
    if len(d) < _MIN_SIZE:
        return None
    M = pattern.matrix
    above = np.flatnonzero(M.indices > pattern.rows)
    graph = Graph(len(d), pattern.rows.take(above), M.indices.take(above), signs is not None)
    # A variable without a diagonal entry gains one when a neighbour across a skew edge is eliminated.
    diagonal = M.data.take(pattern.diagonal) + d
    has_pivot, may_gain_pivot = diagonal > 0, diagonal == 0
    kinds = None if signs is None or signs.min() == signs.max() else signs != signs[0]
    ties = thorough and (kinds is not None or not has_pivot.all())
    levels: list[Level] = []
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
        levels.append(Level(graph, chosen))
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
    graph: Graph, has_pivot: Mask, kinds: Mask | None, *, first: bool, break_ties: bool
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
