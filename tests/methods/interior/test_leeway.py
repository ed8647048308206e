import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sparse_kipm as sk
from sparse_kipm.methods.interior import leeway
from sparse_kipm.methods.interior.leeway import Leeway
from sparse_kipm.methods.interior.points import Bounds, Point


def situation(seed, n=40):
    """Bounds on two kinds of variables, an interior point, and a direction that runs into the boundary."""
    random = np.random.default_rng(seed)
    ub = np.where(random.random(n) < 0.3, 1.0, np.inf)
    bounds = Bounds(np.zeros(n), ub, random.choice([-1.0, 1.0], n))
    w, z = 10 ** random.uniform(-3, 1, (2, len(bounds.offset)))
    dw, dz = random.normal(size=(2, len(w))) * [w, z]
    return bounds, Point(np.zeros(n), w, z), Point(np.zeros(n), dw, dz)


@given(st.integers(0, 10**6))
def test_a_step_is_never_shorter_and_ends_inside(seed):
    bounds, point, direction = situation(seed)
    room = Leeway(point, bounds)
    lengths = room.reach(direction)
    for length, inside in zip(lengths, point.reach(direction, bounds), strict=True):
        assert inside * (1 - 1e-12) <= length <= max(inside, 1)
    reached = point.moved(direction, bounds, *np.minimum(lengths, 1))
    before = reached.w.copy(), reached.z.copy()
    room.lift(reached)
    for new, old in zip((reached.w, reached.z), before, strict=True):
        assert (new > 0).all()
        assert (new >= old).all()


@given(st.integers(0, 10**6), st.integers(-20, 20), st.integers(-20, 20))
def test_the_reach_does_not_depend_on_the_units_of_the_sides(seed, primal, dual):
    bounds, point, direction = situation(seed)

    def converted(p):
        first, second = bounds.swapped(p.w, p.z)
        return Point(p.x, *bounds.swapped(2.0**primal * first, 2.0**dual * second))

    expected = Leeway(point, bounds).reach(direction)
    assert Leeway(converted(point), bounds).reach(converted(direction)) == pytest.approx(expected)


def test_a_direction_that_is_not_a_number_has_no_reach():
    bounds, point, direction = situation(0)
    direction.w[0] = np.nan
    assert np.isnan(Leeway(point, bounds).reach(direction)[0])


def test_it_saves_factorizations(monkeypatch):
    def count():
        return sum(sk.solve(sk.models.spatial_price(40, seed=seed)).factorizations for seed in range(4))

    with_leeway = count()
    monkeypatch.setattr(leeway, "_MAX_STRETCH", 1.0)
    monkeypatch.setattr(leeway, "_MIN_PRODUCT", 1e-12)
    assert with_leeway < count()
