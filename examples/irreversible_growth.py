"""An economy has too much capital and cannot eat it. For how long does it stop investing?"""

import numpy as np

import sparse_kipm as sk

YEARS, SHARE, SURVIVAL = 120, 0.3, 0.92


def conditions(v, initial_capital, patience):
    """Capital is the stock at the end of each year, and `value` is its worth in that year's utility."""
    used = np.r_[initial_capital, v["capital"][:-1]]
    marginal_utility = 1 / (used**SHARE - v["investment"])
    payoff = marginal_utility * SHARE * used ** (SHARE - 1) + SURVIVAL * v["value"]
    return {
        "investment": marginal_utility - v["value"],
        # The year after the last is taken to be like the last.
        "capital": v["value"] - patience * np.r_[payoff[1:], payoff[-1]],
        "value": SURVIVAL * used + v["investment"] - v["capital"],
    }


steady = (SHARE / (1 / 0.96 - SURVIVAL)) ** (1 / (1 - SHARE))
path = np.ones(YEARS)
start = {"investment": (1 - SURVIVAL) * steady * path, "capital": steady * path, "value": path}
solver = sk.Solver(
    sk.NonlinearProblem(conditions, start, params={"initial_capital": steady, "patience": 0.96})
)

for multiple in (1, 4, 8):
    solver.update(params={"initial_capital": multiple * steady})
    result = solver.solve()
    if not result.success:
        raise SystemExit(result.message)
    year = np.argmax(result.variables["investment"] > 1e-9)
    print(f"{multiple} times the steady state: investment resumes in year {year}")

response = solver.derivative(dparams={"patience": 0.01})["capital"]
print(f"one point more patience adds {response[-1] / steady:.1%} to capital in the long run")
