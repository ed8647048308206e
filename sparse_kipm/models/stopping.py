"""Optimal stopping: of a Markov chain, and of a share price that underlies an American option."""

import math
from dataclasses import dataclass, field
from typing import Unpack

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from scipy.sparse.csgraph import connected_components

from sparse_kipm.errors import InputError
from sparse_kipm.inputs.arrays import Mask, Matrix, MatrixLike, Vector, as_matrix, as_vector, row_indices
from sparse_kipm.inputs.labels import Axis
from sparse_kipm.inputs.scalars import as_number, as_whole
from sparse_kipm.models.equilibrium import Equilibrium, labels
from sparse_kipm.options import Keywords
from sparse_kipm.problem import Problem, with_vectors
from sparse_kipm.solver import Solver, solve

# The grid ends this many standard deviations out, where the price arrives with probability 2e-9.
_REACH = 6.0
# Probabilities that sum to within this of 1 are taken to sum to 1.
_PROBABILITY = 1e-9


@dataclass(frozen=True, eq=False, kw_only=True)
class Stopping(Equilibrium):
    """By state, the `values` under the best rule, and whether that rule is to `stop`."""

    values: Vector
    stop: Mask


@dataclass(frozen=True, eq=False, kw_only=True)
class AmericanOption(Equilibrium):
    """Today's `price`, today's `values` at the share prices `spots`, and the exercise `boundary` at `times`.

    The boundary is the grid point nearest the strike at which exercise pays, or NaN if off the grid.
    `problem` and `result` are those of the last time step. If that one failed, price and values are NaN.
    """

    price: float
    spots: Vector = field(repr=False)
    values: Vector = field(repr=False)
    times: Vector = field(repr=False)
    boundary: Vector = field(repr=False)


def optimal_stopping(
    transition: MatrixLike,
    reward: ArrayLike,
    *,
    discount: float = 1.0,
    income: ArrayLike = 0.0,
    **options: Unpack[Keywords],
) -> Stopping:
    """Find when to stop a Markov chain: solve ``v = max(reward, income + discount * transition @ v)``.

    Never to stop earns no reward. Labelled data are matched by label.

    Parameters
    ----------
    transition : sparse matrix or array_like, n x n
        Row i holds the probabilities of the states that follow state i. What it lacks of 1 is the chance
        that all ends with nothing.
    reward : float or array_like
        What stopping pays in each state.
    discount : float, optional
        Between 0 and 1.
    income : float or array_like, optional
        What going on pays in each state, for one period.
    **options
        Those of `solve`.

    Returns
    -------
    Stopping
        By state, the `values` under the best rule, and whether that rule is to `stop`.
        Its `success` says whether the model was solved, and `result` and `problem` are those of the solve.

    Raises
    ------
    InputError
        If a row of `transition` is not one of probabilities or, with a `discount` of 1, a state that recurs
        for ever pays a positive income.

    Examples
    --------
    >>> offers = optimal_stopping([[0.5, 0.5], [0.5, 0.5]], [0, 3], discount=0.8)
    >>> offers.values.round(6), offers.stop
    (array([2., 3.]), array([False,  True]))
    """
    states = Axis()
    P = as_matrix("transition", states.square("transition", transition))
    n = P.shape[0]
    if P.shape != (n, n):
        raise InputError(f"transition must be square, but has shape {P.shape}")
    for k in np.flatnonzero(P.data < 0)[:1]:
        raise InputError(f"transition[{row_indices(P)[k]}, {P.indices[k]}] is {P.data[k]}, not a probability")
    totals = P @ np.ones(n)
    for i in np.flatnonzero(totals > 1 + _PROBABILITY)[:1]:
        raise InputError(f"row {i} of transition sums to {totals[i]}, which is more than 1")
    beta = as_number("discount", discount, least=0)
    if beta > 1:
        raise InputError(f"discount must be between 0 and 1, not {beta}")
    payoff = as_vector("reward", states.vector("reward", reward), n, scalar=True)
    flow = as_vector("income", states.vector("income", income), n, scalar=True)
    P.eliminate_zeros()
    M, lb, ub = sp.eye_array(n, format="csr") - beta * P, payoff.copy(), np.full(n, np.inf)
    if beta == 1:
        idle, values = _idle_states(P, totals < 1 - _PROBABILITY, payoff, flow)
        lb[idle] = ub[idle] = values[idle]
    problem = Problem(M, -flow, lb, ub, labels({"value": states.names or n}))
    result = solve(problem, **options)
    stop = result.x - payoff <= np.abs(result.s)
    return Stopping(problem=problem, result=result, values=result.x.copy(), stop=stop)


def _idle_states(P: Matrix, ends: Mask, reward: Vector, income: Vector) -> tuple[Mask, Vector]:
    """The closed classes in which waiting is free, and their values.

    Any large constant solves the equation there. The value is the least: the best reward, or 0.
    """
    count, classes = connected_components(P, connection="strong")
    rows = row_indices(P)
    leaving = rows[classes[rows] != classes[P.indices]]
    closed = ~np.isin(classes, np.concatenate([classes[ends], classes[leaving]]))
    for i in np.flatnonzero(closed & (income > 0))[:1]:
        raise InputError(f"state {i} pays an income and recurs for ever; use a discount below 1")
    best = np.zeros(count)
    np.maximum.at(best, classes, reward)
    return closed & ~np.isin(classes, classes[income < 0]), best[classes]


def american_option(
    *,
    spot: float,
    strike: float,
    maturity: float,
    rate: float,
    volatility: float,
    dividend: float = 0.0,
    kind: str = "put",
    points: int = 801,
    steps: int = 200,
    **options: Unpack[Keywords],
) -> AmericanOption:
    """Price an American put or call under Black-Scholes.

    Each time step is an obstacle problem with the same matrix, solved from the solution of the step before.

    Parameters
    ----------
    spot, strike : float
        Today's price of the share, and the price at which the option is exercised.
    maturity : float
        The time to expiry, mostly in years.
    rate, dividend : float
        Continuous yields, in that unit of time. 5% is written 0.05.
    volatility : float
        The standard deviation of the share's log return over one unit of time.
    kind : {"put", "call"}, optional
        Whether it is the right to sell or to buy.
    points, steps : int, optional
        The points of the grid in the logarithm of the price, and the time steps.
    **options
        Those of `Solver`.

    Returns
    -------
    AmericanOption
        Today's `price`, today's `values` at the share prices `spots`, and the exercise `boundary` at
        `times`, which is NaN where it is off the grid. `success`, `result` and `problem` are those of the
        last time step. If that one failed, the price and the values are NaN.

    Raises
    ------
    InputError
        If a price, the maturity or the volatility is not positive, or a yield is out of range.

    Examples
    --------
    >>> round(american_option(spot=100, strike=100, maturity=1, rate=0.05, volatility=0.2).price, 2)
    6.09
    """
    S, K = _positive("spot", spot), _positive("strike", strike)
    T, sigma = _positive("maturity", maturity), _positive("volatility", volatility)
    r, y = as_number("rate", rate, least=-1), as_number("dividend", dividend, least=-1)
    points, steps = as_whole("points", points, least=3), as_whole("steps", steps, least=2)
    if not isinstance(kind, str) or kind not in ("put", "call"):
        raise InputError(f"kind must be 'put' or 'call', not {kind!r}")
    # A call is a put with share and cash exchanged. A put's value is bounded, which keeps tol meaningful.
    side, r, y = (1, r, y) if kind == "put" else (-1, y, r)
    dt, drift, middle = T / steps, r - y - sigma * sigma / 2, points // 2
    reach = _REACH * sigma * math.sqrt(T) + abs(drift) * T
    if not 1e-100 < reach + max(abs(r), abs(y)) * T < 200:
        raise InputError("volatility, rate or dividend is out of range for this maturity; 5% is written 0.05")
    if r * dt <= -1:
        raise InputError(f"a yield of {r} needs more than {math.ceil(-r * T)} steps")
    h = reach / middle
    offsets = h * (np.arange(points) - middle)
    moneyness = (S / K if side > 0 else K / S) * np.exp(offsets)
    payoff = np.maximum(1 - moneyness, 0.0)

    # Below this diffusion, central differences would oscillate and M would not be an M-matrix.
    diffusion = max(sigma * sigma / 2, abs(drift) * h / 2) / h**2
    inside = np.pad(np.ones(points - 2), 1)
    stencil = [-diffusion + drift / (2 * h), 2 * diffusion + r, -diffusion - drift / (2 * h)]
    L = sp.diags_array(inside) @ sp.diags_array(stencil, offsets=[-1, 0, 1], shape=(points, points))
    problem = Problem(sp.eye_array(points) + dt / 2 * L, -payoff, payoff)
    solver = Solver(problem, **options)

    # Crank-Nicolson, after four implicit half steps that damp the kink of the payoff. Both use I + L dt/2.
    to_expiry = dt * np.concatenate([[0.5, 1.0, 1.5], np.arange(2, steps + 1)])
    unit, spots = (K, S * np.exp(offsets)) if side > 0 else (S * np.exp(-offsets),) * 2
    v, boundary = payoff, np.full(len(to_expiry), np.nan)
    for k, tau in enumerate(to_expiry):
        known = v if k < 4 else v - dt / 2 * (L @ v)
        q = -np.where(inside, known, np.maximum(math.exp(-r * tau) - moneyness * math.exp(-y * tau), 0.0))
        solver.update(q=q)
        result = solver.solve()
        if not result.success:
            v = np.full(points, np.nan)
            break
        v = result.x
        exercised = (inside * payoff > 0) & (result.s > v - payoff + 1e-12)
        boundary[k] = spots[exercised][-1] if exercised.any() and not exercised[-2] else np.nan
    values = unit * v
    return AmericanOption(
        problem=with_vectors(problem, q, problem.lb, problem.ub),
        result=result,
        price=float(values[middle]),
        spots=spots[::side],
        values=values[::side],
        times=(to_expiry[-1] - to_expiry)[::-1],
        boundary=boundary[::-1],
    )


def _positive(name: str, value: object) -> float:
    number = as_number(name, value, least=0)
    if number == 0:
        raise InputError(f"{name} must be positive, not {number}")
    return number
