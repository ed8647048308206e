"""The rounding error of a function, measured from its values along a line (after Moré and Wild).

Terms that cancel, as in a CES function with an elasticity near 1, leave far more error than the size of a
condition suggests. It shows as the distance of the values from a polynomial. Curvature and kinks show there
too, but only noise stays the same when the samples are moved closer together.
"""

import numpy as np

from sparse_kipm.inputs.arrays import Vector
from sparse_kipm.jacobians.groups import Map

#: The samples are unevenly spaced, since even spacing can fall in step with the rounding.
_PLACES = np.sqrt([2.0, 3.0, 5.0, 7.0, 11.0, 13.0, 17.0, 19.0]) / np.sqrt(19.0)
#: Its rows are an orthonormal basis of the values at these places that no cubic explains.
_MISFIT = np.linalg.qr(np.vander(_PLACES, 4), mode="complete")[0][:, 4:].T
_NARROWING = 20.0
_MAX_WIDTHS = 4
#: A row is noisy if its misfit exceeds this multiple of the expected error.
_NOISY = 4.0
#: Between two widths, the misfit from curvature falls by far more than this, and that from noise by less.
_STEADY = 30.0
#: The bound on the error, in standard deviations.
_DEVIATIONS = 3.0


def rounding_errors(fun: Map, x: Vector, direction: Vector, expected: Vector) -> Vector:
    """A bound for each row, which is at least `expected`. The samples lie between x and x + direction."""
    errors, before = expected, np.full(len(expected), np.inf)
    undecided = np.ones(len(expected), dtype=bool)
    for width in 0.5 / _NARROWING ** np.arange(_MAX_WIDTHS):
        values = np.array([fun(x + (1 - width * place) * direction) for place in _PLACES])
        misfit = np.sqrt(np.mean((_MISFIT @ (values - values[0])) ** 2, axis=0))
        undecided &= misfit > _NOISY * expected
        steady = undecided & (_STEADY * misfit > before)
        errors = np.where(steady, _DEVIATIONS * np.maximum(misfit, before), errors)
        undecided, before = undecided & ~steady, misfit
        if not undecided.any():
            break
    return errors
