"""Cells that are no numbers, and rows that are no variables, are never passed over in silence."""

from itertools import product

import numpy as np
import pytest

import sparse_kipm as sk
from sparse_kipm.io.tables.table import Table
from tests.io.samples import library

GOODS = ["wheat", "rye", "oats"]
LAYOUTS = {
    "column": lambda cells: cells,
    "column and an empty line": lambda cells: [*cells, ""],
    "headed column": lambda cells: ["Limits for 2024", "", "ub", *cells, ""],
    "row": lambda cells: [",".join(cells)],
    "labelled": lambda cells: [f"{name},{cell}" for name, cell in zip(GOODS, cells, strict=False)],
    "numbered": lambda cells: [f"{k},{cell}" for k, cell in enumerate(cells, 1)],
    "numbered and headed": lambda cells: ["bus,capacity", *(f"{k},{c}" for k, c in enumerate(cells, 101))],
}


@pytest.fixture
def read(tmp_path):
    """Reads a market of n goods, with these lines as the file of ub."""

    def read(n, lines):
        np.savetxt(tmp_path / "M.txt", 2.5 * np.eye(n))
        (tmp_path / "q.csv").write_text("".join(f"{name},-1.5\n" for name in GOODS[:n]))
        (tmp_path / "ub.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
        return sk.read(tmp_path / "M.txt", q=tmp_path / "q.csv", ub=tmp_path / "ub.csv")

    return read


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("text", ["=1/2", "#REF!", "#NV", "#\u00a1DIV/0!", "$5", "open", "no limit", "-"])
def test_text_among_the_bounds_is_refused_wherever_it_stands(read, layout, text):
    for cells in [*product([text, "3.25"], repeat=2), *product([text, "3.25"], repeat=3)]:
        if text in cells:
            with pytest.raises(sk.InputError, match=r"ub\.csv"):
                read(len(cells), LAYOUTS[layout](list(cells)))


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["=A1", "1.5", "2.5", "3.5"], "line 1: '=A1' is not a number; a formula"),
        (["0.5 t", "4"], "line 1: '0.5 t' is not a number"),
        (["max", "max", "4"], "line 2: 'max' is not a number"),
        (["1.5", "# to do", "3.5"], "has length 2"),
        (["1.5 GW", "500 MW", "2.5 GW"], "may scale them"),
        (["50 %", "12.5 %", "20 %"], "may scale them"),
    ],
)
def test_the_refusal_names_the_cause(read, lines, message):
    with pytest.raises(sk.InputError, match=message):
        read(3, lines)


@pytest.mark.parametrize(
    ("lines", "ub"),
    [
        (["4"], [4, 4, 4]),
        (["Plan of 2024", "", "capacity", "4"], [4, 4, 4]),
        (["# open", "# to do", "4"], [4, 4, 4]),
        (["ub", "MW", "4"], [4, 4, 4]),
        (["Our warehouse", "4"], [4, 4, 4]),
        (["2024 storage", "1.5", "2.5", "3.5"], [1.5, 2.5, 3.5]),
        (["storage", "1.5", "", "3.5"], [1.5, np.inf, 3.5]),
        (["1,rye", "2,wheat", "3,oats"], [2, 1, 3]),
    ],
)
def test_true_titles_and_scalars_are_still_read(read, lines, ub):
    assert read(3, lines).ub.tolist() == ub


@pytest.fixture
def read_book(tmp_path):
    def read_book(**sheets):
        book = library("openpyxl").Workbook()
        for name, rows in {"M": [[2, 1], [0, 4]], "q": [[-3.5], [-8]], **sheets}.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "market.xlsx")
        return sk.read(tmp_path / "market.xlsx")

    return read_book


@pytest.mark.parametrize(
    "cells", [["=1/2", "=1/4"], ["#REF!"] * 2, ["0.5 t"] * 2, ["?", "-"], ["=1/2", 4], ["tbd", 4]]
)
@pytest.mark.parametrize(("name", "header"), [("ub", []), ("Sheet3", ["upper"]), ("capacity", [])])
def test_a_sheet_of_bounds_needs_numbers(read_book, name, header, cells):
    with pytest.raises(sk.InputError):
        read_book(**{name: [[cell] for cell in header + cells]})


def test_sheets_without_numbers_that_have_a_meaning(read_book, caplog):
    problem = read_book(lb=[["N/A"], ["N/A"]], ub=[["ub"]], notes=[["max"], ["Ask the buyer."]])
    assert (problem.lb.tolist(), problem.ub.tolist()) == ([-np.inf] * 2, [np.inf] * 2)
    assert "The empty sheet 'ub' is ignored" in caplog.text
    assert "notes" not in caplog.text


def read_texts(folder, M, q):
    (folder / "M.csv").write_text(M)
    (folder / "q.csv").write_text(q)
    return sk.read(folder / "M.csv", q=folder / "q.csv")


def test_a_label_that_no_triplet_mentions(tmp_path, caplog):
    M = "row,column,value\nwheat,wheat,2\nrye,rye,4\n"
    with pytest.raises(sk.InputError, match="no triplet mentions 'Grand total'"):
        read_texts(tmp_path, M, "wheat,-3.5\nrye,-8\nGrand total,-11.5\n")
    assert read_texts(tmp_path, M, "wheat,-3.5\noats,1\nrye,-8\n").n == 3
    assert "No triplet mentions 'oats'" in caplog.text


def test_totals_around_a_dense_matrix_get_a_notice(tmp_path, caplog):
    read_texts(tmp_path, ",a,b,Total\na,2,1,3\nb,0,4,4\nTotal,2,5,7\n", "a,-3.5\nb,-8\nTotal,-11.5\n")
    assert "'Total' is read as a variable" in caplog.text


@pytest.mark.parametrize("value", ["=1+1", "2 t", "open"])
def test_a_first_triplet_without_a_number_is_no_header(tmp_path, value):
    M = f"wheat,wheat,{value}\nwheat,rye,1\nrye,wheat,1\nrye,rye,4\n"
    with pytest.raises(sk.InputError, match=r"line 1: .* is not a (real )?number"):
        read_texts(tmp_path, M, "wheat,-3.5\nrye,-8\n")


@pytest.mark.parametrize("labelled", [False, True])
def test_a_short_q_is_refused_before_the_matrix_is_parsed(tmp_path, monkeypatch, labelled):
    names = [f"good{k}," * labelled for k in range(120)]
    M = ("," + "".join(names)[:-1] + "\n") * labelled + "".join(name + "1.5," * 119 + "2\n" for name in names)
    assert read_texts(tmp_path, M, "".join(f"{name}-1.5\n" for name in names)).M.sum() == 120 * 180.5
    monkeypatch.setattr(Table, "numbers", None)
    with pytest.raises(sk.InputError, match="good119" if labelled else "length 119"):
        read_texts(tmp_path, M, "".join(f"{name}-1.5\n" for name in names[:-1]))


def test_which_of_several_bounds_counts(tmp_path):
    (tmp_path / "M.csv").write_text("name,wheat,rye,q,ub\nwheat,2,1,-1,10\nrye,0,4,-1,20\n")
    (tmp_path / "q.csv").write_text("name,q,ub\nwheat,-3.5,5\nrye,-8,6\n")
    given = [{}, {"q": tmp_path / "q.csv"}, {"q": tmp_path / "q.csv", "ub": [1, 2]}]
    assert [sk.read(tmp_path / "M.csv", **more).ub.tolist() for more in given] == [[10, 20], [5, 6], [1, 2]]
