"""The layouts are those that Octave 7.3 writes."""

import numpy as np
import pytest

import sparse_kipm as sk
from tests.io.samples import COLUMN, DENSE, TRIPLETS, UB, M, assert_holds, put


def variable(name, kind, body=""):
    return f"# name: {name}\n# type: {kind}\n{body}\n\n"


def string(name, text):
    return variable(name, "sq_string", f"# elements: 1\n# length: {len(text)}\n{text}\n")


SPARSE = variable("M", "sparse matrix", "# nnz: 8\n# rows: 4\n# columns: 4\n" + TRIPLETS.replace(",", " "))
FULL = variable("M", "matrix", "# rows: 4\n# columns: 4\n" + DENSE.replace(",", " "))
VECTOR = variable("q", "matrix", "# rows: 4\n# columns: 1\n" + COLUMN)
BOUND = variable("ub", "global matrix", "# rows: 1\n# columns: 4\n Inf 10 0.5 Inf\n")
NAMES = variable("names", "cell", "# rows: 1\n# columns: 4") + "".join(
    string("<cell-element>", c) for c in "abcd"
)
# A function carries the variables that it uses, and they are not those of the workspace.
FUNCTION = variable("f", "function handle", "@<anonymous>\n@(x) x + lb\n# length: 1") + variable(
    "lb", "scalar", "3"
)
WORKSPACE = "# Created by Octave 7.3.0\n" + SPARSE + FUNCTION + NAMES + VECTOR + BOUND


@pytest.mark.parametrize("name", ["p.mat", "p.txt"])
def test_a_workspace(tmp_path, name):
    found = sk.read(put(tmp_path, name, WORKSPACE))
    assert_holds(found, ub=UB)
    assert found.names == tuple("abcd")


def test_a_struct(tmp_path):
    struct = variable("p", "scalar struct", "# ndims: 2\n 1 1\n# length: 3") + FULL + VECTOR + BOUND
    assert_holds(sk.read(put(tmp_path, "p.mat", struct + string("title", "a"))), ub=UB)


@pytest.mark.parametrize(
    ("kind", "body", "q"),
    [
        ("double_range", "# base, limit, increment\n-1 -4 -1", [-1, -2, -3, -4]),
        ("range", "# base, limit, increment\n0 0.29999999999999999 0.10000000000000001", [0, 0.1, 0.2, 0.3]),
        ("range", "# base, length, increment\n-1.5 4 -0", [-1.5] * 4),
        ("int8 matrix", "# ndims: 2\n 1 4\n 1\n 2\n 3\n 4", [1, 2, 3, 4]),
    ],
)
def test_vectors(tmp_path, kind, body, q):
    assert_holds(
        sk.read(put(tmp_path, "M.txt", FULL), q=put(tmp_path, "q.txt", variable("b", kind, body))), M, q
    )


@pytest.mark.parametrize(
    ("kind", "body", "matrix"),
    [
        ("diagonal matrix", "# rows: 2\n# columns: 2\n3\n4", np.diag([3, 4])),
        ("int32 matrix", "# ndims: 2\n 2 2\n 1\n 3\n 2\n 4", [[1, 2], [3, 4]]),
    ],
)
def test_matrices(tmp_path, kind, body, matrix):
    assert_holds(sk.read(put(tmp_path, "M.txt", variable("A", kind, body)), q=[1, 1]), matrix, 1)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (FULL + VECTOR[:-6], "q declares 4 numbers, but holds 3"),
        (FULL + VECTOR + variable("ub", "complex scalar", "(1,2)"), "ub is not an array of real numbers"),
        (FULL + variable("q", "double_range", "1 1e15 1"), "the limit is"),
        (FULL + variable("q", "range", "1 1e15 0"), "the limit is"),
        (FULL + variable("q", "range", "1 4.5 0"), "is 4.5, but must be a whole number"),
        (SPARSE.replace("4 4 5", "5 4 5") + VECTOR, "an index of M is 5"),
    ],
)
def test_refusals(tmp_path, text, said):
    with pytest.raises(sk.InputError, match=said):
        sk.read(put(tmp_path, "p.mat", text))
