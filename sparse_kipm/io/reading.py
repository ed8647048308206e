"""Find the form of each file, and put one problem together from them."""

import logging
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from sparse_kipm.errors import InputError
from sparse_kipm.inputs.arrays import Vector, as_bound, as_vector
from sparse_kipm.inputs.labels import Axis, Labelled, Labels, Names, labelled, listing, numbering
from sparse_kipm.io import json_form, matrix_market, npz, siconos, source
from sparse_kipm.io.ampl import nl
from sparse_kipm.io.matlab import binary, octave
from sparse_kipm.io.meaning import variables
from sparse_kipm.io.meaning.contents import Expected, FileContents
from sparse_kipm.io.meaning.headings import BOUNDS, bounds_stated, is_total, require_role
from sparse_kipm.io.tables import full_matrix, table, triplets, vectors, workbook
from sparse_kipm.io.tables.table import Table
from sparse_kipm.io.tables.triplets import Triplets
from sparse_kipm.problem import Problem

PathLike: TypeAlias = str | os.PathLike[str]

#: The comments of a Matrix Market file are looked for in this many characters at its top.
_COMMENT_CHARACTERS = 4096
_UNSUPPORTED = {
    **dict.fromkeys([".xls", ".xlsb", ".ods"], "save the sheet as .xlsx or CSV"),
    **dict.fromkeys([".pkl", ".pickle"], "nothing is unpickled, so save the problem with sparse_kipm.write"),
    **dict.fromkeys([".h5", ".hdf5"], "they do not say whether M is transposed, so save it as .npz or .mat"),
    **dict.fromkeys([".rds", ".rda", ".rdata", ".parquet", ".feather"], "save the table as CSV"),
    **dict.fromkeys([".mps", ".qps", ".lp"], "pass the arrays of an LP or QP to sparse_kipm.solve_qp"),
    **dict.fromkeys([".tar", ".tgz", ".bz2", ".xz"], "unpack the archive first"),
}


def read(
    path: PathLike,
    *,
    q: PathLike | ArrayLike | None = None,
    lb: PathLike | ArrayLike | None = None,
    ub: PathLike | ArrayLike | None = None,
    index_base: int | None = None,
    decimal: str | None = None,
) -> Problem:
    """Read a problem from .npz, .mat, .json, .xlsx, Matrix Market, Siconos .dat, AMPL .nl, CSV or text.

    Parts that carry labels are matched by label.

    Parameters
    ----------
    path : path
        A file that holds the problem, or M alone.
    q, lb, ub : path or array, optional
        They supply or replace that part of the problem. A bound may be one number.
    index_base : 0 or 1, optional
        Says that a table holds triplets, and what their indices count from.
    decimal : "." or ",", optional
        The decimal mark of text files, where their numbers leave it open.

    Returns
    -------
    Problem
        With the labels of the files as its names.

    Raises
    ------
    InputError
        If a file is unreadable or ambiguous. The message names the file, the line and the way out.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("M.csv").write_text(",wheat,rye\\nwheat,2,1\\nrye,0,4\\n")
    >>> problem = read("M.csv", q={"rye": -8, "wheat": -3.5}, ub=5)
    >>> problem.names, problem.q.tolist()
    (('wheat', 'rye'), [-3.5, -8.0])
    """
    return Reader(index_base, decimal).problem(path, {"q": q, "lb": lb, "ub": ub})


@dataclass(frozen=True)
class Reader:
    """Reads files with the user's answers to what they leave ambiguous."""

    index_base: int | None
    decimal: str | None

    def __post_init__(self) -> None:
        if self.index_base not in (None, 0, 1):
            raise InputError(f"index_base must be 0 or 1, not {self.index_base!r}")
        if self.decimal not in (None, ".", ","):
            raise InputError(f"decimal must be '.' or ',', not {self.decimal!r}")

    def problem(self, path: PathLike, parts: dict[str, Any], *, needs_q: bool = True) -> Problem:
        """The problem in `path`, with those of the `parts` that are not None in place of its own."""
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"path must be the name of a file, not a {type(path).__name__}")
        given = {role: value for role, value in parts.items() if value is not None}
        own = self._open(path, "M", Expected(None), has_q="q" in given)
        captions, expected = self._find_matrix(own)
        with_q = own = _read_vectors(own, "q", expected)
        if "q" in given:
            with_q = self._open(given["q"], "q", expected)
            if vectors.may_be_headed(with_q.values["q"], expected):
                expected = self._by_bounds(expected, given)
            with_q = _read_vectors(with_q, "q", expected)
        with _about(path):
            if needs_q and "q" not in with_q.values:
                raise InputError("it holds M but no q; name the file of q after it (q= in Python)")
        if isinstance(square := own.values["M"], full_matrix.Dense):
            _require_length(with_q, square)
            with _about(path):
                own.values["M"] = square.matrix()
        with _about(path):
            M, axis = _arranged(own, with_q.values.get("q"), captions)
            n = _order(M)
        checked = {"q": _checked("q", with_q, n, axis) if "q" in with_q.values else np.zeros(n)}
        expected = Expected(n, frozenset(axis.names or expected.labels), numbers=expected.numbers)
        direct = {
            side: _read_vectors(self._open(given[side], side, expected), side, expected)
            for side in BOUNDS
            if side in given
        }
        files = [with_q, own, *direct.values()]
        for side in BOUNDS:
            # A bound that is given counts first, then one beside q, then the problem's own.
            if found := direct.get(side) or next((found for found in files if side in found.values), None):
                files.append(found := _read_vectors(found, side, expected))
                checked[side] = _checked(side, found, n, axis)
        for origin, unread in dict.fromkeys((found.origin, item) for found in files for item in found.unread):
            with _about(origin):
                unread.report({*checked})
        with _about(path):
            problem = Problem(M, **checked, names=own.names or axis.names)
        _note_totals(problem)
        return problem

    def start(self, path: PathLike, problem: Problem) -> Vector:
        """A starting point: a vector, or the x of a result."""
        expected = Expected(problem.n, frozenset(problem.names or ()))
        found = _read_vectors(self._open(path, "x", expected), "x", expected)
        return _checked("x", found, problem.n, Axis(problem.names, numbered=True))

    def _by_bounds(self, expected: Expected, given: dict[str, Any]) -> Expected:
        """Triplets leave open whether there is a further variable, which the length of a bound tells."""
        n = expected.n or 0
        for side in (side for side in BOUNDS if side in given):
            bound = self._open(given[side], side, expected).values[side]
            if isinstance(bound, Table):
                length = 0 if vectors.may_be_headed(bound, expected) else max(bound.height, bound.width)
            else:
                length = _length(side, bound.values if isinstance(bound, Labelled) else bound)
            if length > 1 and length in (n, n + 1):
                return Expected(length, expected.labels)
        return replace(expected, bounded="ub" in given)

    def _find_matrix(self, own: FileContents) -> tuple[tuple[str, ...], Expected]:
        """Read a table as M or as triplets. Returns what stands above it, and what it tells of q."""
        M = own.values["M"]
        captions = M.captions if isinstance(M, Table) else ()
        # Beside a comma-separated M, a line such as 1,5 has no decimal comma.
        by_commas = isinstance(M, Table) and M.delimiter == ","
        with _about(own.origin):
            if isinstance(M, Table):
                own.unread += bounds_stated(captions)
                M = full_matrix.with_numbered_header(M)
                if found := triplets.find(M, self.index_base):
                    own.values["M"] = found
                    own.unread += found.unread()
                    return captions, found.expected()
                square = full_matrix.read(M)
                own.values |= square.values
                own.unread += square.unread
            M = own.values["M"]
            with_labels = isinstance(M, Labelled | full_matrix.Dense)
            axes = [labels for labels in M.axes if _are_own(labels)] if with_labels else []
            labels = frozenset(name for labels in [*axes, own.names] for name in Names(labels or ()))
            rows = M.axes[0] if by_commas else None
            n = len(M.columns) if isinstance(M, full_matrix.Dense) else _order(M.values if with_labels else M)
            return captions, Expected(n, labels, numbers=rows if isinstance(rows, range) else range(0))

    def _open(self, value: object, role: str, expected: Expected, *, has_q: bool = False) -> FileContents:
        if not isinstance(value, str | os.PathLike):
            return FileContents({role: value})
        with _about(value):
            return replace(self._file(os.fsdecode(value), role, expected, has_q), origin=os.fsdecode(value))

    def _file(self, path: str, role: str, expected: Expected, has_q: bool) -> FileContents:
        """What the file says about `role`; tables are only found. Its first bytes outweigh its name."""
        suffix = source.suffix(path)
        if "\0" in path:
            raise InputError("a file name cannot contain a null character")
        if suffix in _UNSUPPORTED:
            raise InputError(f"{suffix} files are not supported; {_UNSUPPORTED[suffix]}")
        if suffix == ".nl" and role == "M":
            model = nl.read_problem(path)
            return FileContents({key: getattr(model, key) for key in ("M", "q", *BOUNDS)}, model.names)
        data = source.load(path)
        if data.startswith(b"\x93NUMPY"):
            return FileContents({role: npz.array(data)})
        if data.startswith((b"PK\x03\x04", b"PK\x05\x06")) or suffix in (".npz", ".npy", ".xlsx", ".xlsm"):
            if workbook.is_workbook(data):
                return workbook.tables(data, role, self.decimal, expected.labels)
            return variables.select(npz.variables(data), role)
        if binary.is_binary(data, suffix):
            return variables.select(binary.variables(data), role)
        text, guessed = source.decode(data)
        if guessed:
            logging.getLogger("sparse_kipm").warning(
                "%s is not UTF-8, so it is read as Windows-1252; save it as UTF-8 if names look wrong.", path
            )
        return self._text(text, suffix, role, expected, has_q)

    def _text(self, text: str, suffix: str, role: str, expected: Expected, has_q: bool) -> FileContents:
        if suffix == ".json":
            return variables.select(json_form.variables(text, role), role)
        if octave.is_octave(text):
            return variables.select(octave.variables(text), role)
        if suffix in (".mtx", ".mm") or matrix_market.has_banner(text):
            for comment in (
                re.findall(r"^%+(.*)", text[:_COMMENT_CHARACTERS], re.MULTILINE) if role != "M" else []
            ):
                require_role(comment, role)
            return FileContents({role: matrix_market.parse(text, self.decimal)})
        if suffix == ".dat" and role == "M":
            lines = source.content(text)
            # Tables are called .dat too. They come with a q, and Siconos has its first count alone on a line.
            if not has_q or (len(lines.texts) > 1 and lines.texts[0].strip().isdigit()):
                return FileContents(siconos.parse(lines, self.decimal))
        labels = expected.labels or frozenset(map(str, expected.numbers))
        if expected.decimal_commas and numbering([*labels]) is not None and not re.search("[;\t|]", text):
            # Lines such as 1,5 and 2,5 need not begin with labels.
            labels = frozenset()
        return FileContents({role: table.parse(text, self.decimal, role, labels)})


@contextmanager
def _about(origin: object) -> Iterator[None]:
    """Begin the message of an error with the file that it is about."""
    try:
        yield
    except InputError as error:
        if not isinstance(origin, str | os.PathLike) or str(error).startswith(name := os.fsdecode(origin)):
            raise
        raise InputError(f"{name}: {error}") from None


def _read_vectors(found: FileContents, role: str, expected: Expected) -> FileContents:
    """The parts, with the table of `role` read if there is one."""
    if not isinstance(found.values.get(role), Table):
        return found
    with _about(found.origin):
        read = vectors.read(found.values[role], role, expected)
    return replace(
        read, values=found.values | read.values, unread=found.unread + read.unread, origin=found.origin
    )


def _require_length(with_q: FileContents, M: full_matrix.Dense) -> None:
    """Refuse a q of the wrong length before the numbers of M are parsed, which may take minutes."""
    q, n = with_q.values.get("q"), len(M.columns)
    q = labelled(q) or q
    if q is not None and _length("q", q.values if isinstance(q, Labelled) else q) != n:
        axis = Axis()
        axis.square("M", Labelled(sp.coo_array((n, n)), M.axes))
        _checked("q", with_q, n, axis)


def _arranged(own: FileContents, q: Any, captions: tuple[str, ...]) -> tuple[Any, Axis]:
    """M without its labels, and the order that they give to the variables."""
    M, q = own.values["M"], labelled(q) or q
    labels = max(q.axes, key=lambda axis: len(axis or ())) if isinstance(q, Labelled) else None
    if isinstance(M, Triplets):
        M = M.matrix(None if q is None else _length("q", q.values if isinstance(q, Labelled) else q), labels)
    if isinstance(M, Labelled) and M.axes == (None, None) and labels:
        commented = Expected(None, frozenset(Names(labels))).among(captions, len(M.values))
        M = Labelled(M.values, (None, commented))
    elif isinstance(M, Labelled) and M.axes[0] is None and _are_apart(M.axes[1], labels):
        logging.getLogger("sparse_kipm").warning(
            "The words above M (%s) are no labels of q, so the two are paired by position.",
            listing(Names(M.axes[1] or ())),
        )
        M = Labelled(M.values, (None, None))
    # A sparse file numbers its rows, as a tool's default labels do.
    axes = [labels for labels in M.axes if labels is not None] if isinstance(M, Labelled) else []
    axis = Axis(own.names, numbered=sp.issparse(M) or (bool(axes) and not any(map(_are_own, axes))))
    return axis.square("M", M), axis


def _note_totals(problem: Problem) -> None:
    """A table with totals for both its rows and its columns is still square."""
    for k in (0, -1) if problem.names and problem.n > 2 else ():
        name, total = (problem.names or ())[k], problem.q[k]
        if is_total(name) and total and np.isclose(2 * total, problem.q.sum(), rtol=1e-3, atol=0):
            logging.getLogger("sparse_kipm").warning(
                "%r is read as a variable, but its q is the sum of the others; remove a row of totals.", name
            )


def _are_apart(header: Labels | None, labels: Labels | None) -> bool:
    """Whether the words above a matrix are a title, or name its variables where q names its conditions."""
    if not (header and labels and _are_own(header)) or numbering(Names(labels)) is not None:
        return False
    return not Expected(None, frozenset(Names(labels))).shared(Names(header))


def _are_own(labels: Labels | None) -> bool:
    return labels is not None and not isinstance(labels, range)


def _length(role: str, vector: Any) -> int:
    try:
        return int(max(np.shape(vector), default=1))
    except ValueError:
        raise InputError(f"{role} is not an array of real numbers") from None


def _order(M: Any) -> int:
    shape: tuple[int, ...] = getattr(M, "shape", ())
    if len(shape) != 2 or shape[0] != shape[1]:
        raise InputError(f"M must be a square matrix, but has shape {shape}")
    return int(shape[0])


def _checked(role: str, found: FileContents, n: int, axis: Axis) -> Vector:
    with _about(found.origin):
        value = found.values[role]
        if role in BOUNDS and isinstance(value, Labelled) and value.values.shape == (1,) != (n,):
            labels, value = value.axes[0], value.values
            if labels and _are_own(labels) and str(labels[0]).casefold() != "all":
                raise InputError(
                    f"it bounds only {labels[0]!r}; give a line for each variable, or one number for all"
                )
        value = axis.bound(role, value) if role in BOUNDS else axis.vector(role, value)
        if found.aliases:
            axis.order("the names", axis.vector(role, found.aliases).tolist(), other_names=True)
        if isinstance(value, np.ndarray) and value.size <= 1:
            # MATLAB stores a number as 1 x 1, and an empty vector as 0 x 0.
            value = value.reshape(() if role in BOUNDS and value.size else value.size)
        if found.where and np.size(value) != n and np.ndim(value):
            raise InputError(
                f"{role} has length {len(value)} ({found.where}), but must have length {n}; "
                "empty rows and any text above the numbers are skipped"
            )
        if role not in BOUNDS:
            return as_vector(role, value, n)
        if role == "lb" and found.origin and n and (value is None or 0 in getattr(value, "shape", ())):
            logging.getLogger("sparse_kipm").warning(
                "lb is empty, so x has no lower bound; write 0 for x >= 0."
            )
        return as_bound(role, value, n, -np.inf if role == "lb" else np.inf)
