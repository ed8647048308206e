"""The kernel of the classical primal-dual method."""

from dataclasses import dataclass

import numpy as np

from sparse_kipm.inputs.arrays import Vector
from sparse_kipm.kernels.closed_form import ClosedForm


@dataclass(frozen=True)
class Logarithmic(ClosedForm):
    """The classical kernel: ``psi(t) = (t^2 - 1)/2 - log t``.

    With it, the direction (2.4) is that of Newton's method on xs = mu e.

    Examples
    --------
    >>> Logarithmic().dpsi([0.5, 1.0, 2.0]).tolist()
    [-1.5, 0.0, 1.5]
    """

    def _psi(self, t: Vector) -> Vector:
        return (t * t - 1) / 2 - np.log(t)

    def _dpsi(self, t: Vector) -> Vector:
        return t - 1 / t

    def _d2psi(self, t: Vector) -> Vector:
        return 1 + 1 / t**2

    def _d3psi(self, t: Vector) -> Vector:
        return -2 / t**3
