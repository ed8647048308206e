"""Starting points other than x0. Their random numbers are seeded, so that a solve is repeatable."""

import numpy as np

from sparse_kipm.driver.limits import Limits
from sparse_kipm.inputs.arrays import Vector
from sparse_kipm.methods.nonlinear.function import Function, Model
from sparse_kipm.methods.nonlinear.local_units import Sample

#: This many random points are tried in search of one at which the model is defined.
_MAX_TRIES = 20


def first_sample(function: Function, x0: Vector, limits: Limits) -> Sample | None:
    """Return x0 or, if the model is not defined there, a point off the bounds, or else a random one."""
    sizes, random = function.sizes, np.random.default_rng(0)
    on_bound = (x0 == function.lb) | (x0 == function.ub)
    point = Sample.at(function, x0) or Sample.at(function, function.inside(x0, sizes * on_bound))
    for turn in range(_MAX_TRIES):
        if point is None:
            limits.check()
            point = Sample.at(function, scattered(function, x0, sizes, 0.1 * 1.25**turn, random))
    return point


def scattered(model: Model, x: Vector, sizes: Vector, spread: float, random: np.random.Generator) -> Vector:
    """Return a random point around x. The distance to a bound is multiplied, so a price stays positive."""
    draws = spread * random.normal(size=len(x))
    x = model.inside(x, 0.1 * sizes)
    below, above = x - model.lb, model.ub - x
    room = np.where(below <= above, np.minimum(below, sizes), -np.minimum(above, sizes))
    moved = np.where(np.isinf(below) & np.isinf(above), sizes * draws / 2, room * np.expm1(draws))
    return model.inside(x + moved, 1e-3 * sizes)
