"""The components of a Pyomo model that make its conditions, and a record that tells if they have changed."""

import operator
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from pyomo.core import Block, Constraint, Objective, SortComponents
from pyomo.core.expr.numvalue import is_fixed
from pyomo.mpec import Complementarity

from sparse_kipm.errors import InputError
from sparse_kipm.interfaces.pyomo.expression_graph import ExpressionGraph
from sparse_kipm.interfaces.pyomo.factors import UNDEFINED

_REFUSED = ("SOSConstraint", "LogicalConstraint", "Disjunct", "Disjunction")


class Components:
    """The active components of a block and of the blocks in it. Those that we cannot solve are refused."""

    def __init__(self, block: Any) -> None:
        if not block.is_constructed():
            raise InputError(f"the model {block.name} is abstract; solve the result of its create_instance()")
        self._active: dict[type, list[Any]] = {Constraint: [], Complementarity: []}
        #: Changes when a component is renamed or moved, and with it the names in messages.
        self.naming: list[object] = [block.name]
        for inner in block.block_data_objects(active=True, descend_into=Block):
            for component in inner.component_objects(descend_into=False):
                self.naming += (id(inner), id(component), component.local_name)
                if component.active:
                    _refuse_if_unsupported(component)
                    self._active.get(component.ctype, []).append(component)

    def constraints(self) -> list[Any]:
        """The active constraints."""
        return _once(entry for component in self._active[Constraint] for entry in component.values())

    def pairs(self) -> list[Any]:
        """The active pairs, in the order in which Pyomo gives them their variables on the way to a .nl file.

        The order is part of the meaning: a variable's declared bounds join the box of the pair that gets it.
        """
        order = SortComponents.SORTED_INDICES
        return _once(pair for component in self._active[Complementarity] for pair in component.values(order))

    def statements(self) -> Iterator[Iterable[object]]:
        """The active entries and their expressions. Pyomo replaces an expression, and never edits one."""
        for ctype, components in self._active.items():
            for component in components:
                # The public iterators look up every index, which takes several times as long.
                entries = [entry for entry in component._data.values() if entry.active]
                yield entries
                if ctype is Constraint:
                    yield [entry.expr for entry in entries]
                else:
                    yield [getattr(entry, "_args", None) for entry in entries]


class Snapshot:
    """All that a translation depends on, apart from the values that it reads anew for each solve.

    That is which conditions are active, their expressions, the content of named expressions, which variables
    are fixed, and the few `decisions` that were taken on a value. Objects are compared by identity, and kept
    alive here so that no other can take their place.
    """

    def __init__(
        self,
        components: Components,
        graph: ExpressionGraph,
        decisions: list[tuple[Callable[[], object], object]],
    ) -> None:
        self._variables, self._named, self._decisions = [*graph.variables.values()], graph.named, decisions
        self._objects = self._listed(components)

    def holds(self, components: Components) -> bool:
        """Whether the model still has this structure."""
        try:
            now = self._listed(components)
            same = len(now) == len(self._objects) and all(map(operator.is_, now, self._objects))
            return same and all(decide() == outcome for decide, outcome in self._decisions)
        except UNDEFINED:
            return False  # A new translation names the cause.

    def _listed(self, components: Components) -> list[object]:
        objects: list[object] = [variable.fixed for variable in self._variables]
        objects += [named.args[0] for named in self._named]
        for part in components.statements():
            objects += part
        return objects


def _once(entries: Iterable[Any]) -> list[Any]:
    """The active entries without repeats, since a `Reference` lists those of other components again."""
    return [*{id(entry): entry for entry in entries if entry.active}.values()]


def _refuse_if_unsupported(component: Any) -> None:
    kind = component.ctype
    if kind is Objective or kind.__name__ in _REFUSED:
        for entry in (entry for entry in component.values() if entry.active):
            if kind is not Objective:
                raise InputError(f"{entry.name} is a {kind.__name__}, which is not supported")
            if not is_fixed(entry.expr):
                raise InputError(
                    f"{entry.name} is an objective, and a complementarity problem has none; deactivate it"
                )
