"""What a nonlinear method is given."""

import math
from dataclasses import replace
from functools import partial

from sparse_kipm.claims.nonlinear import NonlinearVerdict
from sparse_kipm.driver.limits import Limits
from sparse_kipm.driver.record import Record
from sparse_kipm.inputs.arrays import Mask, Matrix, Vector, largest, row_indices, with_values
from sparse_kipm.methods.nonlinear.function import Function
from sparse_kipm.methods.nonlinear.subproblems import Subproblems
from sparse_kipm.methods.nonlinear.units import Sample, Units
from sparse_kipm.newton.system import LinearFailure
from sparse_kipm.options import Options


class NonlinearRun:
    """The state that all stages of one solve share.

    In each iteration a method calls `limits.check` and then `arrive`. It returns once `verdict.solved`, or
    when it makes no more progress.
    """

    def __init__(
        self, function: Function, subproblems: Subproblems, x0: Vector, options: Options, record: Record
    ) -> None:
        self.function, self.subproblems, self.record = function, subproblems, record
        self.limits = Limits(options, record)
        newton_step = partial(_newton_step, function, subproblems)
        self.verdict = NonlinearVerdict(function, x0, options.tol, options.method, newton_step)
        #: The first point at which the function and its Jacobian are finite, once that is known.
        self.start: Sample | None = None

    def offer(self, x: Vector) -> None:
        """Show the verdict a point of any `Model`, whose first variables are the user's."""
        with self.record.ledger.timing("check"):
            self.record.reach(self.verdict.offer(x[: len(self.function.lb)], self.record.method))

    def arrive(
        self, x: Vector, alpha: float, mu: float = math.nan, psi: float = math.nan, delta: float = math.nan
    ) -> None:
        """Count an iteration that led to x."""
        self.offer(x)
        self.record.add(mu=mu, psi=psi, delta=delta, alpha=alpha)


def _newton_step(
    function: Function, subproblems: Subproblems, x: Vector, s: Vector, J: Matrix, active: Mask
) -> Vector | None:
    """Return the Newton step on the active conditions, or None if their Jacobian is singular."""
    point, free = Sample(x, s, J), active & (function.lb < x) & (x < function.ub)
    if subproblems.nominal is not None:  # The price level is undetermined, so the largest price is held.
        free[abs(x * (subproblems.nominal & free)).argmax()] = False
    units = Units.near(function, point)
    lcp = units.linearized(function, point)
    # The other rows and columns become those of the identity, which no choice of pivots can upset.
    M = with_values(lcp.M, lcp.M.data * free[row_indices(lcp.M)] * free[lcp.M.indices])
    system, rhs = subproblems.run(replace(lcp, M=M), pivoting=True).system, -lcp.q * free
    try:
        system.factorize(1.0 - free)
        return units.x * system.solve(rhs, 1e-3 * largest(rhs))
    except LinearFailure:
        return None
