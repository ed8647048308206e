"""The standard LCP that Algorithm 1 runs on, for any box, and its artificial LCP."""

import numpy as np

from sparse_kipm.inputs.arrays import Vector, largest, vertex
from sparse_kipm.newton.system import NewtonSystem
from sparse_kipm.presolve.scaling import Scaled

#: Ten times the factor 2 of the inequality in `bound_too_small`.
_MARGIN = 20
#: A multiplier that is this many times the error of complementarity will not vanish.
_OUTLASTING = 1e3


class StandardLcp:
    """The problem in nonnegative variables, with the user's x as ``anchor + P u``::

        [s]   [ P'MP  E ] [u]   [ P'(M anchor + q) ]
        [t] = [ -E'   0 ] [y] + [ caps             ]

    u is the distance from the lower bound, or else from the upper one; a free variable is a rise less a fall.
    E picks the entries of u that have a cap, and y holds their multipliers. A direction's products here add
    up, variable by variable, to ``dx (M dx)``, so the matrix is monotone or P*(kappa) if M is.

    A finite `big` caps every entry, which gives the artificial LCP of Kojima, Megiddo, Noma and Yoshise.
    Its solution solves the problem if the multipliers of those added caps vanish.
    """

    def __init__(self, problem: Scaled, system: NewtonSystem, big: float = np.inf) -> None:
        self._problem, self._system, self._big = problem, system, big
        lower, upper = np.isfinite(problem.lb), np.isfinite(problem.ub)
        self._anchor = vertex(problem.lb, problem.ub)
        self._signs = np.where(upper & ~lower, -1.0, 1.0)
        self._free = np.flatnonzero(~lower & ~upper)
        widths = np.concatenate([problem.ub - problem.lb, np.full(len(self._free), np.inf)])
        self._size = len(widths)
        self._capped = np.flatnonzero(np.minimum(widths, big) < np.inf)
        self._caps, self._added = np.minimum(widths, big)[self._capped], widths[self._capped] > big
        self.q: Vector = np.concatenate([self._forces(problem.M @ self._anchor + problem.q), self._caps])

    def point(self, x: Vector) -> Vector:
        """The problem's point that x = (u, y) stands for."""
        return self._anchor + self.change(x)

    def change(self, dx: Vector) -> Vector:
        """P du."""
        n = self._problem.n
        change = self._signs * dx[:n]
        change[self._free] -= dx[n : self._size]
        return change

    def multiply(self, x: Vector) -> Vector:
        forces = self._forces(self._problem.M @ self.change(x))
        forces[self._capped] += x[self._size :]
        return np.concatenate([forces, -x[self._capped]])

    def solve(self, d: Vector, rhs: Vector, tolerance: float) -> Vector:
        """Solve with this diagonal added. Eliminating y and the falls changes only the diagonal of M."""
        n, size, capped, free = self._problem.n, self._size, self._capped, self._free
        d_y, rhs_y, d, rhs = d[size:], rhs[size:], d[:size].copy(), rhs[:size].copy()
        d[capped] += 1 / d_y
        rhs[capped] -= rhs_y / d_y
        # The equations of a rise and its fall add up to one without M.
        d_both, rhs_both = d[free] + d[n:], rhs[free] + rhs[n:]
        share, rest = d[free] / d_both, d[n:] / d_both
        d[free], rhs[free] = share * d[n:], rest * rhs[free] - share * rhs[n:]
        self._system.factorize(d[:n])
        change = self._signs * self._system.solve(self._signs * rhs[:n], tolerance)
        du = np.concatenate([change, rhs_both / d_both - share * change[free]])
        du[free] += du[n:]
        return np.concatenate([du, (rhs_y + du[capped]) / d_y])

    def reconciled(self, x: Vector, s: Vector) -> Vector:
        """s, with the entries of each rise and its fall scaled to add up to their multipliers, as they must.

        All four are about mu/big, which is soon less than the rounding that s has gathered.
        """
        pairs = np.array([self._free, np.arange(self._problem.n, self._size)])
        s = s.copy()
        s[pairs] *= x[self._size + pairs].sum(axis=0) / s[pairs].sum(axis=0)
        return s

    def lifted(self, point: Vector) -> Vector:
        """The x for a point of the problem. If any x for it is strictly feasible, then this one is."""
        u = np.concatenate([self._signs * (point - self._anchor), np.zeros(len(self._free))])
        forces = self._forces(self._problem.M @ point + self._problem.q)
        level = float(np.abs(u * forces).mean()) or 1.0
        return np.concatenate([u, np.maximum(-forces[self._capped], 0.0) + level / self._caps])

    def start(self, spread: float) -> Vector:
        """For a finite `big`, a point whose products are within a factor ``1 +- spread`` of their mean."""
        u = self._caps / 2
        forces = self._forces(self._problem.M @ self.change(u)) + self.q[: self._size]
        level = max(largest(u * forces), largest(u)) / spread
        return np.concatenate([u, (level / u - forces) / 2])

    def bound_too_small(self, x: Vector, s: Vector, kappa: float) -> bool:
        """Whether the point shows that the added caps leave no room for a solution.

        If there is one with u <= big/2, then their multipliers have ``big e'y <= 2 (1 + 4 kappa) gap``.
        That is Definition 2.1 for the difference of the two points. But `kappa` is only a lower bound. If it
        is far too small, the test fires for every `big`, since the path is nearly the same for all large
        ones. So the margin grows with `big`. The handicap may also be infinite, so a y that outlasts
        convergence counts too.
        """
        if not self._added.any():
            return False
        y, error = x[self._size :][self._added], largest(np.minimum(x, s))
        factor = _MARGIN * max(1 + 4 * kappa, self._big)
        return bool(self._big * y.sum() > factor * (x @ s) or _OUTLASTING * error < min(y.max(), 0.1))

    def rays(self, x: Vector) -> tuple[Vector, Vector]:
        """Candidates for a certificate if `big` is too small: where x has gone, and what holds it back."""
        return self.change(x), self.change(x[self._size :] * self._added)

    def _forces(self, s: Vector) -> Vector:
        """P's."""
        return np.concatenate([self._signs * s, -s[self._free]])
