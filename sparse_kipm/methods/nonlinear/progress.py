"""When a nonlinear method should yield to the next one."""

import math

#: An iteration makes progress if it takes the least merit so far down to this share.
_PROGRESS = 0.9
#: A step below this length is short.
_SHORT_STEP = 0.02
_MAX_SHORT_STEPS = 4


class Patience:
    """Runs out after `limit` iterations in a row without progress, or after a few short steps in a row."""

    def __init__(self, limit: int, merit: float = math.inf) -> None:
        self._limit, self._least, self._idle, self._short = limit, merit, 0, 0

    def runs_out(self, merit: float, alpha: float) -> bool:
        """Count an iteration that reached this merit by a step of length `alpha`."""
        self._idle += 1
        if merit < _PROGRESS * self._least:
            self._least, self._idle = merit, 0
        self._short = self._short + 1 if alpha < _SHORT_STEP else 0
        return self._idle > self._limit or self._short >= _MAX_SHORT_STEPS

    def renew(self) -> None:
        """Count progress that the merit does not show."""
        self._idle = 0
