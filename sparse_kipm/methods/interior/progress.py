"""Whether the predictor-corrector is getting anywhere, and if not, why."""

import math
from enum import Enum, auto

from sparse_kipm.methods.interior.points import Point

_ITERATIONS, _PATIENCE = 200, 12
#: This many steps in a row below this length, by a point this many times its first size, ask for more room.
_SHORT_STEPS, _SHORT, _GROWTH = 4, 0.4, 2.5
_TINY = 0.2


class Trend(Enum):
    GOING = auto()
    #: The solution is far larger than the first point, so every step runs into the boundary.
    START_TOO_SMALL = auto()
    #: mu falls but the residual does not: the linear algebra is not accurate enough.
    INACCURATE = auto()
    STALLED = auto()


class Progress:
    """Watches mu, the infeasibility and the residual. Only a halving counts as a gain."""

    def __init__(self, first: Point, *, may_restart: bool) -> None:
        self._first, self._may_restart = first, may_restart
        self._mu = self._infeasibility = self._error = self._mu_at_error = math.inf
        self._iterations = self._idle = self._short = 0
        self._alpha = 1.0

    @property
    def suspicious(self) -> bool:
        """Whether the problem may be infeasible: then the steps shrink, or lower neither measure."""
        return self._alpha < _TINY or self._idle > 2

    def classify(self, point: Point, alpha: float, mu: float, infeasibility: float, error: float) -> Trend:
        self._iterations, self._alpha = self._iterations + 1, alpha
        self._short = self._short + 1 if alpha < _SHORT else 0
        self._idle += 1
        if mu < self._mu / 2:
            self._mu, self._idle = mu, 0
        if infeasibility < self._infeasibility / 2:
            self._infeasibility, self._idle = infeasibility, 0
        if error < self._error / 2:
            self._error, self._mu_at_error = error, mu
        if self._may_restart and self._short >= _SHORT_STEPS and self._growth(point) > _GROWTH:
            return Trend.START_TOO_SMALL
        if mu < 1e-10 * self._mu_at_error < math.inf or mu < 1e-40:
            return Trend.INACCURATE
        if self._idle > _PATIENCE or self._iterations >= _ITERATIONS or not mu < 1e40:
            return Trend.INACCURATE if self._error < 1e-6 else Trend.STALLED
        return Trend.GOING

    def _growth(self, point: Point) -> float:
        """On a monotone problem this stays near 2 or below if the first point dominates a solution."""
        first = self._first
        return float((point.w @ first.z + point.z @ first.w) / (first.w @ first.z))
