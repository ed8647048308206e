"""The rows of a Pyomo model as ``A[x, f(x)] + c``, for any values of its parameters.

Each row is split into a constant, linear entries and one tree of nonlinear terms. A subexpression that
several rows share is split once, as an *inner* row, and sparse products put it into the rows that use it.
"""

from collections.abc import Iterable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from pyomo.core.expr import MonomialTermExpression

from sparse_kipm.inputs.arrays import Indices, Mask, Matrix, Vector, row_indices
from sparse_kipm.interfaces.pyomo import expression_graph as kinds
from sparse_kipm.interfaces.pyomo.expression_graph import MONOMIAL, NUMBER, VARIABLE, ExpressionGraph, kind_of
from sparse_kipm.interfaces.pyomo.factors import ONE, MutableFactors, Use
from sparse_kipm.interfaces.pyomo.terms import Terms
from sparse_kipm.modelling.expressions import Expressions, through_references
from sparse_kipm.modelling.operators import times
from sparse_kipm.modelling.pruning import VariableForest

#: A node that waits to be split: it stands in a row, multiplied by a number and a factor.
_Task = tuple[Any, int, float, int]


class Values(NamedTuple):
    """The rows for the present values of the parameters. `undefined` marks those that have none."""

    A: Matrix
    c: Vector
    terms: Expressions | None
    undefined: Mask


class _Entries:
    """The entries of a sparse matrix, each a number times a factor. None may be added after `matrix`."""

    def __init__(self) -> None:
        #: The row, the column, the number and the factor of each entry, in turn.
        self.flat: list[float] = []
        self._last: tuple[Vector, Matrix] | None = None

    def matrix(self, factors: Vector, shape: tuple[int, int]) -> Matrix:
        """A new matrix. The last one is copied if none of its factors has changed."""
        rows, columns, numbers, which = self._arrays
        if self._last is None or not np.array_equal(self._last[0], factors[which]):
            with np.errstate(all="ignore"):
                data = np.where(factors[which] == 0, 0.0, times(numbers, factors[which]))
            self._last = factors[which], sp.csr_array((data, (rows, columns)), shape=shape)
            self._last[1].eliminate_zeros()
        return self._last[1].copy()

    @cached_property
    def _arrays(self) -> tuple[Indices, Indices, Vector, Indices]:
        rows, columns, numbers, which = np.array(self.flat, dtype=float).reshape(-1, 4).T
        self.flat.clear()
        return rows.astype(int), columns.astype(int), numbers.copy(), which.astype(int)


class Rows:
    """The rows and the columns collected so far, from expressions that `graph` has scanned."""

    def __init__(self, graph: ExpressionGraph, factors: MutableFactors) -> None:
        self._graph, self._factors = graph, factors
        #: The variable of each column, or None for one of our own.
        self.variables: list[Any] = []
        self.column_of: dict[int, int] = {}
        #: The model's rows among all rows, their count, and the inner row of each shared node.
        self._outer: list[int] = []
        self._count = 0
        self._inner: dict[int, int] = {}
        self._linear, self._constant, self._nonlinear, self._references = (_Entries() for _ in range(4))
        self._terms = Terms(graph, self._add_leaf)
        self._root_of: dict[int, int] = {}
        #: The node, the number and the factor of each leaf of the trees that may change.
        self._changing: list[tuple[int, float, int]] = []

    def column(self, variable: Any) -> int:
        """The column of a variable. None gets a new one."""
        column = self.column_of.get(id(variable))
        if column is None:
            column = len(self.variables)
            self.variables.append(variable)
            if variable is not None:
                self.column_of[id(variable)], self._graph.variables[id(variable)] = column, variable
        return column

    def add(self, parts: Iterable[tuple[float, Any]], own_column: int | None = None) -> None:
        """Add the sum of these multiples of expressions as a row, plus a column of our own if given."""
        row = self._new_row()
        self._outer.append(row)
        if own_column is not None:
            self._linear.flat += (row, own_column, 1.0, ONE)
        waiting: list[_Task] = []
        for number, node in parts:
            self._split(node, row, number, ONE, waiting)
            while waiting:
                self._split(*waiting.pop(), waiting)

    def values(self, factors: Vector) -> Values:
        """The rows for these values of the factors. No row may be added afterwards."""
        n, count, trees = len(self.variables), self._count, len(self._terms.forest.stages)
        blocks = [self._constant.matrix(factors, (count, 1)), self._linear.matrix(factors, (count, n))]
        terms, undefined = None, np.zeros(trees, dtype=bool)
        if trees:
            forest, numbers, which = self._forest
            with np.errstate(all="ignore"):
                terms, vanishing, undefined = forest.with_numbers(times(numbers, factors[which]))
            P = self._nonlinear.matrix(factors, (count, trees))
            P.data[vanishing[P.indices]] = 0.0
            P.eliminate_zeros()
            blocks.append(P)
        if self._inner:
            references = self._references.matrix(factors, (count, count))
            whole = through_references(sp.hstack(blocks, format="csr"), references)[self._outer]
            blocks = [whole[:, :1], whole[:, 1:]]
        A = sp.hstack(blocks[1:], format="csr") if len(blocks) > 2 else blocks[1]
        c = blocks[0].toarray()[:, 0]
        failed = np.isnan(c)
        if undefined.any() or np.isnan(A.data).any():
            failed[row_indices(A)[np.isnan(A.data) | np.append(np.zeros(n, bool), undefined)[A.indices]]] = (
                True
            )
        return Values(A, c, terms, failed)

    @cached_property
    def _forest(self) -> tuple[VariableForest, Vector, Indices]:
        nodes, numbers, which = np.array(self._changing, dtype=float).reshape(-1, 3).T
        forest = VariableForest(self._terms.forest, len(self.variables), nodes.astype(int))
        return forest, numbers, which.astype(int)

    def _new_row(self) -> int:
        self._count += 1
        return self._count - 1

    def _split(self, node: Any, row: int, number: float, factor: int, waiting: list[_Task]) -> None:
        """Add ``number * factor * node`` to a row, or leave its arguments `waiting`, the first on top."""
        kind, is_free, scaled = kind_of(node), self._graph.is_free, self._factors.scaled
        if kind is NUMBER:
            self._constant.flat += (row, 0, number * float(node), factor)
            return
        if not is_free(node):
            self._constant.flat += (row, 0, *scaled(number, factor, node))
            return
        if kind is VARIABLE:
            self._linear.flat += (row, self.column(node), number, factor)
            return
        if kind is not kinds.OTHER and id(node) in self._graph.shared:
            known = id(node) in self._inner
            inner = self._inner[id(node)] if known else self._inner.setdefault(id(node), self._new_row())
            self._references.flat += (row, inner, number, factor)
            if known:
                return
            row, number, factor = inner, 1.0, ONE
        arguments = node.args
        if kind is kinds.SUM:
            waiting += reversed(self._add_plain_terms(arguments, row, number, factor))
        elif kind is kinds.NAMED or kind is kinds.NEGATION:
            waiting.append((arguments[0], row, number if kind is kinds.NAMED else -number, factor))
        elif kind in (MONOMIAL, kinds.PRODUCT) and not is_free(arguments[0]):
            waiting.append((arguments[1], row, *scaled(number, factor, arguments[0])))
        elif kind in (kinds.PRODUCT, kinds.DIVISION) and not is_free(arguments[1]):
            use = Use.TIMES if kind is kinds.PRODUCT else Use.DIVIDED
            waiting.append((arguments[0], row, *scaled(number, factor, arguments[1], use)))
        elif kind is kinds.CHOICE and not is_free(arguments[0]):
            for branch, use in ((arguments[2], Use.UNLESS), (arguments[1], Use.IF)):
                waiting.append((branch, row, *scaled(number, factor, arguments[0], use)))
        else:
            self._add_nonlinear(node, row, number, factor)

    def _add_plain_terms(self, terms: Any, row: int, number: float, factor: int) -> list[_Task]:
        """Add the terms of a sum that are numbers or multiples of free variables, and return the others."""
        flat, column_of, others, plain_types = self._linear.flat, self.column_of, [], kinds.PLAIN
        for term in terms:
            coefficient, variable = term.args if type(term) is MonomialTermExpression else (1.0, term)
            # Only a free variable has a column, so most terms need no further test.
            column = column_of.get(id(variable))
            if type(coefficient) not in plain_types or not coefficient:
                others.append((term, row, number, factor))
            elif column is not None:
                flat += (row, column, number * coefficient, factor)
            elif type(term) in plain_types:
                self._constant.flat += (row, 0, number * term, factor)
            elif kind_of(variable) is VARIABLE and not variable.fixed:
                flat += (row, self.column(variable), number * coefficient, factor)
            else:
                others.append((term, row, number, factor))
        return others

    def _add_nonlinear(self, node: Any, row: int, number: float, factor: int) -> None:
        if row not in self._root_of:
            tree, self._root_of[row] = self._terms.new_tree()
            self._nonlinear.flat += (row, tree, 1.0, ONE)
        parent = self._root_of[row]
        if (number, factor) != (1.0, ONE):
            parent = self._terms.forest.add("times", parent)
            self._add_number(number, factor, parent)
        self._terms.add(node, parent)

    def _add_leaf(self, node: Any, parent: int) -> bool:
        kind = kind_of(node)
        if kind is NUMBER:
            self._terms.forest.add("number", parent, float(node))
        elif not self._graph.is_free(node):
            self._add_number(*self._factors.scaled(1.0, ONE, node), parent)
        elif kind is VARIABLE:
            self._terms.forest.add("variable", parent, self.column(node))
        else:
            return False
        return True

    def _add_number(self, number: float, factor: int, parent: int) -> None:
        node = self._terms.forest.add("number", parent, number)
        if factor != ONE:
            self._changing.append((node, number, factor))
