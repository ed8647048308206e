"""The tests that every measured answer has to pass. They use numpy and SciPy, and nothing of the solver."""

import numpy as np
import scipy.sparse as sp

#: The share of a row's terms that is put down to the rounding of x to doubles.
_ROUNDING = 1e-14
#: No row is forgiven more than this share of ``1 + |q_i|``, or a huge x would excuse anything.
_MOST_FORGIVEN = 1e-6
#: An entry of M'y counts as zero up to this share of its terms, and the margin has to exceed it.
_CANCELLATION = 2e-13


def error(M: sp.sparray, q: np.ndarray, lb: np.ndarray, ub: np.ndarray, x: np.ndarray) -> float:
    """The natural residual of x, less the rounding in each row. A point outside the box misses by as much."""
    if np.shape(x) != np.shape(q) or not np.isfinite(x).all():
        return np.inf
    s = _wide(M) @ _wide(x) + q
    forgiven = np.minimum(_ROUNDING * (abs(M) @ np.abs(x) + np.abs(q)), _MOST_FORGIVEN * (1 + np.abs(q)))
    s -= np.clip(s, -forgiven, forgiven)
    return float(np.abs(np.minimum(np.maximum(s, x - ub), x - lb)).max(initial=0.0))


def is_certificate(
    M: sp.sparray, q: np.ndarray, lb: np.ndarray, ub: np.ndarray, y: np.ndarray | None
) -> bool:
    """Whether y is a Farkas certificate.

    Its signs make ``y'(Mx + q) >= 0`` at any solution, and yet that sum is negative on the whole box.
    """
    if y is None or np.shape(y) != np.shape(q) or not np.isfinite(y).all():
        return False
    if ((y < 0) & np.isfinite(lb)).any() or ((y > 0) & np.isfinite(ub)).any():
        return False
    slopes = _wide(M).T @ _wide(y)
    best = np.where(slopes > 0, ub, lb)
    level = np.isinf(best) & (np.abs(slopes) <= _CANCELLATION * (abs(M).T @ np.abs(y)))
    best = np.where(level, np.clip(0.0, lb, ub), best)
    if np.isinf(best).any():
        return False
    terms = np.append(slopes * best, _wide(y) * q)
    return bool(terms.sum() < -_CANCELLATION * np.abs(terms).sum())


def _wide(array: sp.sparray | np.ndarray) -> sp.sparray | np.ndarray:
    """With the extra digits that the platform has, so that the sum of a long row adds no error of its own."""
    return array.astype(np.longdouble)
