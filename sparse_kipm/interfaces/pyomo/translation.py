"""Translate a Pyomo model once, and read its numbers anew for each solve."""

from collections.abc import Callable
from functools import cache
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
from pyomo.common.gc_manager import PauseGC

from sparse_kipm.errors import InputError
from sparse_kipm.inputs.arrays import Indices, Mask, Vector
from sparse_kipm.interfaces.pyomo.factors import UNDEFINED
from sparse_kipm.interfaces.pyomo.pairs import Conditions, why_undefined
from sparse_kipm.interfaces.pyomo.rows import Values
from sparse_kipm.interfaces.pyomo.snapshot import Components, Snapshot
from sparse_kipm.modelling.matching import Pairing
from sparse_kipm.modelling.model import AlgebraicModel

#: The attribute of a block that keeps its translation. A table of our own would keep the block alive, since
#: the rules of its components often refer to it.
_KEPT = "_sparse_kipm_translation"
_PLAIN_NUMBERS = frozenset({float, int, type(None)})


class Translation(NamedTuple):
    """A model, the variable of each column (None for ours), the component of each row, and warnings."""

    model: AlgebraicModel
    variables: list[Any]
    owners: list[Any]
    warnings: list[str]
    template: "Template"


def translate(block: Any) -> Translation:
    """Read the active `Complementarity` components and equations of `block`.

    The expressions are walked only if the structure of the block has changed since the last call.
    """
    # The collector would search the whole model again and again, while nothing here makes garbage.
    with PauseGC():
        components, kept = Components(block), vars(block).get(_KEPT)
        if kept is None or not kept.structure.holds(components):
            vars(block).pop(_KEPT, None)
            kept = vars(block)[_KEPT] = Template(components)
        translation: Translation = kept.filled(components)
    return translation


class Template:
    """A translated model without the values of its parameters, of its bounds and of its variables."""

    def __init__(self, components: Components) -> None:
        conditions = Conditions(components)
        self.structure = Snapshot(components, conditions.graph, conditions.decisions)
        #: How the equations were paired in the last solve, if that succeeded.
        self.pairing: Pairing | None = None
        self._rows, self._factors = conditions.rows, conditions.factors
        self._owners, self._added = conditions.owners, conditions.added
        self._partner = np.array(conditions.partner, dtype=int)
        self._optional = np.array(conditions.optional, dtype=int)
        self._paired = np.array([*conditions.boxes], dtype=int)
        boxes = np.array([*conditions.boxes.values()], dtype=float).reshape(-1, 4).T
        self._box_numbers, self._box_factors = boxes[::2].copy(), boxes[1::2].astype(int)
        self._own = np.array([variable is None for variable in self._rows.variables], dtype=bool)
        self._naming: list[object] = []
        self._warnings = [
            f"{pair.name} complements an equation, so Pyomo's rule ignores its other side "
            f"({len(conditions.ignored)} such condition(s)); "
            "write F >= 0 if the variable may rest on its bound"
            for pair in conditions.ignored[:1]
        ]
        conditions.graph.forget()

    def __reduce__(self) -> tuple[Callable[[], None], tuple[()]]:
        """A clone or a pickle of the model gets None in place of this, and opens without our package."""
        return type(None), ()

    def filled(self, components: Components) -> Translation:
        """The model with the values that the block has now."""
        if components.naming != self._naming:
            self._naming = components.naming
            self._row_name, self._column_name = cache(self._name_of_row), cache(self._name_of_column)
        factors = self._factors.values()
        values, boxes = self._rows.values(factors), self._box_numbers * factors[self._box_factors]
        self._require_defined(values, boxes)
        used = self._used_columns(values)
        columns, n = np.flatnonzero(used), np.count_nonzero(used)
        A, terms, partner, variables = values.A, values.terms, self._partner, self._rows.variables
        place = np.maximum(np.cumsum(used) - 1, 0)
        if n < len(used):
            A = A[:, np.append(columns, np.arange(len(used), A.shape[1]))]
            terms = None if terms is None or not n else terms.renumbered(place, int(n))
            partner = np.where(partner < 0, partner, place[np.maximum(partner, 0)])
            variables = [variables[j] for j in columns.tolist()]
        lb, ub, start = np.full(n, -np.inf), np.full(n, np.inf), np.full(n, np.nan)
        theirs = ~self._own[columns]
        lb[theirs], ub[theirs], start[theirs] = _declared([v for v in variables if v is not None])
        paired, name = place[self._paired], self._column_name
        lb[paired], ub[paired] = np.maximum(lb[paired], boxes[0]), np.minimum(ub[paired], boxes[1])
        model = AlgebraicModel(
            A=A if terms is not None or A.shape[1] == n else A[:, :n],
            terms=terms,
            c=values.c,
            partner=partner,
            lb=lb,
            ub=ub,
            start=start,
            variable_name=name if n == len(used) else lambda j: name(int(columns[j])),
            row_name=self._row_name,
        )
        return Translation(model, variables, self._owners, self._warnings, self)

    def _used_columns(self, values: Values) -> Mask:
        """A variable in no pair whose coefficients are all zero now is no part of the model."""
        n = len(self._own)
        used = np.zeros(values.A.shape[1], dtype=bool)
        used[values.A.indices] = used[self._paired] = True
        if values.terms is not None and not used[:n].all():
            used[values.terms.pattern[np.flatnonzero(used[n:])].indices] = True
        return used[:n]

    def _require_defined(self, values: Values, boxes: Vector) -> None:
        failed = values.undefined.copy()
        values.c[self._optional[failed[self._optional]]] = np.nan
        failed[self._optional] = False
        failed |= np.isin(self._partner, self._paired[np.isnan(boxes).any(axis=0)])
        for row in np.flatnonzero(failed)[:1]:
            owner = self._owners[row]
            if cause := why_undefined(owner):
                raise InputError(f"{owner.name} cannot be evaluated: {cause}")
            raise InputError(f"{owner.name} has a coefficient, a constant or a bound that is undefined")

    def _name_of_row(self, row: int) -> str:
        return str(self._owners[row].name)

    def _name_of_column(self, column: int) -> str:
        variable = self._rows.variables[column]
        return f"{self._added[column].name}.v" if variable is None else str(variable.name)


def _declared(variables: list[Any]) -> tuple[Vector, Vector, Vector]:
    """The bounds of the variables and their values, with NaN for none.

    The property `bounds` asks the domain once for each variable, which would dominate a second solve.
    """
    domains = [variable.domain for variable in variables]
    ids = np.fromiter(map(id, domains), dtype=np.uint64, count=len(domains))
    first: Indices
    _, first, which = np.unique(ids, return_index=True, return_inverse=True)
    for j in np.sort(first).tolist():
        if not variables[j].is_continuous():
            raise InputError(f"{variables[j].name} is an integer variable; fix it or relax its domain")
    # numpy stores None as NaN, which fmax and fmin pass over.
    ends = np.array([domains[j].bounds() for j in first.tolist()], dtype=float).reshape(-1, 2)[which]
    lb = np.fmax(np.fmax(_bounds(variables, "_lb"), ends[:, 0]), -np.inf)
    ub = np.fmin(np.fmin(_bounds(variables, "_ub"), ends[:, 1]), np.inf)
    return lb, ub, np.array([variable.value for variable in variables], dtype=float)


def _bounds(variables: list[Any], attribute: str) -> Vector:
    bounds = [*map(attrgetter(attribute), variables)]
    if not _PLAIN_NUMBERS.issuperset(map(type, bounds)):
        for j, bound in enumerate(bounds):
            try:
                bounds[j] = float(bound()) if callable(bound) else bound
            except UNDEFINED as error:
                raise InputError(f"a bound of {variables[j].name} cannot be evaluated: {error}") from None
    return np.array(bounds, dtype=float)
