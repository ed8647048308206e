"""What a nonlinear method is given."""

import math
from functools import partial

import numpy as np

from sparse_kipm.claims.nonlinear import NonlinearVerdict
from sparse_kipm.driver.limits import Limits
from sparse_kipm.driver.record import Record
from sparse_kipm.inputs.arrays import Indices, Mask, Matrix, Vector, largest, row_indices, with_values
from sparse_kipm.methods.nonlinear.forms.parts import Parts
from sparse_kipm.methods.nonlinear.function import Function, Model
from sparse_kipm.methods.nonlinear.local_units import Sample, Units
from sparse_kipm.methods.nonlinear.subproblems import Subproblems
from sparse_kipm.newton.system import LinearFailure
from sparse_kipm.options import Options

#: A part counts as solved at this share of `tol`, which leaves a margin for the relative test.
_PART_ACCURACY = 1e-3
#: A stage ends after this many iterations that are within `tol` but do not pass. A triple root needs twenty.
_MAX_REFUSED = 40


class NonlinearRun:
    """The state that all stages of one solve share.

    In each iteration a method calls `limits.check` and then `arrive`. It returns once `done`, or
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
        #: The separate parts of the model, if it has several.
        self.parts: Parts | None = None
        #: The part that the methods work on, if they work on only one.
        self.part: int | None = None
        #: The iterations of the present stage that were within `tol`, and yet did not pass.
        self.refused = 0

    @property
    def done(self) -> bool:
        """Whether the present stage should end: it has solved its problem, or is only running off."""
        return self.solved or self.refused > _MAX_REFUSED

    @property
    def solved(self) -> bool:
        """Whether the problem is solved, or the part that the methods work on."""
        if self.parts is not None and self.part is not None:
            return self.verdict.solved or self.parts.residuals[self.part] <= _PART_ACCURACY * self.verdict.tol
        return self.verdict.solved

    def parts_of(self, model: Model) -> Indices:
        """Return the number of the separate part of each variable of `model`."""
        if self.parts is not None and len(model.lb) == len(self.parts.labels):
            return self.parts.labels
        return np.zeros(len(model.lb), dtype=np.intp)

    def offer(self, x: Vector) -> None:
        """Show the verdict a point of the user's function."""
        with self.record.ledger.timing("check"):
            if self.parts is not None:
                self.parts.see(x, self.verdict.violations(x, self.function.value(x)))
            residual = self.verdict.offer(x, self.record.method)
        self.record.reach(residual)
        self.refused += residual <= self.verdict.tol

    def arrive(
        self, x: Vector, alpha: float, mu: float = math.nan, psi: float = math.nan, delta: float = math.nan
    ) -> None:
        """Count an iteration that led to x, a point of the user's function."""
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
    system, rhs = subproblems.system(M, pivoting=True), -lcp.q * free
    try:
        system.factorize(np.where(free, 0.0, 1.0))
        return units.x * system.solve(rhs, 1e-3 * largest(rhs))
    except LinearFailure:
        return None
