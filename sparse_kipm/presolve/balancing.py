"""Separate factors for the rows and columns of a matrix that is not monotone.

R M C is P*(kappa) if M is, but with another handicap. An interior-point method hardly notices the product
R C. The ratio R / C decides how its central path weighs the products x_i s_i against one another, and a poor
ratio makes the path turn sharply. The ratio that is taken here gives each row the same Euclidean norm as its
column. It minimizes the Frobenius norm of the entries off the diagonal (Osborne, 1960), so it restores the
symmetry of a matrix whose rows were scaled apart, and shrinks the one-way links of a block-triangular one.

Euclidean norms ignore entries that are only rounding noise, which geometric means do not.
"""

import numpy as np

from sparse_kipm.inputs.arrays import Matrix, Vector, largest, row_indices, with_values

_MAX_SWEEPS = 30
#: The sweeps end when no factor changes by more than this in its logarithm.
_SETTLED = 0.02
#: The power 1/2 would balance one row against its column in a single step, but all rows move at once, and
#: linked ones would then overshoot each other for ever.
_DAMPED_POWER = 0.35
#: This share of the squared diagonal entry is added to both squared norms. A one-way link could be made
#: arbitrarily small, and so it stops shrinking once it is small beside the diagonal.
_DIAGONAL_SHARE = 0.1
#: Where the diagonal is zero, this share of the two squared norms does the same.
_NORM_SHARE = 1e-6
#: No factor leaves the range from 2^-this to 2^this, so that scaled data cannot overflow.
_MAX_EXPONENT = 150


def balancing_factors(M: Matrix) -> tuple[Vector, Vector]:
    """Return powers of two R and C for which each row of R M C has the norm of its column, of about 1.

    The entries of M must be about 1 at most, as they are after equilibration.
    """
    diagonal = M.diagonal() ** 2
    squares = with_values(M, np.where(row_indices(M) == M.indices, 0.0, M.data**2))
    transposed = squares.T
    # The squares of R and C are exp(size + ratio) and exp(size - ratio).
    size, ratio = np.zeros((2, M.shape[0]))
    limit = _MAX_EXPONENT * np.log(2)
    for _ in range(_MAX_SWEEPS):
        rows, columns = np.exp(size + ratio), np.exp(size - ratio)
        in_row, in_column = rows * (squares @ columns), columns * (transposed @ rows)
        on_diagonal = rows * diagonal * columns
        floor = _DIAGONAL_SHARE * on_diagonal + _NORM_SHARE * (in_row + in_column)
        empty = floor == 0
        in_row, in_column = in_row + floor + empty, in_column + floor + empty
        turn = _DAMPED_POWER * np.log(in_column / in_row)
        shrink = np.log(on_diagonal + np.sqrt(in_row) * np.sqrt(in_column)) / 2
        size, ratio = np.clip(size - shrink, -limit, limit), np.clip(ratio + turn, -limit, limit)
        if max(largest(turn), largest(shrink)) < _SETTLED:
            break
    # Rounding the two apart keeps R = C where no row differs from its column, and so keeps symmetry.
    size, ratio = (np.round(logarithm / np.log(4)) for logarithm in (size, ratio))
    return np.exp2(size + ratio), np.exp2(size - ratio)


def scaled_matrix(M: Matrix, rows: Vector, columns: Vector) -> Matrix:
    """Return R M C."""
    return with_values(M, M.data * np.repeat(rows, np.diff(M.indptr)) * columns[M.indices])
