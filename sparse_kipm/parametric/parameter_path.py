"""The straight way from one variant of a problem to another, in its parameters and its bounds."""

import numpy as np

from sparse_kipm.errors import first_few
from sparse_kipm.inputs.arrays import Vector
from sparse_kipm.parametric import parameters
from sparse_kipm.parametric.problem import NonlinearProblem, variant


class ParameterPath:
    """Leads from `first`, which `start` solves, to `last`. The variables that `last` fixes are fixed.

    A bound that appears, or that fixes a variable, sets out from the solution, and one that vanishes is gone
    at once.
    """

    def __init__(self, first: NonlinearProblem, last: NonlinearProblem, start: Vector) -> None:
        self._first, self._last, self.start = first, last, start
        fixed = last.lb == last.ub
        self._lb = np.where(fixed, start, np.minimum(last.lb, start))
        self._ub = np.where(fixed, start, np.maximum(last.ub, start))
        # A variable that was on a bound stays on it, unless that leaves it no room.
        lb = np.where((first.lb == start) & np.isfinite(last.lb), start, self._lb)
        ub = np.where((first.ub == start) & np.isfinite(last.ub), start, self._ub)
        self._lb, self._ub = np.where(lb < ub, lb, self._lb), np.where(lb < ub, ub, self._ub)
        self._changed = [
            name
            for name, end in last._parameters.items()
            if end.entries is not None
            and (begin := first._parameters[name].entries) is not None
            and not np.array_equal(begin, end.entries, equal_nan=True)
        ]

    @property
    def moves(self) -> bool:
        """Whether there are problems between the two ends."""
        return bool(self._changed) or bool(((self._lb != self._last.lb) | (self._ub != self._last.ub)).any())

    def at(self, share: float) -> NonlinearProblem:
        """The problem this share of the way."""
        first, last = self._first, self._last
        if share == 1:
            return last
        lb, ub = (
            np.where(np.isfinite(end), begin + share * (end - begin), end)
            for begin, end in ((self._lb, last.lb), (self._ub, last.ub))
        )
        values = first._parameters
        if share:
            values = last._parameters | {
                name: parameters.between(values[name], last._parameters[name], share)
                for name in self._changed
            }
        return variant(last, values, lb, ub)

    def place(self, share: float) -> str:
        """The parameters this share of the way, for a message."""
        values = self.at(share)._parameters

        def text(name: str) -> str:
            value = values[name].value
            return f"{name} = {value:.4g}" if np.ndim(value) == 0 else f"the new {name}"

        return first_few(self._changed, text) or "the new bounds"
