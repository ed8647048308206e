"""Seeded models whose supply saturates: at the demand, which leaves no solution, or just above it."""

import numpy as np
import pytest
from scipy.special import erf

import sparse_kipm as sk

#: Each rises to 1 and never reaches it.
SATURATING = {
    "ratio": lambda u: u / (1 + u),
    "hill": lambda u: u**3 / (1 + u**3),
    "logit": lambda u: 1 / (1 + np.exp(-u)),
    "tanh": np.tanh,
    "exponential": lambda u: 1 - np.exp(-u),
    "arctan": lambda u: np.arctan(u) * 2 / np.pi,
    "erf": erf,
    "root": lambda u: u / np.sqrt(1 + u * u),
}
#: Each reaches 1 and stays there.
CAPPED = {
    "line": lambda u: np.minimum(u / 3, 1),
    "square": lambda u: np.minimum(u * u / 9, 1),
    "parabola": lambda u: 1 - np.maximum(1 - u / 3, 0) ** 2,
}
LAYOUTS = ("alone", "beside", "demand", "linked")


def market(shape, share, layout, seed):
    """`fun` and x0, in random units. The first variable is the price, and demand is `share` of the limit."""
    rng = np.random.default_rng(seed)
    unit, limit, start = 10 ** rng.uniform(-3, 3), 10 ** rng.uniform(-2, 4), rng.uniform(0.3, 1.5)

    def fun(x):
        supply, demand = limit * shape(x[0] / unit), share * limit
        if layout == "alone":
            return [supply - demand]
        if layout == "beside":
            return [supply - demand, x[1] ** 3 - 2 + supply / limit]
        if layout == "demand":
            return [supply - x[1] * limit, x[1] - share]
        return [limit * shape(x[1]) - demand, x[1] - x[0] / unit]

    return fun, np.array([start * unit, start])[: 1 if layout == "alone" else 2]


def cases(shapes):
    return [(name, LAYOUTS[(i + k) % 4], 4 * i + k) for i, name in enumerate(shapes) for k in (0, 2)]


@pytest.mark.parametrize(("name", "layout", "seed"), cases(SATURATING))
def test_a_limit_that_is_never_reached_is_no_solution(name, layout, seed):
    result = sk.solve_mcp(*market(SATURATING[name], 1.0, layout, seed), max_iter=70)
    assert not result.success, result.x


@pytest.mark.parametrize("share", [0.9, 1 - 1e-6])
@pytest.mark.parametrize(("name", "layout", "seed"), cases(SATURATING))
def test_a_root_just_below_the_limit_is_found(name, layout, seed, share):
    result = sk.solve_mcp(*market(SATURATING[name], share, layout, seed))
    assert result.success, result.message
    assert "saturated" not in result.message


@pytest.mark.parametrize(("name", "layout", "seed"), cases(CAPPED))
def test_a_limit_that_is_reached_is_a_solution(name, layout, seed):
    result = sk.solve_mcp(*market(CAPPED[name], 1.0, layout, seed))
    assert result.success, result.message


def test_a_saturated_term_is_harmless_where_another_condition_sets_its_variable():
    result = sk.solve_mcp(lambda x: [x[0] - 80, x[1] - np.tanh(x[0])], [1.0, 0.5])
    assert (result.success, list(result.x)) == (True, pytest.approx([80, 1]))


def test_the_message_names_the_condition_that_faded():
    result = sk.solve_mcp(lambda p: 7 * np.tanh(p) - 7, [1.0], lambda p: 7 / np.cosh(p) ** 2, names=["oil"])
    assert result.status == "stalled"
    assert "The residual of oil is small only because a term has saturated" in result.message


@pytest.mark.parametrize(("name", "x0"), [("logit", 60.0), ("ratio", 1e18)])
def test_a_start_that_has_faded_is_named(name, x0):
    result = sk.solve_mcp(lambda p: [p[0] - 1, SATURATING[name](p[1]) - 1], [1, x0], names=["corn", "oil"])
    assert "At x0 a term of oil has saturated" in result.message
