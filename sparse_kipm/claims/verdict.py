"""The one place where a linear problem is declared solved or infeasible."""

import numpy as np

from sparse_kipm.claims.certificate import proves_infeasible
from sparse_kipm.claims.solution import Measurement, SolutionTest, residual
from sparse_kipm.inputs.arrays import Vector, largest
from sparse_kipm.problem import Problem


class Verdict:
    """Holds the solution, the certificate or else the best point, each tested on the user's own data."""

    def __init__(self, problem: Problem, tol: float, method: str) -> None:
        self.problem, self._test = problem, SolutionTest(problem, tol)
        #: The method that found the answer or the best point.
        self.method = method
        self._best: Measurement | None = None
        self._certificate: Vector | None = None

    @property
    def solved(self) -> bool:
        return self._best is not None and self._best.passed

    @property
    def certificate(self) -> Vector | None:
        return self._certificate

    @property
    def reached(self) -> bool:
        """Whether a solution or a certificate has passed its test."""
        return self.solved or self._certificate is not None

    @property
    def best(self) -> Measurement:
        """The solution, or else the point with the least residual."""
        if self._best is not None:
            return self._best
        origin = np.clip(np.zeros(self.problem.n), self.problem.lb, self.problem.ub)
        return Measurement(
            origin, self.problem.M @ origin + self.problem.q, residual(self.problem, origin), False
        )

    def offer(self, parts: Vector, method: str, *, forgiving: bool = False) -> Measurement:
        """Test the point of the box that `parts` add up to. A later solution replaces an earlier one."""
        point = self._test.measure(parts, forgiving=forgiving)
        better = not self.solved and point.residual < (np.inf if self._best is None else self._best.residual)
        if point.passed or better:
            self._best = point
            self.method = method if self._certificate is None else self.method
        return point

    def refute(self, y: Vector, method: str) -> bool:
        """Test a certificate. A power of two, which rounds nothing, scales it to entries of at most 1."""
        if not y.any():
            return False
        mantissa, power = np.frexp(largest(y))
        y = np.ldexp(y, int(mantissa == 0.5) - power)
        # A largest entry of exactly 1 is nicer to read, if the proof survives the division.
        for proof in (y / largest(y), y):
            if not self.reached and proves_infeasible(self.problem, proof):
                self._certificate, self.method = proof, method
        return self._certificate is not None
