"""The search for a Farkas certificate, which proves that there is no solution.

A solution has s >= 0 where x has no upper bound and s <= 0 where it has no lower one. The least
violation y of those signs over the box solves the monotone LCP::

    [ 0  -M' ] [x]   [0]
    [ M   I  ] [y] + [q]

whatever M is. There x maximizes y'Mx over the box and y'(Mx + q) = -y'y, so y is zero or a certificate.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from sparse_kipm.claims.solution import violation
from sparse_kipm.driver.monitor import Monitor
from sparse_kipm.driver.run import Run
from sparse_kipm.inputs.arrays import Indices, Vector, largest
from sparse_kipm.methods.interior.predictor_corrector import predictor_corrector
from sparse_kipm.newton.system import LinearFailure, NewtonSystem
from sparse_kipm.presolve.scaling import Scaled
from sparse_kipm.problem import Problem

NAME = "least-violation"


def seek_certificate(run: Run) -> None:
    """Give the run a certificate if one can be found."""
    problem = run.problem
    signed = np.flatnonzero(np.isinf(problem.lb) | np.isinf(problem.ub))
    if not len(signed):
        return
    rows = problem.M[signed]
    auxiliary = Problem(
        sp.block_array([[None, -rows.T], [rows, sp.eye_array(len(signed))]]),
        np.concatenate([np.zeros(problem.n), problem.q[signed]]),
        np.concatenate([problem.lb, np.where(np.isfinite(problem.lb[signed]), 0.0, -np.inf)]),
        np.concatenate([problem.ub, np.where(np.isfinite(problem.ub[signed]), 0.0, np.inf)]),
    )
    run.record.begin(NAME)
    ones = np.ones(auxiliary.n)
    scaled = Scaled(auxiliary.M, auxiliary.q, auxiliary.lb, auxiliary.ub, ones, ones)
    system = NewtonSystem(scaled.M, run.system.settings)
    search = replace(run, problem=scaled, system=system, monitor=_SearchMonitor(run, scaled, signed))
    try:
        predictor_corrector(search)
        if not search.monitor.done and system.enable_pivoting():
            predictor_corrector(search)
    except LinearFailure:
        pass  # The stages that follow go on without a certificate.
    finally:
        system.release()


class _SearchMonitor(Monitor):
    """The monitor of the auxiliary problem, which passes each y to the parent monitor as a candidate."""

    def __init__(self, parent: Run, auxiliary: Scaled, signed: Indices) -> None:
        self._parent, self._problem, self._signed = parent, auxiliary, signed
        self.best, self.accuracy, self._feasible = auxiliary.origin, 1e-15, False

    @property
    def converged(self) -> bool:
        return self._feasible

    @property
    def done(self) -> bool:
        return self._feasible or self._parent.monitor.done

    def offer(self, x: Vector, s: Vector | None = None) -> bool:
        problem, y = self._problem, np.zeros(self._parent.problem.n)
        self.error = largest(violation(problem, x, problem.M @ x + problem.q if s is None else s))
        y[self._signed] = x[len(y) :]
        if not self._parent.monitor.refute(y) and max(self.error, largest(y)) < 1e-13:
            self._feasible = True
        return self.done

    def refute(self, y: Vector) -> bool:
        return False  # The auxiliary problem always has a solution.
