"""A problem on its way through the presolve, and what each rule is given and returns."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from sparse_kipm.inputs.arrays import Indices, Mask, Matrix, Vector


@dataclass(frozen=True, eq=False)
class Lcp:
    """The data of a problem on its way through the presolve."""

    M: Matrix
    q: Vector
    lb: Vector
    ub: Vector

    @cached_property
    def movable(self) -> Mask:
        """The variables that are not fixed."""
        return self.lb < self.ub

    @cached_property
    def constant(self) -> Vector:
        """The constant part of s: q plus the columns of the fixed variables times their values."""
        return self.q if self.movable.all() else self.q + self.M @ np.where(self.movable, 0.0, self.lb)

    def fixing(self, chosen: Mask | Indices, values: Vector) -> "Lcp":
        """Return the problem with the chosen variables fixed at these values."""
        lb, ub = self.lb.copy(), self.ub.copy()
        lb[chosen] = ub[chosen] = values
        return Lcp(self.M, self.q, lb, ub)


class Reduction(Protocol):
    """The problem that a rule left, and the postsolve of a point and of a certificate, both in place."""

    @property
    def reduced(self) -> Lcp: ...
    def restore_point(self, x: Vector) -> None: ...
    def restore_certificate(self, y: Vector) -> None: ...


@dataclass(frozen=True, eq=False)
class Counts:
    """The number of entries of each row and column among the movable variables; -1 for the others."""

    in_row: Vector
    in_column: Vector

    @classmethod
    def of(cls, links: Matrix, lcp: Lcp) -> "Counts":
        """`links` has a 1 for each nonzero entry of M."""
        weights = lcp.movable.astype(float)
        return cls(np.where(lcp.movable, links @ weights, -1), np.where(lcp.movable, links.T @ weights, -1))
