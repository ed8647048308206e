"""A run's problem in other units, with separate factors for rows and columns.

That keeps the solutions but not monotonicity, so it is for matrices that have none to lose.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from kipm_backends.switches import Switch
from sparse_kipm.claims.solution import violation
from sparse_kipm.driver.monitor import Monitor
from sparse_kipm.driver.run import Run
from sparse_kipm.inputs.arrays import Vector, largest
from sparse_kipm.newton.system import NewtonSystem
from sparse_kipm.presolve.balancing import balancing_factors, scaled_matrix
from sparse_kipm.presolve.scaling import Scaled, normalized

_BALANCING = Switch("balancing", "Give each row of a matrix that is not monotone the norm of its column.")


@contextmanager
def balanced(run: Run) -> Iterator[Run]:
    """Give the run in the units of `balancing_factors`, or the run itself if it is balanced already."""
    rows, columns = balancing_factors(run.problem.M)
    if (rows == columns).all() or not _BALANCING.on:
        yield run
        return
    with rescaled(run, rows, columns) as view:
        yield view


@contextmanager
def rescaled(run: Run, rows: Vector, columns: Vector, *, pivoting: bool = False) -> Iterator[Run]:
    """Give the run with the matrix R M C. It has factors of its own, which are released at the end."""
    old, M = run.problem, scaled_matrix(run.problem.M, rows, columns)
    lb, ub, x_unit = old.lb / columns, old.ub / columns, old.x_unit * columns
    problem = normalized(Scaled(M, old.q * rows, lb, ub, x_unit, old.s_unit / rows))
    system = NewtonSystem(M, run.system.settings, pivoting=pivoting)
    try:
        yield replace(run, problem=problem, system=system, monitor=_Converter(run, problem))
    finally:
        system.release()


class _Converter(Monitor):
    """Shows every point to the monitor of `parent`, in its units."""

    def __init__(self, parent: Run, problem: Scaled) -> None:
        self._parent, self._problem = parent.monitor, problem
        self._x_ratio = problem.x_unit / parent.problem.x_unit
        self._s_ratio = problem.s_unit / parent.problem.s_unit
        self.best = parent.monitor.best / self._x_ratio
        self.accuracy = parent.monitor.accuracy / largest(self._s_ratio)

    @property
    def converged(self) -> bool:
        return self._parent.converged

    @property
    def done(self) -> bool:
        return self._parent.done

    def offer(self, x: Vector, s: Vector | None = None) -> bool:
        s = self._problem.M @ x + self._problem.q if s is None else s
        self.error = largest(violation(self._problem, x, s))
        return self._parent.offer(x * self._x_ratio, s * self._s_ratio)

    def refute(self, y: Vector) -> bool:
        return self._parent.refute(y / self._s_ratio)
