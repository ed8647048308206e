"""Two ways to write the Newton system (2.4) for a backend.

Both solve ``(M + diag(d)) dx = r``. For the standard LCP ``d = s/x``; with box bounds it is the sum of
``z/w`` over a variable's finite bounds, and 0 for a free variable. The pattern is built once.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np
import scipy.sparse as sp

from kipm_backends import Structure
from sparse_kipm.inputs.arrays import Matrix, Vector, row_indices
from sparse_kipm.newton.structure import Pattern, positions


class Outdated(Exception):
    """New values of M no longer have the structure on which a formulation was built."""


class Formulation(Protocol):
    """A matrix for the backend, and the way from its solutions to dx."""

    name: str
    structure: Structure
    frame: Matrix

    def reload(self) -> None:
        """Read the values of M from the pattern again, or raise `Outdated`."""

    def assemble(self, d: Vector) -> Vector:
        """The values of the matrix, on the pattern of `frame`."""

    def solve(self, backsolve: Callable[[Vector], Vector], r: Vector, transposed: bool) -> Vector:
        """dx, given a solver for the matrix that was last assembled; or the same for both transposes."""


def symmetrizer(frame: Matrix, signs: Vector | None) -> tuple[Structure, Vector]:
    """The structure of a monotone matrix whose rows `signs` makes symmetric, and the signs to apply."""
    plain = np.ones(frame.shape[0])
    if signs is None:
        return Structure.GENERAL, plain
    if signs.min() == signs.max() or (signs[row_indices(frame)] == signs[frame.indices]).all():
        return Structure.POSITIVE_DEFINITE, plain
    return Structure.QUASI_DEFINITE, signs


class ReducedFormulation:
    """The n x n system (S + XM) dx = a, with each row divided by x so that only the diagonal changes."""

    name = "reduced"

    def __init__(self, pattern: Pattern, signs: Vector | None) -> None:
        self._pattern, self.frame = pattern, pattern.matrix
        self.structure, self._signs = symmetrizer(self.frame, signs)
        self.reload()

    def reload(self) -> None:
        pattern, signed = self._pattern, self.structure is Structure.QUASI_DEFINITE
        self._values = pattern.matrix.data * (self._signs[pattern.rows] if signed else 1.0)
        self._diagonal = pattern.matrix.data[pattern.diagonal]

    def assemble(self, d: Vector) -> Vector:
        self._values[self._pattern.diagonal] = self._signs * (self._diagonal + d)
        return np.asarray(self._values)

    def solve(self, backsolve: Callable[[Vector], Vector], r: Vector, transposed: bool) -> Vector:
        if self.structure is not Structure.QUASI_DEFINITE:
            return backsolve(r)
        return self._signs * backsolve(r) if transposed else backsolve(self._signs * r)


class BlockFormulation:
    """The 2n x 2n system of Proposition 2.4::

        [ -M  I ] [dx]   [0]
        [  S  X ] [ds] = [a]

    Each lower row is divided by x + s, so it reads ``d/(1 + d)`` and ``1/(1 + d)``. That covers box
    bounds too, where ds is the change in the difference of the two multipliers.
    """

    name = "block"
    structure = Structure.GENERAL

    def __init__(self, pattern: Pattern) -> None:
        self._pattern = pattern
        n = pattern.matrix.shape[0]
        identity, top = sp.eye_array(n, format="csr"), np.arange(n)
        self.frame = sp.block_array([[pattern.matrix, identity], [identity, identity]], format="csr")
        self.frame.sort_indices()
        self._at_M = positions(self.frame, pattern.rows, pattern.matrix.indices)
        self._at_S, self._at_X = positions(self.frame, n + top, top), positions(self.frame, n + top, n + top)
        self.reload()

    def reload(self) -> None:
        self._values = np.ones(self.frame.nnz)
        self._values[self._at_M] = -self._pattern.matrix.data

    def assemble(self, d: Vector) -> Vector:
        self._d = d
        self._X: Vector = 1 / (1 + np.abs(d))
        self._values[self._at_S], self._values[self._at_X] = d * self._X, self._X
        return self._values

    def solve(self, backsolve: Callable[[Vector], Vector], r: Vector, transposed: bool) -> Vector:
        if transposed:
            return self._X * backsolve(np.concatenate([r, np.zeros(len(r))]))[len(r) :]
        dx, ds = np.split(backsolve(np.concatenate([np.zeros(len(r)), self._X * r])), 2)
        # Where x is tiny so is dx, and only the lower row gives it to full relative accuracy.
        return np.divide(r - ds, self._d, out=dx, where=self._X < 1e-4)
