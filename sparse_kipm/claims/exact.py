"""Sums and products without rounding error, in plain doubles (`longdouble` is one on some platforms).

A point in extended precision is an array of *parts*: a few vectors that stand for their exact sum.
"""

import numpy as np

from sparse_kipm.inputs.arrays import Indices, Matrix, Vector, largest

#: The largest relative error of one rounded operation.
ROUNDOFF = 2.0**-53
#: The terms of a sum that could overflow are multiplied by this power of two first.
_HEADROOM = 2.0**-64


def affine(M: Matrix, parts: Vector, q: Vector) -> Vector:
    """Return ``Mx + q``, where x is the exact sum of `parts`. Only the result is rounded."""
    terms, counts = [q], [np.ones(len(q), dtype=np.intp)]
    for part in parts:
        factors = part.take(M.indices)
        (used,) = factors.nonzero()
        terms += _products(M.data.take(used), factors.take(used))
        counts += 2 * [np.diff(used.searchsorted(M.indptr))]
    return _sums(terms, counts)


def rounded(parts: Vector) -> Vector:
    """Return the sum of the parts. Only the result is rounded."""
    if len(parts) <= 2:
        return np.asarray(parts[0] if len(parts) == 1 else parts[0] + parts[1])
    return _sums(list(parts), len(parts) * [np.ones(parts.shape[1], dtype=np.intp)])


def distance(parts: Vector, bound: Vector) -> Vector:
    """Return ``x - bound``, where x is the exact sum of `parts` and the bound may be infinite."""
    if len(parts) == 1:
        return np.asarray(parts[0] - bound)
    finite = np.isfinite(bound)
    return np.where(finite, rounded(np.vstack([parts, np.where(finite, -bound, 0.0)])), -bound)


def _products(a: Vector, b: Vector) -> list[Vector]:
    """Dekker's product: the rounded ab and its error. Huge factors are split by way of their mantissas."""
    if 1e150 < max(largest(a), largest(b)) < np.inf:
        (a, a_power), (b, b_power) = np.frexp(a), np.frexp(b)
        return [np.ldexp(term, a_power + b_power) for term in _products(a, b)]
    (a_high, a_low), (b_high, b_low), product = _halves(a), _halves(b), a * b
    return [product, a_low * b_low - (((product - a_high * b_high) - a_low * b_high) - a_high * b_low)]


def _halves(values: Vector) -> tuple[Vector, Vector]:
    """Veltkamp's splitting into two numbers of 26 bits each, whose products are exact."""
    spread = (2.0**27 + 1) * values
    high = spread - (spread - values)
    return high, values - high


@np.errstate(over="ignore", invalid="ignore")
def _sums(terms: list[Vector], counts: list[Indices]) -> Vector:
    """Sums by the extraction of Rump, Ogita and Oishi. Sum i has ``counts[k][i]`` terms in ``terms[k]``.

    Adding and subtracting a large power of two cuts off the leading bits of the terms at one place, so
    that these add up exactly. The rest is treated likewise, until its own rounding no longer matters.
    """
    n, longest = len(counts[0]), sum(counts)
    starts = [(count > 0, (np.cumsum(count) - count)[count > 0]) for count in counts]

    def added(values: list[Vector]) -> Vector:
        total = np.zeros(n)
        for group, (filled, first) in zip(values, starts, strict=True):
            total[filled] += np.add.reduceat(group, first) if len(first) else 0.0
        return total

    size = added([np.abs(group) for group in terms])
    scale, total = np.where(size < 1e280, 1.0, _HEADROOM), np.zeros(n)
    if scale.min(initial=1.0) < 1:
        terms = [group * np.repeat(scale, count) for group, count in zip(terms, counts, strict=True)]
        size = added([np.abs(group) for group in terms])
    while ((longest * size > np.abs(total)) & (size < np.inf)).any():
        pivots = [np.repeat(np.ldexp(2.0, np.frexp(size)[1]), count) for count in counts]
        leading = [(pivot + group) - pivot for group, pivot in zip(terms, pivots, strict=True)]
        terms = [group - cut for group, cut in zip(terms, leading, strict=True)]
        total, size = total + added(leading), added([np.abs(group) for group in terms])
    return (total + added(terms)) / scale
