"""Route generation: solve on the routes at hand, add those that have become cheaper, and solve again."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from sparse_kipm.driver.limits import Limits
from sparse_kipm.driver.record import Record, Stop
from sparse_kipm.inputs.arrays import largest
from sparse_kipm.mcp import solve_mcp
from sparse_kipm.models.traffic import projection
from sparse_kipm.models.traffic.network import Network, Tree
from sparse_kipm.models.traffic.routes import Restricted, Routes
from sparse_kipm.newton.ledger import Ledger
from sparse_kipm.options import Options
from sparse_kipm.problem import Problem
from sparse_kipm.reporting import messages
from sparse_kipm.result import Iteration, Result, Status

#: Gradient projection ends when this share of all travel cost could be saved, or after this many rounds
#: that fail to halve it.
_GAP, _PATIENCE = 1e-7, 12
#: It takes only the new routes that bring this share of the savings: a grid has countless routes of nearly
#: equal cost, and few are needed.
_SHARE = 0.7
#: Solves in all, and solves in a row that bring no new route.
_ROUNDS, _IDLE = 100, 4


class Generation:
    """Several solves under one set of limits, with one history."""

    def __init__(self, network: Network, options: Options) -> None:
        self._network, self._options = network, options
        self._record = Record(options, Ledger("superlu", "reduced"))
        self._limits = Limits(options, self._record)
        self._parts: list[Result] = []
        #: Why no more iterations may be taken, if so.
        self._halt: Status | None = None

    def equilibrate(self, tree: Tree) -> tuple[Routes, Restricted, Result]:
        """Begin with the routes of `tree`, and return the last routes, their problem and its solve.

        That solve succeeds only if its start passes, with every trip's cheapest route on the whole network
        among the routes.
        """
        network, idle = self._network, 0
        routes = self._approach(Routes.all_or_nothing(network, tree))
        for left in reversed(range(_ROUNDS)):
            costs = network.costs.at(routes.link_flows)
            extended = routes.extended(Tree(network, costs), costs)
            idle = idle + 1 if extended is routes else 0
            if idle > _IDLE or not left:
                self._halt = self._halt or Status.STALLED
            restricted = Restricted(network, extended)
            arguments = restricted.value, restricted.start, restricted.jacobian, restricted.lb
            result = self.solve(partial(solve_mcp, *arguments, names=restricted.names))
            if not result.success or np.array_equal(result.x, restricted.start):
                return restricted.routes(result.x), restricted, result
            # An interior point leaves a trace of flow on dear routes, which would keep the next start from
            # passing.
            routes = restricted.routes(np.where(result.s > result.x - restricted.lb, 0.0, result.x))
            if self._halt is not None:
                break
        return routes, restricted, replace(result, status=Status.ITERATION_LIMIT)

    def solve(self, solver: Callable[..., Result], **changes: object) -> Result:
        """Call `solver` with the options, within what is left of the limits."""
        options, record = self._options, self._record
        iterations = None if options.max_iter is None else max(options.max_iter - len(record.history), 0)
        seconds = None if options.time_limit is None else max(options.time_limit - record.ledger.elapsed, 0)
        limits = {"max_iter": iterations if self._halt is None else 0, "time_limit": seconds}
        result = solver(**vars(options) | limits | {"verbose": False, "callback": self._relay} | changes)
        self._parts.append(result)
        if result.status is Status.INTERRUPTED:
            self._halt = result.status
        return result

    def resume(self) -> None:
        """Allow iterations again after a stall, for a solver of another kind."""
        self._halt = None if self._halt is Status.STALLED else self._halt

    def total(self, last: Result, problem: Problem) -> Result:
        """The last solve's answer, with the work of all."""
        record, parts = self._record, self._parts
        status = self._halt if self._halt and last.status is Status.ITERATION_LIMIT else last.status
        worked = next((part for part in reversed(parts) if part.factorizations), last)
        method = record.history[-1].method if record.history else last.method
        message = last.message
        if last.status is not Status.STALLED:
            message = messages.message(problem, status, method, last.residual, None, [], "")
        timings: dict[str, float] = dict.fromkeys(last.timings, 0.0)
        for part in parts:
            for kind, seconds in part.timings.items():
                timings[kind if kind in timings else "step"] += seconds
        timings["step"] += record.ledger.elapsed - timings["total"]
        timings["total"] = record.ledger.elapsed
        return replace(
            last,
            status=status,
            message=message,
            iterations=len(record.history),
            outer_iterations=sum(part.outer_iterations for part in parts),
            factorizations=sum(part.factorizations for part in parts),
            evaluations=sum(part.evaluations for part in parts),
            method=method,
            backend=worked.backend,
            formulation=worked.formulation,
            history=tuple(record.history),
            timings=timings,
        )

    def _approach(self, routes: Routes) -> Routes:
        network, record = self._network, self._record
        least, idle = np.inf, 0
        record.begin(projection.NAME)
        try:
            while idle < _PATIENCE:
                costs = network.costs.at(routes.link_flows)
                tree, route_costs = Tree(network, costs), routes.links @ costs
                gap = 1 - routes.flows @ tree.trip_costs[routes.trips] / (routes.flows @ route_costs)
                least, idle = (gap, 0) if gap < least / 2 else (least, idle + 1)
                if not gap > _GAP:
                    break
                self._limits.check()
                routes = projection.equalized(routes.extended(tree, costs, _SHARE), network.costs)
                route_costs = routes.links @ network.costs.at(routes.link_flows)
                excess = route_costs - route_costs[routes.leaders(route_costs)]
                record.reach(largest(np.minimum(routes.flows, excess)))
                record.add()
        except Stop as stop:
            self._halt = stop.status
        except KeyboardInterrupt:
            self._halt = Status.INTERRUPTED
        return routes

    def _relay(self, entry: Iteration) -> None:
        self._record.begin(entry.method)
        self._record.reach(entry.residual)
        self._record.add(mu=entry.mu, psi=entry.psi, delta=entry.delta, alpha=entry.alpha)
