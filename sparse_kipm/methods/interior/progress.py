"""Whether the predictor-corrector is getting anywhere, and if not, why."""

import math
from enum import Enum, auto

from kipm_backends.switches import Switch
from sparse_kipm.inputs.arrays import Matrix, Vector
from sparse_kipm.methods.interior.points import Point
from sparse_kipm.theory import shows_not_monotone

_WIDE_RESTART = Switch("wide-restart", "Start again from a far larger point if the first proves too small.")
_EARLY_HANDOVER = Switch(
    "early-handover", "End Mehrotra's steps before they stall, if they are short and M is not monotone."
)

_MAX_ITERATIONS = 200
#: The method has stalled after this many iterations that halve neither mu nor the infeasibility.
_PATIENCE = 12
#: After this many such iterations the problem may be infeasible.
_SUSPICIOUSLY_IDLE = 2
#: So it may after a step below this length.
_SUSPICIOUS_STEP = 0.2
#: A step below this length is short.
_SHORT_STEP = 0.4
#: This many short steps in a row call for the safeguard, if M is not monotone.
_SHORT_STEPS_TO_HAND_OVER = 3
#: This many call for a larger first point, if the iterates have outgrown the present one.
_SHORT_STEPS_TO_RESTART = 4
#: The first point was too small if `_growth` exceeds this.
_MAX_GROWTH = 2.5
#: The linear algebra is too inaccurate if mu falls by this factor while the residual does not halve.
_FUTILE_FALL = 1e-10
#: It is also blamed for a stall at a scaled residual below this.
_NEARLY_SOLVED = 1e-6
#: Beyond this mu, or below its inverse, no step is of any use.
_EXTREME_MU = 1e40


class Trend(Enum):
    GOING = auto()
    #: The solution is far larger than the first point, so every step runs into the boundary.
    START_TOO_SMALL = auto()
    #: The steps are short, and a direction has shown that M is not monotone.
    NOT_MONOTONE = auto()
    #: mu falls but the residual does not: the linear algebra is not accurate enough.
    INACCURATE = auto()
    STALLED = auto()


class Progress:
    """Watches mu, the infeasibility and the residual. Only a halving counts as a gain."""

    def __init__(self, first: Point, *, may_restart: bool, may_hand_over: bool = False) -> None:
        self._first, self._may_restart, self._may_hand_over = first, may_restart, may_hand_over
        self._mu = self._infeasibility = self._error = self._mu_at_error = math.inf
        self._iterations = self._idle = self._short = 0
        self._alpha = 1.0
        self.not_monotone = False

    @property
    def suspicious(self) -> bool:
        """Whether the problem may be infeasible: then the steps shrink, or lower neither measure."""
        return self._alpha < _SUSPICIOUS_STEP or self._idle > _SUSPICIOUSLY_IDLE

    def inspect(self, M: Matrix, dx: Vector, alpha: float) -> None:
        """Test whether the direction of a short step shows that M is not monotone."""
        if self._may_hand_over and not self.not_monotone and alpha < _SHORT_STEP:
            self.not_monotone = shows_not_monotone(M, dx)

    def classify(self, point: Point, alpha: float, mu: float, infeasibility: float, error: float) -> Trend:
        """Take note of a step of length `alpha` to `point`, whose natural residual is `error`."""
        self._iterations, self._alpha = self._iterations + 1, alpha
        self._short = self._short + 1 if alpha < _SHORT_STEP else 0
        self._idle += 1
        if mu < self._mu / 2:
            self._mu, self._idle = mu, 0
        if infeasibility < self._infeasibility / 2:
            self._infeasibility, self._idle = infeasibility, 0
        if error < self._error / 2:
            self._error, self._mu_at_error = error, mu
        if self.not_monotone and self._short >= _SHORT_STEPS_TO_HAND_OVER and _EARLY_HANDOVER.on:
            return Trend.NOT_MONOTONE
        cramped = self._may_restart and self._short >= _SHORT_STEPS_TO_RESTART
        if cramped and self._growth(point) > _MAX_GROWTH and _WIDE_RESTART.on:
            return Trend.START_TOO_SMALL
        if mu < _FUTILE_FALL * self._mu_at_error < math.inf or mu < 1 / _EXTREME_MU:
            return Trend.INACCURATE
        if self._idle > _PATIENCE or self._iterations >= _MAX_ITERATIONS or not mu < _EXTREME_MU:
            return Trend.INACCURATE if self._error < _NEARLY_SOLVED else Trend.STALLED
        return Trend.GOING

    def _growth(self, point: Point) -> float:
        """Return ``(w'z0 + z'w0) / w0'z0``.

        On a monotone problem this stays near 2 or below if the first point (w0, z0) dominates a solution.
        """
        first = self._first
        return float((point.w @ first.z + point.z @ first.w) / (first.w @ first.z))
