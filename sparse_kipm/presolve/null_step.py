"""A step along null vectors that makes dependent rows agree, where rounding has made M regular.

In the normal equations of redundant regressors the rows are dependent up to rounding, and with Y the null
vectors, Y's is their disagreement. It can be larger than the last digits of q that may be forgiven. But the
rounding of M also leaves a small Y'MY, so the step ``-Y (Y'MY)^-1 Y's`` removes it. Both are computed
exactly. The step changes only the last digits of s, and the fit not at all.
"""

import numpy as np

from kipm_backends.switches import Switch
from sparse_kipm.claims import exact
from sparse_kipm.inputs.arrays import Vector, largest
from sparse_kipm.presolve.presolver import Presolved

_NULL_STEP = Switch("null-step", "Move along null vectors of rounded data until dependent rows agree.")
#: The most null vectors that are collected, one from each correction that proves infeasible.
_MAX_VECTORS = 4
#: The point may grow to this many times its first size in scaled units, or it would lose its digits.
_MAX_GROWTH = 1e4


def null_step(presolved: Presolved, null_vectors: tuple[Vector, ...]) -> Vector | None:
    """Return this correction's centre after the step, or None if that is too far or outside the box."""
    problem, posed, centre = presolved.problem, presolved.posed, presolved.view.centre
    if centre is None or len(null_vectors) > _MAX_VECTORS:
        return None
    Y = np.array(null_vectors)
    images = np.array([exact.affine(problem.M, y[None], np.zeros(problem.n)) for y in Y])
    try:
        step = -np.linalg.solve(Y @ images.T, Y @ posed.q) @ Y
    except np.linalg.LinAlgError:
        return None
    moved, kept = np.vstack([centre, step]), presolved.scaling.kept
    before, after = (largest(x[kept] / presolved.scaled.x_unit) for x in (centre[0], exact.rounded(moved)))
    inside = ((posed.lb <= step) & (step <= posed.ub)).all()
    return moved if after <= _MAX_GROWTH * before and inside and _NULL_STEP.on else None
