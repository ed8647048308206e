"""The convergence monitor: it measures each iterate in scaled units, and keeps the best.

It claims nothing. A point or a certificate that looks good enough is mapped back through the presolve and
handed to the `Verdict`, which tests it on the user's own data.
"""

import math
from abc import ABC, abstractmethod

import numpy as np

from sparse_kipm.claims.certificate import LENIENT, STRICT, Inequality, proves_infeasible, with_right_signs
from sparse_kipm.claims.solution import LAST_DIGITS, violation
from sparse_kipm.claims.verdict import Verdict
from sparse_kipm.driver.record import Record
from sparse_kipm.inputs.arrays import Vector, largest, with_values
from sparse_kipm.methods.certificates.polishing import defect, refined
from sparse_kipm.newton.system import Settings
from sparse_kipm.presolve.presolver import Presolved

#: Rounding errors leave a scaled residual of this share of |x| in a short row, times sqrt(length) in others.
_ROUNDING = 1e-14
#: A point at the rounding level ends the iterations only if its scaled residual is also below this.
_CONVERGED = 1e-7
#: A candidate certificate is refined if its defect is below this, and a tenth of the last failed one's.
_PROMISING = 1e-8


class Monitor(ABC):
    """All vectors are in the units of the run's problem."""

    #: The natural residual of the point last offered.
    error = math.inf
    #: A residual below this is good enough, so an iterative backend need not go further.
    accuracy = 0.0
    #: The best point so far.
    best: Vector

    @property
    @abstractmethod
    def converged(self) -> bool:
        """Whether the run's own problem needs no further iterations.

        The user's problem may still be unsolved: the point may break a far limit, or miss by rounding.
        """

    @property
    @abstractmethod
    def done(self) -> bool:
        """Whether there is a solution or a certificate."""

    @abstractmethod
    def offer(self, x: Vector, s: Vector | None = None) -> bool:
        """Tell whether x, projected on the box, solves the problem, and keep it if it is the best so far.

        `s` is Mx + q if the caller has it. x must not be changed afterwards.
        """

    def observe(self, x: Vector, s: Vector) -> None:
        """Like `offer`, but leave out the test of a solution, which costs many cheap iterations."""
        self.offer(x, s)

    @abstractmethod
    def refute(self, y: Vector) -> bool:
        """Tell whether y, with its wrong signs cut off, leads to a proof that there is no solution."""


class PresolvedMonitor(Monitor):
    """Monitors a presolved problem. `follow_ups` says what happens if its answer is none to the user's."""

    def __init__(
        self, presolved: Presolved, verdict: Verdict, record: Record, settings: Settings, tol: float
    ) -> None:
        self._presolved, self._verdict, self._record, self._settings = presolved, verdict, record, settings
        problem = self._problem = presolved.scaled
        self._tol, self._correcting = tol, presolved.view.centre is not None
        self._forgivable = LAST_DIGITS * largest(verdict.problem.q) if self._correcting else 0.0
        longest = (problem.M.indptr[1:] - problem.M.indptr[:-1]).max(initial=1)
        self._rounding = _ROUNDING * math.sqrt(longest)
        # The test in natural units asks for six digits of the smaller entries of q, here the first decile.
        sample = np.abs(problem.q[:: 1 + problem.n // 1000])
        small = np.sort(sample[sample > 0])[np.count_nonzero(sample) // 10] if sample.any() else 1.0
        self.accuracy = max(min(tol / max(1.0, largest(problem.s_unit)), 8e-7 * float(small)), 1e-15)
        self.best, self.best_error, self.finder = problem.origin, math.inf, record.method
        self._best_merit, self._converged = math.inf, False
        self._capped, self._shifted = bool((problem.ub < np.inf).any()), bool(problem.lb.any())
        self.certificate: Vector | None = None
        self._lenient_proof: tuple[Vector, str] | None = None
        self._promising = _PROMISING

    @property
    def converged(self) -> bool:
        return self._converged

    @property
    def done(self) -> bool:
        return self._converged or self.certificate is not None

    def rounding(self, x: Vector) -> float:
        """The residual that rounding may leave at x."""
        return self._rounding * max(1.0, largest(x))

    def offer(self, x: Vector, s: Vector | None = None) -> bool:
        return self._look_at(x, s, test=True)

    def observe(self, x: Vector, s: Vector) -> None:
        self._look_at(x, s, test=False)

    def _look_at(self, x: Vector, s: Vector | None, *, test: bool) -> bool:
        problem = self._problem
        with self._record.ledger.timing("check"):
            s = problem.M @ x + problem.q if s is None else s
            error, residual = self._errors(x, s)
            self.error = error
            self._record.reach(residual)
            passed = test and self._passes(x, s, residual)
            merit = max(residual, error)
            if passed or (merit < self._best_merit and not self._converged):
                self.best, self.best_error, self.finder = x, error, self._record.method
                self._best_merit, self._converged = merit, passed
            return passed

    def refute(self, y: Vector) -> bool:
        """A proof that passes only the lenient test has to wait, as a solution may yet turn up."""
        problem = self._problem
        with self._record.ledger.timing("check"):
            y = with_right_signs(problem, y)
            if not self.done and (size := defect(problem, y)) < self._promising:
                y = refined(problem, y, self._settings)
                self._accept(y, self._record.method, STRICT)
                self._promising = size / 10
                if not self.done and proves_infeasible(problem, y, LENIENT):
                    self._lenient_proof = y, self._record.method
            return self.certificate is not None

    def accept_lenient_proof(self) -> None:
        """No solution was found, so let the lenient test decide."""
        if self._lenient_proof is not None:
            self._accept(*self._lenient_proof, LENIENT)

    def _errors(self, x: Vector, s: Vector) -> tuple[float, float]:
        """Return the natural residual in scaled units and in the user's. Trivial bounds are skipped."""
        problem, forces = self._problem, s * self._problem.s_unit
        if self._capped:
            above = x - problem.ub
            s = np.maximum(s, above)
            np.maximum(forces, np.multiply(above, problem.x_unit, out=above), out=forces)
        below = x - problem.lb if self._shifted else x
        room = below * problem.x_unit
        residual = largest(np.minimum(forces, room, out=room))
        return largest(np.minimum(s, below, out=room)), residual

    def _passes(self, x: Vector, s: Vector, residual: float) -> bool:
        """Whether to stop at x: the verdict accepts it, it breaks a far limit, or only rounding is left."""
        verdict, error, tol = self._verdict, self.error, self._tol
        tiny = error <= _CONVERGED and error <= self.rounding(x)
        # A correction needs no relative accuracy of its own, but the last digits of q are forgiven only
        # once it has tried to meet them.
        if not (tiny or (bool(x.any()) if self._correcting else error <= tol)):
            return False
        inside = self._problem.project(x)
        if (tiny or error <= tol) and self._presolved.broken_limits(inside) is not None:
            return not verdict.solved
        if residual <= 2 * tol + self._forgivable:
            point = verdict.offer(
                self._presolved.to_user(inside), self._record.method, forgiving=self._correcting
            )
            if point.passed:
                self._record.reach(point.residual)
                return True
        return tiny and not verdict.solved and self._is_rounding(x, s)

    def _is_rounding(self, x: Vector, s: Vector) -> bool:
        """Whether each row's residual is within the rounding error of its own terms, |M||x| + |x| + 1."""
        if self.error <= _ROUNDING / 10:
            return True
        M = self._problem.M
        terms = with_values(M, np.abs(M.data)) @ np.abs(x) + np.abs(x) + 1
        return bool((np.abs(violation(self._problem, x, s)) <= _ROUNDING / 4 * terms).all())

    def _accept(self, y: Vector, method: str, zero: float) -> None:
        """Pass y on to the verdict if it is a Farkas certificate, where `zero` is the tolerance on M'y.

        By a true certificate, the violations of any point, weighted by y, add up to its margin at least. So
        a best point with smaller violations shows that the margin is only rounding error.
        """
        problem, best = self._problem, self._problem.project(self.best)
        missed = np.abs(y) @ (
            np.abs(violation(problem, best, problem.M @ best + problem.q)) + self.rounding(best)
        )
        if 2 * missed > Inequality.of(problem, y).margin and proves_infeasible(problem, y, zero):
            self.certificate = y
            self._verdict.refute(self._presolved.certificate(y), method)
