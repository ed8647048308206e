"""The self-regular kernels of Peng, Roos and Terlaky."""

from dataclasses import dataclass

import numpy as np

from sparse_kipm.inputs.arrays import Vector
from sparse_kipm.kernels.closed_form import ClosedForm


@dataclass(frozen=True)
class SelfRegular(ClosedForm):
    """The self-regular kernel of Peng, Roos and Terlaky, with ``psi''(t) = t^(g-1) + t^(-b-1)``.

    ``psi(t) = (t^(g+1) - 1)/(g(g+1)) + (t^(1-b) - 1)/(b(b-1)) + (1/b - 1/g)(t - 1)``, and b = g = 1 gives
    the logarithmic kernel.

    Parameters
    ----------
    barrier : float, optional
        The barrier degree b.
    growth : float, optional
        The growth degree g. Above 1, psi'' does not decrease, which the theoretical step relies on.

    Raises
    ------
    InputError
        If a degree is below 1.

    Examples
    --------
    >>> SelfRegular(barrier=3).d2psi([0.5, 1.0]).tolist()
    [17.0, 2.0]
    """

    barrier: float = 2.0
    growth: float = 1.0

    def _psi(self, t: Vector) -> Vector:
        b, g, log = self.barrier, self.growth, np.log(t)
        wall = -log if b == 1 else np.expm1((1 - b) * log) / (b - 1)
        return np.expm1((g + 1) * log) / (g * (g + 1)) + wall / b + (1 / b - 1 / g) * (t - 1)

    def _dpsi(self, t: Vector) -> Vector:
        return (t**self.growth - 1) / self.growth + (1 - t**-self.barrier) / self.barrier

    def _d2psi(self, t: Vector) -> Vector:
        return t ** (self.growth - 1) + t ** (-self.barrier - 1)

    def _d3psi(self, t: Vector) -> Vector:
        b, g = self.barrier, self.growth
        return ((g - 1) * t ** (g - 2) if g > 1 else 0.0) - (b + 1) * t ** (-b - 2)
