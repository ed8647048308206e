"""Spatial price equilibrium: one good, competitive markets at the nodes of a network."""

from dataclasses import dataclass
from typing import Unpack

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from sparse_kipm.inputs.arrays import MatrixLike, Vector, as_vector
from sparse_kipm.inputs.labels import Axis
from sparse_kipm.inputs.shapes import any_vector
from sparse_kipm.models.equilibrium import Equilibrium, arc_ends, incidence, labels, nonnegative, slopes
from sparse_kipm.options import Keywords
from sparse_kipm.problem import Problem
from sparse_kipm.solver import solve


@dataclass(frozen=True, eq=False, kw_only=True)
class Trade(Equilibrium):
    """`prices`, `supply` and `demand` by node; `flows` and `rents` (the value of more capacity) by arc."""

    prices: Vector
    supply: Vector
    demand: Vector
    flows: Vector
    rents: Vector


def trade_equilibrium(
    arcs: ArrayLike,
    cost: ArrayLike,
    *,
    supply_price: ArrayLike,
    supply_slope: MatrixLike = 0.0,
    supply_capacity: ArrayLike = np.inf,
    demand_price: ArrayLike = 0.0,
    demand_slope: MatrixLike = 0.0,
    fixed_demand: ArrayLike = 0.0,
    congestion: MatrixLike = 0.0,
    arc_capacity: ArrayLike = np.inf,
    **options: Unpack[Keywords],
) -> Trade:
    """Find the prices at which every market clears and no shipment earns more than it costs.

    A number stands for the same value at every node or arc. A slope may also be a square matrix, of
    cross effects that need not be symmetric.

    Labelled data are matched by label. The answer is in the order of `supply_price` and of `arcs`, but
    nodes that are numbered from 0 or 1 are in the order of their numbers.

    Parameters
    ----------
    arcs : array_like
        Rows (from, to) of node labels, or of node numbers from 0. An arc carries goods one way.
    cost, congestion, arc_capacity : float or array_like
        Shipping a unit costs ``cost + congestion @ flows``, and an arc carries at most `arc_capacity`.
    supply_price, supply_slope, supply_capacity : float or array_like
        Producers ask ``supply_price + supply_slope @ supply``. `supply_price` has one entry for each
        node. A node without producers has capacity 0.
    demand_price, demand_slope, fixed_demand : float or array_like, optional
        Consumers buy `fixed_demand` at any price, and a further d at ``demand_price - demand_slope @ d``.
        Where `demand_price` is 0, d is 0.
    **options
        Those of `solve`.

    Returns
    -------
    Trade
        `prices`, `supply` and `demand` by node. `flows` by arc, and `rents`, the value of one more unit of
        an arc's capacity.
        Its `success` says whether the model was solved, and `result` and `problem` are those of the solve.

    Raises
    ------
    InputError
        If shapes or labels disagree, an arc names no node, or a slope, a capacity or a demand is negative.

    Examples
    --------
    >>> trade = trade_equilibrium([(0, 1)], 2, supply_price=[1, 9], fixed_demand=[0, 5])
    >>> trade.prices.round(6), trade.flows.round(6)
    (array([1., 3.]), array([5.]))
    """
    nodes, routes = Axis(numbered=True), Axis()
    ask = any_vector("supply_price", nodes.vector("supply_price", supply_price))
    n = len(ask)
    bid = nonnegative("demand_price", nodes.vector("demand_price", demand_price), n)
    fixed = nonnegative("fixed_demand", nodes.vector("fixed_demand", fixed_demand), n)
    tails, heads = arc_ends("arcs", arcs, routes, nodes, n)
    m = len(tails)
    freight = as_vector("cost", routes.vector("cost", cost), m, scalar=True)
    N, one = incidence(tails, heads, n), sp.eye_array(n)
    blocks = [
        [slopes("congestion", routes.square("congestion", congestion), m), None, None, -N.T],
        [None, slopes("supply_slope", nodes.square("supply_slope", supply_slope), n), None, -one],
        [None, None, slopes("demand_slope", nodes.square("demand_slope", demand_slope), n), one],
        [N, one, -one, None],
    ]
    limits = [
        nonnegative("arc_capacity", routes.bound("arc_capacity", arc_capacity), m, infinite=True),
        nonnegative("supply_capacity", nodes.bound("supply_capacity", supply_capacity), n, infinite=True),
        np.where(bid > 0, np.inf, 0.0),
        np.full(n, np.inf),
    ]
    problem = Problem(
        sp.block_array(blocks, format="csr"),
        np.concatenate([freight, ask, -bid, -fixed]),
        ub=np.concatenate(limits),
        names=labels(
            {"flow": routes.names or m} | dict.fromkeys(("supply", "demand", "price"), nodes.names or n)
        ),
    )
    result = solve(problem, **options)
    flows, supply, demand, prices = np.split(result.x.copy(), m + n * np.arange(3))
    return Trade(
        problem=problem,
        result=result,
        prices=prices,
        supply=supply,
        demand=demand + fixed,
        flows=flows,
        rents=np.where(np.isfinite(limits[0]), np.maximum(-result.s[:m], 0.0), 0.0),
    )
