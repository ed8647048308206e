"""The problem as the user states it."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sparse_kipm.errors import InputError
from sparse_kipm.inputs.arrays import Matrix, MatrixLike, Vector, as_bound, as_matrix, as_vector
from sparse_kipm.inputs.labels import PLAIN, Axis, Names


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Problem:
    """A box-constrained linear complementarity problem.

    The problem holds checked, read-only copies of its data. Data with labels (pandas, or a dict) are
    matched by label, in the order of the rows of M, and their labels become the names.

    Parameters
    ----------
    M : sparse matrix or array, n x n
        The matrix in ``s = Mx + q``.
    q : array of length n
        The constant in ``s = Mx + q``.
    lb, ub : scalar or array of length n
        Bounds on x. They may be infinite or equal. None, as a whole or as an entry, means no bound.
    names : strings, optional
        One for each variable and its condition, used in messages and result files.

    Attributes
    ----------
    M : scipy.sparse.csr_array
        The matrix, with sorted indices and without duplicates.
    q, lb, ub : numpy.ndarray
        Each has an entry for every variable. A missing bound is infinite.
    names : tuple of str or None
        The names that were given, or else the labels of the data, if there are any.

    Raises
    ------
    InputError
        If the shapes or the labels do not fit, an entry is not a finite real number, or lb is above ub.

    Examples
    --------
    >>> Problem([[2, 1], [0, 2]], [-1, -2], ub=5)
    Problem(n=2, nonzeros=3)
    """

    M: Matrix
    q: Vector
    lb: Vector
    ub: Vector
    names: tuple[str, ...] | None

    def __init__(
        self,
        M: MatrixLike,
        q: ArrayLike,
        lb: ArrayLike | None = 0.0,
        ub: ArrayLike | None = np.inf,
        names: Iterable[str] | None = None,
    ) -> None:
        if names is not None:
            names = _as_names(names)
        if not {type(M), type(q), type(lb), type(ub)} <= PLAIN:
            axis = vars(self)["_axis"] = Axis(names, renaming=True)
            M, q, lb, ub = (
                axis.square("M", M),
                axis.vector("q", q),
                axis.bound("lb", lb),
                axis.bound("ub", ub),
            )
            names = axis.names if names is None else names
        matrix = as_matrix("M", M)
        n, columns = matrix.shape
        if n != columns:
            raise InputError(f"M must be square, but has shape {matrix.shape}")
        for array in (matrix.data, matrix.indices, matrix.indptr):
            array.setflags(write=False)
        _fill(self, matrix, q, lb, ub, names)

    @property
    def n(self) -> int:
        """The number of variables."""
        return len(self.q)

    def __reduce__(self) -> tuple[type["Problem"], tuple[object, ...]]:
        """A copy is built anew, so that its arrays are read-only too."""
        return Problem, (self.M, self.q, self.lb, self.ub, self.names)

    def __repr__(self) -> str:
        return f"Problem(n={self.n}, nonzeros={self.M.nnz})"


def variables_of(problem: Problem) -> Axis:
    """What matches labelled data to the variables of `problem`."""
    known: Axis | None = vars(problem).get("_axis")
    return (Axis(problem.names) if known is None else known).closed()


def as_point(name: str, value: object, problem: Problem) -> Vector:
    """A checked copy of a vector that has an entry for each variable of `problem`, or of a result's x."""
    if type(value) not in PLAIN:
        value = variables_of(problem).point(name, value)
    return as_vector(name, value, problem.n)


def as_operator(name: str, value: object, problem: Problem) -> Matrix:
    """A checked copy of a matrix that has a row and a column for each variable of `problem`."""
    matrix = as_matrix(name, value if type(value) in PLAIN else variables_of(problem).square(name, value))
    if matrix.shape != problem.M.shape:
        raise InputError(f"{name} has shape {matrix.shape}, but must have shape {problem.M.shape}")
    return matrix


def with_vectors(problem: Problem, q: ArrayLike, lb: ArrayLike, ub: ArrayLike) -> Problem:
    """A problem that shares the matrix and the names of `problem`."""
    if not {type(q), type(lb), type(ub)} <= PLAIN:
        axis = variables_of(problem)
        q, lb, ub = axis.vector("q", q), axis.bound("lb", lb), axis.bound("ub", ub)
    changed = object.__new__(Problem)
    vars(changed).update(vars(problem))
    _fill(changed, problem.M, q, lb, ub, problem.names)
    return changed


def with_matrix(problem: Problem, M: MatrixLike) -> Problem:
    """A problem that shares the vectors and the names of `problem`."""
    matrix = as_operator("M", M, problem)
    for array in (matrix.data, matrix.indices, matrix.indptr):
        array.setflags(write=False)
    changed = object.__new__(Problem)
    vars(changed).update(vars(problem), M=matrix)
    return changed


def _fill(problem: Problem, M: Matrix, q: Any, lb: Any, ub: Any, names: tuple[str, ...] | None) -> None:
    n = M.shape[0]
    offset, lower, upper = as_vector("q", q, n), as_bound("lb", lb, n, -np.inf), as_bound("ub", ub, n, np.inf)
    if names is not None and len(names) != n:
        raise InputError(f"names has length {len(names)}, but must have length {n}")
    # Most boxes pass this quick test, which is stricter.
    if not (lb < ub if type(lb) is type(ub) is float else np.count_nonzero(lower < upper) == n):
        for i in np.flatnonzero((lower > upper) | (lower == np.inf) | (upper == -np.inf))[:1]:
            relation = "is above" if lower[i] > upper[i] else "leaves no finite value up to"
            name = f" ({names[i]})" if names else ""
            raise InputError(f"lb[{i}] = {lower[i]} {relation} ub[{i}] = {upper[i]}{name}")
    for vector in (offset, lower, upper):
        vector.setflags(write=False)
    vars(problem).update(M=M, q=offset, lb=lower, ub=upper, names=names)


def _as_names(names: Iterable[str]) -> tuple[str, ...]:
    if isinstance(names, str | bytes) or not isinstance(names, Iterable):
        raise InputError(f"names must be a sequence of strings, not a {type(names).__name__}")
    return names if isinstance(names, Names) else tuple(map(str, names))
