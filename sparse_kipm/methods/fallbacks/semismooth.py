"""Newton's method on the Fischer-Burmeister equations of a box LCP, with a line search."""

from collections import deque

import numpy as np

from sparse_kipm.driver.run import Run
from sparse_kipm.inputs.arrays import Vector, largest
from sparse_kipm.methods.active_set.steps import Face, active_set_steps
from sparse_kipm.presolve.scaling import Scaled

NAME = "semismooth-newton"

_ITERATIONS = 100
#: It gives up after this many iterations that fail to take a tenth off the least norm so far.
_PATIENCE = 8
#: A step is measured against the worst of this many last norms, which lets it leave a shallow valley.
_MEMORY = 4
_HALVINGS = 14
#: The Newton matrix's diagonal is raised by these in turn until its direction leads downhill.
_DAMPINGS = (0.0, 1e-2, 1.0)


def semismooth_newton(run: Run, start: Vector) -> None:
    """Iterate until the run is done or progress stops."""
    run.record.begin(NAME)
    point = _FischerBurmeister(run.problem, start)
    norms = deque([point.norm], maxlen=_MEMORY)
    least, idle = point.norm, 0
    for _ in range(_ITERATIONS):
        run.limits.check()
        step = _step(run, point, max(norms))
        if step is None:
            break
        point, alpha = step
        run.monitor.offer(point.x, point.s)
        run.record.add(alpha=alpha)
        norms.append(point.norm)
        least, idle = (point.norm, 0) if point.norm < 0.9 * least else (least, idle + 1)
        if run.monitor.done or idle >= _PATIENCE:
            break
    # Also after a success: the iterates only come near the bounds that a solution lies on.
    active_set_steps(run, Face.guess(run.problem, point.x, point.s), point.x, steps=3)


class _FischerBurmeister:
    """``phi(x - lb, -phi(ub - x, -s))`` at x. Its Jacobian is ``diag(by_x) + diag(by_s) M``."""

    def __init__(self, problem: Scaled, x: Vector) -> None:
        self.x, self.s = x, problem.M @ x + problem.q
        inner, inner_by_gap, inner_by_s = fischer_burmeister(problem.ub - x, -self.s)
        self.value, by_gap, by_inner = fischer_burmeister(x - problem.lb, -inner)
        self.by_x, self.by_s = by_gap + by_inner * inner_by_gap, by_inner * inner_by_s
        self.norm = float(np.linalg.norm(self.value))


def fischer_burmeister(gap: Vector, force: Vector) -> tuple[Vector, Vector, Vector]:
    """``phi(a, b) = a + b - hypot(a, b)`` and its two derivatives. It is b where a is infinite."""
    bounded = np.isfinite(gap)
    gap = np.where(bounded, gap, 0.0)
    radius, total = np.maximum(np.hypot(gap, force), 1e-300), gap + force
    # The quotient is the same number without the cancellation, which a far bound would make total.
    value = np.where(total > 0, 2 * force * (gap / (radius + np.abs(total))), total - radius)
    return (
        np.where(bounded, value, force),
        np.where(bounded, 1 - gap / radius, 0.0),
        np.where(bounded, 1 - force / radius, 1.0),
    )


def _step(run: Run, point: _FischerBurmeister, ceiling: float) -> tuple[_FischerBurmeister, float] | None:
    """The next point and the step size, or None if no direction gets below `ceiling`."""
    # Rows are divided by by_s, so that only the diagonal of M changes.
    by_s = np.maximum(point.by_s, 1e-14)
    for damping in _DAMPINGS:
        run.system.factorize(point.by_x / by_s + damping)
        direction = run.system.solve(-point.value / by_s, 1e-4 * largest(point.value))
        for alpha in 0.5 ** np.arange(_HALVINGS):
            trial = _FischerBurmeister(run.problem, point.x + alpha * direction)
            if trial.norm < ceiling - 1e-4 * alpha * point.norm:
                return trial, alpha
    return None
