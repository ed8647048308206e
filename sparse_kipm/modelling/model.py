"""A model as modelling languages state it: pairs (a row with its variable), equations, and other variables.

Both the .nl reader and the Pyomo plug-in produce one.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from sparse_kipm.errors import InputError, first_few
from sparse_kipm.inputs.arrays import Indices, Mask, Matrix, Vector, row_indices
from sparse_kipm.modelling.expressions import Expressions

#: The partner of a row that must be zero.
EQUATION = -1
#: The partner of a row that asks for nothing.
UNUSED = -2

Namer = Callable[[int], str]


@dataclass(frozen=True, eq=False, kw_only=True)
class AlgebraicModel:
    """The rows ``A[x, f(x)] + c``, where f are the nonlinear `terms`, each with a column after those of x.

    Row i is complementary to variable ``partner[i]``, or is an `EQUATION`, or `UNUSED`. The bounds of a
    paired variable are the box of its pair. Those of any other variable must hold in addition to the
    rows. `start` is NaN where the model has no value.
    """

    A: Matrix
    c: Vector
    partner: Indices
    lb: Vector
    ub: Vector
    start: Vector
    variable_name: Namer
    row_name: Namer
    terms: Expressions | None = None

    @property
    def n(self) -> int:
        """The number of variables."""
        return len(self.lb)

    def rows(self, x: Vector) -> Vector:
        """The value of each row."""
        values: Vector = self.A @ (x if self.terms is None else np.append(x, self.terms.values(x))) + self.c
        return values

    def duals(self, x: Vector) -> Vector:
        """The price of each row, which is the variable of its pair. An equation has none, and gets 0."""
        return np.where(self.partner >= 0, x[np.maximum(self.partner, 0)], 0.0)

    def simplified(self) -> "AlgebraicModel":
        """The model without stored zeros, the entries of unused rows, and `terms` that are all linear."""
        A, n = self.A.copy(), self.n
        A.sum_duplicates()
        A.data[self.partner[row_indices(A)] == UNUSED] = 0.0
        A.eliminate_zeros()
        if self.terms is None or not self.terms.affine()[A.indices[A.indices >= n] - n].all():
            return replace(self, A=A)
        origin = np.zeros(n)
        linear = A[:, :n] + A[:, n:] @ self.terms.jacobian(origin)
        return replace(self, A=linear.sorted_indices(), c=self.rows(origin), terms=None)

    def held(self) -> Mask:
        """The columns of A that cannot be solved for: the terms, and the variables in them."""
        held = np.arange(self.A.shape[1]) >= self.n
        if self.terms is not None:
            pattern, used = self.terms.pattern, np.zeros(len(held), dtype=bool)
            used[self.A.indices] = True
            held[pattern.indices[np.repeat(used[self.n :], np.diff(pattern.indptr))]] = True
        return held

    def usage(self) -> "Usage":
        """Where each variable stands."""
        return Usage(self.A, self.partner, np.arange(self.A.shape[1]) < self.n, self.held())

    def check(self) -> None:
        """Refuse data that make no sense, by name."""
        name = self.variable_name
        for i in row_indices(self.A)[~np.isfinite(self.A.data)][:1]:
            raise InputError(f"{self.row_name(int(i))} has a coefficient that is not finite")
        for i in np.flatnonzero(~np.isfinite(self.c))[:1]:
            raise InputError(f"{self.row_name(int(i))} has a constant that is not finite")
        for j in np.flatnonzero(~(self.lb <= self.ub) | (self.lb == np.inf) | (self.ub == -np.inf))[:1]:
            raise InputError(
                f"no value of {name(int(j))} lies between its bounds {self.lb[j]} and {self.ub[j]}"
            )
        for j in np.flatnonzero(np.bincount(self.partner[self.partner >= 0]) > 1)[:1]:
            rows = listing(np.flatnonzero(self.partner == j), self.row_name)
            raise InputError(f"{name(int(j))} is paired with more than one row: {rows}")


class Usage:
    """Where each column of A stands. `variables` marks the variables, and `held` is the model's."""

    def __init__(self, A: Matrix, partner: Indices, variables: Mask, held: Mask) -> None:
        self._A, self._partner = A, partner
        n, rows = A.shape[1], row_indices(A)
        in_equation = partner[rows] == EQUATION
        columns = A.indices[in_equation]
        #: The number of entries of each row and of each column.
        self.lengths, self.count = np.diff(A.indptr), np.bincount(A.indices, minlength=n)
        #: The only equation that holds the column and can be solved for it, or -1; and its coefficient there.
        self.equation, self.pivot = np.full(n, -1), np.ones(n)
        self.equation[columns], self.pivot[columns] = rows[in_equation], A.data[in_equation]
        self.equation[(np.bincount(columns, minlength=n) != 1) | held] = -1
        self.unpaired = variables.copy()
        self.unpaired[partner[partner >= 0]] = False

    def bare_rows(self) -> tuple[Indices, Indices]:
        """The paired rows that hold one variable, an unpaired one, and those variables."""
        rows = np.flatnonzero((self._partner >= 0) & (self.lengths == 1))
        variables = self._A.indices[self._A.indptr[rows]]
        return rows[self.unpaired[variables]], variables[self.unpaired[variables]]

    def named_rows(self) -> Iterable[Indices]:
        """The equations v = F whose v stands only in one bare row besides, those rows, and each v."""
        rows, v = self.bare_rows()
        chosen = (self.count[v] == 2) & (self.equation[v] >= 0)
        return first_of_each(self.equation[v[chosen]], rows[chosen], v[chosen])

    def named_partners(self) -> tuple[Indices, Indices, Indices]:
        """The equations v = G whose v is paired and in no other row, the rows of the pairs, and each v."""
        rows = np.flatnonzero(self._partner >= 0)
        v = self._partner[rows]
        chosen = (self.count[v] == 1) & (self.equation[v] >= 0)
        return self.equation[v[chosen]], rows[chosen], v[chosen]


def first_of_each(keys: Indices, *arrays: Indices) -> Iterable[Indices]:
    """The keys without repeats, and the entries of `arrays` at the first place of each."""
    first = np.unique(keys, return_index=True)[1]
    return (array[first] for array in (keys, *arrays))


def listing(indices: Indices, name: Namer) -> str:
    """The first few names, for a message."""
    return first_few(indices.tolist(), name)


def with_terms(A: Matrix, rows: list[int], trees: list[int], factors: Vector, count: int) -> Matrix:
    """A with a column for each of `count` trees, of which `rows` hold `trees` with these `factors`."""
    return sp.hstack([A, sp.csr_array((factors, (rows, trees)), shape=(A.shape[0], count))], format="csr")
