"""Equilibration: drop the fixed variables, and bring the entries of M and the residual to about 1."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kipm_backends.switches import Switch
from sparse_kipm.claims.solution import violation
from sparse_kipm.claims.units import at_origin, balancing_columns
from sparse_kipm.inputs.arrays import (
    Indices,
    Mask,
    Matrix,
    Vector,
    dense_view,
    largest,
    row_indices,
    with_values,
)
from sparse_kipm.newton.traits import Traits
from sparse_kipm.presolve.balancing import balancing_factors, scaled_matrix
from sparse_kipm.presolve.lcp import Lcp
from sparse_kipm.presolve.symmetry import symmetrizing_rows

_TWO_SIDED = Switch("two-sided-scaling", "Scale rows and columns apart where no common factors level both.")
_NOISE_FILTER = Switch("noise-filter", "Ignore rounding noise in M when rows and columns are scaled apart.")
_SYMMETRIZING = Switch("symmetrizing-rows", "Find the units of the rows in which M is symmetric up to signs.")

#: In a balanced matrix a smaller entry counts as rounding noise, which an ill-conditioned inverse enlarges.
_NOISE = 1e-7
_RUIZ_PASSES = 10
#: A dominant M counts as well scaled if its diagonal entries are within this factor of one another.
_DIAGONAL_RANGE = 1e6
_LARGEST = np.finfo(float).max
#: D M D is lopsided if the largest entries of a row and of its column differ by more than this factor. That
#: suggests that M is not monotone in the units in which it was given.
_LOPSIDED = 1e3
#: A mesh of this many variables keeps common factors...
_LARGE_MESH = 8_000
#: ...if in most rows its skew part is below this share of the diagonal.
_MESH_SKEW = 0.05


@dataclass(frozen=True, eq=False)
class Scaled:
    """A problem without fixed variables, whose matrix has entries of at most about 1.

    In the user's units x is ``x_unit * x`` and s is ``s_unit * s``.
    """

    M: Matrix
    q: Vector
    lb: Vector
    ub: Vector
    x_unit: Vector
    s_unit: Vector
    #: The user's products x s are the scaled ones times this, for most variables; NaN if M has two scalings.
    mu_unit: float = np.nan

    @property
    def representable(self) -> bool:
        """Whether the data are still finite."""
        return all(largest(vector) < np.inf for vector in (self.M.data, self.q, self.origin))

    @property
    def n(self) -> int:
        return len(self.q)

    @cached_property
    def origin(self) -> Vector:
        """The point of the box that is nearest to 0."""
        return self.project(np.zeros(self.n))

    def project(self, x: Vector) -> Vector:
        return np.minimum(np.maximum(x, self.lb), self.ub)


class Scaling:
    """D M D on the variables that are not fixed.

    Separate factors for rows and columns would destroy symmetry and monotonicity, so M gets them only if
    `two_sided` allows it and D M D shows that it has neither. All factors are powers of two, so scaling
    rounds nothing and a variable on its bound maps back onto the user's bound.
    """

    def __init__(self, source: Matrix, movable: Mask, *, two_sided: bool = True) -> None:
        self.source, self.movable = source, movable
        self.kept: Indices | slice = slice(None)
        M = source
        if not movable.all():
            self.kept = np.flatnonzero(movable)
            M = M[self.kept][:, self.kept]
        # A dominant, well scaled M gets one common factor: others would destroy the dominance and the
        # smooth null vectors that multigrid relies on.
        traits = Traits(M)
        diagonal = traits.diagonal
        fair = traits.dominant and largest(diagonal) <= _DIAGONAL_RANGE * diagonal.min(initial=np.inf)
        D, lopsided = (
            (_power_of_two(np.full(len(diagonal), largest(diagonal)) ** -0.5), False) if fair else _ruiz(M)
        )
        if lopsided and two_sided and not _is_mesh_in_common_units(traits) and _TWO_SIDED.on:
            self.rows, self.columns = _two_sided(M, D)
            self.M = scaled_matrix(M, self.rows, self.columns)
            self.traits = Traits(self.M)
        else:
            self.rows, self.columns, self.M = D, D, with_values(M, _multiply(M, M.data.copy(), D))
            self.traits = traits.of(self.M)

    def apply(self, lcp: Lcp) -> Scaled:
        """The problem with the scaled matrix. `normalized` then scales its vectors."""
        R, C, kept = self.rows, self.columns, self.kept
        q, lb, ub = lcp.constant[kept] * R, lcp.lb[kept] / C, lcp.ub[kept] / C
        if C.min(initial=1.0) < 1:  # The largest double must stay a limit, to be set aside and named.
            lb = np.where(lcp.lb[kept] > -np.inf, np.maximum(lb, -_LARGEST), lb)
            ub = np.where(lcp.ub[kept] < np.inf, np.minimum(ub, _LARGEST), ub)
        return Scaled(self.M, q, lb, ub, C, 1 / R, 1.0 if R is C else np.nan)


def normalized(problem: Scaled) -> Scaled:
    """The problem with one more factor for x and s, that brings the residual at the origin to about 1."""
    M, q, origin = problem.M, problem.q, problem.origin
    size = largest(violation(problem, origin, at_origin(problem)))
    # The data may be far larger than that, and must not overflow. Of a huge q only the sign counts.
    size = max(size, 1e-100 * largest(origin))
    unit = float(np.exp2(np.clip(np.round(np.log2(size)), -1000, 1000))) if 0 < size < np.inf else 1.0
    lb, ub, mu_unit = problem.lb / unit, problem.ub / unit, problem.mu_unit * unit * unit
    q = np.clip(q / unit, -1e150, 1e150) if size < np.inf else q
    return Scaled(M, q, lb, ub, problem.x_unit * unit, problem.s_unit * unit, mu_unit)


def balance(M: Matrix, columns: Vector, sizes: Vector) -> tuple[Vector, Vector, Matrix]:
    """Return R, C and R M C, where C is about `columns` and the largest entry of row i about `sizes[i]`."""
    columns, row_of = _power_of_two(columns), row_indices(M)
    values, longest = M.data * columns[M.indices], np.zeros(len(columns))
    np.maximum.at(longest, row_of, np.abs(values))
    rows = _power_of_two(sizes / longest)
    return rows, columns, with_values(M, values * rows[row_of])


def _is_mesh_in_common_units(traits: Traits) -> bool:
    """Whether M is a large diffusion whose typical row about equals its column, on one random vector.

    Only its boundary rows are then lopsided, and the search for two scalings would take as long as the solve.
    """
    M, diagonal = traits.M, traits.diagonal
    if M.shape[0] < _LARGE_MESH or not (diagonal > 0).all() or not traits.diffusive:
        return False
    probe = np.random.default_rng(0).random(len(diagonal))
    return bool(np.median(np.abs(M @ probe - M.T @ probe) / diagonal) < _MESH_SKEW)


def _two_sided(M: Matrix, common: Vector) -> tuple[Vector, Vector]:
    """Return R and C for a matrix that the `common` factors leave lopsided.

    Restoring symmetry, or else levelling geometric means, undoes any units exactly, which `balancing_factors`
    alone does only slowly. But both work on logarithms, where an entry of 1e-17 counts as much as a true one,
    so they see M without its noise.
    """
    M = _without_noise(M, common)
    rows = symmetrizing_rows(M)
    if rows is not None and _SYMMETRIZING.on:
        rows, mirrored = _power_of_two(rows), abs(M).minimum(abs(M).T)
        D, lopsided = _ruiz(with_values(M, M.data * rows[row_indices(M)]))
        unchanged = bool((rows == 1).all())
        # If most entries have a mirror image of their own size, the units are right whatever the others are.
        if not lopsided or (unchanged and 3 * mirrored.nnz > 2 * M.nnz > 6 * len(D)):
            return D if unchanged else rows * D, D
    rows, columns, level = balance(M, balancing_columns(M), np.ones(M.shape[0]))
    more_rows, more_columns = balancing_factors(level)
    return rows * more_rows, columns * more_columns


def _without_noise(M: Matrix, common: Vector) -> Matrix:
    """Drop the entries that are negligible when each row and column has a Euclidean norm of about 1."""
    level = scaled_matrix(M, common, common)
    noise = np.abs(scaled_matrix(level, *balancing_factors(level)).data) < _NOISE
    if not (noise.any() and _NOISE_FILTER.on):
        return M
    rest = M.copy()
    rest.data[noise] = 0.0
    rest.eliminate_zeros()
    return rest


def _power_of_two(factors: Vector) -> Vector:
    """Round to powers of two. The infinite factor of an empty row or column becomes 1."""
    exponents = np.round(np.log2(factors))
    return np.exp2(np.where(np.isfinite(exponents), exponents, 0.0))


def _largest_entries(M: Matrix, sizes: Vector) -> tuple[Vector, Vector]:
    """Return the maxima of the rows and of the columns, for the nonnegative `sizes` on M's pattern."""
    if (dense := dense_view(with_values(M, sizes))) is not None:
        return dense.max(axis=1, initial=0.0), dense.max(axis=0, initial=0.0)
    in_row, in_column = np.zeros((2, M.shape[0]))
    filled = np.flatnonzero(np.diff(M.indptr))
    if len(filled):
        in_row[filled] = np.maximum.reduceat(sizes, M.indptr[filled])
        np.maximum.at(in_column, M.indices, sizes)
    return in_row, in_column


def _ruiz(M: Matrix) -> tuple[Vector, bool]:
    """Equilibrate by Ruiz's iteration on the larger of each variable's row and column.

    Return the factors D, and whether D M D is lopsided.
    """
    size = np.abs(M.data)
    # Starting from a largest entry of 1 makes the result independent of a common factor.
    top = float(size.max(initial=0.0)) or 1.0
    D, size = np.full(M.shape[0], top**-0.5), np.divide(size, top, out=size)
    for remaining in reversed(range(_RUIZ_PASSES + 1)):
        in_row, in_column = _largest_entries(M, size)
        norms = np.maximum(in_row, in_column)
        norms[norms == 0] = 1.0
        if not remaining or norms.min(initial=1.0) > 0.5:
            break
        step = 1 / np.sqrt(norms)
        D *= step
        _multiply(M, size, step)
    small = np.minimum(in_row, in_column)
    return _power_of_two(D), bool(((small > 0) & (_LOPSIDED * small < norms)).any())


def _multiply(M: Matrix, values: Vector, D: Vector) -> Vector:
    """Turn the values of A, on M's pattern, into those of D A D."""
    if len(D) and D.min() == D.max():
        values *= D[0]
        values *= D[0]
    elif (dense := dense_view(with_values(M, values))) is not None:
        dense *= D[:, None]
        dense *= D
    else:
        values *= np.repeat(D, np.diff(M.indptr))
        values *= D.take(M.indices)
    return values
