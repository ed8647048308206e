"""Sparse secant updates of a Jacobian (Schubert's form of Broyden's update)."""

import numpy as np

from sparse_kipm.inputs.arrays import Matrix, Vector, row_indices, with_values

#: A Jacobian is updated only if it missed the change of s by less than this share of what it predicted.
#: That share is about the factor by which the step cut the residual.
_MAX_MISS = 0.5


def updated(J: Matrix, step: Vector, change: Vector, sizes: Vector) -> Matrix | None:
    """The matrix nearest to J, on its pattern, that maps `step` to `change`; None if J was too far off.

    Each entry gives way in proportion to its size, so that the update does not depend on units.
    `sizes` are the magnitudes of the variables.
    """
    predicted, terms = J @ step, abs(J) @ sizes
    missed, weights = change - predicted, 1 / np.where(terms > 0, terms, np.inf)
    if not np.linalg.norm(weights * missed) <= _MAX_MISS * np.linalg.norm(weights * predicted):
        return None
    direction = with_values(J, np.abs(J.data) * (step / sizes)[J.indices])
    reach = direction @ step
    # Where a row's variables hardly moved, what it missed is rounding.
    telling = (reach > 0) & (np.abs(missed) <= abs(J) @ np.abs(step)) & (np.abs(missed) > 1e-15 * terms)
    factors = np.where(telling, missed / np.where(telling, reach, 1.0), 0.0)
    return with_values(J, J.data + factors[row_indices(J)] * direction.data)
