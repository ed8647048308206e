"""The iterate of Algorithm 1, and all that the paper leaves out: rounding, limits and the record."""

import math

import numpy as np

from sparse_kipm.driver.run import Run
from sparse_kipm.inputs.arrays import Vector, largest
from sparse_kipm.methods.paper.standard_form import StandardLcp
from sparse_kipm.theory import proven_handicap

#: The relative error that is asked of a direction, and the most by which s is put back on Mx + q.
_ACCURACY, _DRIFT = 1e-11, 1e-6
_ROUNDING = 1e-14
#: A scaled residual below this that x and s no longer account for is rounding.
_FLOOR = 1e-10


class Halt(Exception):
    """The loops end early. The text, if any, tells the user what went wrong."""


class Path:
    """A strictly feasible point (x, s) of `lcp`, in the scaled units of `run`."""

    def __init__(self, run: Run, lcp: StandardLcp, x: Vector) -> None:
        self._run, self._lcp, self.n = run, lcp, len(x)
        self.x, self.s = x, lcp.multiply(x) + lcp.q
        #: What inexact solves have left of ``Mx + q - s``, beyond rounding.
        self._lag = np.zeros(self.n)

    def count_update(self) -> None:
        self._run.limits.check()
        self._run.record.count_update()

    def direction(self, a: Vector) -> tuple[Vector, Vector]:
        """Solve (2.4): ``ds = M dx`` and ``s dx + x ds = a``."""
        run, lcp, x, s = self._run, self._lcp, self.x, self.s
        run.limits.check()
        # Taking a/s out of dx where x is small leaves a right side as small as mu in every row. Else
        # the rounding errors of rows with a large s would swamp those with a small one.
        small = x < s
        guess = np.where(small, a / s, 0.0)
        # A short direction is followed far beyond a full step, which must not overshoot the lag.
        lag = self._lag * min(1.0, largest(a / (x * s)))
        rhs = np.where(small, 0.0, a / x) - lcp.multiply(guess) - lag
        dx = guess + lcp.solve(s / x, rhs, _ACCURACY * largest(rhs))
        proven = proven_handicap(run.problem.M, lcp.change(dx))
        run.record.prove_handicap(proven)
        # Each equation gives ds to full relative accuracy where the other cancels.
        return dx, np.where(small, lcp.multiply(dx) + lag, (a - s * dx) / x)

    def move(self, x: Vector, s: Vector) -> None:
        if not (x.min() > 0 and s.min() > 0 and math.isfinite(x @ s)):
            raise Halt("no step was found that keeps x and s positive")
        # Errors made while s was large would outlast it, but a tiny s is lost in the rounding of Mx + q.
        fresh = self._lcp.multiply(x) + self._lcp.q
        self.x, self.s = x, self._lcp.reconciled(x, np.where(np.abs(fresh - s) < _DRIFT * s, fresh, s))
        lag = fresh - self.s
        self._lag = np.where(np.abs(lag) > _ROUNDING * (largest(x) + np.abs(self._lcp.q)), lag, 0.0)

    def offer(self) -> None:
        """Show the run the point of its own problem."""
        self._run.monitor.offer(self._lcp.point(self.x))

    def record(self, mu: float, Psi: float, delta: float, alpha: float, new_Psi: float) -> None:
        run = self._run
        self.offer()
        run.record.add(mu=mu * run.problem.mu_unit, psi=Psi, delta=delta, alpha=alpha)
        kappa = max(run.options.kappa, run.record.kappa_lower_bound)
        if run.monitor.converged and run.options.eps is None:
            raise Halt
        if not run.monitor.converged and self._lcp.bound_too_small(self.x, self.s, kappa):
            raise Halt
        if run.options.eps is None and 1e3 * largest(np.minimum(self.x, self.s)) < run.monitor.error < _FLOOR:
            raise Halt("only rounding was left")
        if not new_Psi < Psi:
            raise Halt("a step failed to lower Psi")
