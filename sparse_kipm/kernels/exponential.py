"""The kernel of Amini and Peyghami."""

from dataclasses import dataclass

import numpy as np

from sparse_kipm.inputs.arrays import Vector
from sparse_kipm.kernels.closed_form import ClosedForm


@dataclass(frozen=True)
class Exponential(ClosedForm):
    """The kernel of Amini and Peyghami, their equation (3.1), and the default.

    .. math:: \\psi(t) = \\frac{t^2 - 1}{2} + \\frac{e^{t^{-p} - 1} - 1}{p}

    The barrier exceeds the largest double below ``t = 711^(-1/p)``, and is infinite from there on.

    Parameters
    ----------
    p : float, optional
        The steepness of the barrier.

    Raises
    ------
    InputError
        If p is below 1.

    Examples
    --------
    >>> Exponential(p=2).psi([0.01, 1.0, 3.0]).round(3).tolist()
    [inf, 0.0, 3.706]
    """

    p: float = 1.0

    # The first two work in place: on long vectors a temporary costs as much as the exponential.
    def _psi(self, t: Vector) -> Vector:
        barrier = self._inverse_power(t)
        barrier -= 1
        np.exp(barrier, out=barrier)
        barrier *= 2 / self.p
        barrier += t * t
        barrier -= 1 + 2 / self.p
        barrier *= 0.5
        return barrier

    def _dpsi(self, t: Vector) -> Vector:
        """Equation (3.4)."""
        u = self._inverse_power(t)
        pull = u - 1
        np.exp(pull, out=pull)
        pull *= u
        pull /= t
        return np.subtract(t, pull, out=pull)

    def _d2psi(self, t: Vector) -> Vector:
        """Equation (3.5)."""
        u, p = self._inverse_power(t), self.p
        return 1 + np.exp(u - 1) * u * (p * u + p + 1) / t**2

    def _d3psi(self, t: Vector) -> Vector:
        """Equation (3.6), whose middle coefficient is misprinted."""
        u, p = self._inverse_power(t), self.p
        return -np.exp(u - 1) * u * ((p * u) ** 2 + 3 * p * (p + 1) * u + (p + 1) * (p + 2)) / t**3

    def _inverse_power(self, t: Vector) -> Vector:
        return 1 / t if self.p == 1 else t**-self.p
