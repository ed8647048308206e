"""The steps of the presolve in their order, and the postsolve of points and certificates."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from kipm_backends.switches import Switch
from sparse_kipm.claims import exact
from sparse_kipm.claims.solution import LAST_DIGITS
from sparse_kipm.claims.units import at_origin
from sparse_kipm.inputs.arrays import Mask, Vector
from sparse_kipm.presolve.block_scaling import with_scaled_blocks
from sparse_kipm.presolve.far_limits import SetAside, far_limits
from sparse_kipm.presolve.lcp import Lcp, Reduction
from sparse_kipm.presolve.reductions import reduce
from sparse_kipm.presolve.scaling import Scaled, Scaling, normalized
from sparse_kipm.problem import Problem

_FAR_LIMITS = Switch("far-limits", 'Relax bounds and rows such as 1e20, which stand for "none".')
#: This many scalings of one matrix are kept: with and without far limits, and one for a correction.
_MAX_SCALINGS = 3
#: An elastic row keeps up to this share of the residual that it may be forgiven. The rest is a margin.
_FORGIVEN_SHARE = 0.8


@dataclass(frozen=True, eq=False)
class View:
    """How the user's problem is posed to the methods."""

    #: A point in extended precision (see `claims.exact`). If given, the unknown is the correction to it.
    centre: Vector | None = None
    #: The mask of the far limits that are not to be relaxed, or True for all of them.
    restored: Mask | bool = False
    #: Whether the rules of `reductions` apply.
    reduced: bool = True
    #: A regularization of M's diagonal that makes dependent rows elastic. See `driver.follow_ups`.
    give: Vector | None = None


@dataclass(frozen=True, eq=False)
class Presolved:
    """The problem that the methods see, and the maps between it and the user's."""

    scaled: Scaled
    scaling: Scaling
    problem: Problem
    view: View
    #: The user's problem as the view poses it.
    posed: Lcp
    #: `posed` after the reductions and without the far limits, but not yet scaled.
    final: Lcp
    reductions: list[Reduction]
    aside: SetAside | None

    def from_user(self, x: Vector) -> Vector:
        """Map a point of the user's problem to the scaled one."""
        if self.view.centre is not None:
            x = -exact.distance(self.view.centre, x)
        return x[self.scaling.kept] / self.scaled.x_unit

    def unscaled(self, x: Vector) -> Vector:
        """Map a scaled point to `final`: undo the scaling and insert the fixed variables."""
        full = self.final.lb.copy()
        full[self.scaling.kept] = self.scaled.x_unit * x
        return np.minimum(np.maximum(full, self.final.lb), self.final.ub)

    def broken_limits(self, x: Vector) -> Mask | None:
        """Return the mask of the relaxed far limits that the scaled point x violates, or None."""
        broken = None if self.aside is None else self.aside.broken(self.unscaled(x))
        return broken if broken is not None and broken.any() else None

    def to_user(self, x: Vector) -> Vector:
        """Postsolve a scaled point: return it in the user's box, in extended precision."""
        return self.completed(self.unscaled(x))

    def completed(self, full: Vector) -> Vector:
        """Postsolve an `unscaled` point, which is overwritten."""
        for reduction in reversed(self.reductions):
            reduction.restore_point(full)
        lb, ub, centre = self.problem.lb, self.problem.ub, self.view.centre
        if centre is None:
            return np.minimum(np.maximum(full, lb), ub)[None]
        parts = np.vstack([centre, full])
        # A correction that reaches its bound puts the sum exactly on the user's bound.
        for on, bound in ((full <= self.posed.lb, lb), (full >= self.posed.ub, ub)):
            parts[0, on], parts[1:, on] = bound[on], 0.0
        return parts

    def weights(self, y: Vector) -> Vector:
        """Map weights for the scaled rows to weights for the rows of `final`."""
        return self.spread(y / self.scaled.s_unit)

    def certificate(self, y: Vector, *, pruned: bool = True) -> Vector:
        """Postsolve a Farkas certificate. If `pruned`, drop the parts that a far limit makes invalid."""
        full = self.weights(y)
        if pruned and self.aside is not None:
            full = self.aside.without_limits(full)
        for reduction in reversed(self.reductions):
            reduction.restore_certificate(full)
        return full

    def spread(self, values: Vector) -> Vector:
        """Insert zeros for the fixed variables."""
        full = np.zeros(self.problem.n)
        full[self.scaling.kept] = values
        return full


class Presolver:
    """Presolves problems, and keeps the scalings of their matrix between solves.

    With `exact_class` there are no reductions and M only becomes D M D, so it stays P*(kappa) with the same
    kappa, as the theory of Algorithm 1 needs. With `once` the problem will not be updated, which allows the
    rules whose result depends on q.
    """

    def __init__(self, *, exact_class: bool = False, once: bool = False) -> None:
        self._exact_class, self.once = exact_class, once
        self._scalings: list[Scaling] = []

    def presolve(self, problem: Problem, view: View) -> Presolved:
        """Shift to the view's centre, reduce, relax the far limits, and scale."""
        posed = _pose(problem, view)
        # A reduction computes new bounds, and their rounding errors may be larger than a whole correction.
        reducing = view.reduced and view.centre is None and not self._exact_class
        reductions = reduce(posed, once=self.once) if reducing else []
        lcp = reductions[-1].reduced if reductions else posed
        scaling = self._scaling(lcp)
        scaled = scaling.apply(lcp)
        aside = None if view.restored is True else _set_aside(lcp, scaling, scaled, view)
        if aside is not None:
            lcp = aside.relaxed
            scaling = self._scaling(lcp)
            scaled = scaling.apply(lcp)
        scaled = normalized(scaled) if self._exact_class else with_scaled_blocks(normalized(scaled))
        return Presolved(scaled, scaling, problem, view, posed, lcp, reductions, aside)

    def _scaling(self, lcp: Lcp) -> Scaling:
        for known in self._scalings:
            if known.source is lcp.M and np.array_equal(known.movable, lcp.movable):
                return known
        self._scalings = [known for known in self._scalings if known.source is lcp.M][1 - _MAX_SCALINGS :]
        self._scalings.append(Scaling(lcp.M, lcp.movable, two_sided=not self._exact_class))
        return self._scalings[-1]


def _pose(problem: Problem, view: View) -> Lcp:
    """With a centre c, pose the problem in x - c. Its q is Mc + q, computed exactly."""
    M, centre = problem.M, view.centre
    if centre is None:
        return Lcp(M, problem.q, problem.lb, problem.ub)
    s = exact.affine(M, centre, problem.q)
    lb, ub = -exact.distance(centre, problem.lb), -exact.distance(centre, problem.ub)
    if view.give is not None:
        # Only the excess over what can be forgiven is corrected, and the elastic rows share out what remains
        # of it. Repeated, these are alternating projections onto the forgivable and the attainable s.
        forgiven = np.where(view.give > 0, _FORGIVEN_SHARE * LAST_DIGITS * np.abs(problem.q), 0.0)
        s -= np.clip(s, -forgiven, forgiven)
        M = sp.csr_array(M + sp.diags_array(view.give))
    return Lcp(M, s, lb, ub)


def _set_aside(lcp: Lcp, scaling: Scaling, scaled: Scaled, view: View) -> SetAside | None:
    origin = scaled.origin
    s = at_origin(scaled)
    far = far_limits(origin - scaled.lb, scaled.ub - origin, s, gap=view.centre is None)
    if far is None:
        return None
    limits, s_sign = np.zeros((3, len(lcp.q)), dtype=bool), np.zeros(len(lcp.q))
    limits[:, scaling.kept], s_sign[scaling.kept] = far, np.sign(s)
    limits &= np.logical_not(view.restored)
    return SetAside(lcp, limits, s_sign) if limits.any() and _FAR_LIMITS.on else None
