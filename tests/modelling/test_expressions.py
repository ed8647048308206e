import numpy as np
import pytest
import scipy.sparse as sp

from sparse_kipm.modelling.callbacks import System
from sparse_kipm.modelling.expressions import ROOT, Expressions, Forest

X, Y = ("variable", 0), ("variable", 1)


def expressions(*trees):
    """A tree is a number, a leaf with its datum, or an operator followed by trees."""
    forest = Forest()

    def add(tree, parent):
        kind, *rest = tree if isinstance(tree, tuple) else ("number", tree)
        if kind in ("number", "variable", "reference"):
            return forest.add(kind, parent, rest[0])
        node = forest.add(kind, parent)
        return [add(argument, node) for argument in rest]

    for tree in trees:
        add(tree, ROOT)
    return Expressions(forest, 2)


@pytest.mark.parametrize(
    "tree",
    [
        ("divide", 1, ("divide", 1, X)),
        ("exp", ("log", X)),
        ("power", ("sqrt", ("minus", X, 1)), 0),
        ("if", ("<", ("log", X), 0), 1, 2),
        ("max", ("log", X), 1),
    ],
)
def test_an_undefined_part_leaves_its_tree_undefined_and_no_other(tree):
    first, second = expressions(tree, ("exp", X)).values(np.zeros(2))
    assert (np.isnan(first), second) == (True, 1)


def test_a_branch_that_is_not_taken_may_be_undefined():
    guarded = ("and", (">", X, 0), (">", ("log", X), 1))
    found = expressions(
        ("sqrt", X), ("if", guarded, ("times", ("reference", 0), ("log", X)), ("times", 3, Y))
    )
    assert found.values(np.array([-1.0, 2]))[1] == 6
    assert found.jacobian(np.array([-1.0, 2])).toarray()[1].tolist() == [0, 3]


def test_powers_at_zero():
    found = expressions(*(("power", X, exponent) for exponent in (0, 1, 4, Y)))
    assert found.jacobian(np.array([0.0, 2])).toarray().tolist() == [[0, 0], [1, 0], [0, 0], [0, 0]]


def test_the_operators_that_debians_library_of_ampl_lacks():
    found, x = expressions(("signpow", X, Y), ("logistic", X)), np.array([-2.0, 3])
    share = 1 / (1 + np.exp(2))
    assert found.values(x) == pytest.approx([-8, share])
    assert found.jacobian(x).toarray().ravel() == pytest.approx([12, -8 * np.log(2), share * (1 - share), 0])


def test_affine_trees_are_told_from_the_others():
    scaled = ("divide", ("times", ("exp", 1), X), 2)
    trees = [
        scaled,
        ("sum", ("reference", 0), Y),
        ("times", ("reference", 1), X),
        ("divide", 2, X),
        ("abs", X),
    ]
    assert expressions(*trees).affine().tolist() == [True, True, False, False, False]


def test_the_pattern_of_a_jacobian_stays_where_slopes_vanish():
    terms, linear = expressions(("times", X, Y)), sp.csr_array([[0.0, -1], [0, 2]])
    system = System(linear, np.zeros(2), sp.csr_array([[1.0], [0]]), terms, np.arange(2), np.zeros(2))
    J = system.jacobian(np.array([1.0, 0]))
    assert (J.indices.tolist(), J.data.tolist()) == ([0, 1, 1], [0, 0, 2])
