"""When a `Solver` leaves multigrid for factors.

Cycles cost about the same however little the problem has changed. Factors cost more at first, but while the
active set stands still, each further problem then takes one back substitution.
"""

import weakref
from dataclasses import dataclass

import numpy as np

from kipm_backends.switches import Switch
from sparse_kipm.driver.run import Run
from sparse_kipm.inputs.arrays import Mask, Vector
from sparse_kipm.newton import cost
from sparse_kipm.newton.traits import Traits

_HANDOVER = Switch("steady-factors", "Leave multigrid for factors once a Solver's active set stands still.")

#: A solve is steady if it has moved at most this many variables onto or off their bounds.
_FEW_FLIPS = 10
#: A warm solve by cycles takes as long as a factorization, with its ordering, that `cost.estimate` puts at
#: this many products. So factors are made when the steady solves in a row have cost as much.
_PRODUCTS_PER_SOLVE = 8


@dataclass
class _History:
    """The variables on a bound at the last start, and the number of steady solves in a row that led to it."""

    held: Mask
    steady_solves: int = 0
    factorization_products: float | None = None


_histories: weakref.WeakKeyDictionary[Traits, _History] = weakref.WeakKeyDictionary()


def factors_are_due(run: Run, start: Vector) -> bool:
    """Note the active set of `start`, which is the last solution, and tell whether to solve by factors."""
    problem, traits = run.problem, run.system.traits
    held = (start <= problem.lb) | (start >= problem.ub)
    if (history := _histories.get(traits)) is None:
        _histories[traits] = _History(held)
        return False
    steady = np.count_nonzero(held != history.held) <= _FEW_FLIPS
    history.held, history.steady_solves = held, history.steady_solves + 1 if steady else 0
    if not steady:
        return False
    if history.factorization_products is None:
        history.factorization_products = cost.estimate(problem.M).products
    return _PRODUCTS_PER_SOLVE * history.steady_solves >= history.factorization_products and _HANDOVER.on
