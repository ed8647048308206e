import codecs
import gzip

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sparse_kipm as sk
from sparse_kipm.io.ampl import nl, sol

# 0 <= v0 <= 4 with 2 v0 - v1 - 0.001, and v1 free with v0 + 3 v1 = 7.
TEXT = """\
g3 1 1 0	# problem café
 2 2 1 0 1	# vars, constraints, objectives, ranges, eqns
 0 0 1 0 1 0
 0 0
 0 0 0
 0 0 0 1
 0 0 0 0 0
 4 0
 0 0
 0 0 0 0 0
S0 1 priority
1 5
C0	#first
n-1e-3
C1
n0
O0 0
n0
d1
0 0.5
x1
1 2.5
r
5 3 1
4 7
b
0 0 4
0 -inf inf
k1
2
J0 2
0 2
1 -1
J1 2
0 1
1 3
"""


def read(tmp_path, content, name="m.nl"):
    (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return sk.read(tmp_path / name)


FORMS = {
    "clean": TEXT,
    "byte-order mark": codecs.BOM_UTF8 + TEXT.encode(),
    "utf-16": TEXT.encode("utf-16"),
    "utf-16 without a mark": TEXT.encode("utf-16-be"),
    "code page": TEXT.encode("cp1252"),
    "windows lines": TEXT.replace("\n", "\r\n"),
    "old mac lines": TEXT.replace("\n", "\r"),
    "empty lines": "\n" + TEXT.replace("\n", " \n\n"),
    "no last line end": TEXT.rstrip(),
    "tabs": TEXT.replace(" ", "\t"),
    "fortran": TEXT.replace("1e-3", "1D-3"),
    "infinity": TEXT.replace("-inf inf", "-Infinity 1.#INF"),
    "gzip": gzip.compress(TEXT.encode()),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_alike(tmp_path, form):
    problem = read(tmp_path, FORMS[form], "M.NL")
    assert problem.M.toarray().tolist() == [[2, -1], [1, 3]]
    assert [v.tolist() for v in (problem.q, problem.lb, problem.ub)] == [
        [-1e-3, -7],
        [0, -np.inf],
        [4, np.inf],
    ]


@pytest.mark.parametrize(("listed", "names"), [("a\r\nb c\r\n", ("a", "b c")), ("a\nb\nc\n", ("v0", "v1"))])
def test_names_come_from_a_list_of_the_right_length(tmp_path, listed, names):
    (tmp_path / "m.col").write_bytes(listed.encode())
    assert read(tmp_path, TEXT).names == names


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("g3", "b3", "byte 161: .* cut short"),
        ("g3", "x3", "line 1: .* letter g"),
        (" 2 2 1 0 1", " 2000000000000 2 1 0 1", "declares 2000000000000 variables"),
        (" 4 0\n", " 999999999999 0\n", "999999999999 coefficients; each needs a line"),
        (" 4 0\n", " 4\n", "line 8: .* at least 2"),
        ("C1\nn0", "C1\no2\nv0\nv1", "row 1 is nonlinear, .*sparse-kipm solve"),
        (" 0 0 0 1\n 0 0", " 0 0 0 1\n 1 0", "v1 in row 0 is an integer"),
        ("4 7", "2 7", "line 25: .* row 1 is an inequality"),
        ("4 7", "5 3 1", "v0 is paired with more than one row: row 0, row 1"),
        ("4 7", "4 7,000", "line 25: .* decimal point"),
        ("4 7", "4 7_0", "line 25: expected a number"),
        ("4 7", "4 nan", "line 25: expected a number"),
        ("4 7", "4 inf", "row 1 has a constant that is not finite"),
        ("5 3 1", "5 3 0", "counted from 1"),
        ("5 3 1", "5 3 3", "line 24: 3 is out of range"),
        ("0 0 4", "0 5 4", "no value of v0"),
        ("J1 2", "J0 2", "repeats"),
        ("J1 2\n0 1", "J1 2\n1 1", "twice"),
        ("J1 2", "J1 99999999999999", "cut short"),
        ("J1 2", "J1 " + "9" * 5000, "whole number"),
        ("priority", "sosno", "special ordered sets"),
        ("d1", "L0", "logical constraints"),
        ("d1", "G0 1", "objective"),
    ],
)
def test_refusals(tmp_path, old, new, message):
    with pytest.raises(sk.InputError, match=rf"m\.nl: .*{message}"):
        read(tmp_path, TEXT.replace(old, new))


def test_a_file_cut_anywhere_is_refused(tmp_path):
    for end in range(len(TEXT) - 1):
        with pytest.raises(sk.InputError):
            read(tmp_path, TEXT[:end])


WORDS = [
    "",
    "0",
    "1",
    "2",
    "5",
    "-1",
    "1e308",
    "1e-320",
    "inf",
    "nan",
    "9" * 30,
    "\n",
    "r",
    "b",
    "J0",
    "o2",
    "#",
    "²",
]


@settings(max_examples=400)
@given(st.lists(st.tuples(st.integers(0, 999), st.sampled_from(WORDS) | st.text(max_size=2)), max_size=3))
def test_edited_words_end_in_a_problem_or_an_input_error(tmp_path_factory, edits):
    words = TEXT.replace("\n", " \n ").split(" ")
    for position, word in edits:
        words[position % len(words)] = word
    assert_problem_or_refusal(tmp_path_factory.getbasetemp(), " ".join(words))


@settings(max_examples=200)
@given(st.integers(0, len(TEXT)), st.integers(0, 9), st.binary(max_size=4))
def test_edited_bytes_end_in_a_problem_or_an_input_error(tmp_path_factory, position, removed, added):
    data = TEXT.encode()
    assert_problem_or_refusal(
        tmp_path_factory.getbasetemp(), data[:position] + added + data[position + removed :]
    )


def assert_problem_or_refusal(folder, content):
    try:
        problem = read(folder, content)
    except sk.InputError:
        return
    assert 1 <= problem.n <= 4


def test_the_answer_echoes_the_options_of_the_header(tmp_path):
    read(tmp_path, TEXT.replace("g3 1 1 0", "g3 0 3 0 1e-07"))
    sol.write_solution(
        tmp_path / "m.sol", nl.read(tmp_path / "m.nl"), np.array([0.1, 2]), sk.Status.STALLED, "a\n\né"
    )
    expected = "a \\xe9\n\nOptions\n5\n0\n3\n0\n2\n2\n2\n2\n1e-07\n0.1\n0.0\n0.1\n2.0\nobjno 0 500\n"
    assert (tmp_path / "m.sol").read_text() == expected


@pytest.mark.parametrize("comment", ["", "# nonzeros in Jacobian, gradients"], ids=["JuMP", "AMPL"])
def test_a_free_variable_may_be_paired_with_a_variable(tmp_path, comment):
    # The slack v1 = 2 v0 - 6 is complementary to the free v0.
    header = f"g3 1 1 0|2 2 0 0 1|0 0 1 0 0 0|0 0|0 0 0|0 0 0 1|0 0 0 0 0|3 0 {comment}|0 0|0 0 0 0 0|"
    body = "C0|n0|C1|n0|r|4 -6|5 0 1|b|3|3|k1|1|J0 2|0 -2|1 1|J1 1|1 1|"
    (tmp_path / "m.nl").write_text((header + body).replace("|", "\n"))
    assert sk.solve(sk.read(tmp_path / "m.nl")).x == pytest.approx([3])
