"""Greedy aggregation of a graph (Vanek, Mandel and Brezina), the sequential step of a multigrid set-up."""

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from kipm_backends.common import libraries

Labels = NDArray[np.int32]


def aggregate(graph: sp.csr_array) -> tuple[Labels, Labels]:
    """Return the aggregate of each node, or -1 if it has no neighbour, and the root of each aggregate.

    The graph is symmetric, has no loops and has 32-bit indices. A node becomes a root if none of its
    neighbours is taken yet, and takes them all. The nodes that are left join a neighbour's aggregate.
    """
    pyamg, n = libraries.optional("pyamg"), graph.shape[0]
    if pyamg is None:
        return _aggregate_in_python(graph)
    labels, roots = np.empty(n, np.int32), np.empty(n, np.int32)
    count = pyamg.amg_core.standard_aggregation(n, graph.indptr, graph.indices, labels, roots)
    return labels, roots[:count].copy()


def _join_neighbours(graph: sp.csr_array, labels: Labels) -> None:
    """Give each node without an aggregate that of its first neighbour that has one."""
    left = np.flatnonzero(labels < 0)
    links = graph[left]
    nodes, offered = np.repeat(left, np.diff(links.indptr)), labels[links.indices]
    usable = offered >= 0
    nodes, first = np.unique(nodes[usable], return_index=True)
    labels[nodes] = offered[usable][first]


def _aggregate_in_python(graph: sp.csr_array) -> tuple[Labels, Labels]:
    """PyAMG's result without PyAMG. It adds about a quarter to the time of a multigrid solve."""
    starts, neighbours = graph.indptr.data, graph.indices.data
    taken, roots = bytearray((np.diff(graph.indptr) == 0).tobytes()), []
    node = -1
    while (node := taken.find(0, node + 1)) >= 0:
        around = neighbours[starts[node] : starts[node + 1]]
        for other in around:
            if taken[other]:
                break
        else:
            roots.append(node)
            for other in around:
                taken[other] = 1
            taken[node] = 1
    labels, numbers = np.full(graph.shape[0], -1, np.int32), np.arange(len(roots))
    stars = graph[np.array(roots, np.int32)]
    labels[roots], labels[stars.indices] = numbers, np.repeat(numbers, np.diff(stars.indptr))
    _join_neighbours(graph, labels)
    return labels, np.array(roots, np.int32)
