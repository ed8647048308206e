"""The user's function as the tests of a nonlinear claim see it, and a check of its Jacobian by one call."""

from typing import Protocol

import numpy as np

from sparse_kipm.inputs.arrays import Mask, Matrix, Vector, with_values


class Evaluator(Protocol):
    """The user's function on the variables that are not fixed."""

    lb: Vector
    ub: Vector

    @property
    def roundoff(self) -> float:
        """The relative rounding error of the function's arithmetic."""

    def value(self, x: Vector) -> Vector: ...
    def jacobian(self, x: Vector) -> Matrix | None: ...


def magnitudes(J: Matrix) -> Matrix:
    """Return ``|J|``. Its product with ``|x|`` estimates the size of the terms of each condition."""
    return with_values(J, np.abs(J.data))


def follows_jacobian(function: Evaluator, x: Vector, s: Vector, J: Matrix) -> Mask:
    """Mark the conditions that respond to a small relative change of x about as J predicts.

    A row fails if J is wrong, if its differences were rounding noise, or if a singularity is within reach of
    the change. In each case ``|J||x|`` says nothing about the size of its terms.
    """
    random = np.random.default_rng(0)
    shares = random.uniform(0.5, 1.0, len(x)) * random.choice([-1.0, 1.0], len(x))
    interior = (function.lb < x) & (x < function.ub)
    moved = np.clip(x + interior * function.roundoff ** (1 / 3) * shares * x, function.lb, function.ub)
    error = np.abs(function.value(moved) - s - J @ (moved - x))
    follows: Mask = error <= 0.25 * (magnitudes(J) @ np.abs(moved - x))
    return follows
