"""The entry point for road networks: `traffic_equilibrium`."""

from dataclasses import dataclass
from functools import partial
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from sparse_kipm.errors import InputError
from sparse_kipm.inputs.arrays import MatrixLike, Vector, row_indices
from sparse_kipm.inputs.labels import Axis
from sparse_kipm.inputs.scalars import as_whole
from sparse_kipm.inputs.shapes import as_rows
from sparse_kipm.models.equilibrium import Equilibrium, node_pairs, nonnegative, slopes
from sparse_kipm.models.traffic.by_origin import ByOrigin
from sparse_kipm.models.traffic.generation import Generation
from sparse_kipm.models.traffic.network import Costs, Network, Tree
from sparse_kipm.options import Keywords, Options
from sparse_kipm.solver import solve


@dataclass(frozen=True, eq=False, kw_only=True)
class Traffic(Equilibrium):
    """`flows` and `costs` by link, and `trip_costs`, the cost of a cheapest route, by trip."""

    flows: Vector
    costs: Vector
    trip_costs: Vector


def traffic_equilibrium(
    links: ArrayLike,
    cost: ArrayLike,
    *,
    congestion: MatrixLike,
    trips: ArrayLike,
    power: ArrayLike = 1,
    first_through_node: int = 0,
    **options: Unpack[Keywords],
) -> Traffic:
    """Find the flows at which every traveller takes a cheapest route.

    Routes are generated as they become cheapest. The answer's `problem` is the LCP on the routes that
    were found, with the costs linearized at the answer. If `power` and `first_through_node` keep their
    defaults, it is instead the LCP of the whole network, with a variable for each origin and link.

    Parameters
    ----------
    links : array_like
        Rows (from, to) of node numbers. A link is one way, and two may join the same nodes.
    cost, congestion, power : float or array_like
        The links cost ``cost + congestion @ flows**power``. `congestion` is a number, a vector or a square
        matrix, which need not be symmetric. `power` is a number or one for each link.
    trips : array_like
        Rows (origin, destination, volume).
    first_through_node : int, optional
        Routes may begin and end at nodes with a lower number, but not pass them.
    **options
        Those of `solve`.

    Returns
    -------
    Traffic
        `flows` and `costs` by link, and `trip_costs`, the cost of a cheapest route, by trip.
        Its `success` says whether the model was solved, and `result` and `problem` are those of the solve.

    Raises
    ------
    InputError
        If shapes disagree, a number is negative, a trip has no route, or the costs overflow.

    Examples
    --------
    >>> roads = traffic_equilibrium([(0, 1), (0, 1)], [1, 3], congestion=1, trips=[(0, 1, 4)])
    >>> roads.flows.round(6), roads.trip_costs.round(6)
    (array([3., 1.]), array([4.]))
    """
    checked, zones = Options.parse(options), as_whole("first_through_node", first_through_node, least=0)
    # A cost that overflows is refused below, and trial flows are checked by the methods.
    with np.errstate(all="ignore"):
        network, tree = _network(links, cost, congestion, trips, power, zones)
        generation = Generation(network, checked)
        routes, restricted, result = generation.equilibrate(tree)
        if zones == 0 and (network.costs.power == 1).all():
            whole = ByOrigin(network, tree)
            generation.resume()
            result = generation.solve(partial(solve, whole.problem, x0=whole.point(routes)), method="auto")
            problem, flows = whole.problem, whole.link_flows(result.x)
        else:
            problem, flows = restricted.linearized(result.x), routes.link_flows
        costs = network.costs.at(flows)
    return Traffic(
        problem=problem,
        result=generation.total(result, problem),
        flows=flows,
        costs=costs,
        trip_costs=Tree(network, costs).trip_costs,
    )


def _network(
    links: Any, cost: Any, congestion: Any, trips: Any, power: Any, zones: int
) -> tuple[Network, Tree]:
    """The checked network, and its cheapest routes when it is empty."""
    axis = Axis()
    ends = node_pairs("links", as_rows("links", axis.table("links", links, Axis()), 2).toarray())
    table, m = as_rows("trips", trips, 3).toarray(), ends.shape[1]
    if not m or not len(table):
        raise InputError("there must be at least one link and one trip")
    volumes = nonnegative("the volume of trips", table[:, 2], len(table))
    costs = Costs(
        nonnegative("cost", axis.vector("cost", cost), m),
        C := slopes("congestion", axis.square("congestion", congestion), m),
        nonnegative("power", axis.vector("power", power), m),
    )
    for k in np.flatnonzero(C.data < 0)[:1]:
        entry = f"congestion[{row_indices(C)[k]}, {C.indices[k]}]"
        raise InputError(f"{entry} is {C.data[k]}; it must not be negative")
    if not np.isfinite(costs.at(np.full(m, volumes.sum())).sum()):
        raise InputError(
            "the costs overflow if all trips share a link; lower power, or use larger units of flow"
        )

    nodes, numbers = np.unique(np.hstack([ends, node_pairs("trips", table[:, :2])]), return_inverse=True)
    (tails, heads), (starts, goals) = np.split(numbers.reshape(2, -1), [m], axis=1)
    # Links leave a zone from a twin of its node, which none enters. So no route can pass it.
    twins = np.count_nonzero(nodes < zones)
    exits = np.arange(len(nodes)) + len(nodes) * (nodes < zones)
    origins, origin_of = np.unique(exits[starts], return_inverse=True)
    arrivals = np.where(starts == goals, exits[goals], goals)
    network = Network(
        len(nodes) + int(twins), exits[tails], heads, costs, origins, origin_of, arrivals, volumes
    )
    tree = Tree(network, costs.at(np.zeros(m)))
    for k in np.flatnonzero(np.isinf(tree.trip_costs) & (volumes > 0))[:1]:
        barred = f" that avoids the nodes below first_through_node = {zones}" if twins else ""
        raise InputError(
            f"trips[{k}] has no route from node {nodes[starts[k]]} to node {nodes[goals[k]]}{barred}"
        )
    return network, tree
