"""Nonlinear expressions as trees, with their values and their exact sparse Jacobian.

All nodes with the same operator and the same depth are evaluated by one call of numpy, so the work in
Python grows with the depth of the trees and not with their size. One pass from the roots down gives the
gradient of every tree, even where a dense row and a dense column would defeat a colouring.
"""

import copy
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from sparse_kipm.errors import InputError
from sparse_kipm.inputs.arrays import Indices, Mask, Matrix, Vector
from sparse_kipm.modelling.operators import OPERATORS, times

#: The most levels of operators, counted through the shared expressions that a tree refers to.
MAX_DEPTH = 10_000
#: The parent of a node that begins a new tree.
ROOT = -1
_KINDS = ["number", "variable", "reference", "sum", *OPERATORS]
CODES = {kind: code for code, kind in enumerate(_KINDS)}
_TOO_DEEP = f"expressions are nested more than {MAX_DEPTH:,} levels deep; give a part a variable of its own"


class Nodes(NamedTuple):
    """The lists of a finished `Forest`, as arrays."""

    codes: Indices
    parents: Indices
    data: Vector
    depths: Indices
    trees: Indices
    stages: Indices


class Forest:
    """Trees under construction. A node is added after its parent and its earlier siblings."""

    def __init__(self) -> None:
        self.codes: list[int] = []
        self.parents: list[int] = []
        self.data: list[float] = []
        self.depths: list[int] = []
        self.trees: list[int] = []
        #: For each tree, the longest chain of references that starts in it.
        self.stages: list[int] = []

    def add(self, kind: str, parent: int, datum: float = 0.0) -> int:
        """Add an operator, a "sum" of any length, or a leaf, and return the node.

        `datum` is the value of a "number", the column of a "variable", or the finished tree of a "reference".
        """
        code = CODES[kind]
        if parent == ROOT:
            depth, tree = 0, len(self.stages)
            self.stages.append(0)
        elif kind == "sum" and self.codes[parent] == code:
            return parent
        else:
            depth, tree = self.depths[parent] + 1, self.trees[parent]
            if depth > MAX_DEPTH:
                raise InputError(_TOO_DEEP)
        if kind == "reference":
            self.stages[tree] = max(self.stages[tree], self.stages[int(datum)] + 1)
        self.codes.append(code)
        self.parents.append(parent)
        self.data.append(datum)
        self.depths.append(depth)
        self.trees.append(tree)
        return len(self.codes) - 1

    def nodes(self) -> Nodes:
        """The forest as it is now."""
        codes, parents, depths, trees, stages = (
            np.array(part, dtype=int)
            for part in (self.codes, self.parents, self.depths, self.trees, self.stages)
        )
        return Nodes(codes, parents, np.array(self.data, dtype=float), depths, trees, stages)


class _NodeBatch(NamedTuple):
    """Nodes of one kind, with a vector of nodes for each argument.

    A sum has all its arguments in one vector, and `starts` tells where those of each node begin.
    """

    kind: str
    nodes: Indices
    arguments: list[Indices]
    starts: Indices


class Expressions:
    """The trees of a forest as functions of n variables."""

    def __init__(self, forest: Forest | Nodes, n: int) -> None:
        codes, parents, self._data, depths, trees, stages = (
            forest.nodes() if isinstance(forest, Forest) else forest
        )
        self._roots = np.flatnonzero(parents == ROOT)
        self.count, self._n = len(self._roots), n
        self._variables, self._references = (
            (nodes, trees[nodes], self._data[nodes].astype(np.intp))
            for nodes in (np.flatnonzero(codes == CODES[kind]) for kind in ("variable", "reference"))
        )
        levels = stages[trees] * (MAX_DEPTH + 1) - depths
        self._steps = self._schedule(codes, parents, levels)
        #: The `pattern` and the `affine` trees, once they are known. Copies with other numbers share them.
        self._known: dict[str, Any] = {}

    def with_data(self, data: Vector) -> "Expressions":
        """The same trees with other values of their numbers. `data` has an entry for each node."""
        other = copy.copy(self)
        other._data = data
        return other

    def renumbered(self, columns: Indices, n: int) -> "Expressions":
        """The same trees as functions of n variables, among which variable j has the place ``columns[j]``."""
        other, (nodes, trees, old) = copy.copy(self), self._variables
        other._variables, other._n, other._known = (nodes, trees, columns[old]), n, {}
        return other

    def values(self, x: Vector) -> Vector:
        """The value of each tree; NaN where a part of it is undefined or overflows."""
        return self._forward(x)[self._roots]

    def jacobian(self, x: Vector) -> Matrix:
        """The gradient of each tree, as a row. Its entries are among those of `pattern`."""
        values = self._forward(x)
        adjoints = np.ones(len(values))
        with np.errstate(all="ignore"):
            for kind, nodes, arguments, starts in reversed(self._steps):
                if kind == "sum":
                    adjoints[arguments[0]] = np.repeat(adjoints[nodes], np.diff(starts))
                elif kind != "reference":
                    slopes = OPERATORS[kind].slopes(values[nodes], *(values[a] for a in arguments))
                    above = adjoints[nodes]
                    for argument, slope in zip(arguments, slopes, strict=True):
                        adjoints[argument] = times(above, slope)
        return self._chain(adjoints)

    @property
    def pattern(self) -> Matrix:
        """1 where a tree holds a variable, itself or by a reference."""
        if "pattern" not in self._known:
            self._known["pattern"] = self._chain(np.ones(len(self._data), dtype=bool)).astype(float)
        return self._known["pattern"]

    def affine(self) -> Mask:
        """The trees that are linear but for a constant."""
        if "affine" not in self._known:
            self._known["affine"] = self._degrees() < 2
        return np.asarray(self._known["affine"])

    def _degrees(self) -> Indices:
        """The degree of each tree as a polynomial, with 2 for all that is not linear."""
        degrees = np.zeros(len(self._data), dtype=int)
        degrees[self._variables[0]] = 1
        for kind, nodes, arguments, starts in self._steps:
            parts = [degrees[argument] for argument in arguments]
            if kind == "sum":
                degree = np.maximum.reduceat(parts[0], starts[:-1])
            elif kind in ("times", "divide"):
                degree = parts[0] + parts[1] * (1 if kind == "times" else 2)
            else:
                degree = np.max(parts, axis=0) * (1 if kind in ("reference", "minus", "negate") else 2)
            degrees[nodes] = np.minimum(degree, 2)
        return degrees[self._roots]

    def _schedule(self, codes: Indices, parents: Indices, levels: Indices) -> list[_NodeBatch]:
        """The steps, each after those that give its arguments."""
        inner = np.flatnonzero(codes > CODES["variable"])
        if len(np.unique(levels[inner])) > MAX_DEPTH:
            raise InputError(_TOO_DEEP)
        keys = (levels * len(_KINDS) + codes)[inner]
        order = np.argsort(keys, kind="stable")
        children = np.argsort(parents, kind="stable")
        first = np.searchsorted(parents[children], np.arange(len(codes) + 1))
        steps = []
        for nodes in np.split(inner[order], np.flatnonzero(np.diff(keys[order])) + 1) if len(inner) else []:
            kind, counts = _KINDS[codes[nodes[0]]], first[nodes + 1] - first[nodes]
            starts = np.append(0, np.cumsum(counts))
            if kind == "reference":
                arguments = [self._roots[self._data[nodes].astype(np.intp)]]
            elif kind == "sum":
                arguments = [children[np.repeat(first[nodes] - starts[:-1], counts) + np.arange(starts[-1])]]
            else:
                arguments = [children[first[nodes] + k] for k in range(OPERATORS[kind].arity)]
            steps.append(_NodeBatch(kind, nodes, arguments, starts))
        return steps

    def _forward(self, x: Vector, *, strict: bool = False) -> Vector:
        """The value of each node. If `strict`, a failure is passed up, where 1 / (1 / 0) would hide it."""
        values = self._data.copy()
        values[self._variables[0]] = x[self._variables[2]]
        with np.errstate(all="ignore"):
            for kind, nodes, arguments, starts in self._steps:
                parts = [values[argument] for argument in arguments]
                if kind == "sum":
                    result = np.add.reduceat(parts[0], starts[:-1])
                else:
                    result = parts[0] if kind == "reference" else OPERATORS[kind].value(*parts)
                if strict:
                    failed = np.isinf(result)
                    if kind in OPERATORS and not OPERATORS[kind].lazy:
                        failed |= np.isnan(parts).any(axis=0)
                    result = np.where(failed, np.nan, result)
                values[nodes] = result
        return values if strict or np.isfinite(values).all() else self._forward(x, strict=True)

    def _chain(self, adjoints: Vector | Mask) -> Matrix:
        """The chain rule, from the derivatives of each tree by its variables and by its references."""
        nodes, trees, columns = self._variables
        D = sp.csr_array((adjoints[nodes], (trees, columns)), shape=(self.count, self._n))
        nodes, trees, columns = self._references
        if not len(nodes):
            return D
        B = sp.csr_array((adjoints[nodes], (trees, columns)), shape=(self.count, self.count))
        B.eliminate_zeros()
        return through_references(D, B)


def through_references(X: Matrix, B: Matrix) -> Matrix:
    """Solve ``D = X + BD``, where B holds references between rows that form no cycle.

    B is then nilpotent, so ``(I - B)^-1 = (I + B)(I + B^2)(I + B^4)...`` ends after a few factors.
    """
    while B.nnz:
        X, B = X + B @ X, B @ B
    return X
