"""Translate a Pyomo model, without changing it."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from pyomo.core import Block, Constraint, Objective, SortComponents
from pyomo.core.expr import EqualityExpression, InequalityExpression, RangedExpression
from pyomo.core.expr.numvalue import is_fixed
from pyomo.mpec import Complementarity
from pyomo.repn import generate_standard_repn

from sparse_kipm.errors import InputError
from sparse_kipm.interfaces.pyomo.terms import Terms, is_constant
from sparse_kipm.modelling.expressions import Expressions
from sparse_kipm.modelling.model import EQUATION, Model, with_terms

_REFUSED = ("SOSConstraint", "LogicalConstraint", "Disjunct", "Disjunction")


class _Side(NamedTuple):
    """One argument of `complements`, as ``lower <= body <= upper``. A bound may be infinite."""

    lower: float | None
    body: Any
    upper: float | None
    is_equation: bool = False

    @property
    def bounds(self) -> int:
        return (self.lower is not None) + (self.upper is not None)

    @property
    def box(self) -> tuple[float, float]:
        return -math.inf if self.lower is None else self.lower, math.inf if self.upper is None else self.upper

    def finite(self) -> "_Side":
        lower, upper = (bound if math.isfinite(bound) else None for bound in self.box)
        return self._replace(lower=lower, upper=upper)

    @property
    def is_fixed_variable(self) -> bool:
        return self.is_variable and bool(self.body.fixed)

    @property
    def is_variable(self) -> bool:
        return hasattr(self.body, "is_variable_type") and bool(self.body.is_variable_type())


class Translation(NamedTuple):
    """A model, the variable of each column (None for ours), the component of each row, and warnings."""

    model: Model
    variables: list[Any]
    owners: list[Any]
    warnings: list[str]


def translate(block: Any) -> Translation:
    """Read the active `Complementarity` components and equations of `block`."""
    _refuse_other_components(block)
    builder = _Builder()
    for constraint in block.component_data_objects(Constraint, active=True, descend_into=Block):
        builder.add_constraint(constraint)
    pairs = [(pair, *_sides(pair)) for pair in _pairs(block)]
    # A pair that may be dropped must not take a variable from another.
    for pair, first, second in sorted(pairs, key=lambda p: p[1].is_fixed_variable or p[2].is_fixed_variable):
        if first.is_equation or second.is_equation:
            builder.add_equation_pair(pair, *((first, second) if first.is_equation else (second, first)))
            continue
        if first.bounds + second.bounds != 2:
            first, second = first.finite(), second.finite()
        if first.bounds + second.bounds != 2:
            raise InputError(
                f"{pair.name} has {first.bounds + second.bounds} finite bound(s), but a complementarity "
                "condition needs two: one on each side, or both on one side"
            )
        readings = [(second, first), (first, second)]
        builder.add_pair(pair, [reading for reading in readings if reading[0].bounds])
    return builder.finish()


def _pairs(block: Any) -> Iterator[Any]:
    """The active pairs in the order in which Pyomo, on the way to a .nl file, gives them their variables.

    A variable's declared bounds join the box of the pair that gets it, so the order is part of the meaning.
    """
    for component in block.component_objects(Complementarity, active=True, descend_into=Block):
        yield from (pair for pair in component.values(SortComponents.SORTED_INDICES) if pair.active)


def _refuse_other_components(block: Any) -> None:
    if not block.is_constructed():
        raise InputError(f"the model {block.name} is abstract; solve the result of its create_instance()")
    for kind in block.collect_ctypes(active=True, descend_into=True):
        if kind.__name__ in _REFUSED:
            for component in block.component_data_objects(kind, active=True):
                raise InputError(f"{component.name} is a {kind.__name__}, which is not supported")
    for objective in block.component_data_objects(Objective, active=True):
        if not is_fixed(objective.expr):
            raise InputError(
                f"{objective.name} is an objective, and a complementarity problem has none; deactivate it"
            )


def _sides(pair: Any) -> tuple[_Side, _Side]:
    # Pyomo has no public accessor for the two arguments.
    arguments = getattr(pair, "_args", None)
    if arguments is None:
        raise InputError(f"{pair.name} has no condition")
    try:
        return _side(arguments[0]), _side(arguments[1])
    except (ValueError, ArithmeticError, TypeError) as error:
        raise InputError(f"{pair.name} cannot be read: {error}") from None


def _side(expression: Any) -> _Side:
    if isinstance(expression, InequalityExpression):
        left, right = expression.args
        # A fixed variable is a bound beside a free one, and the body beside a constant.
        if is_constant(left) or (is_fixed(left) and not is_constant(right)):
            return _Side(_value(left), right, None)
        if is_fixed(right):
            return _Side(None, left, _value(right))
        return _Side(0.0, right - left, None)
    if isinstance(expression, RangedExpression):
        lower, body, upper = expression.args
        return _Side(_bound(lower), body, _bound(upper))
    if isinstance(expression, EqualityExpression):
        return _Side(0.0, expression.args[0] - expression.args[1], 0.0, is_equation=True)
    if isinstance(expression, bool | np.bool_):
        raise ValueError(f"one side is the constant {expression}, since it holds no variable")
    return _Side(None, expression, None)


def _value(expression: Any) -> float:
    """Pyomo's `value` fails on ``0 * x`` while x has no value, although `is_fixed` holds."""
    if isinstance(expression, int | float):
        return expression
    return float(generate_standard_repn(expression, quadratic=False).constant)


def _bound(expression: Any) -> float | None:
    if expression is None:
        return None
    if not is_fixed(expression):
        raise ValueError(f"the bound {expression} of a double inequality is not constant")
    return _value(expression)


class _Builder:
    """The rows and columns collected so far."""

    def __init__(self) -> None:
        self.column_of: dict[int, int] = {}
        self.variables: list[Any] = []
        self.added: dict[int, Any] = {}
        self.boxes: dict[int, tuple[float, float]] = {}
        self.owners: list[Any] = []
        self.partner: list[int] = []
        self.constants: list[float] = []
        self.coefficients: list[float] = []
        self.columns: list[int] = []
        self.row_ends = [0]
        self.ignored: list[Any] = []
        self.terms = Terms(self._column)
        #: For each nonlinear row, its tree and that tree's sign.
        self.trees: dict[int, tuple[int, float]] = {}

    def add_constraint(self, constraint: Any) -> None:
        try:
            lower, upper = constraint.lb, constraint.ub
        except (ValueError, ArithmeticError) as error:
            raise InputError(f"{constraint.name} cannot be read: {error}") from None
        if lower != upper:
            raise InputError(
                f"{constraint.name} is an inequality with no variable to complement it; "
                "state it in a Complementarity with its multiplier"
            )
        if lower is not None:
            self._add_row(constraint, constraint.body, EQUATION, shift=lower)

    def add_equation_pair(self, pair: Any, equation: _Side, other: _Side) -> None:
        """As everywhere in Pyomo, this is the equation alone. A free variable beside it is its partner."""
        partner = EQUATION
        if other.bounds:
            self.ignored.append(pair)
        elif other.is_fixed_variable:
            partner = self._stand_in(pair, other)
        elif self._is_available(other) and other.body.bounds == (None, None):
            partner = self._take(other.body, other)
        self._add_row(pair, equation.body, partner, optional=other.is_fixed_variable)

    def add_pair(self, pair: Any, readings: list[tuple[_Side, _Side]]) -> None:
        """Add the first of the readings (variable's side, row's side) whose variable is to be had."""
        free = [reading for reading in readings if self._is_available(reading[0])]
        fixed = [reading for reading in readings if reading[0].is_fixed_variable]
        box, row = (free or fixed or readings)[0]
        column = self._take(box.body, box) if free else self._stand_in(pair, box)
        # The row is nonnegative at a lower bound of the variable and nonpositive at an upper one.
        sign = -1.0 if row.bounds and (row.lower is None) != (box.lower is None) else 1.0
        shift = (row.upper if row.lower is None else row.lower) or 0.0
        self._add_row(pair, row.body, column, shift=shift, sign=sign, optional=box.is_fixed_variable)

    def finish(self) -> Translation:
        n = len(self.variables)
        lb, ub, start = np.full(n, -np.inf), np.full(n, np.inf), np.full(n, np.nan)
        for j, variable in enumerate(self.variables):
            if variable is not None:
                if not variable.is_continuous():
                    raise InputError(f"{variable.name} is an integer variable; fix it or relax its domain")
                # numpy stores None as NaN, which fmax and fmin pass over.
                lb[j], ub[j] = variable.bounds
                start[j] = variable.value
        boxes = np.tile([-np.inf, np.inf], (n, 1))
        boxes[list(self.boxes)] = np.reshape(list(self.boxes.values()), (-1, 2))
        owners, variables, added = self.owners, self.variables, self.added
        entries = np.array(self.coefficients, dtype=float), np.array(self.columns, dtype=int), self.row_ends
        A, terms = sp.csr_array(entries, shape=(len(owners), n)), None
        if self.trees:
            terms, (trees, signs) = Expressions(self.terms.forest, n), zip(*self.trees.values(), strict=True)
            A = with_terms(A, list(self.trees), list(trees), np.array(signs), terms.count)
        model = Model(
            A=A,
            terms=terms,
            c=np.array(self.constants, dtype=float),
            partner=np.array(self.partner, dtype=int),
            lb=np.fmax(lb, boxes[:, 0]),
            ub=np.fmin(ub, boxes[:, 1]),
            start=start,
            variable_name=lambda j: f"{added[j].name}.v" if j in added else str(variables[j].name),
            row_name=lambda i: str(owners[i].name),
        )
        warnings = [
            f"{pair.name} complements an equation, so Pyomo's rule ignores its other side "
            f"({len(self.ignored)} such condition(s)); write F >= 0 if the variable may rest on its bound"
            for pair in self.ignored[:1]
        ]
        return Translation(model, variables, owners, warnings)

    def _column(self, variable: Any) -> int:
        column = self.column_of.get(id(variable))
        if column is None:
            column = self.column_of[id(variable)] = len(self.variables)
            self.variables.append(variable)
        return column

    def _is_available(self, side: _Side) -> bool:
        return (
            side.is_variable and not side.body.fixed and self.column_of.get(id(side.body)) not in self.boxes
        )

    def _take(self, variable: Any, box: _Side) -> int:
        column = self._column(variable)
        self.boxes[column] = box.box
        return column

    def _stand_in(self, pair: Any, side: _Side) -> int:
        """A variable of ours, with the side's bounds and an equation that makes it the side's body."""
        column = len(self.variables)
        self.variables.append(None)
        self.added[column], self.boxes[column] = pair, side.box
        self._add_row(pair, side.body, EQUATION, sign=-1.0)
        self.columns.append(column)
        self.coefficients.append(1.0)
        self.row_ends[-1] += 1
        return column

    def _add_row(
        self,
        owner: Any,
        body: Any,
        partner: int,
        *,
        shift: float = 0.0,
        sign: float = 1.0,
        optional: bool = False,
    ) -> None:
        """Add the row ``sign * (body - shift)``. An `optional` one may be dropped, and needs no value."""
        try:
            constant, coefficients, variables, rest = _parts(body)
            if rest is not None:
                self.trees[len(self.owners)] = (self.terms.add(rest), sign)
        except (ValueError, ArithmeticError, TypeError, AttributeError) as error:
            if not (optional and isinstance(error, ArithmeticError)):
                raise InputError(f"{owner.name} cannot be evaluated: {error}") from None
            constant, coefficients, variables = math.nan, [], []
        self.constants.append(sign * (constant - shift))
        self.coefficients.extend([sign * a for a in coefficients])
        self.columns.extend(map(self._column, variables))
        self.row_ends.append(len(self.columns))
        self.owners.append(owner)
        self.partner.append(partner)


def _parts(body: Any) -> tuple[float, list[float], Any, Any]:
    """The constant, the coefficients, their variables, and the nonlinear rest or None."""
    try:
        parts = generate_standard_repn(body, quadratic=False)
    except RecursionError:
        return 0.0, [], [], body
    return (
        float(parts.constant),
        list(map(float, parts.linear_coefs)),
        parts.linear_vars,
        parts.nonlinear_expr,
    )
