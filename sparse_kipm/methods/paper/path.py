"""The iterate of Algorithm 1, and all that the paper leaves out: rounding, limits and the record."""

import math

import numpy as np

from sparse_kipm.driver.run import Run
from sparse_kipm.inputs.arrays import Vector, largest
from sparse_kipm.methods.paper.standard_form import StandardLcp
from sparse_kipm.presolve.scaling import Scaled
from sparse_kipm.theory import proven_handicap, shows_not_monotone

#: The relative residual that is asked of a direction.
_ACCURACY = 1e-11
#: An entry of s is reset to Mx + q if that changes it by less than this share.
_DRIFT = 1e-6
#: A difference between the two below this share of x and q is rounding.
_ROUNDING = 1e-14
#: A residual that is this many times min(x, s) does not come from the distance to a solution.
_UNEXPLAINED = 1e3
#: It is rounding if it is also below this share of x, or of 1.
_FLOOR = 1e-10
#: However large x is, a scaled residual above this is no rounding that a correction could remove.
_MAX_FLOOR = 1e-6
#: The search takes steps of about 1 while the handicap does no harm, and one below this is short.
_SHORT_STEP = 0.1
#: So many short steps in a row cast doubt on the units.
_SHORT_STEPS = 4


class Halt(Exception):
    """The loops end early. The text, if any, tells the user what went wrong."""


class PoorUnits(Exception):
    """The steps are short, and the directions suggest that other units for the rows would lengthen them."""


class Path:
    """A strictly feasible point (x, s) of `lcp`, in the scaled units of `run`.

    `given` is the problem whose handicap is recorded, if `run` has other units. With `may_rescale`, the path
    raises `PoorUnits` after short steps: in the given units if M is not monotone, and in others if
    the directions have proved a larger handicap there than in the given ones.
    """

    def __init__(
        self, run: Run, lcp: StandardLcp, x: Vector, given: Scaled | None = None, *, may_rescale: bool = False
    ) -> None:
        self._run, self._lcp, self.n = run, lcp, len(x)
        self._given, self._may_rescale = given, may_rescale
        self._short = 0
        #: The latest direction as a change of the run's x, and the handicap that directions have proved.
        self._dx = np.zeros(run.problem.n)
        self._kappa = run.options.kappa if given else max(run.options.kappa, run.record.kappa_lower_bound)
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
        self._note_handicap(lcp.change(dx))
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
        if run.monitor.converged and run.options.eps is None:
            raise Halt
        if not run.monitor.converged and self._lcp.bound_too_small(self.x, self.s, self._kappa):
            raise Halt
        gap, floor = largest(np.minimum(self.x, self.s)), _FLOOR * max(1.0, largest(self._lcp.point(self.x)))
        if run.options.eps is None and _UNEXPLAINED * gap < run.monitor.error < min(floor, _MAX_FLOOR):
            raise Halt("only rounding was left")
        if not new_Psi < Psi:
            raise Halt("a step failed to lower Psi")
        self._short = self._short + 1 if alpha < _SHORT_STEP else 0
        if self._may_rescale and self._short >= _SHORT_STEPS and self._units_are_poor():
            raise PoorUnits

    def _units_are_poor(self) -> bool:
        if self._given is None:
            return shows_not_monotone(self._run.problem.M, self._dx)
        return self._kappa > max(1.0, self._run.record.kappa_lower_bound)

    def _note_handicap(self, dx: Vector) -> None:
        problem, given = self._run.problem, self._given
        proven = proven_handicap(problem.M, dx)
        self._dx, self._kappa = dx, max(self._kappa, proven)
        if given is not None:
            proven = proven_handicap(given.M, dx * (problem.x_unit / given.x_unit))
        self._run.record.prove_handicap(proven)
