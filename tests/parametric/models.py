"""Small models with blocks and parameters. The functions stand at the top level, so that they pickle."""

import numpy as np

import sparse_kipm as sk


def market(v, cost, income):
    """Output is supplied at a marginal cost of ``cost + output``, and the demand is ``income / price``."""
    return {"output": cost + v["output"] - v["price"], "price": v["output"] - income / v["price"]}


def market_price(cost, income):
    return cost / 2 + np.sqrt(cost**2 / 4 + income)


def market_problem(like=1.0, cost=2.0, income=8.0, **more):
    return sk.NonlinearProblem(
        market, {"output": like, "price": like}, params={"cost": cost, "income": income}, **more
    )


def trade(v, tariff, sigma, shares, labour):
    """Each region makes its own variety of each good from labour, with rising costs, and buys all of them."""
    price, wage, income = v["price"], v["wage"], v["income"]
    duty = tariff * (1 - np.eye(len(wage)))[:, :, None]
    weights = shares * (price[:, None] * (1 + duty)) ** (1 - sigma)
    bought = weights / weights.sum(axis=0) * income[:, None] / price.shape[1] / (1 + duty)
    made = labour[:, None] / price.shape[1] * (price / wage[:, None]) ** 2
    profit = (price * made).sum(axis=1) / 3
    return {
        "price": made - bought.sum(axis=1) / price,
        "wage": labour - 2 * profit / wage,
        "income": income - wage * labour - profit - (duty * bought).sum(axis=(0, 2)),
    }


def trade_problem(regions=3, goods=4, seed=0, numeraire=True):
    random = np.random.default_rng(seed)
    labour = random.uniform(1, 3, regions)
    shares = random.uniform(0.2, 1, (regions, regions, goods)) + 2 * np.eye(regions)[:, :, None]
    fixed = (np.arange(regions) == 0) & numeraire
    return sk.NonlinearProblem(
        trade,
        {"price": np.ones((regions, goods)), "wage": np.ones(regions), "income": 1.5 * labour},
        lb={"wage": 1.0 * fixed},
        ub={"wage": np.where(fixed, 1.0, np.inf)},
        params={"tariff": 0.1, "sigma": 4.0, "shares": shares, "labour": labour},
    )


def growth(v, first, patience, productivity):
    """Optimal growth in which capital cannot be eaten, so that a rich economy invests nothing at first."""
    used = np.r_[first, v["capital"][:-1]]
    utility = 1 / (productivity * used**0.3 - v["investment"])
    payoff = patience * (utility * productivity * 0.3 * used**-0.7 + 0.9 * v["value"])
    return {
        "investment": utility - v["value"],
        "capital": v["value"] - np.r_[payoff[1:], payoff[-1]],
        "value": 0.9 * used + v["investment"] - v["capital"],
    }


def growth_problem(periods=40):
    ones = np.ones(periods)
    params = {"first": 25.0, "patience": 0.95, "productivity": ones}
    return sk.NonlinearProblem(
        growth, {"investment": 0.2 * ones, "capital": 3 * ones, "value": ones}, params=params
    )


def game(v, cost, elasticity, quota):
    """Cournot firms under a common quota, whose permits have one price."""
    total = v["output"].sum()
    price = 30 * total ** (-1 / elasticity)
    margin = price * (1 - v["output"] / total / elasticity) - cost - 0.1 * v["output"] - v["permit"]
    return {"output": -margin, "permit": quota - total}


def game_problem():
    params = {"cost": np.array([1.0, 1.5, 2.0, 2.5, 30.0]), "elasticity": 1.2, "quota": 12.0}
    return sk.NonlinearProblem(
        game, {"output": np.ones(5), "permit": 0.0}, ub={"output": [3] + 4 * [None]}, params=params
    )


def solved(problem, **options):
    solver = sk.Solver(problem, **options)
    result = solver.solve()
    assert result.success, result.message
    return solver


def flat(blocks):
    return np.concatenate([np.ravel(block) for block in blocks.values()])
