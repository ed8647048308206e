import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sparse_kipm.newton.shift import Shift

SIGNS = np.array([1.0, -1.0])


@given(st.floats(-8, 8))
def test_the_kind_that_moves_farther_gets_less_of_the_shift(exponent):
    shift = Shift()
    for _ in range(30):
        shift.lean(SIGNS, np.array([10**exponent, 1.0]))
    first, second = shift.take(SIGNS) * np.ones(2)
    assert first * second == pytest.approx(shift.used**2, rel=1e-9, abs=0)
    assert second / first == pytest.approx(100 ** np.clip(exponent, -3, 3), rel=1e-3)


@pytest.mark.parametrize("x", [[0, 0], [np.nan, 1], [np.inf, 1]])
def test_a_useless_solution_does_not_tilt_it(x):
    shift = Shift()
    shift.lean(SIGNS, np.array(x, dtype=float))
    assert shift.take(SIGNS) == shift.used
