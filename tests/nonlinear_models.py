"""Seeded nonlinear models as a practitioner writes them: plain functions, mostly without a Jacobian."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp

import sparse_kipm as sk
from tests.economies import economy, natural_residual


@dataclass
class Written:
    """The arguments of `solve_mcp`, and the solution if it is known."""

    fun: Callable
    x0: np.ndarray
    lb: object = 0.0
    ub: object = np.inf
    keywords: dict = field(default_factory=dict)
    answer: np.ndarray | None = None

    def attempt(self, **options):
        return sk.solve_mcp(self.fun, self.x0, lb=self.lb, ub=self.ub, **self.keywords | options)

    def error(self, x):
        return natural_residual(self.fun, x, self.lb, self.ub)


def odd_economy(seed, goods=5):
    """General equilibrium with idle technologies and no numeraire, in odd units and from a random start."""
    (fun, n, _), rng = economy(seed, goods, 3, 2), np.random.default_rng(seed)
    rows, columns = 10 ** rng.uniform(-4, 2, n), 10 ** rng.uniform(-3, 3, n)
    return Written(lambda x: rows * fun(columns * x), rng.lognormal(size=n) / columns)


def exchange(seed, goods, numeraire=False, spread=0.5):
    """A ring of households. Each owns one good, and has CES tastes for four. x is (prices, incomes)."""
    rng, liked = np.random.default_rng(seed), (np.arange(goods)[:, None] + [0, 1, 7, 31]) % goods
    owned, tastes = rng.lognormal(3, spread, goods), rng.dirichlet(np.full(4, 3.0), goods)
    elasticity = rng.uniform(1.2, 4, (goods, 1))

    def fun(x):
        price, income = np.split(x, 2)
        weights = tastes * price[liked] ** (1 - elasticity)
        spent = weights * (income / weights.sum(axis=1))[:, None]
        return np.r_[owned - np.bincount(liked.ravel(), spent.ravel()) / price, income - owned * price]

    fixed = numeraire & (np.arange(2 * goods) == 0)
    return Written(fun, np.r_[np.ones(goods), owned], 1.0 * fixed, np.where(fixed, 1.0, np.inf))


def liquidity_trap(seed, shock, quarters=24):
    """Sticky prices under perfect foresight. A wish to save takes the gross interest rate down to 1.

    x is (consumption, gross inflation, gross interest), and starts at the steady state.
    """
    rng = np.random.default_rng(seed)
    rigidity, reaction, decay = rng.uniform(50, 80), rng.uniform(1.4, 1.8), rng.uniform(0.75, 0.8)
    discount = 0.992 * (1 + shock * decay ** np.arange(quarters))

    def fun(x):
        spent, inflation, interest = np.split(x, 3)
        output = spent / (1 - rigidity * (inflation - 1) ** 2 / 2)
        adjustment = rigidity * inflation * (inflation - 1) * output / spent
        euler = 1 / spent - discount * interest / np.append((spent * inflation)[1:], 1)
        pricing = adjustment - discount * np.append(adjustment[1:], 0) - 5 * (output**2 - output / spent)
        return np.r_[euler, pricing, interest - inflation**reaction * output**0.1 / 0.992]

    return Written(fun, np.repeat([1, 1, 1 / 0.992], quarters), np.repeat([-np.inf, -np.inf, 1], quarters))


def complexes(seed, steps=5):
    """A metal binds a ligand in several steps. x holds concentrations, which span many powers of ten.

    The laws of mass action are ratios, no bound is active, and the start has only the right powers of ten.
    """
    rng, bound = np.random.default_rng(seed), np.arange(steps + 1)
    ligand, constants = 10 ** rng.uniform(-9, -5), 10 ** np.sort(rng.uniform(-12, -2, steps))
    forms = np.cumprod(np.r_[1, ligand / constants])
    answer = np.r_[ligand, 0.05 * forms / forms.sum()]
    total = ligand + bound @ answer[1:]

    def fun(x):
        return np.r_[x[0] * x[1:-1] / x[2:] - constants, x[0] + bound @ x[1:] - total, x[1:].sum() - 0.05]

    return Written(fun, 10 ** np.round(np.log10(answer)), answer=answer)


def capacity_market(seed, k, steepness=3.0):
    """Spatial prices in k x k towns, with freight that grows like the logarithm of the spare capacity.

    It is monotone, and some flows end within a millionth of the capacity, where the function is infinite.
    """
    plain, rng = sk.models.spatial_price(k, seed=seed), np.random.default_rng(seed)
    arcs = plain.n - k * k
    capacity = np.r_[rng.uniform(0.5, 4, arcs), np.full(k * k, np.inf)]

    def fun(x):
        return plain.M @ x + plain.q - steepness * np.log1p(-x / capacity)

    def jac(x):
        return plain.M + sp.diags_array(steepness / (capacity - x))

    return Written(fun, np.zeros(plain.n), ub=capacity, keywords={"jac": jac, "tol": 1e-6})


def growth(seed, years, multiple):
    """Irreversible investment in present values, from `multiple` times the steady state's capital."""
    rng = np.random.default_rng(seed)
    share, survival, patience = rng.uniform(0.25, 0.4), rng.uniform(0.9, 0.95), 0.96
    steady, discount = (share / (1 / patience - survival)) ** (1 / (1 - share)), patience ** np.arange(years)

    def fun(x):
        investment, capital, value, price = np.split(x, 4)
        used = np.r_[multiple * steady, capital[:-1]]
        payoff = price * share * used ** (share - 1) + survival * value
        holding = value - np.r_[payoff[1:], patience * payoff[-1]]
        goods = used**share - investment - (discount / price) ** 0.5
        return np.r_[price - value, holding, survival * used + investment - capital, goods]

    price = discount / (steady**share - (1 - survival) * steady) ** 2
    return Written(fun, np.r_[np.repeat([(1 - survival) * steady, steady], years), price, price])


def separate_markets(seed, count, insoluble=()):
    """Markets that are independent of each other. In the `insoluble` ones, demand always exceeds supply."""
    rng = np.random.default_rng(seed)
    answer, up, down = rng.lognormal(0, 1, count), *rng.uniform(0.3, 3, (2, count))
    short = np.isin(np.arange(count), insoluble)

    def fun(p):
        return np.where(short, -2 - (p - 3) ** 2, (p / answer) ** up - (answer / p) ** down)

    return Written(fun, np.ones(count), keywords={"names": [f"m{i}" for i in range(count)]}, answer=answer)


def steep_roads(seed, k=5, power=8):
    """The keywords of `traffic_equilibrium` for a congested grid of k x k crossings."""
    rng, at = np.random.default_rng(seed), np.arange(k * k).reshape(k, k)
    links = np.c_[np.append(at[:, :-1], at[:-1]), np.append(at[:, 1:], at[1:])]
    links = np.r_[links, links[:, ::-1]]
    cost, capacity = rng.uniform(1, 5, len(links)), rng.uniform(600, 1800, len(links))
    ends = rng.permuted(np.tile(np.arange(k * k), (3 * k, 1)), axis=1)[:, :2]
    trips = np.c_[ends, rng.integers(500, 4500, 3 * k)]
    return {
        "links": links,
        "cost": cost,
        "congestion": 0.2 * cost / capacity**power,
        "power": power,
        "trips": trips,
    }
