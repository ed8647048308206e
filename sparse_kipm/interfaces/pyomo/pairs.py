"""What the constraints and the pairs of a Pyomo model mean: rows, their partners, and the partners' boxes."""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from pyomo.core.expr import EqualityExpression, InequalityExpression, RangedExpression
from pyomo.repn import generate_standard_repn

from sparse_kipm.errors import InputError
from sparse_kipm.interfaces.pyomo.expression_graph import NUMBER, PLAIN, VARIABLE, ExpressionGraph, kind_of
from sparse_kipm.interfaces.pyomo.factors import ONE, UNDEFINED, MutableFactors
from sparse_kipm.interfaces.pyomo.rows import Rows
from sparse_kipm.interfaces.pyomo.snapshot import Components
from sparse_kipm.modelling.model import EQUATION

T = TypeVar("T")
_RELATIONS = (InequalityExpression, EqualityExpression, RangedExpression)


class _Argument:
    """One argument of `complements`, as ``lower <= body - minus <= upper``. None is an absent part."""

    __slots__ = (
        "body",
        "bounds",
        "is_equation",
        "is_fixed_variable",
        "is_variable",
        "lower",
        "minus",
        "upper",
    )

    def __init__(
        self, lower: Any, body: Any, upper: Any, minus: Any = None, is_equation: bool = False
    ) -> None:
        self.lower, self.body, self.upper, self.minus, self.is_equation = (
            lower,
            body,
            upper,
            minus,
            is_equation,
        )
        self.bounds = (lower is not None) + (upper is not None)
        self.is_variable = minus is None and kind_of(body) is VARIABLE
        self.is_fixed_variable = self.is_variable and bool(body.fixed)


class Conditions:
    """The conditions of a model, for any values of its parameters."""

    def __init__(self, components: Components) -> None:
        self.graph = ExpressionGraph()
        self.factors = MutableFactors(self.graph)
        self.rows = Rows(self.graph, self.factors)
        #: For each row, its constraint or pair, and the column that it is paired with or `EQUATION`.
        self.owners: list[Any] = []
        self.partner: list[int] = []
        #: The rows of pairs that may be dropped, and then need no value.
        self.optional: list[int] = []
        #: For each paired column, the number and the factor of its lower bound and of its upper one.
        self.boxes: dict[int, tuple[float, int, float, int]] = {}
        #: The pair of each column of our own, and the pairs whose second side Pyomo's rule ignores.
        self.added: dict[int, Any] = {}
        self.ignored: list[Any] = []
        #: The questions about values whose answers shaped the rows, each with its answer.
        self.decisions: list[tuple[Callable[[], object], object]] = []

        constraints = [(constraint, constraint.expr) for constraint in components.constraints()]
        # All is scanned before the first row is built, since that needs to know which nodes are shared.
        for _, expression in constraints:
            self.graph.scan(expression)
        pairs = [(pair, *self._sides(pair)) for pair in components.pairs()]
        for constraint, expression in constraints:
            self._add_constraint(constraint, expression)
        # A pair that may be dropped must not take a variable from another.
        pairs.sort(key=lambda pair: pair[1].is_fixed_variable or pair[2].is_fixed_variable)
        for pair, first, second in pairs:
            if first.is_equation or second.is_equation:
                self._add_equation_pair(pair, *((first, second) if first.is_equation else (second, first)))
            else:
                self._add_pair(pair, first, second)

    def _decide(self, owner: Any, question: Callable[[], T]) -> T:
        try:
            answer = question()
        except UNDEFINED as error:
            raise InputError(f"{owner.name} cannot be read: {error}") from None
        self.decisions.append((question, answer))
        return answer

    def _sides(self, pair: Any) -> tuple[_Argument, _Argument]:
        # Pyomo has no public accessor for the two arguments.
        arguments = getattr(pair, "_args", None)
        if arguments is None:
            raise InputError(f"{pair.name} has no condition")
        try:
            return self._side(arguments[0]), self._side(arguments[1])
        except UNDEFINED as error:
            raise InputError(f"{pair.name} cannot be read: {error}") from None

    def _side(self, expression: Any) -> _Argument:
        is_free = self.graph.is_free
        for part in expression.args if isinstance(expression, _RELATIONS) else [expression]:
            if type(part) not in PLAIN:
                self.graph.scan(part)
        if isinstance(expression, InequalityExpression):
            left, right = expression.args
            # A fixed variable is a bound beside a free one, and the body beside a constant.
            if _is_constant(left) or not (is_free(left) or _is_constant(right)):
                return _Argument(left, right, None)
            return _Argument(0.0, right, None, minus=left) if is_free(right) else _Argument(None, left, right)
        if isinstance(expression, RangedExpression):
            lower, body, upper = expression.args
            for bound in filter(is_free, (lower, upper)):
                raise ValueError(f"the bound {bound} of a double inequality is not constant")
            return _Argument(lower, body, upper)
        if isinstance(expression, EqualityExpression):
            return _Argument(0.0, expression.args[0], 0.0, minus=expression.args[1], is_equation=True)
        if isinstance(expression, bool | np.bool_):
            raise ValueError(f"one side is the constant {expression}, since it holds no variable")
        return _Argument(None, expression, None)

    def _add_constraint(self, constraint: Any, expression: Any) -> None:
        if isinstance(expression, EqualityExpression):
            left, right = expression.args[:: -1 if _is_constant(expression.args[0]) else 1]
            self._add_row(constraint, _Argument(None, left, None, minus=right), EQUATION)
        elif not self.graph.is_free(expression):
            # `Constraint.Feasible` is such an inequality, and so is a limit on a variable that is fixed.
            if not self._decide(constraint, lambda: _holds(constraint)):
                raise InputError(f"{constraint.name} does not hold, and has no free variable")
        elif not self._decide(constraint, lambda: constraint.lb == constraint.ub):
            raise InputError(
                f"{constraint.name} is an inequality with no variable to complement it; "
                "state it in a Complementarity with its multiplier"
            )
        elif self._decide(constraint, lambda: constraint.lb is not None):
            lower, body, _ = expression.args
            self._add_row(constraint, _Argument(None, body, None, minus=lower), EQUATION)

    def _add_equation_pair(self, pair: Any, equation: _Argument, other: _Argument) -> None:
        """As everywhere in Pyomo, this is the equation alone. A free variable beside it is its partner."""
        partner = EQUATION
        if other.bounds:
            self.ignored.append(pair)
        elif other.is_fixed_variable:
            partner = self._stand_in(pair, other)
        elif self._is_available(other) and self._decide(pair, lambda: other.body.bounds == (None, None)):
            partner = self._take(pair, other.body, other)
        self._add_row(pair, equation, partner, optional=other.is_fixed_variable)

    def _add_pair(self, pair: Any, first: _Argument, second: _Argument) -> None:
        """One side is the box: a variable that no pair has yet, or else a fixed one, or else a stand-in."""
        if first.bounds + second.bounds != 2:
            first, second = self._finite(pair, first), self._finite(pair, second)
        if first.bounds + second.bounds != 2:
            raise InputError(
                f"{pair.name} has {first.bounds + second.bounds} finite bound(s), but a complementarity "
                "condition needs two: one on each side, or both on one side"
            )
        # Pyomo prefers the second side for the variable.
        box, row = (second, first) if second.bounds else (first, second)
        if row.bounds and not self._is_available(box):
            for_fixed = row.is_fixed_variable and not box.is_fixed_variable
            box, row = (row, box) if for_fixed or self._is_available(row) else (box, row)
        free = self._is_available(box)
        column = self._take(pair, box.body, box) if free else self._stand_in(pair, box)
        # The row is nonnegative at a lower bound of the variable and nonpositive at an upper one.
        sign = -1.0 if row.bounds and (row.lower is None) != (box.lower is None) else 1.0
        shift = row.upper if row.lower is None else row.lower
        self._add_row(pair, row, column, shift=shift, sign=sign, optional=not free and box.is_fixed_variable)

    def _finite(self, pair: Any, side: _Argument) -> _Argument:
        """The side without its infinite bounds."""
        ends = side.lower, side.upper
        lower, upper = self._decide(
            pair, lambda: [end is not None and math.isfinite(_now(end)) for end in ends]
        )
        return _Argument(side.lower if lower else None, side.body, side.upper if upper else None, side.minus)

    def _is_available(self, side: _Argument) -> bool:
        if not side.is_variable or side.body.fixed:
            return False
        return self.rows.column_of.get(id(side.body)) not in self.boxes

    def _take(self, pair: Any, variable: Any, box: _Argument) -> int:
        column, scaled = self.rows.column(variable), self.factors.scaled
        try:
            lower = (-math.inf, ONE) if box.lower is None else scaled(1.0, ONE, box.lower)
            upper = (math.inf, ONE) if box.upper is None else scaled(1.0, ONE, box.upper)
        except UNDEFINED as error:
            raise InputError(f"{pair.name} cannot be read: {error}") from None
        self.boxes[column] = (*lower, *upper)
        return column

    def _stand_in(self, pair: Any, side: _Argument) -> int:
        """A variable of ours, with the side's bounds and an equation that makes it the side's body."""
        column = self._take(pair, None, side)
        self.added[column] = pair
        self._add_row(pair, side, EQUATION, sign=-1.0, own_column=column)
        return column

    def _add_row(
        self,
        owner: Any,
        side: _Argument,
        partner: int,
        *,
        shift: Any = None,
        sign: float = 1.0,
        optional: bool = False,
        own_column: int | None = None,
    ) -> None:
        """Add the row ``sign * (body - minus - shift)`` of a side."""
        parts = [(sign, side.body)]
        for part in (side.minus, shift):
            if part is not None:
                parts.append((-sign, part))
        try:
            self.rows.add(parts, own_column)
        except UNDEFINED as error:
            raise InputError(f"{owner.name} cannot be evaluated: {error}") from None
        if optional:
            self.optional.append(len(self.owners))
        self.owners.append(owner)
        self.partner.append(partner)


def why_undefined(owner: Any) -> str | None:
    """What Pyomo says when it evaluates the numbers of a constraint or a pair, if that fails."""
    try:
        for side in getattr(owner, "_args", None) or [owner.expr]:
            for part in side.args if isinstance(side, _RELATIONS) else [side]:
                if part is not None:
                    _now(part)
    except RecursionError:
        return None
    except UNDEFINED as error:
        return str(error)
    return None


def _is_constant(expression: Any) -> bool:
    """Whether it holds no variable, not even a fixed one."""
    return kind_of(expression) is NUMBER or not expression.is_potentially_variable()


def _now(expression: Any) -> float:
    """The constant part of an expression. Pyomo's `value` fails on ``0 * x`` while x has no value."""
    if kind_of(expression) is NUMBER:
        return float(expression)
    return float(generate_standard_repn(expression, quadratic=False).constant)


def _holds(inequality: Any) -> bool:
    lower, body, upper = inequality.lb, _now(inequality.body), inequality.ub
    return bool((lower is None or lower <= body) and (upper is None or body <= upper))
