"""The numbers of a model that may change between solves, and their values now.

Every coefficient, constant and bound of a translated model is a literal number times a *factor*. A factor is
a product of *fixed expressions*: those that hold only mutable parameters, fixed variables and numbers.
All of them are evaluated together by numpy, so that new values need no walk through Pyomo's expressions.
"""

import math
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np

from sparse_kipm.inputs.arrays import Indices, Vector
from sparse_kipm.interfaces.pyomo.expression_graph import (
    MONOMIAL,
    NAMED,
    NUMBER,
    VARIABLE,
    ExpressionGraph,
    is_zero_term,
    kind_of,
)
from sparse_kipm.interfaces.pyomo.terms import Terms, operator_of
from sparse_kipm.modelling.expressions import Expressions
from sparse_kipm.modelling.operators import times

#: The factor that is always 1.
ONE = 0
#: What Pyomo raises for an expression that has no real value.
UNDEFINED = (ValueError, ArithmeticError, TypeError, AttributeError)


class Use(IntEnum):
    """How the value v of a fixed expression enters a product."""

    TIMES = 0
    DIVIDED = 1
    #: 1 if v is true and otherwise 0, for the first branch of an `Expr_if`.
    IF = 2
    UNLESS = 3


_IF = Use.IF


class MutableFactors:
    """The factors of one model. None may be added after the first call of `values`."""

    def __init__(self, graph: ExpressionGraph) -> None:
        self._terms, self._variables = Terms(graph, self._add_leaf), graph.variables
        #: The fixed expressions, and the place of each in that list by its id.
        self._expressions: list[Any] = []
        self._place_of: dict[int, int] = {}
        #: The places of the expressions that Pyomo evaluates, and the tree of each of the others.
        self._leaves: list[int] = []
        self._trees: dict[int, int] = {}
        #: Each factor is (an earlier factor, the place of an expression, its use).
        self._factor_of: dict[tuple[int, int, int], int] = {}
        self._lengths = [0]

    def scaled(self, number: float, factor: int, fixed: Any, use: Use = Use.TIMES) -> tuple[float, int]:
        """``number * factor`` with a further fixed expression, again as a number and a factor."""
        if kind_of(fixed) is NUMBER and use < _IF:
            return (number / float(fixed) if use else number * float(fixed)), factor
        key = (factor, self._place(fixed), use)
        if key not in self._factor_of:
            self._factor_of[key] = len(self._lengths)
            self._lengths.append(self._lengths[factor] + 1)
        return number, self._factor_of[key]

    def values(self) -> Vector:
        """The present value of each factor; NaN where it has none. After a zero, nothing need have one."""
        fixed, factors = self._fixed_values(), np.ones(len(self._lengths))
        with np.errstate(all="ignore"):
            for chosen, earlier, places, uses in self._products:
                v = fixed[places]
                truth = np.abs(np.sign(v))
                operands = np.choose(uses, [v, np.where(v == 0, np.nan, 1 / v), truth, 1 - truth])
                factors[chosen] = times(factors[earlier], operands)
        return factors

    def _place(self, fixed: Any) -> int:
        if id(fixed) not in self._place_of:
            place = self._place_of[id(fixed)] = len(self._expressions)
            self._expressions.append(fixed)
            if kind_of(fixed) is VARIABLE:
                self._variables[id(fixed)] = fixed
            if _is_leaf(fixed):
                self._leaves.append(place)
            else:
                self._trees[place], root = self._terms.new_tree()
                self._terms.add(fixed, root)
        return self._place_of[id(fixed)]

    def _add_leaf(self, node: Any, parent: int) -> bool:
        kind = kind_of(node)
        if kind is NUMBER or (kind is MONOMIAL and is_zero_term(node)):
            self._terms.forest.add("number", parent, float(node) if kind is NUMBER else 0.0)
        elif _is_leaf(node):
            self._terms.forest.add("variable", parent, self._place(node))
        else:
            return False
        return True

    def _fixed_values(self) -> Vector:
        expressions, values = self._expressions, np.zeros(len(self._expressions))
        try:
            values[self._leaves] = [expressions[place]() for place in self._leaves]
        except UNDEFINED:
            values[self._leaves] = [_evaluated(expressions[place]) for place in self._leaves]
        if self._trees:
            places, trees, forest = self._compiled
            values[places] = forest.values(values)[trees]
            # The forest gives NaN for an infinity too, which is a proper value for a bound or a capacity.
            for place in places[np.isnan(values[places])].tolist():
                values[place] = _evaluated(expressions[place])
        return values

    @cached_property
    def _compiled(self) -> tuple[Indices, Indices, Expressions]:
        places, trees = np.array([*self._trees.items()]).T
        return places, trees, Expressions(self._terms.forest, len(self._expressions))

    @cached_property
    def _products(self) -> list[Indices]:
        """The factors and their three parts as four rows, for each length of product in turn."""
        table = np.array([(factor, *key) for key, factor in self._factor_of.items()], dtype=int).reshape(
            -1, 4
        )
        lengths = np.array(self._lengths[1:])
        order = np.argsort(lengths, kind="stable")
        return [part.T for part in np.split(table[order], np.flatnonzero(np.diff(lengths[order])) + 1)]


def _is_leaf(fixed: Any) -> bool:
    """Pyomo evaluates parameters, variables, and operators that we lack, such as `floor`."""
    return kind_of(fixed) is not NAMED and operator_of(fixed) is None


def _evaluated(fixed: Any) -> float:
    try:
        return float(fixed if kind_of(fixed) is NUMBER else fixed())
    except UNDEFINED:
        return math.nan
