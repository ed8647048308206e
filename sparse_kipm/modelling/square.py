"""A model as a square problem, with the way back to the model's variables."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from sparse_kipm.inputs.arrays import Indices, Matrix, Vector
from sparse_kipm.modelling.callbacks import System
from sparse_kipm.modelling.constants import Settlement
from sparse_kipm.modelling.matching import Pairing
from sparse_kipm.modelling.model import AlgebraicModel, Namer, listing
from sparse_kipm.problem import Problem


@dataclass(frozen=True, eq=False, kw_only=True)
class SquareModel:
    """A model as a problem in y. With its terms f, its variables are ``x = T[y, f] + t``.

    The rows are those of `relaxed` plus ``Pf``. Variable i and row i are the model's ``variables[i]`` and
    ``rows[i]``. The bounds of unpaired variables are left out, and are the *guards* ``G[y, f] + g >= 0``.
    """

    model: AlgebraicModel
    settlement: Settlement
    relaxed: Problem
    P: Matrix
    variables: Indices
    rows: Indices
    T: Matrix
    t: Vector
    G: Matrix
    g: Vector
    guard_names: Sequence[str]
    #: Whether the reduction only moved numbers and changed signs. Then it rounded nothing, and every
    #: condition has the residual that it has in the model.
    lossless: bool
    #: For each y whose row was a multiple of one variable of the model, that variable, or else -1.
    slacks: Indices
    pairing: Pairing
    #: A warning if a variable stands in two pairs, and otherwise empty.
    slip: str

    @property
    def nonlinear(self) -> bool:
        return self.settlement.model.terms is not None

    def problem(self, name: Namer, *, guarded: bool) -> Problem:
        """`relaxed` with names. If `guarded`, each guard joins it, paired with a variable used nowhere."""
        relaxed, extra = self.relaxed, len(self.g) if guarded else 0
        if not extra:
            return Problem(relaxed.M, relaxed.q, relaxed.lb, relaxed.ub, map(name, range(relaxed.n)))
        M = sp.vstack([relaxed.M, self.G[:extra, : relaxed.n]], format="csr")
        M.resize((relaxed.n + extra, relaxed.n + extra))
        return Problem(
            M,
            np.concatenate([relaxed.q, self.g[:extra]]),
            np.concatenate([relaxed.lb, np.zeros(extra)]),
            np.concatenate([relaxed.ub, np.full(extra, np.inf)]),
            [*map(name, range(relaxed.n)), *self.guard_names[:extra]],
        )

    def system(self, problem: Problem) -> System:
        """The rows of `problem`, which `self.problem` gave, with their nonlinear terms."""
        terms, n = self.settlement.model.terms, self.relaxed.n
        assert terms is not None
        P = sp.vstack([self.P, self.G[:, n:]], format="csr") if problem.n > n else self.P
        return System(problem.M, problem.q, P, terms, self.variables, self.t)

    def start(self, problem: Problem, x: Vector) -> Vector:
        """The point of `problem` at the model's values x, with 0 for those that are missing."""
        y, model = np.zeros(problem.n), self.settlement.model
        y[: self.relaxed.n] = np.clip(np.nan_to_num(x, posinf=0.0, neginf=0.0), model.lb, model.ub)[
            self.variables
        ]
        return np.clip(y, problem.lb, problem.ub)

    def guards(self, y: Vector) -> Vector:
        """The guards at a point of either problem."""
        values: Vector = self.G @ self._extended(y) + self.g
        return values

    def values(self, y: Vector, tol: float = np.inf, *, clip: bool = True) -> Vector:
        """The model's variables at a point of either problem.

        If it solves that problem within `tol`, the slack of a variable that is further than this from its
        bounds is 0. Computed from the rounded y, it would be off by the last digit of its largest term.
        """
        relaxed, settled, y = self.relaxed, self.settlement.model, y[: self.relaxed.n]
        x = self.T @ self._extended(y) + self.t
        x[self.slacks[(self.slacks >= 0) & (y - relaxed.lb > tol) & (relaxed.ub - y > tol)]] = 0.0
        return self.settlement.restore(np.clip(x, settled.lb, settled.ub) if clip else x)

    def dropped(self) -> str:
        """What the author of the model must be told about pairs that were left out, if any were."""
        rows = self.settlement.dropped
        if not len(rows):
            return ""
        return (
            f"Dropped {listing(rows, self.model.row_name)}: one side is fixed, "
            "which leaves no variable to satisfy the other."
        )

    @cached_property
    def row_name(self) -> Namer:
        """Gives the model's name for a row of `relaxed`. One that the reduction added has its variable's."""
        ours = self.rows >= len(self.model.c)
        if not ours.any():
            return [*map(self.model.row_name, self.rows.tolist())].__getitem__
        return lambda i: self.variable_name(i) if ours[i] else self.model.row_name(int(self.rows[i]))

    def variable_name(self, i: int) -> str:
        """The model's name for variable i of `relaxed`."""
        return self.model.variable_name(int(self.variables[i]))

    def _extended(self, y: Vector) -> Vector:
        y, terms = y[: self.relaxed.n], self.settlement.model.terms
        if terms is None:
            return y
        if self.T.indices.max(initial=-1) < len(y):  # No term is needed. The rows of G are among those of T.
            return np.append(y, np.zeros(terms.count))
        x = self.t.copy()
        x[self.variables] = y
        return np.append(y, terms.values(x))
