"""Three firms pollute a river, under joint limits at two monitoring stations. Which taxes enforce these?

The game and its data are from Haurie and Krawczyk, "Optimal charges on river effluent from lumped and
distributed sources", Environmental Modeling and Assessment 2 (1997).
"""

import numpy as np

import sparse_kipm as sk

LINEAR_COST, QUADRATIC_COST = np.array([0.10, 0.12, 0.15]), np.array([0.01, 0.05, 0.01])
#: What a unit of each firm's output adds to the pollution at each station: its decay times its emissions.
POLLUTION = np.array([[6.5, 5.0, 5.5], [4.583, 6.25, 3.75]]) * [0.50, 0.25, 0.75]


def conditions(v, limits):
    """Each firm's marginal loss, given the others' outputs, and the room that each limit leaves."""
    output = v["output"]
    marginal_revenue = 3 - 0.01 * output.sum() - 0.01 * output
    marginal_cost = LINEAR_COST + 2 * QUADRATIC_COST * output + v["tax"] @ POLLUTION
    return {"output": marginal_cost - marginal_revenue, "tax": limits - POLLUTION @ output}


start = {"output": np.ones(3), "tax": np.zeros(2)}
solver = sk.Solver(sk.NonlinearProblem(conditions, start, params={"limits": np.array([100.0, 100.0])}))
result = solver.solve()
if not result.success:
    raise SystemExit(result.message)
print("outputs", result.variables["output"].round(3), " taxes", result.variables["tax"].round(3))
print("total output for one more unit of each limit", solver.adjoint({"output": 1})["limits"].round(3))
