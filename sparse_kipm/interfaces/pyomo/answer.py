"""A solved Pyomo model, as both of Pyomo's solver interfaces need it."""

import logging
from collections.abc import Iterator, Mapping
from typing import Any

from pyomo.core.base.block import BlockData
from pyomo.core.base.suffix import active_import_suffix_generator
from pyomo.core.staleflag import StaleFlagManager

from sparse_kipm import __version__
from sparse_kipm.errors import InputError
from sparse_kipm.interfaces.modelling import ModelSolver
from sparse_kipm.interfaces.pyomo.translation import translate
from sparse_kipm.modelling.reduction import make_square

NAME = "sparse_kipm"
VERSION = tuple(int(part) for part in __version__.split(".")[:3] if part.isdigit())
_LOGGER = logging.getLogger("pyomo.solvers")


class Answer:
    """Solves `block` with the options of `sparse_kipm.solve`, and leaves it as it is until `load`."""

    def __init__(self, block: Any, keywords: Mapping[str, Any]) -> None:
        if not isinstance(block, BlockData):
            raise InputError(f"expected a pyomo.environ model or block, not a {type(block).__name__}")
        self.model, self._variables, self._owners, warnings, kept = translate(block)
        square = make_square(self.model, earlier=kept.pairing)
        self.outcome = ModelSolver(square, keywords).solve()
        kept.pairing = square.pairing if self.outcome.result.success else None
        self.dual_suffix = dict(active_import_suffix_generator(block)).get("dual")
        for warning in filter(None, [*warnings, self.outcome.warning]):
            _LOGGER.warning(warning)
        if self.outcome.slip:
            logging.getLogger("sparse_kipm").warning(self.outcome.slip)

    def values(self) -> Iterator[tuple[Any, float]]:
        """Each variable with its value."""
        pairs = zip(self._variables, self.outcome.values.tolist(), strict=True)
        return (pair for pair in pairs if pair[0] is not None)

    def duals(self) -> list[tuple[Any, float]]:
        """Each pair and equation with its dual. A pair's own row comes after that of its stand-in."""
        pairs = zip(self._owners, self.model.duals(self.outcome.values).tolist(), strict=True)
        return list({id(owner): (owner, dual) for owner, dual in pairs}.values())

    def load(self) -> None:
        """Put the values into the model, with the duals."""
        if not self.outcome.result.success:
            _LOGGER.warning(f"Loading a point that does not solve the model: {self.outcome.message}")
        StaleFlagManager.mark_all_as_stale()
        for variable, value in self.values():
            variable.set_value(value, True)  # The second argument skips the validation.
        StaleFlagManager.mark_all_as_stale(delayed=True)
        self.load_duals()

    def load_duals(self) -> None:
        """Fill the model's suffix for duals, if it has one."""
        if self.dual_suffix is not None:
            self.dual_suffix.clear()
            self.dual_suffix.update(self.duals())
