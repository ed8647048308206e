"""Iterative refinement of an approximate Farkas certificate.

A diverging iterate gives a y for which the entries of M'y that should vanish are only small. The test of a
certificate allows them no more than rounding error, so y is first projected onto that null space.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from sparse_kipm.claims import exact
from sparse_kipm.claims.certificate import STRICT, Inequality, proves_infeasible
from sparse_kipm.inputs.arrays import Vector, largest, with_values
from sparse_kipm.newton import cost
from sparse_kipm.newton.ledger import Ledger
from sparse_kipm.newton.system import LinearFailure, NewtonSystem, Settings
from sparse_kipm.presolve.scaling import Scaled

#: The support of y is guessed by dropping its entries below each of these shares of the largest, in turn.
_DROP_TOLERANCES = (1e-7, 1e-11, 1e-16)
#: An entry of M'y is meant to be zero if it is below this share of its terms.
_CANCELLED = 1e-6
_MAX_PROJECTIONS = 6
#: Beyond this cost of a factorization, in products with the matrix, the projection does without pivoting.
_MAX_PIVOTED_PRODUCTS = 1_000


def defect(problem: Scaled, y: Vector) -> float:
    """Return the largest entry of M'y with the wrong sign, for |y| = 1, or infinity without a margin."""
    size = largest(y)
    if not 0 < size < np.inf:
        return np.inf
    inequality = Inequality.of(problem, y / size)
    excess = largest(inequality.excess)
    return excess if inequality.clear and excess <= 1e-4 * inequality.margin else np.inf


def refined(problem: Scaled, y: Vector, settings: Settings) -> Vector:
    """Return y without its tiny entries, and projected so that the entries of M'y that should vanish do."""
    y, best, tried = y / largest(y), y, -1
    for noise in _DROP_TOLERANCES:
        trial = np.where(np.abs(y) > noise, y, 0.0)
        if (count := int(np.count_nonzero(trial))) == tried:
            continue
        tried = count
        with suppress(LinearFailure):
            for step in range(_MAX_PROJECTIONS + 1):
                if proves_infeasible(problem, trial, STRICT):
                    return trial
                best = trial if proves_infeasible(problem, trial) else best
                if step == _MAX_PROJECTIONS or not Inequality.of(problem, trial).clear:
                    break
                trial = _projected(problem, trial, settings)
    return best


def _projected(problem: Scaled, y: Vector, settings: Settings) -> Vector:
    """Return ``y (1 + u)`` for the least u that cancels those entries of M'y.

    With A = diag(y) M on those columns, u solves ``[I -A; A' 0] [u; v] = [0; -A'e]``. A relative change keeps
    the signs and the support of y, and does not depend on the units of the rows.
    """
    support = np.flatnonzero(y)
    rows, weights = problem.M[support], y[support]
    columns = rows.T.tocsr()
    slope = exact.affine(columns, weights[None], np.zeros(problem.n))
    terms = with_values(columns, np.abs(columns.data)) @ np.abs(weights)
    unbounded = np.isinf(problem.lb) | np.isinf(problem.ub)
    cancelled = unbounded & (np.abs(slope) < _CANCELLED * terms)
    chosen = np.flatnonzero(cancelled | (Inequality.of(problem, y, slope).excess > 0))
    At = sp.diags_array(1 / terms[chosen]) @ columns[chosen] @ sp.diags_array(weights)
    K = sp.block_array([[sp.eye_array(len(support)), -At.T], [At, None]], format="csr")
    K.sort_indices()
    rhs = np.concatenate([np.zeros(len(support)), -slope[chosen] / terms[chosen]])
    # The user's choices are for the Newton systems, and the result reports only those.
    own = replace(settings, backend=None, formulation="reduced", ledger=Ledger("", ""))
    system = NewtonSystem(K, own, pivoting=cost.estimate(K).products < _MAX_PIVOTED_PRODUCTS)
    try:
        system.factorize(np.zeros(len(rhs)))
        shares = 1 + system.solve(rhs, 1e-10 * largest(rhs))[: len(support)]
    finally:
        system.release()
    moved = np.zeros(problem.n)
    moved[support] = np.where(shares > 1e-3, weights * shares, 0.0)
    return moved
