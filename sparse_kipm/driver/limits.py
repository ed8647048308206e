"""When a solve must stop without an answer."""

from sparse_kipm.driver.record import Record, Stop
from sparse_kipm.options import Options
from sparse_kipm.result import Status


class Limits:
    """The user's limits on iterations and time, which all methods of a solve share."""

    def __init__(self, options: Options, record: Record) -> None:
        self._options, self._record = options, record
        self._iterations = options.max_iter

    def check(self) -> None:
        """Call before each iteration. Raises `Stop` if a limit forbids it."""
        if self._iterations is not None and len(self._record.history) >= self._iterations:
            raise Stop(Status.ITERATION_LIMIT)
        if self._options.time_limit is not None and self._record.ledger.elapsed >= self._options.time_limit:
            raise Stop(Status.TIME_LIMIT)

    def allow(self, iterations: int) -> None:
        """Allow this many more iterations, unless the user has set a limit."""
        if self._options.max_iter is None:
            self._iterations = len(self._record.history) + iterations
