"""Defects of a Jacobian that can explain a failure: a wrong entry, and rows that repeat others."""

from collections.abc import Sequence

import numpy as np

from sparse_kipm.claims.probing import magnitudes
from sparse_kipm.inputs.arrays import Indices, Mask, Matrix, Vector
from sparse_kipm.methods.nonlinear.function import Function
from sparse_kipm.methods.nonlinear.local_units import Sample, Units

#: A slope is wrong if differences miss it by this share of its row, or by more in single precision.
_MISMATCH = 1e-3
#: Rows are equal if they agree to this share, which allows for the error of finite differences.
_EQUAL_ROWS = 1e-6


def wrong_entry(function: Function, x: Vector) -> tuple[int, int, float, float] | None:
    """Return the row, the column, the given value and the difference quotient of a wrong entry near x.

    One random direction shows a wrong row. Bisection of that direction then finds a wrong entry in it.
    """
    point = Sample.at(function, function.inside(x, 1e-3 * function.sizes))
    if point is None:
        return None
    x, root = point.x, function.roundoff**0.5
    sizes = np.minimum(Units.near(function, point).x, np.maximum(np.abs(x), function.sizes))
    direction = np.where(function.ub - x > x - function.lb, sizes, -sizes)
    direction *= np.random.default_rng(0).uniform(0.5, 1, len(x))
    # The longer step suffers less from rounding, and the shorter one less from curvature.
    steps = min(1e3 * root, 1e-2), min(10 * root, 1e-3)

    def misses(part: Vector) -> Vector:
        slopes = [(function.value(x + step * part) - point.s) / step for step in steps]
        scale = magnitudes(point.J) @ sizes + np.abs(slopes[0]) + 1e-3 * np.abs(point.s)
        shares: Vector = np.nan_to_num(np.abs(slopes - point.J @ part).min(axis=0) / scale, posinf=0.0)
        return shares

    row = int((missed := misses(direction)).argmax())
    if missed[row] < max(_MISMATCH, 100 * root):
        return None
    columns = np.arange(len(x))
    while len(columns) > 1:
        halves = np.array_split(columns, 2)
        columns = max(halves, key=lambda half: misses(direction * np.isin(np.arange(len(x)), half))[row])
    column, moved = int(columns[0]), x.copy()
    moved[column] += steps[1] * direction[column]
    slope = (function.value(moved)[row] - point.s[row]) / (moved[column] - x[column])
    return row, column, float(point.J[row, column]), float(slope)


def duplicate_rows(jacobians: Sequence[Matrix], among: Mask) -> Indices:
    """Return pairs of rows of which one is the same multiple of the other in all these Jacobians.

    The products with a few random vectors stand for a row, so that sorting brings equal rows together.
    """
    random = np.random.default_rng(0)
    prints = np.hstack([J @ random.uniform(1, 2, (len(among), 3)) for J in jacobians])
    rows = np.flatnonzero(among & (prints[:, 0] != 0))
    prints = prints[rows] / prints[rows, :1]
    order = np.argsort(prints[:, 1], kind="stable")
    rows, prints = rows[order], prints[order]
    equal = np.isclose(prints[:-1], prints[1:], rtol=_EQUAL_ROWS, atol=0.0).all(axis=1)
    pairs: Indices = np.sort(np.column_stack([rows[:-1], rows[1:]])[equal], axis=1)
    return pairs
