"""A kernel that grows linearly, of the kind that Bai and Roos proposed."""

from dataclasses import dataclass

from sparse_kipm.inputs.arrays import Vector
from sparse_kipm.kernels.closed_form import ClosedForm


@dataclass(frozen=True)
class LinearGrowth(ClosedForm):
    """A kernel that grows linearly: ``psi(t) = t + 1/t - 2``.

    Examples
    --------
    >>> LinearGrowth().psi([0.5, 1.0, 4.0]).tolist()
    [0.5, 0.0, 2.25]
    """

    def _psi(self, t: Vector) -> Vector:
        return (t - 1) * (1 - 1 / t)

    def _dpsi(self, t: Vector) -> Vector:
        return 1 - 1 / t**2

    def _d2psi(self, t: Vector) -> Vector:
        return 2 / t**3

    def _d3psi(self, t: Vector) -> Vector:
        return -6 / t**4
