"""Projected Jacobi sweeps, which give the active-set steps their guesses."""

import math
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from sparse_kipm.claims.units import at_origin
from sparse_kipm.inputs.arrays import Matrix, Vector, unchecked_csr
from sparse_kipm.newton.traits import Traits
from sparse_kipm.presolve.scaling import Scaled

Single: TypeAlias = NDArray[np.float32]

_MAX_SWEEPS = 1_000
#: The first guess looks at its active set after each round of this many sweeps.
_ROUND = 20
#: It is ready when a round has changed at most this share of the free variables.
_SETTLED_SHARE = 0.002
#: It counts as converging if each round changes at most this share of what the one before did.
_CONVERGING_RATIO = 0.7
#: With momentum the roughest mode grows unless the step is under two thirds of Jacobi's.
_DAMPING = 0.65
#: Storage by diagonals may hold this many times the entries, zeros included...
_MAX_PADDING = 2
#: ...and this many times that in padding which no product reads, where rows span more than their own columns.
_MAX_HALO = 4


def step_sizes(traits: Traits) -> Vector:
    """Return Jacobi's step 1 / M_ii for each row, or 0 if M_ii is not positive.

    Without diagonal dominance it is cut to 2 / sum_j |M_ij|, which keeps the sweeps stable on a definite M.
    """
    diagonal = traits.diagonal
    stiffness = diagonal if traits.dominant else traits.row_magnitudes / 2
    return np.where(diagonal > 0, 1 / np.maximum(stiffness, diagonal), 0.0)


def relax(problem: Scaled, step: Vector, x: Vector, sweeps: int) -> Vector:
    """Return x after this many sweeps ``x = clip(x - step * s)``, which smooth the free boundary."""
    capped = np.isfinite(problem.ub).any()
    for _ in range(sweeps):
        change = problem.M @ x
        change += problem.q
        change *= step
        x = np.maximum(np.subtract(x, change, out=change), problem.lb, out=change)
        if capped:
            np.minimum(x, problem.ub, out=x)
    return x


def first_guess(problem: Scaled, step: Vector, *, patient: bool) -> Vector | None:
    """Sweeps from the origin with Nesterov's momentum, which reach as many cells as there are sweeps.

    Their cost is memory traffic and they only guess, so they use single precision. Unless `patient`, they
    give up with None if the active set does not soon begin to converge.
    """
    M, origin, step = problem.M, problem.origin, _DAMPING * step
    sweep, _ = sweep_matrix(M, step)
    push, lower, upper = (
        v.astype(np.float32)
        for v in (
            -step * at_origin(problem),
            problem.lb - origin,
            problem.ub - origin,
        )
    )
    capped = np.isfinite(upper).any()
    x = ahead = np.zeros(problem.n, dtype=np.float32)
    free, last = x != 0, math.inf
    for k in range(1, min(_MAX_SWEEPS, math.isqrt(problem.n) + 5)):
        new = sweep @ ahead
        new += push
        np.maximum(new, lower, out=new)
        if capped:
            np.minimum(new, upper, out=new)
        ahead = np.subtract(new, x, out=x)
        ahead *= np.float32((k - 1) / (k + 2))
        ahead += new
        x = new
        if k % _ROUND == 0:
            before, free = free, (lower < x) & (x < upper)
            changes = int(np.count_nonzero(before != free))
            if changes <= _SETTLED_SHARE * np.count_nonzero(free):
                break
            if not patient and changes > _CONVERGING_RATIO * last:
                return None
            last = changes
    if not np.isfinite(x).all():
        return origin
    return problem.project(np.where(x <= lower, problem.lb, np.where(x >= upper, problem.ub, origin + x)))


def sweep_matrix(rows: Matrix, step: Vector, first: int = 0) -> tuple[Matrix | sp.dia_array, slice]:
    """Return rows of ``I - diag(step) M`` in single precision, and the range of columns that they span.

    `rows` are those of M from row `first` on. If they have few diagonals they are stored by diagonals, so
    that a product reads no indices, which makes it two to three times as fast.
    """
    m, counts = rows.shape[0], np.diff(rows.indptr)
    low, high = int(rows.indices.min(initial=first)), int(rows.indices.max(initial=first + m - 1)) + 1
    width, columns = high - low, rows.indices - low
    values = (rows.data * np.repeat(-step, counts)).astype(np.float32)
    # Each entry gets the number of its diagonal, counted from the lower left corner.
    diagonals, main = columns + np.repeat(np.arange(m, 0, -1, dtype=np.intp), counts), m + first - low
    present = np.zeros(m + width, dtype=bool)
    present[diagonals] = present[main] = True
    (bands,) = present.nonzero()
    if len(bands) * max(m, width // _MAX_HALO) > _MAX_PADDING * rows.nnz:
        matrix, on_main = unchecked_csr(values, columns, rows.indptr, (m, width)), diagonals == main
        if np.count_nonzero(on_main) < m:
            return matrix + sp.eye_array(m, width, k=first - low, dtype=np.float32), slice(low, high)
        values += on_main
        return matrix, slice(low, high)
    starts, entries = np.empty(m + width, np.intp), np.zeros(len(bands) * width, dtype=np.float32)
    starts[bands] = np.arange(len(bands)) * width
    entries[starts.take(diagonals) + columns] = values
    entries[starts[main] + first - low :][:m] += 1
    return sp.dia_array((entries.reshape(-1, width), bands - m), shape=(m, width)), slice(low, high)
