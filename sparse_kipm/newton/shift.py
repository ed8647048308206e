"""The regularizing shift that is added to the diagonal before each factorization."""

import copy
import math

import numpy as np

from sparse_kipm.inputs.arrays import Vector

_MOST = 1e-6
#: The tilt stays within this factor of 1.
_MOST_TILT = 1e3


class Shift:
    """Keeps the shift where its own error matches that of the factors.

    The first grows with the shift. Without pivoting, the second grows with its inverse.

    Where signs tell two kinds of variables, such as quantities and prices, the factors depend only on the
    product of the two kinds' shifts. So the shift is *tilted*: the kind that moves farther gets less of it.
    """

    def __init__(self, *, pivoting: bool = False, dominant: bool = False) -> None:
        # Elimination is stable on a diagonally dominant matrix, with or without a shift.
        self._next, self._least = (1e-12, 1e-18) if pivoting else (1e-14 if dominant else 1e-9, 1e-16)
        #: The shift in the factors at hand.
        self.used = self._next
        self._sufficed, self._tilt = True, 1.0

    def copy(self) -> "Shift":
        return copy.copy(self)

    @property
    def stands(self) -> bool:
        """Whether the last solution was accurate enough that a new shift would gain nothing."""
        return self._sufficed or self._next == self.used

    def take(self, signs: Vector | None) -> Vector | float:
        """The shift of each variable, for a new factorization."""
        self.used = self._next
        if signs is None or self._tilt == 1:
            return self.used
        return np.where(signs > 0, self.used * self._tilt, self.used / self._tilt)

    def lean(self, signs: Vector, x: Vector) -> None:
        """Move the tilt half way to that at which both kinds add the same to ``x' shift x``."""
        total, excess = float(x @ x), float((signs * x) @ x)
        if 0 < total < math.inf:
            squared = max(total - excess, 1e-12 * total) / max(total + excess, 1e-12 * total)
            self._tilt = min(max(math.sqrt(self._tilt * math.sqrt(squared)), 1 / _MOST_TILT), _MOST_TILT)

    def balance(self, from_shift: float, from_factors: float, rounding: float, sufficed: bool) -> None:
        """Set the next shift from the two parts of a solution's residual."""
        self._sufficed = sufficed
        if from_shift > 10 * from_factors:
            self._next = max(self._least, self.used * max(0.01, math.sqrt(from_factors / from_shift)))
        elif from_factors > 30 * max(from_shift, rounding):
            self._next = min(_MOST, 10 * self.used)

    def enlarge(self) -> bool:
        """Raise the shift after a failure, and tell whether there was room to."""
        if self.used >= _MOST:
            return False
        self._least, self._next = 10 * self.used, 100 * self.used
        return True
