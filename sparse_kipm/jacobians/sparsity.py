"""Find which conditions depend on which variables, by group tests on the function alone.

A condition that does not depend on the variables that were moved keeps its value bit for bit, so the test
needs no tolerance. The variables are cut into ever smaller blocks. Once it is known which rows each block
touches, the parts of all blocks that share no row are tested together. With d entries in a row, that takes
about ``4 d log4(n)`` calls.
"""

import numpy as np
import scipy.sparse as sp

from sparse_kipm.inputs.arrays import Indices, Mask, Matrix, Vector, row_indices
from sparse_kipm.jacobians.groups import Map, colour_columns, split_by

#: The parts into which each block is cut.
_PARTS = 4
#: Up to this many variables, the search costs more calls than it can save.
_FEW_VARIABLES = 24
#: A Jacobian counts as dense if this share of its pairs of a row and a small block is taken.
_DENSE_SHARE = 0.75
_SMALL_BLOCK = 16


def find_pattern(fun: Map, x: Vector, s: Vector, target: Vector, among: Mask) -> tuple[Matrix, bool]:
    """The entries of the rows `among` that respond when a variable goes from x to `target`.

    Also tells whether the pattern is exact. Otherwise it is dense, or nearly so, and may hold too much.
    """
    n, size = len(x), 1
    while size < n:
        size *= _PARTS
    rows = np.flatnonzero(among)
    blocks = _pattern(rows, np.zeros_like(rows), (len(s), min(n, 1)))
    while size > 1:
        dense = size <= _SMALL_BLOCK and blocks.nnz > _DENSE_SHARE * len(rows) * blocks.shape[1]
        if dense or n <= _FEW_VARIABLES:
            return sp.csr_array(blocks[:, np.arange(n) // size].sorted_indices()), False
        size //= _PARTS
        blocks = _refined(blocks, size, fun, x, s, target)
    return blocks, n > 1


def _refined(blocks: Matrix, size: int, fun: Map, x: Vector, s: Vector, target: Vector) -> Matrix:
    """From the rows that each block touches, those that each of its parts of `size` variables does."""
    colours, rows = colour_columns(blocks), row_indices(blocks)
    if size > 1:
        # Scattered entries make nearly all large blocks conflict. Sharing colours then leaves some false
        # entries, which the next level removes for less than it would cost to avoid them.
        colours %= 2 * max(1, np.diff(blocks.indptr).max(initial=0))
    count, parts = int(colours.max()) + 1, np.arange(len(x)) // size
    columns = split_by(colours[parts // _PARTS] * _PARTS + parts % _PARTS, count * _PARTS)
    found_rows, found_parts = [rows[:0]], [rows[:0]]
    for colour, entries in enumerate(split_by(colours[blocks.indices], count)):
        for part in range(_PARTS):
            chosen = columns[colour * _PARTS + part]
            if len(entries) and len(chosen):
                moved = x.copy()
                moved[chosen] = target[chosen]
                changed = entries[(fun(moved) != s)[rows[entries]]]
                found_rows.append(rows[changed])
                found_parts.append(blocks.indices[changed] * _PARTS + part)
    rows, found = np.concatenate(found_rows), np.concatenate(found_parts)
    exists = found <= parts[-1]
    return _pattern(rows[exists], found[exists], (len(s), int(parts[-1]) + 1))


def _pattern(rows: Indices, columns: Indices, shape: tuple[int, int]) -> Matrix:
    places = rows.astype(np.int32), columns.astype(np.int32)
    return sp.csr_array((np.ones(len(rows)), places), shape=shape)
