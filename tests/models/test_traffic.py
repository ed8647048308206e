import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sparse_kipm as sk
from sparse_kipm.models import traffic_equilibrium
from tests.road_networks import city, grid


@pytest.mark.parametrize(("count", "minutes", "flows"), [(4, 83, [3, 3, 3, 3]), (5, 92, [4, 2, 2, 4, 2])])
def test_braess(count, minutes, flows):
    links, cost, slope = [(1, 2), (1, 3), (2, 4), (3, 4), (2, 3)], [0, 50, 50, 0, 10], [10, 1, 1, 10, 1]
    roads = traffic_equilibrium(links[:count], cost[:count], congestion=slope[:count], trips=[(1, 4, 6)])
    assert roads.trip_costs == pytest.approx([minutes])
    assert roads.flows == pytest.approx(flows)


def test_asymmetric_costs_on_parallel_links():
    # Two towns, after Dafermos. At these flows each used link costs the least.
    C = np.diag([10.0, 15, 20, 20, 25])
    C[0, 3], C[1, 4], C[3, 0], C[4, 1] = 5, 5, 2, 1
    links, trips = [(0, 1)] * 3 + [(1, 0)] * 2, [(0, 1, 210), (1, 0, 120)]
    roads = traffic_equilibrium(links, [1000, 950, 3000, 1000, 1300], congestion=C, trips=trips)
    assert roads.flows == pytest.approx([120, 90, 0, 70, 50], abs=1e-7)
    assert roads.costs == pytest.approx([2550, 2550, 3000, 2640, 2640])
    assert roads.trip_costs == pytest.approx([2550, 2640])


@settings(max_examples=25)
@given(st.integers(0, 999))
def test_all_travel_is_on_cheapest_routes(seed):
    rng = np.random.default_rng(seed)
    links = np.vstack([[(i, (i + 1) % 7) for i in range(7)], rng.integers(0, 9, (13, 2))])
    ends, volumes = rng.integers(0, 7, (6, 2)), rng.integers(0, 9, 6)
    C = np.eye(20) + rng.uniform(0, 0.04, (20, 20))
    roads = traffic_equilibrium(
        links, rng.uniform(0, 5, 20), congestion=C, trips=np.column_stack([ends, volumes])
    )
    assert roads.success
    assert roads.flows @ roads.costs == pytest.approx(volumes @ roads.trip_costs, abs=1e-5)
    inflow = np.bincount(links[:, 1], roads.flows, 9) - np.bincount(links[:, 0], roads.flows, 9)
    assert inflow == pytest.approx(
        np.bincount(ends[:, 1], volumes, 9) - np.bincount(ends[:, 0], volumes, 9), abs=1e-6
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"trips": [(1, 0, 2)]}, "no route from node 1 to node 0"),
        ({"trips": [(0, 8, 2)]}, "no route from node 0 to node 8"),
        ({"trips": [(0, 1, -2)]}, "must not be negative"),
        ({"trips": []}, "one trip"),
        ({"power": -1}, r"power\[0\] is -1"),
        ({"power": [1, 2, 3]}, "power has length 3"),
        ({"power": 2000}, "overflow"),
        ({"first_through_node": 1.5}, "first_through_node must be a whole number"),
        ({"links": [(0, 2), (2, 1)], "first_through_node": 3}, "avoids the nodes below first_through_node"),
        ({"congestion": [[1, -1], [0, 1]]}, r"congestion\[0, 1\]"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(sk.InputError, match=message):
        traffic_equilibrium(
            **{"links": [(0, 1)] * 2, "cost": 1, "congestion": 1, "trips": [(0, 1, 2)], **change}
        )


def cheapest(model, costs):
    """Floyd and Warshall's algorithm, which passes only the nodes that it is told to."""
    n = model["links"].max() + 1
    table = np.where(np.eye(n), 0, np.inf)
    np.minimum.at(table, tuple(model["links"].T), costs)
    for via in range(model["first_through_node"], n):
        table = np.minimum(table, table[:, [via]] + table[[via]])
    return table[tuple(model["trips"][:, :2].astype(int).T)]


@pytest.mark.parametrize(
    ("seed", "k", "load"), [(2, 10, 0.3), (23, 10, 0.1), (25, 14, 0.2), (102, 14, 0.5), (141, 14, 0.2)]
)
def test_nearly_empty_roads_with_ties(seed, k, load):
    """Costs are so flat that a small residual hides a distant solution, and a term seems to fade."""
    model = city(seed, k, load)
    roads = traffic_equilibrium(**model)
    assert roads.success
    assert roads.flows @ roads.costs == pytest.approx(
        model["trips"][:, 2] @ cheapest(model, roads.costs), rel=1e-9
    )


@settings(max_examples=15)
@given(st.integers(0, 999), st.sampled_from([1e-6, 1.0, 1e3]))
def test_power_costs_and_zones(seed, unit):
    model = grid(seed)
    model["trips"][:, 2] *= unit
    model["congestion"] /= unit ** model["power"]
    roads, (starts, goals, volumes) = traffic_equilibrium(**model), model["trips"].T
    assert roads.success
    assert roads.costs == pytest.approx(model["cost"] + model["congestion"] * roads.flows ** model["power"])
    assert roads.trip_costs == pytest.approx(cheapest(model, roads.costs))
    assert roads.flows @ roads.costs == pytest.approx(volumes @ roads.trip_costs, rel=1e-8)
    leaving, arriving = (np.bincount(ends, roads.flows, 25) for ends in model["links"].T)
    sent, received = (
        np.bincount(ends.astype(int), volumes * (starts != goals), 25) for ends in (starts, goals)
    )
    assert (arriving - leaving) / unit == pytest.approx((received - sent) / unit, abs=1e-9)
    assert leaving[:4] / unit == pytest.approx(sent[:4] / unit, abs=1e-9)


@pytest.mark.parametrize("change", [{}, {"power": 1, "first_through_node": 0}], ids=["routes", "by origin"])
def test_the_result_belongs_to_the_problem(change):
    seen = []
    roads = traffic_equilibrium(**grid(0) | change, callback=seen.append)
    problem, result = roads.problem, roads.result
    assert result.s == pytest.approx(problem.M @ result.x + problem.q, abs=1e-9)
    assert (result.names, result.history) == (problem.names, tuple(seen))
    assert [entry.iteration for entry in seen] == list(range(1, result.iterations + 1))
    assert sk.solve(problem).success
    assert ("potential[0]" in problem.names) == bool(change)


@pytest.mark.parametrize("change", [{}, {"power": 1, "first_through_node": 0, "congestion": 1}])
@pytest.mark.parametrize(
    ("options", "status"),
    [
        ({"max_iter": 1}, "iteration_limit"),
        ({"time_limit": 0}, "time_limit"),
        ({"callback": lambda entry: True}, "interrupted"),
    ],
)
def test_limits_hold_for_all_rounds_together(change, options, status):
    roads = traffic_equilibrium(**grid(0) | change, **options)
    assert (roads.result.status, roads.success) == (status, False)
    assert roads.result.iterations <= 1


def test_a_trip_with_only_one_route_needs_no_solve():
    roads = traffic_equilibrium([(0, 1)], 1, congestion=2, power=3, trips=[(0, 1, 2), (1, 0, 0)])
    assert (roads.success, list(roads.trip_costs)) == (True, [17, np.inf])
