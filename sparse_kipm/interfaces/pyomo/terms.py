"""Pyomo's expressions as the trees of a `Forest`."""

from collections.abc import Callable
from typing import Any

from pyomo.core import expr as pyomo

from sparse_kipm.interfaces.pyomo.expression_graph import NAMED, ExpressionGraph, kind_of
from sparse_kipm.modelling.expressions import ROOT, Forest
from sparse_kipm.modelling.operators import OPERATORS

_NAMES = (
    (pyomo.SumExpression, "sum"),
    (pyomo.ProductExpression, "times"),
    (pyomo.DivisionExpression, "divide"),
    (pyomo.PowExpression, "power"),
    (pyomo.NegationExpression, "negate"),
    (pyomo.Expr_ifExpression, "if"),
    (pyomo.EqualityExpression, "=="),
)
_NAME_OF_CLASS: dict[type, str | None] = {}


class Terms:
    """Collects scanned expressions in `forest`. A shared node becomes one tree, to which the others refer.

    ``add_leaf(node, parent)`` adds the node to the forest and returns True if it is to be a leaf.
    """

    def __init__(self, graph: ExpressionGraph, add_leaf: Callable[[Any, int], bool]) -> None:
        self.forest, self._shared, self._add_leaf = Forest(), graph.shared, add_leaf
        self._tree_of: dict[int, int] = {}

    def new_tree(self) -> tuple[int, int]:
        """Begin a tree that sums what is added to it. Returns its number and its root."""
        return len(self.forest.stages), self.forest.add("sum", ROOT)

    def add(self, expression: Any, parent: int) -> None:
        """Add an expression below the node `parent`. A ValueError names an operator that cannot be taken."""
        add, add_leaf, shared, tree_of = self.forest.add, self._add_leaf, self._shared, self._tree_of
        waiting = [(expression, parent)]
        while waiting:
            node, parent = waiting.pop()
            if add_leaf(node, parent):
                continue
            if id(node) in tree_of:
                add("reference", parent, tree_of[id(node)])
                continue
            if id(node) in shared:
                # The reference is added when the node comes up again, after its tree is complete.
                waiting.append((node, parent))
                tree_of[id(node)], parent = self.new_tree()
            if kind_of(node) is NAMED:
                waiting.append((node.args[0], parent))
            elif (found := operator_of(node)) is not None:
                parent = add(found[0], parent)
                waiting += [(argument, parent) for argument in reversed(found[1] or [0])]
            else:
                raise ValueError(f"the operator {node.getname()} is not supported")


def operator_of(node: Any) -> tuple[str, Any] | None:
    """Our name for the node's operator and its arguments, or None if we have no such operator."""
    if type(node) not in _NAME_OF_CLASS:
        _NAME_OF_CLASS[type(node)] = next((name for base, name in _NAMES if isinstance(node, base)), None)
    if name := _NAME_OF_CLASS[type(node)]:
        return name, node.args
    if isinstance(node, pyomo.UnaryFunctionExpression) and node.getname() in OPERATORS:
        return node.getname(), node.args
    if isinstance(node, pyomo.InequalityExpression):
        return "<" if node.strict else "<=", node.args
    if isinstance(node, pyomo.RangedExpression):
        return "and", [pyomo.InequalityExpression(node.args[k : k + 2], node.strict[k]) for k in (0, 1)]
    return None
