"""A sparse basis for pivoting: LU factors, and one elementary update for each exchange since."""

import numpy as np
import scipy.sparse as sp

from kipm_backends import BackendError, Structure, registry
from sparse_kipm.driver.run import Run
from sparse_kipm.inputs.arrays import Indices, Matrix, Vector
from sparse_kipm.newton.ledger import Ledger

#: Each basis is unsymmetric, has a new pattern and needs partial pivoting, all of which suits SuperLU.
BACKEND = "superlu"


def credit_backend(run: Run, name: str = BACKEND) -> None:
    """Name the backend that found the answer, with a note if it stood in for the one that the user chose."""
    run.record.ledger.backend = name
    asked = run.system.settings.backend
    if asked is not None and asked.name != name:
        run.record.note(f"The method {run.record.method} factorizes with {name}, not {asked.name}.")


def with_full_diagonal(matrix: sp.sparray) -> Matrix:
    """A backend needs every diagonal entry stored, and a sum of matrices would drop the zeros."""
    entries, diagonal = matrix.tocoo(), np.arange(matrix.shape[0])
    places = np.concatenate([entries.row, diagonal]), np.concatenate([entries.col, diagonal])
    full = sp.csr_array((np.concatenate([entries.data, np.zeros(len(diagonal))]), places), entries.shape)
    full.sum_duplicates()  # SciPy 1.13 does not do it unasked.
    return full


class Basis:
    """The square matrix that `members` picks from `columns`. Raises `BackendError` if it is singular."""

    def __init__(self, columns: sp.csc_array, members: Indices, ledger: Ledger) -> None:
        self.members, self._ledger = members.copy(), ledger
        self._updates: list[tuple[int, Vector]] = []
        matrix = with_full_diagonal(columns[:, members])
        ledger.factorizations += 1
        with ledger.timing("factorization"):
            self._factors = registry.load(BACKEND).analyze(matrix, Structure.GENERAL, pivoting=True)
            self._factors.factorize(matrix.data)
        self.fill = self._factors.fill

    @property
    def age(self) -> int:
        """The number of exchanges since the factorization."""
        return len(self._updates)

    def solve(self, rhs: Vector) -> Vector:
        """The weights with which the members add up to `rhs`."""
        with self._ledger.timing("solves"):
            weights = self._factors.solve(rhs)
            for position, update in self._updates:
                if weight := weights[position]:
                    weights -= weight * update
        if not np.isfinite(weights).all():
            raise BackendError("the basis is singular")
        return weights

    def exchange(self, position: int, member: int, weights: Vector) -> None:
        """Put `member`, whose column `solve` turned into `weights`, at this position."""
        update = weights / weights[position]
        update[position] -= 1 / weights[position]
        self._updates.append((position, update))
        self.members[position] = member
