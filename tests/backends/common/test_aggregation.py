import numpy as np
import pytest
import scipy.sparse as sp

from kipm_backends.common import aggregation


@pytest.mark.parametrize("seed", range(5))
def test_the_aggregates_are_the_same_without_pyamg(need, seed):
    need("amg")
    links = sp.csr_array(sp.random(300, 300, 0.002 * (1 + seed), random_state=seed))
    graph = sp.csr_array(sp.triu(links, 1) + sp.triu(links, 1).T)
    for ours, theirs in zip(
        aggregation._aggregate_in_python(graph), aggregation.aggregate(graph), strict=True
    ):
        assert np.array_equal(ours, theirs)


def test_a_path_and_a_node_on_its_own():
    ones = [1.0] * 5 + [0.0]
    graph = sp.csr_array(np.diag(ones, 1) + np.diag(ones, -1))
    labels, roots = aggregation._aggregate_in_python(graph)
    assert (labels.tolist(), roots.tolist()) == ([0, 0, 1, 1, 1, 1, -1], [0, 3])
