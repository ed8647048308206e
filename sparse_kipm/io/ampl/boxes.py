"""Pyomo cannot write ``complements(inequality(l, x, u), F)``, and does not say so.

Mostly the file is then not square. These are the two ways in which it could pass for another model.
"""

import numpy as np

from sparse_kipm.errors import InputError
from sparse_kipm.modelling.model import AlgebraicModel, listing
from sparse_kipm.modelling.square import SquareModel

LOST_BOXES = (
    "Pyomo does not write a pair with a double inequality as it was meant; "
    "SolverFactory('sparse_kipm') reads it from the model itself"
)


def refuse_garbled_boxes(model: AlgebraicModel, boundless: list[int]) -> None:
    """Unless x is a variable and F is not, Pyomo writes x = l, as a pair that is marked as unbounded.

    It has no other way to write such a pair. From JuMP or AMPL, the same lines pair a free variable.
    """
    if boundless:
        for i in np.intersect1d(boundless, list(model.usage().named_rows())[1])[:1]:
            raise InputError(f"{model.row_name(int(i))} is a pair without bounds. {LOST_BOXES}")


def refuse_lost_boxes(square: SquareModel) -> None:
    """Otherwise it writes only v = F and the bounds of x. A pair with a fixed side may fill the gap."""
    model = square.model
    if len(square.settlement.kept):
        use, free = model.usage(), np.isinf(model.lb) & np.isinf(model.ub)
        idle = (use.unpaired & (use.count == 1) & (np.abs(use.pivot) == 1))[: model.n] & free
        bounded = use.unpaired[: model.n] & ~free
        if (idle & np.isnan(model.start)).any() and bounded.any():
            names = listing(np.flatnonzero(bounded), model.variable_name)
            raise InputError(f"the pair of one of {names} seems to be missing. {LOST_BOXES}")
