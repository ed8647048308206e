"""Pairs with a constant side: an infinite capacity, or a fixed variable such as a numeraire.

Pyomo writes such a side as an equation ``v = constant`` for a variable of its own, so the rules are stated
for that form, and the plug-in and the .nl file get the same ones.
"""

from dataclasses import replace

import numpy as np

from sparse_kipm.inputs.arrays import Indices, Mask, Vector
from sparse_kipm.modelling.model import EQUATION, UNUSED, AlgebraicModel, Usage


class Settlement:
    """`model` is the given one with its constant sides settled, and `dropped` the pairs that it leaves out.

    Rows and variables keep their numbers. A variable that is taken out is fixed, and stands in no row.
    """

    def __init__(self, given: AlgebraicModel) -> None:
        self._given = self.model = given
        self.dropped: Indices = np.zeros(0, dtype=int)
        #: The pairs with a constant side that the model needs to be square.
        self.kept: Indices = self.dropped
        self._constant_rows: Mask = np.zeros(len(given.c), dtype=bool)
        self._deferred: list[tuple[Indices, Indices, Vector]] = []
        self._use = self.model.usage()
        with np.errstate(all="ignore"):
            self._drop_surplus()
            self._settle_rows()
            self._settle_partners()

    def restore(self, x: Vector) -> Vector:
        """A point of `model` as one of the given model."""
        x = x.copy()
        for variables, equations, pivots in self._deferred:
            with np.errstate(all="ignore"):
                x[variables] -= self._given.rows(x)[equations] / pivots
        return x

    def misses(self, x: Vector) -> Vector:
        """How far each dropped pair is from holding at a point of the given model, by its free side."""
        model, j = self._given, self._given.partner[self.dropped]
        with np.errstate(all="ignore"):
            s, v, lb, ub = model.rows(x)[self.dropped], x[j], model.lb[j], model.ub[j]
            of_row = np.clip(s, np.where(v >= ub, 0.0, -np.inf), np.where(v <= lb, 0.0, np.inf))
            of_variable = v - np.where(s > 0, lb, np.where(s < 0, ub, np.clip(v, lb, ub)))
        return np.where(self._constant_rows[self.dropped], of_variable, of_row)

    def _drop_surplus(self) -> None:
        """Unless the model is square with them, drop the pairs that have a finite constant for a side."""
        model, use = self.model, self._use
        spare = model.n - np.count_nonzero(model.partner != UNUSED)
        equations, rows, v = use.named_rows()
        free = np.isinf(model.lb[v]) & np.isinf(model.ub[v])
        equations, rows, v = equations[free], rows[free], v[free]
        constant = (use.lengths == 0) & np.isfinite(model.c)
        constant[rows] = (use.lengths[equations] == 1) & np.isfinite(model.c[equations])
        self._constant_rows = constant
        definitions, pairs, partners = use.named_partners()
        pinned = (use.lengths[definitions] == 1) & np.isfinite(model.c[definitions])
        chosen = (pinned | constant[pairs]) & _alone(definitions, pinned | constant[pairs])
        if spare in (0, np.count_nonzero(use.unpaired[: model.n] & (model.lb == model.ub))):
            self.kept = pairs[chosen]
            return
        definitions, self.dropped, partners = definitions[chosen], pairs[chosen], partners[chosen]
        # Where the other side is a bare variable, Pyomo pairs that with the constant. It keeps its bounds.
        others = np.setdiff1d(np.flatnonzero(constant & (model.partner >= 0)), self.dropped)
        others = others[use.count[model.partner[others]] > 0]
        if len(self.dropped) + len(others) == -spare:
            self.dropped = np.union1d(self.dropped, others)
        named = np.isin(rows, self.dropped) & ~np.isin(equations, definitions)
        if len(self.dropped):
            self._take_out(
                np.append(partners, v[named]), np.append(definitions, equations[named]), self.dropped
            )
            self._fix_leftovers(use)

    def _fix_leftovers(self, before: Usage) -> None:
        """A variable that only dropped pairs held keeps its starting value."""
        model, n = self.model, self.model.n
        idle = (self._use.unpaired & (self._use.count == 0) & ~model.held())[:n] & (model.lb <= model.ub)
        idle &= (before.count[:n] > 0) | self._given.held()[:n]
        values = np.clip(np.nan_to_num(model.start), model.lb, model.ub)
        self.model = replace(model, lb=np.where(idle, values, model.lb), ub=np.where(idle, values, model.ub))

    def _settle_rows(self) -> None:
        """An infinite row holds its variable on a bound, and so does a row that is 1 or -1."""
        model, use = self.model, self._use
        if not np.isinf(model.c).any():
            return
        equations, rows, v = use.named_rows()
        values = -model.c[equations] / use.pivot[v]
        chosen = np.isinf(values) & (values == np.where(values > 0, model.ub[v], model.lb[v]))
        c = model.c.copy()
        c[rows[chosen]] += (model.A.data[model.A.indptr[rows]] * values)[chosen]
        endless = np.flatnonzero(np.isinf(c) & (model.partner >= 0))
        self._take_out(v[chosen], equations[chosen], endless)
        self.model.partner[endless], self.model.c[endless] = model.partner[endless], np.sign(c[endless])
        self._use = self.model.usage()

    def _settle_partners(self) -> None:
        """A pair is an equation if its variable has a constant value off its bounds."""
        model, use = self.model, self._use
        equations, rows, v = use.named_partners()
        values, lb, ub = -model.c[equations] / use.pivot[v], model.lb[v], model.ub[v]
        endless = np.isinf(model.c[equations]) & (values == np.where(values > 0, ub, lb))
        # A quotient that was rounded could fall on the wrong side of a bound.
        inside = (use.lengths[equations] == 1) & (np.abs(use.pivot[v]) == 1) & (lb < values) & (values < ub)
        chosen = inside | (endless & _alone(equations, endless))
        if chosen.any():
            self._take_out(v[chosen], equations[chosen], rows[:0])
            self.model.partner[rows[chosen]] = EQUATION

    def _take_out(self, variables: Indices, equations: Indices, rows: Indices) -> None:
        """Empty `rows`, and leave `variables` to be computed from their `equations` after the solve."""
        model = self.model
        self._deferred.append((variables, equations, self._use.pivot[variables]))
        c, partner, lb, ub = model.c.copy(), model.partner.copy(), model.lb.copy(), model.ub.copy()
        lb[variables] = ub[variables] = c[equations] = c[rows] = 0.0
        partner[equations] = partner[rows] = UNUSED
        self.model = replace(model, c=c, partner=partner, lb=lb, ub=ub).simplified()
        self._use = self.model.usage()


def _alone(equations: Indices, candidates: Mask) -> Mask:
    """Where an equation has one candidate only."""
    return np.asarray(np.bincount(equations, candidates)[equations] == 1)
