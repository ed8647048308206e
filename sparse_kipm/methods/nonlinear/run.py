"""What a nonlinear method is given."""

import math
from dataclasses import dataclass

from sparse_kipm.claims.nonlinear import NonlinearVerdict
from sparse_kipm.driver.limits import Limits
from sparse_kipm.driver.record import Record
from sparse_kipm.inputs.arrays import Vector
from sparse_kipm.methods.nonlinear.function import Function
from sparse_kipm.methods.nonlinear.subproblems import Subproblems


@dataclass(frozen=True, eq=False)
class NonlinearRun:
    """In each iteration a method calls `limits.check` and then `arrive`. It returns once `verdict.solved`."""

    function: Function
    subproblems: Subproblems
    verdict: NonlinearVerdict
    limits: Limits
    record: Record

    def offer(self, x: Vector) -> None:
        """Show the verdict a point of any `Model`."""
        with self.record.ledger.timing("check"):
            self.record.reach(self.verdict.offer(x[: len(self.function.lb)], self.record.method))

    def arrive(
        self, x: Vector, alpha: float, mu: float = math.nan, psi: float = math.nan, delta: float = math.nan
    ) -> None:
        """Count an iteration that led to x."""
        self.offer(x)
        self.record.add(mu=mu, psi=psi, delta=delta, alpha=alpha)
