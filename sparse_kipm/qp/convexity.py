"""Whether a quadratic objective is convex, to the precision in which it was given."""

import numpy as np
import scipy.sparse as sp

from kipm_backends.definiteness import is_positive_definite
from sparse_kipm.errors import InputError
from sparse_kipm.inputs.arrays import Matrix, largest, row_indices, with_values

#: An entry that was computed is off by up to this many units in its last place.
_ULPS = 8
#: Entries in double precision may also have been printed with ten digits.
_PRINTED = 1e-9
_REFUSAL = "P is not positive semidefinite, so a stationary point need not be a minimum"


def precision(P: object) -> float:
    """The relative spacing of the numbers in which P was given."""
    kinds = [getattr(P, "dtype", None)] if hasattr(P, "dtype") else list(getattr(P, "dtypes", ()))
    if not kinds and not sp.issparse(P):
        kinds = [np.asarray(P).dtype]
    spacings = [np.finfo(kind).eps for kind in kinds if isinstance(kind, np.dtype) and kind.kind == "f"]
    return float(max([np.finfo(float).eps, *spacings]))


def convex_hessian(P: Matrix, spacing: float) -> Matrix:
    """P, made exactly symmetric, or an `InputError` unless it is symmetric positive semidefinite.

    Errors are judged beside the diagonal, so units do not matter. A row that holds nothing but rounding
    of P's largest entry has no diagonal to be judged by, and counts as zero.
    """
    given, slack = P, max(_ULPS * spacing, _PRINTED)
    P = _without_noise(P, _ULPS * spacing * largest(P.data), slack)
    diagonal = P.diagonal()
    for i in np.flatnonzero(diagonal < 0)[:1]:
        raise InputError(f"{_REFUSAL}: P[{i}, {i}] is {diagonal[i]}")
    root = np.sqrt(diagonal)
    skew = (P / 2 - P.T / 2).tocoo()
    for k in np.flatnonzero(np.abs(skew.data) > slack * root[skew.row] * root[skew.col])[:1]:
        i, j = skew.row[k], skew.col[k]
        raise InputError(
            f"P is not symmetric: P[{i}, {j}] is {P[i, j]} and P[{j}, {i}] is {P[j, i]}; give both triangles"
        )
    P = sp.csr_array(P / 2 + P.T / 2)
    rows, columns = row_indices(P), P.indices
    for k in np.flatnonzero(np.abs(P.data) > (1 + slack) * root[rows] * root[columns])[:1]:
        i, j = rows[k], columns[k]
        raise InputError(f"{_REFUSAL}: P[{i}, {j}] is too large for P[{i}, {i}] and P[{j}, {j}]")
    curved = np.flatnonzero(diagonal)
    scale = sp.diags_array(1 / root[curved])
    dominant = (abs(P) @ np.ones(len(root)) <= (2 + slack) * diagonal).all()
    unit = scale @ P[curved][:, curved] @ scale
    shift = slack * largest(abs(unit) @ np.ones(len(curved)))
    if not dominant and not is_positive_definite(unit, shift=shift):
        raise InputError(f"{_REFUSAL}: it has a negative eigenvalue")
    return sp.csr_array(given / 2 + given.T / 2)


def _without_noise(P: Matrix, noise: float, slack: float) -> Matrix:
    """P with zeros in the lines that are all noise, if the diagonal cannot account for one of them."""
    rows, columns, sizes = row_indices(P), P.indices, np.abs(P.data)
    root = np.sqrt(np.maximum(P.diagonal(), 0.0))
    loud, odd = np.zeros((2, P.shape[0]), dtype=bool)
    skew = abs(P / 2 - P.T / 2).tocoo()
    uneven = skew.data > slack * root[skew.row] * root[skew.col]
    for ends, mirrored in ((rows, skew.row), (columns, skew.col)):
        loud[ends[sizes > noise]] = True
        odd[ends[sizes > (1 + slack) * root[rows] * root[columns]]] = odd[mirrored[uneven]] = True
    noisy = ~loud & (odd & ~loud).any()
    return with_values(P, np.where(noisy[rows] | noisy[columns], 0.0, P.data))
