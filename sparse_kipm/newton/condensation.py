"""Static condensation: M factorized once, and its Schur complement on a few variables as a dense matrix."""

from contextlib import suppress

import numpy as np

from kipm_backends import BackendError, Factorization, Structure
from sparse_kipm.inputs.arrays import Indices, Vector, with_values
from sparse_kipm.newton import choice
from sparse_kipm.newton.system import NewtonSystem

#: This is added to the diagonal of the kept variables, and subtracted from their Schur complement again.
#: Without it M is singular for an elastic body that only its contacts support.
_SUPPORT = 0.1


class Condensation:
    """If ``Mx + q`` is zero outside `kept`, then there it is ``complement @ x[kept] + offset(q)``."""

    def __init__(self, kept: Indices, factors: Factorization, supported: Vector) -> None:
        self.kept, self._factors, self._supported = kept, factors, supported
        self.complement = supported - _SUPPORT * np.eye(len(kept))

    def offset(self, q: Vector) -> Vector:
        return np.asarray(self._supported @ self._factors.solve(q)[self.kept])

    def expand(self, x: Vector, q: Vector, offset: Vector) -> Vector:
        """The whole x from its kept part."""
        rhs = -q
        rhs[self.kept] += self._supported @ x + offset
        whole = self._factors.solve(rhs)
        whole[self.kept] = x
        return whole

    def release(self) -> None:
        self._factors.release()


def condense(system: NewtonSystem, kept: Indices) -> Condensation | None:
    """None if no backend can do it, or if M is singular on the other variables."""
    settings, pattern = system.settings, system.pattern
    symmetric = pattern.signs is not None and pattern.signs.min() == pattern.signs.max()
    structure = Structure.POSITIVE_DEFINITE if symmetric else Structure.GENERAL
    values = pattern.matrix.data.copy()
    values[pattern.diagonal[kept]] += _SUPPORT
    matrix = with_values(pattern.matrix, values)
    for backend in [settings.backend] if settings.backend else choice.installed():
        with suppress(NotImplementedError, BackendError), settings.ledger.timing("factorization"):
            factors, supported = backend.condense(matrix, structure, kept, threads=settings.threads)
            settings.ledger.backend = backend.name
            settings.ledger.factorizations += 1
            return Condensation(kept, factors, supported)
    return None
