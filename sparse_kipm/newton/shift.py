"""The static regularization that is added to the diagonal before each factorization."""

import copy
import math

import numpy as np

from sparse_kipm.inputs.arrays import Vector

#: The largest shift. If the factors are still inaccurate with it, they need pivoting.
_MAX_SHIFT = 1e-6
#: The tilt stays within this factor of 1.
_MAX_TILT = 1e3


class Shift:
    """Chooses the regularization delta that makes the residual of a solve least.

    That residual has two parts. The shift perturbs the system, by about ``delta |x|``. Without pivoting, the
    rounding errors of the factors grow like ``1 / delta``. The sum is least where the two are equal.

    In a quasi-definite matrix, with primal and dual variables such as quantities and prices, the stability
    of the factors depends only on the product of the primal and the dual shift. So the shift is *tilted*:
    one side gets ``delta t`` and the other ``delta / t``, the smaller going to the side with the larger step.
    """

    def __init__(self, *, pivoting: bool = False, dominant: bool = False) -> None:
        # Elimination is stable on a diagonally dominant matrix, with or without a shift.
        self._next, self._least = (1e-12, 1e-18) if pivoting else (1e-14 if dominant else 1e-9, 1e-16)
        #: The shift in the current factors.
        self.used = self._next
        self._sufficed, self._tilt = True, 1.0

    def copy(self) -> "Shift":
        return copy.copy(self)

    @property
    def stands(self) -> bool:
        """Whether the last solution was accurate enough that a new shift would gain nothing."""
        return self._sufficed or self._next == self.used

    def take(self, signs: Vector | None) -> Vector | float:
        """Return the shift of each variable for a new factorization. `signs` tell primal from dual."""
        self.used = self._next
        if signs is None or self._tilt == 1:
            return self.used
        return np.where(signs > 0, self.used * self._tilt, self.used / self._tilt)

    def lean(self, signs: Vector, x: Vector) -> None:
        """Move log t half way to ``log(|x_dual| / |x_primal|)``, which minimizes ``x' shift x``."""
        total, excess = float(x @ x), float((signs * x) @ x)
        if 0 < total < math.inf:
            squared = max(total - excess, 1e-12 * total) / max(total + excess, 1e-12 * total)
            self._tilt = min(max(math.sqrt(self._tilt * math.sqrt(squared)), 1 / _MAX_TILT), _MAX_TILT)

    def balance(self, from_shift: float, from_factors: float, rounding: float, sufficed: bool) -> None:
        """Set the next shift from the two parts of a solution's residual."""
        self._sufficed = sufficed
        if from_shift > 10 * from_factors:
            self._next = max(self._least, self.used * max(0.01, math.sqrt(from_factors / from_shift)))
        elif from_factors > 30 * max(from_shift, rounding):
            self._next = min(_MAX_SHIFT, 10 * self.used)

    def enlarge(self) -> bool:
        """Raise the shift after a failed factorization. Return False if it is already the largest."""
        if self.used >= _MAX_SHIFT:
            return False
        self._least, self._next = 10 * self.used, 100 * self.used
        return True
