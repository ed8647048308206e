"""Find a variable that stands in two pairs while another stands in none.

Such a model is square and has a meaning, so it is solved. But it mostly comes from a line that was copied
and not edited, and its answer is then that of another model than the one that was meant.
"""

import numpy as np

from sparse_kipm.inputs.arrays import Indices, Matrix, Vector
from sparse_kipm.modelling.model import Usage


def second_pairs(A: Matrix, partner: Indices, use: Usage, lb: Vector, ub: Vector) -> tuple[Indices, ...]:
    """The pairs that repeat a bound of another pair's variable x: their rows, each x, and an equation each.

    Such a pair cannot have x for its partner, so it has a stand-in v that the equation defines. Either the
    equation is ``v = x``, or it defines v as the other side and the pair's row is x alone. A pair that bounds
    x from the opposite side states a capacity, and is no slip.
    """
    equations, rows, v = use.named_partners()
    if not len(rows):
        return rows, v, equations
    lower, upper, last = np.isfinite(lb), np.isfinite(ub), A.nnz - 1

    first = A.indptr[equations]
    at = np.minimum(first + (A.indices[first] == v), last)
    x = np.minimum(A.indices[at], len(lb) - 1)
    copies = (use.lengths[equations] == 2) & (A.indices[at] == x) & (A.data[at] == -use.pivot[v])
    copies &= ~use.unpaired[x] & ((lower[v] & lower[x]) | (upper[v] & upper[x]))

    at = np.minimum(A.indptr[rows], last)
    y, side = np.minimum(A.indices[at], len(lb) - 1), A.data[at] * (1.0 * lower[v] - upper[v])
    bare = (use.lengths[rows] == 1) & (A.indices[at] == y) & np.isin(y, partner)
    bare &= ((side == 1) & lower[y]) | ((side == -1) & upper[y])

    chosen = (copies & np.isin(x, partner)) | bare
    return rows[chosen], np.where(bare, y, x)[chosen], equations[chosen]
