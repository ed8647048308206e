"""The nonlinear parts of Pyomo's expressions as trees."""

from collections.abc import Callable
from typing import Any

from pyomo.core import expr as pyomo
from pyomo.core.expr.numvalue import is_fixed, value

from sparse_kipm.modelling.expressions import ROOT, Forest
from sparse_kipm.modelling.operators import OPERATORS

_KINDS = (
    (pyomo.SumExpression, "sum"),
    (pyomo.ProductExpression, "times"),
    (pyomo.DivisionExpression, "divide"),
    (pyomo.PowExpression, "power"),
    (pyomo.NegationExpression, "negate"),
    (pyomo.Expr_ifExpression, "if"),
    (pyomo.EqualityExpression, "=="),
)


class Terms:
    """Collects expressions in `forest`. `column` numbers a variable. A named expression becomes one tree."""

    def __init__(self, column: Callable[[Any], int]) -> None:
        self.forest, self._column = Forest(), column
        # The expressions are kept so that their ids stay theirs.
        self._named: dict[int, tuple[int, Any]] = {}

    def add(self, expression: Any) -> int:
        """Add a tree and return its number. A ValueError names an operator that cannot be taken."""
        add, tree = self.forest.add, len(self.forest.stages)
        waiting = [(expression, add("sum", ROOT))]
        while waiting:
            node, parent = waiting.pop()
            if is_constant(node) or (node.is_variable_type() and node.fixed):
                add("number", parent, float(value(node)))
            elif node.is_variable_type():
                add("variable", parent, self._column(node))
            elif id(node) in self._named:
                add("reference", parent, self._named[id(node)][0])
            elif node.is_named_expression_type():
                self._named[id(node)] = (len(self.forest.stages), node)
                waiting += [(node, parent), (node.expr, add("sum", ROOT))]
            elif (found := _operator(node)) is not None:
                parent = add(found[0], parent)
                waiting += [(argument, parent) for argument in reversed(found[1] or [0])]
            elif is_fixed(node):
                add("number", parent, float(value(node)))
            else:
                raise ValueError(f"the operator {node.getname()} is not supported")
        return tree


def is_constant(expression: Any) -> bool:
    """Whether it holds no variable, not even a fixed one."""
    return not hasattr(expression, "is_potentially_variable") or not expression.is_potentially_variable()


def _operator(node: Any) -> tuple[str, Any] | None:
    """Our name for the node's operator, and its arguments."""
    for kind, name in _KINDS:
        if isinstance(node, kind):
            return name, node.args
    if isinstance(node, pyomo.UnaryFunctionExpression) and node.getname() in OPERATORS:
        return node.getname(), node.args
    if isinstance(node, pyomo.InequalityExpression):
        return "<" if node.strict else "<=", node.args
    if isinstance(node, pyomo.RangedExpression):
        return "and", [pyomo.InequalityExpression(node.args[k : k + 2], node.strict[k]) for k in (0, 1)]
    return None
