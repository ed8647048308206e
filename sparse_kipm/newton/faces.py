"""Equations in the free variables of an active set."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from kipm_backends.switches import Switch
from sparse_kipm.inputs.arrays import Indices, Mask, Vector
from sparse_kipm.newton.system import NewtonSystem

_ENVELOPES = Switch("envelopes", "Factorize only the free variables of an active set and their neighbours.")

#: This entry of the diagonal holds a variable still. Unlike deleting its row, that keeps the pattern.
_PINNED = 1e30
#: A matrix with fewer entries than this is always factorized whole.
_MIN_ENTRIES = 100_000
#: So is one whose envelope has more than this share of the variables.
_MAX_SHARE = 0.8
#: An envelope grows by up to this many layers of neighbours...
_LAYERS = 4
#: ...until it has this many times the free variables. It is given up at the cube of that.
_SLACK = 1.1


class FaceSystem:
    """Solves ``M_FF dx_F = r_F`` with ``dx = 0`` elsewhere, for changing sets F.

    It works on the pattern of the whole matrix, so that no analysis is repeated. Within the context
    `envelopes` it may instead analyze a principal submatrix, the envelope: F and a few layers of its
    neighbours in M's graph, so that the next few F fit too. Outside that context no new envelope is made,
    and an F that does not fit goes back to the whole matrix.
    """

    def __init__(self, whole: NewtonSystem) -> None:
        self.whole = self._system = whole
        self._narrowing = False
        self._inside: Indices | slice = slice(None)
        self._free = np.zeros(0, dtype=bool)

    @property
    def iterative(self) -> bool:
        return self._system.iterative

    @property
    def share(self) -> float:
        """The share of M's entries that the last factorization took in."""
        return float(self._system.M.nnz / max(self.whole.M.nnz, 1))

    @contextmanager
    def envelopes(self, wanted: bool) -> Iterator[None]:
        self._narrowing = wanted
        try:
            yield
        finally:
            self._narrowing = False

    def factorize(self, free: Mask) -> None:
        """Prepare for this F. The factors at hand are kept if they are the right ones."""
        self._free, count = free, np.count_nonzero(free)
        if not count:
            return
        with self.whole.settings.ledger.timing("analysis"):
            covered = np.count_nonzero(free[self._inside]) == count
            loose = count * _SLACK**3 < self._system.M.shape[0]
            if (
                self._narrowing
                and self.whole.M.nnz >= _MIN_ENTRIES
                and (loose or not covered)
                and _ENVELOPES.on
            ):
                self._narrow(free)
            elif not covered:
                self.drop_envelope()
        d = np.where(free[self._inside], 0.0, _PINNED)
        with self._system.tentatively():
            if not self._system.holds(d):
                self._system.factorize(d)

    def solve(self, rhs: Vector, tolerance: float, *, transposed: bool = False) -> Vector:
        dx = np.zeros(len(rhs))
        free = self._free[self._inside]
        if free.any():
            with self._system.tentatively():
                dx[self._inside] = free * self._system.solve(
                    free * rhs[self._inside], tolerance, transposed=transposed
                )
        return dx

    def refresh(self) -> None:
        """Take the new values of the whole matrix."""
        if self._system is not self.whole:
            self._system.replace(self.whole.M[self._inside][:, self._inside])

    def drop_envelope(self) -> None:
        """Give up the envelope and its factors."""
        if self._system is not self.whole:
            self._system.release()
        self._system, self._inside = self.whole, slice(None)

    def _narrow(self, free: Mask) -> None:
        self.drop_envelope()
        M, envelope = self.whole.M, free
        for _ in range(_LAYERS):
            # Unequal weights keep the entries of a row from cancelling, which would hide a neighbour.
            envelope = envelope | (M @ (envelope * np.linspace(1, 2, len(free)) ** 0.5) != 0)
            if np.count_nonzero(envelope) > _SLACK * np.count_nonzero(free):
                break
        if _SLACK**3 * np.count_nonzero(free) < np.count_nonzero(envelope):
            envelope = free
        if np.count_nonzero(envelope) < _MAX_SHARE * len(free):
            self._inside = np.flatnonzero(envelope)
            part = M[self._inside][:, self._inside]
            self._system = NewtonSystem(part, self.whole.settings, traits=self.whole.traits.of(part))
