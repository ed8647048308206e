"""Matrix Market files.

SciPy's `mmread` (1.17) is not used: it reads both 1D-3 and 1,5 as 1, and stray bytes after a value can
crash the process.
"""

import logging
import re

import numpy as np
import scipy.sparse as sp

from sparse_kipm.errors import InputError
from sparse_kipm.inputs.arrays import Indices, Vector
from sparse_kipm.io import numerals
from sparse_kipm.io.memory_budget import require_shape
from sparse_kipm.io.source import Lines, content

_BANNER = re.compile(r"^[ \t]*%+[ \t]*MatrixMarket\b(.*)", re.IGNORECASE | re.MULTILINE)
_MIRROR = {"general": 0, "symmetric": 1, "hermitian": 1, "skew-symmetric": -1}
_FIELDS = ("real", "double", "integer", "unsigned-integer", "pattern")
_EXAMPLE = "%%MatrixMarket matrix coordinate real general"
_LARGEST_EXACT_INTEGER = 2**53


def has_banner(text: str) -> bool:
    """Whether the text says that it is Matrix Market."""
    return bool(_BANNER.search(text, 0, 4096))


def parse(text: str, decimal: str | None) -> object:
    """The matrix: dense for the form `array`, sparse for `coordinate`."""
    sparse, field, mirror = _banner(text)
    lines = content(text)
    if not lines.texts:
        raise InputError("the line with the size of the matrix is missing")
    at = f"line {lines.numbers[0]}"
    size = _numbers(Lines(lines.texts[:1], lines.numbers[:1]), 2 + sparse, None)[0]
    rows, columns, *listed = numerals.whole(size, lambda _: at, "a size", 0, _LARGEST_EXACT_INTEGER).tolist()
    require_shape(rows, columns)
    if mirror and rows != columns:
        raise InputError(f"{at}: a symmetric matrix must be square, not {rows} x {columns}")
    count = listed[0] if sparse else rows * (rows + mirror) // 2 if mirror else rows * columns
    body = lines.after(1)
    if count != len(body.texts):
        raise InputError(
            f"{at} declares {count} entries, one to a line, but the file holds {len(body.texts)}"
        )
    if not sparse:
        return _dense(_numbers(body, 1, decimal)[:, 0], rows, columns, mirror)

    entries = _numbers(body, 2 if field == "pattern" else 3, decimal)
    i, j = (
        numerals.whole(entries[:, axis], lambda k: f"line {body.numbers[k]}", what, 1, most) - 1
        for axis, (what, most) in enumerate([("the row", rows), ("the column", columns)])
    )
    if field == "pattern":
        logging.getLogger("sparse_kipm").warning("The file holds only a pattern; its entries are read as 1.")
    values = np.ones(count) if field == "pattern" else entries[:, 2]
    if mirror:
        _require_one_triangle(i, j, values, mirror, body)
        off = i != j
        i, j, values = np.r_[i, j[off]], np.r_[j, i[off]], np.r_[values, mirror * values[off]]
    return sp.coo_array((values, (i, j)), shape=(rows, columns))


def _banner(text: str) -> tuple[bool, str, int]:
    banner = _BANNER.search(text, 0, 4096)
    if not banner:
        raise InputError(f"line 1: a Matrix Market file begins with a line such as {_EXAMPLE!r}")
    line = text.count("\n", 0, banner.start()) + 1
    match banner[1].lower().split():
        case ["matrix", _, "complex", _]:
            raise InputError(f"line {line}: the matrix is complex; only real values are supported")
        case ["matrix", "coordinate" | "array" as form, field, symmetry] if (
            field in _FIELDS and symmetry in _MIRROR
        ):
            return form == "coordinate", field, _MIRROR[symmetry]
    raise InputError(
        f"line {line}: {banner[1].strip()[:80]!r} is not a known form; an example is {_EXAMPLE!r}"
    )


def _numbers(lines: Lines, width: int, decimal: str | None) -> Vector:
    values = numerals.plain_rows(lines, width, None) if decimal != "," else None
    if values is not None:
        return values
    cells = []
    for number, line in zip(lines.numbers, lines.texts, strict=True):
        row = line.partition("%")[0].split()
        if len(row) != width:
            raise InputError(
                f"line {number}: expected {width} number(s) between spaces, but found {numerals.quoted(line)}"
            )
        cells += row
    return numerals.convert(cells, lambda k: f"line {lines.numbers[k // width]}", decimal).reshape(-1, width)


def _dense(values: Vector, rows: int, columns: int, mirror: int) -> Vector:
    if not mirror:
        return values.reshape(columns, rows).T
    matrix = np.zeros((rows, rows))
    j, i = np.triu_indices(rows, k=int(mirror < 0))
    matrix[j, i] = mirror * values
    matrix[i, j] = values
    return matrix


def _require_one_triangle(i: Indices, j: Indices, values: Vector, mirror: int, body: Lines) -> None:
    """Mirroring a file that lists both triangles would double its entries."""
    if mirror < 0 and (on_diagonal := (i == j) & (values != 0)).any():
        raise InputError(
            f"line {body.numbers[on_diagonal.argmax()]}: a skew-symmetric matrix has no diagonal"
        )
    stride = max(i.max(initial=0), j.max(initial=0)) + 1
    upper = np.flatnonzero(i < j)
    twice = upper[np.isin(j[upper] * stride + i[upper], (i * stride + j)[i > j])]
    if len(twice):
        raise InputError(
            f"line {body.numbers[twice[0]]}: this entry and its mirror image are both listed; keep one "
            "triangle, or call the matrix general"
        )
