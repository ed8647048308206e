"""Nash-Cournot equilibrium: firms with capacities choose quantities in one or several markets."""

from dataclasses import dataclass
from typing import Unpack

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from sparse_kipm.errors import InputError
from sparse_kipm.inputs.arrays import Vector
from sparse_kipm.inputs.labels import Axis
from sparse_kipm.inputs.shapes import any_vector, as_rows, shape_of
from sparse_kipm.models.equilibrium import Equilibrium, labels, nonnegative
from sparse_kipm.options import Keywords
from sparse_kipm.problem import Problem
from sparse_kipm.solver import solve


@dataclass(frozen=True, eq=False, kw_only=True)
class Cournot(Equilibrium):
    """`prices` by market; `sales` by firm and market; `outputs`, `profits` and capacity `rents` by firm."""

    prices: Vector
    sales: Vector
    outputs: Vector
    profits: Vector
    rents: Vector


def cournot_equilibrium(
    cost: ArrayLike,
    *,
    demand_price: ArrayLike,
    demand_slope: ArrayLike,
    cost_slope: ArrayLike = 0.0,
    capacity: ArrayLike = np.inf,
    **options: Unpack[Keywords],
) -> Cournot:
    """Find the sales from which no firm gains by changing its own.

    Labelled data are matched by label. The answer is in the order of `cost` and of `demand_price`.

    Parameters
    ----------
    cost : array_like
        The cost of a unit for each firm, or a table by firm and market.
    demand_price, demand_slope : float or array_like
        A market that is sold Q in all pays ``demand_price - demand_slope * Q``. `demand_price` has one
        entry for each market, or is a number if there is one market.
    cost_slope, capacity : float or array_like, optional
        A firm's output y, over all markets, costs a further ``cost_slope * y**2 / 2`` and is at most
        `capacity`. A number stands for the same value for every firm.
    **options
        Those of `solve`.

    Returns
    -------
    Cournot
        `prices` by market, `sales` by firm and market, and by firm `outputs`, `profits` and `rents`, the
        value of one more unit of capacity.
        Its `success` says whether the model was solved, and `result` and `problem` are those of the solve.

    Raises
    ------
    InputError
        If shapes or labels disagree, a demand slope is not positive, or a cost slope or a capacity is
        negative.

    Examples
    --------
    >>> market = cournot_equilibrium([1, 1], demand_price=10, demand_slope=1)
    >>> market.prices.round(6), market.outputs.round(6)
    (array([4.]), array([3., 3.]))
    """
    sellers, places = Axis(), Axis()
    a = any_vector("demand_price", places.vector("demand_price", demand_price))
    markets = len(a)
    b = nonnegative("demand_slope", places.vector("demand_slope", demand_slope), markets)
    for k in np.flatnonzero(b == 0)[:1]:
        raise InputError(f"demand_slope[{k}] is 0; it must be positive")
    if len(shape_of("cost", cost)) == 2:
        c = as_rows("cost", sellers.table("cost", cost, places), markets).toarray()
    else:
        c = np.outer(any_vector("cost", sellers.vector("cost", cost)), np.ones(markets))
    firms = len(c)
    if not c.size:
        raise InputError("there must be at least one firm and one market")
    d, limit = (
        nonnegative("cost_slope", sellers.vector("cost_slope", cost_slope), firms),
        nonnegative("capacity", sellers.bound("capacity", capacity), firms, infinite=True),
    )

    # Prices and outputs are variables of their own; substituting them would fill M with dense blocks.
    by_firm = sp.kron(sp.eye_array(firms), np.ones((1, markets)), format="csr")
    by_market = sp.kron(np.ones((1, firms)), sp.eye_array(markets), format="csr")
    one = sp.eye_array(firms)
    blocks = [
        [sp.diags_array(np.tile(b, firms)), None, -by_market.T, by_firm.T],
        [None, sp.diags_array(d), None, -one],
        [by_market, None, sp.diags_array(1 / b), None],
        [-by_firm, one, None, None],
    ]
    by_name = sellers.names or firms
    problem = Problem(
        sp.block_array(blocks, format="csr"),
        np.concatenate([c.ravel(), np.zeros(firms), -a / b, np.zeros(firms)]),
        np.concatenate([np.zeros(c.size), np.full(2 * firms + markets, -np.inf)]),
        np.concatenate([np.full(c.size, np.inf), limit, np.full(markets + firms, np.inf)]),
        labels(
            {"sales": c.size, "output": by_name, "price": places.names or markets, "shadow_cost": by_name}
        ),
    )
    result = solve(problem, **options)
    sales = result.x[: c.size].reshape(c.shape).copy()
    outputs, prices = sales.sum(axis=1), a - b * sales.sum(axis=0)
    margins = (prices - b * sales - c).max(axis=1) - d * outputs
    return Cournot(
        problem=problem,
        result=result,
        prices=prices,
        sales=sales,
        outputs=outputs,
        profits=((prices - c) * sales).sum(axis=1) - d * outputs**2 / 2,
        rents=np.where(np.isfinite(limit), np.maximum(margins, 0.0), 0.0),
    )
