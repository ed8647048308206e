"""Trees whose numbers change between solves, without the parts that a zero multiplies.

A calibrated model is full of shares and taxes that are zero. Such a term has no effect even where it is
undefined, as ``0 * log(x)`` is at 0. It makes no model nonlinear, and brings no variable into one.
"""

from typing import NamedTuple

import numpy as np

from sparse_kipm.inputs.arrays import Indices, Mask, Vector
from sparse_kipm.modelling.expressions import CODES, ROOT, Expressions, Forest, Nodes


class Pruned(NamedTuple):
    """The trees, those of them that are identically zero, and those that hold a number that is NaN."""

    expressions: Expressions
    vanishing: Mask
    undefined: Mask


class VariableForest:
    """A finished forest of n variables, whose leaves `changing` are numbers that get new values."""

    def __init__(self, forest: Forest, n: int, changing: Indices) -> None:
        self._nodes, self._n, self._changing = forest.nodes(), n, changing
        self._roots = np.flatnonzero(self._nodes.parents == ROOT)
        self._zero_leaves: Mask | None = None

    def with_numbers(self, numbers: Vector) -> Pruned:
        """The trees with these values. Their order of evaluation is kept while the same values are zero."""
        data = self._nodes.data.copy()
        data[self._changing] = numbers
        if self._zero_leaves is None or not np.array_equal(numbers == 0, self._zero_leaves):
            self._zero = self._zero_nodes(data)
            self._kept = ~self._below(self._zero)
            self._expressions = Expressions(self._pruned(), self._n)
            self._zero_leaves = numbers == 0
        data = np.where(self._zero, 0.0, data)[self._kept]
        undefined = np.zeros(len(self._roots), dtype=bool)
        if (failed := np.isnan(data)).any():
            # As a further variable, the NaN shows in the pattern of each tree that depends on it.
            nodes = self._pruned()
            nodes.codes[failed], nodes.data[failed] = CODES["variable"], self._n
            undefined[Expressions(nodes, self._n + 1).pattern[:, [self._n]].nonzero()[0]] = True
        return Pruned(self._expressions.with_data(data), self._zero[self._roots], undefined)

    def _zero_nodes(self, data: Vector) -> Mask:
        """Pass the zeros up: through a product, a numerator, a reference, or a sum of nothing else."""
        codes, parents = self._nodes.codes, self._nodes.parents
        zero: Mask = (codes == CODES["number"]) & (data == 0)
        if not zero.any():
            return zero
        children = np.flatnonzero(parents != ROOT)
        first_child = np.zeros(len(codes), dtype=int)
        first_child[parents[children[::-1]]] = children[::-1]
        # The count of zero arguments that a node still needs to be zero itself.
        needed = np.where(codes == CODES["sum"], np.bincount(parents[children], minlength=len(codes)), np.inf)
        needed[np.isin(codes, [CODES["times"], CODES["negate"], CODES["divide"]])] = 1
        references = np.flatnonzero(codes == CODES["reference"])
        targets = self._roots[data[references].astype(int)]
        new = np.flatnonzero(zero)
        while len(new):
            new = new[parents[new] != ROOT]
            above = parents[new]
            above = above[(codes[above] != CODES["divide"]) | (first_child[above] == new)]
            np.subtract.at(needed, above, 1)
            new = np.unique(above[(needed[above] <= 0) & ~zero[above]])
            zero[new] = True
            referring = references[zero[targets] & ~zero[references]]
            zero[referring] = True
            new = np.append(new, referring)
        return zero

    def _below(self, marked: Mask) -> Mask:
        """The nodes that have a marked ancestor. The distance that is covered doubles in each round."""
        # The last entry stands above the roots, where the parent -1 leads.
        ancestors = np.append(self._nodes.parents, ROOT)
        below: Mask = np.append(marked, False)[ancestors]
        while below.any() and (ancestors != ROOT).any():
            below, ancestors = below | below[ancestors], ancestors[ancestors]
        return below[:-1]

    def _pruned(self) -> Nodes:
        codes, parents, data, depths, trees, stages = self._nodes
        kept, zero = self._kept, self._zero
        parents = np.where(parents == ROOT, ROOT, (np.cumsum(kept) - 1)[parents])
        codes, data = np.where(zero, CODES["number"], codes), np.where(zero, 0.0, data)
        return Nodes(codes[kept], parents[kept], data[kept], depths[kept], trees[kept], stages)
