import numpy as np
import pytest
import scipy.sparse as sp

from sparse_kipm.methods.interior.arcs import Linearization
from sparse_kipm.methods.interior.points import Bounds, Point
from sparse_kipm.newton.system import NewtonSystem, Settings
from sparse_kipm.options import Options
from tests.small_problems import matrix


@pytest.mark.parametrize("seed", range(5))
def test_the_predictor_follows_the_path_to_the_fourth_order(seed):
    random = np.random.default_rng(seed)
    M, q, x = sp.csr_array(matrix("definite", 9, random) / 9), random.normal(size=9), random.normal(size=9)
    bounds = Bounds(np.tile([0, -np.inf, -1], 3), np.tile([np.inf, np.inf, 2], 3))
    point = Point(x, *random.uniform(0.5, 2, (2, len(bounds.offset))))
    equations = Linearization(NewtonSystem(M, Settings.of(Options())), bounds, point)
    arc = equations.predictor(M @ x + q)

    def infeasibility(p):
        return np.append(M @ p.x + q - bounds.net(p.z), bounds.inward(p.x) - bounds.offset - p.w)

    errors = []
    for t in (0.02 * arc.unit, 0.01 * arc.unit):
        reached = equations.after(arc.move(t))
        np.testing.assert_allclose(infeasibility(reached), (1 - t) * infeasibility(point), atol=1e-9)
        errors.append(np.abs(reached.w * reached.z - (1 - t) * point.w * point.z).max())
    assert errors[0] / errors[1] == pytest.approx(16, rel=0.1)
