"""What the methods of a solve did and found out."""

import math

from sparse_kipm.newton.ledger import Ledger
from sparse_kipm.options import Options
from sparse_kipm.reporting.iteration_log import print_iteration
from sparse_kipm.result import Iteration, Status


class Stop(Exception):
    """A limit was reached, or the callback asked to stop."""

    def __init__(self, status: Status) -> None:
        self.status = status


class Record:
    """Collects the history and the message. Methods write to it only by its functions."""

    def __init__(self, options: Options, ledger: Ledger) -> None:
        self._options, self.ledger = options, ledger
        self._residual = math.inf
        self.method = options.method
        self.history: list[Iteration] = []
        self.outer_iterations = 0
        self.kappa_lower_bound = 0.0
        self.notes: list[str] = []
        self.cause = ""

    def begin(self, method: str) -> None:
        """Name the method that is at work from now on."""
        self.method = method

    def reach(self, residual: float) -> None:
        """For the monitor: the residual of the latest point, in the user's units."""
        self._residual = residual

    def add(
        self, *, mu: float = math.nan, psi: float = math.nan, delta: float = math.nan, alpha: float = 1.0
    ) -> None:
        """Count an iteration that led to the point last offered. `mu` is in the user's units."""
        entry = Iteration(
            iteration=len(self.history) + 1,
            method=self.method,
            mu=float(mu),
            psi=float(psi),
            delta=float(delta),
            alpha=float(alpha),
            residual=self._residual,
            seconds=self.ledger.elapsed,
        )
        self.history.append(entry)
        if self._options.verbose:
            print_iteration(entry)
        if self._options.callback is not None and self._options.callback(entry):
            raise Stop(Status.INTERRUPTED)

    def count_update(self) -> None:
        """Count an update of mu."""
        self.outer_iterations += 1

    def prove_handicap(self, kappa: float) -> None:
        self.kappa_lower_bound = max(self.kappa_lower_bound, kappa)

    def note(self, sentence: str) -> None:
        """Add a sentence to the result's message."""
        if sentence not in self.notes:
            self.notes.append(sentence)

    def explain(self, cause: str) -> None:
        """Say why there is no answer and what to do about it, in place of the general advice."""
        self.cause = cause
