"""One pass over Pyomo's expressions that finds which nodes hold a free variable, and which are shared.

Pyomo's own `is_fixed` and `generate_standard_repn` walk a shared node once for each path that leads to it,
which takes exponential time in nested price indices. Here every node is visited once.
"""

from enum import IntEnum
from typing import Any

import numpy as np
from pyomo.core import expr as pyomo


class Kind(IntEnum):
    """What a node is, as far as the linear structure of a row goes. The first three are leaves."""

    NUMBER = 0
    PARAMETER = 1
    VARIABLE = 2
    MONOMIAL = 3
    NAMED = 4
    SUM = 5
    NEGATION = 6
    PRODUCT = 7
    DIVISION = 8
    CHOICE = 9
    OTHER = 10


# Looking a member up in its class would take a third of the time of the loops over all nodes.
NUMBER, PARAMETER, VARIABLE, MONOMIAL, NAMED, SUM, NEGATION, PRODUCT, DIVISION, CHOICE, OTHER = Kind

_CLASSES = (
    (pyomo.MonomialTermExpression, MONOMIAL),
    (pyomo.SumExpression, SUM),
    (pyomo.NegationExpression, NEGATION),
    (pyomo.ProductExpression, PRODUCT),
    (pyomo.DivisionExpression, DIVISION),
    (pyomo.Expr_ifExpression, CHOICE),
)
PLAIN = frozenset({float, int, np.float64})
#: The kind of each class that has been met.
KINDS: dict[type, Kind] = {}


def kind_of(node: Any) -> Kind:
    """The kind of a node, which its class decides."""
    try:
        return KINDS[type(node)]
    except KeyError:
        return KINDS.setdefault(type(node), _classify(node))


def _classify(node: Any) -> Kind:
    if not hasattr(node, "is_expression_type"):
        return NUMBER
    if node.is_variable_type():
        return VARIABLE
    if node.is_named_expression_type():
        return NAMED
    if not node.is_expression_type():
        return PARAMETER
    return next((kind for base, kind in _CLASSES if isinstance(node, base)), OTHER)


def is_zero_term(monomial: Any) -> bool:
    """Whether it is ``0 * x``, which Pyomo counts as fixed although x is free and may have no value."""
    coefficient = monomial.args[0]
    return kind_of(coefficient) is NUMBER and bool(coefficient == 0)


class ExpressionGraph:
    """The expressions scanned so far. Nodes are known by their ids, so the caller keeps the roots alive."""

    def __init__(self) -> None:
        #: The variables whose being fixed or free has mattered, by their ids. Rows and factors add theirs.
        self.variables: dict[int, Any] = {}
        #: The named expressions, whose content the user may replace.
        self.named: list[Any] = []
        #: The ids of the operators that have more than one parent.
        self.shared: set[int] = set()
        self._free: dict[int, bool] = {}

    def scan(self, root: Any) -> None:
        """Visit the nodes below `root` that are new, children before their parent."""
        if kind_of(root) is VARIABLE:
            self.variables[id(root)] = root
            return
        known, variables, monomial = self._free, self.variables, pyomo.MonomialTermExpression
        path: list[tuple[Any, Any, bool]] = []
        node, arguments, free = None, iter((root,)), False
        while True:
            for argument in arguments:
                # The commonest node is as cheap to visit again as to remember.
                if type(argument) is monomial and type((factors := argument.args)[0]) in PLAIN:
                    if free:
                        continue
                    coefficient, argument = factors
                    kind = VARIABLE if coefficient else NUMBER
                else:
                    kind = kind_of(argument)
                if kind is VARIABLE:
                    variables[id(argument)] = argument
                    free = free or not argument.fixed
                elif kind < VARIABLE or (kind is MONOMIAL and is_zero_term(argument)):
                    continue
                elif id(argument) in known:
                    self.shared.add(id(argument))
                    free = free or known[id(argument)]
                else:
                    if kind is NAMED:
                        self.named.append(argument)
                    path.append((node, arguments, free))
                    node, arguments, free = argument, iter(argument.args), False
                    break
            else:
                if not path:
                    return
                known[id(node)] = free
                node, arguments, earlier = path.pop()
                free = free or earlier

    def is_free(self, node: Any) -> bool:
        """Whether a node holds a variable that is not fixed. An operator that was not scanned may."""
        kind = kind_of(node)
        if kind is MONOMIAL:
            return not (node.args[1].fixed or is_zero_term(node))
        if kind is VARIABLE:
            return not node.fixed
        return kind > VARIABLE and self._free.get(id(node), True)

    def forget(self) -> None:
        """Free the tables of all nodes, which only the building of rows needs."""
        self._free.clear()
        self.shared.clear()
