"""Problems and results to files."""

import csv
import io
import os
from collections.abc import Callable
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any, BinaryIO, TypeAlias

import numpy as np

from sparse_kipm.errors import InputError
from sparse_kipm.io import json_form, npz
from sparse_kipm.io.atomic import replacing, require_writable
from sparse_kipm.io.meaning.variables import VERSION, VERSION_KEY
from sparse_kipm.problem import Problem
from sparse_kipm.result import Iteration, Result

_Writer: TypeAlias = Callable[[BinaryIO, Any], None]

# A spreadsheet takes a cell that begins with one of these for a formula, even between quotes.
_FORMULA = ("=", "@", "+", "-")


def write(path: str | os.PathLike[str], content: Problem | Result, /) -> None:
    """Write a problem or a result to a file, which appears whole or not at all.

    Parameters
    ----------
    path : path
        Its extension chooses the form: .npz or .mat, and for a result also .csv or .json.
    content : Problem or Result
        A problem can be read back by `read`. A result can serve as a start on the command line.

    Raises
    ------
    InputError
        If the form cannot hold the content, or the file cannot be written.

    Examples
    --------
    >>> import sparse_kipm as sk
    >>> write("market.npz", sk.Problem([[2, 1], [0, 4]], [-4, -8]))
    >>> write("answer.csv", sk.solve(sk.read("market.npz")))
    >>> with open("answer.csv") as answer:
    ...     print(answer.readline().strip())
    index,x,s
    """
    writer = writer_for(path, type(content))
    with replacing(path) as file:
        writer(file, content)


def writer_for(path: str | os.PathLike[str], kind: type) -> _Writer:
    """What would write a `kind` to `path`, or an `InputError` if nothing can."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be the name of a file, not a {type(path).__name__}")
    if not issubclass(kind, Problem | Result):
        raise InputError(f"only a Problem or a Result can be written, not a {kind.__name__}")
    writers: dict[str, _Writer] = {".npz": _problem_npz, ".mat": _problem_mat}
    if issubclass(kind, Result):
        writers = {".npz": _result_npz, ".mat": _result_mat, ".csv": _result_csv, ".json": _result_json}
    suffix = Path(path).suffix.lower()
    if suffix not in writers:
        raise InputError(
            f"cannot write {os.fspath(path)}: the name of a {kind.__name__.lower()} file ends in one of "
            f"{', '.join(writers)}"
        )
    require_writable(path)
    return writers[suffix]


def scalars(result: Result) -> dict[str, Any]:
    """The fields of a result that are one number or one string."""
    values = {field.name: getattr(result, field.name) for field in fields(result)}
    found = {key: value for key, value in values.items() if np.isscalar(value)}
    return found | {"status": result.status.value, "success": result.success}


def _vectors(content: Problem | Result) -> dict[str, Any]:
    keys = ("q", "lb", "ub") if isinstance(content, Problem) else ("x", "s", "certificate")
    return {key: value for key in keys if (value := getattr(content, key)) is not None}


def _history(result: Result) -> dict[str, list[Any]]:
    return {
        field.name: [getattr(entry, field.name) for entry in result.history] for field in fields(Iteration)
    }


def _save_npz(file: BinaryIO, content: Problem | Result, more: dict[str, Any]) -> None:
    arrays: dict[str, Any] = {VERSION_KEY: VERSION} | _vectors(content) | more
    if content.names is not None:
        arrays |= npz.packed("names", content.names)
    np.savez(file, **arrays)


def _problem_npz(file: BinaryIO, problem: Problem) -> None:
    parts = {part: getattr(problem.M, part) for part in ("shape", "data", "indices", "indptr")}
    _save_npz(file, problem, parts | {"format": b"csr", "_is_array": True})


def _result_npz(file: BinaryIO, result: Result) -> None:
    timings = {f"timings_{key}": value for key, value in result.timings.items()}
    history = {f"history_{key}": column for key, column in _history(result).items()}
    _save_npz(file, result, scalars(result) | timings | history)


def _save_mat(file: BinaryIO, content: Problem | Result, more: dict[str, Any]) -> None:
    # scipy.io takes as long to import as a small problem takes to solve.
    from scipy.io.matlab import MatWriteError, savemat

    arrays: dict[str, Any] = {VERSION_KEY: VERSION} | _vectors(content) | more
    if content.names is not None:
        arrays["names"] = np.array(content.names, dtype=object)
    try:
        savemat(file, arrays, oned_as="column")
    except (MatWriteError, UnicodeError) as error:
        raise InputError(f"this cannot be stored as .mat ({error}); write .npz instead") from None


def _problem_mat(file: BinaryIO, problem: Problem) -> None:
    _save_mat(file, problem, {"M": problem.M.tocsc()})


def _result_mat(file: BinaryIO, result: Result) -> None:
    history: dict[str, Any] = _history(result)
    history["method"] = np.array(history["method"], dtype=object)
    _save_mat(file, result, scalars(result) | {"timings": result.timings, "history": history})


def _result_csv(file: BinaryIO, result: Result) -> None:
    columns = {key: vector.tolist() for key, vector in _vectors(result).items()}
    labels: Any = range(len(result.x))
    if result.names:
        labels = (f"'{name}" if name.lstrip().startswith(_FORMULA) else name for name in result.names)
    text = io.StringIO()
    text.write(",".join(["name" if result.names else "index", *columns]) + "\n")
    rows = zip(labels, *columns.values(), strict=True)
    csv.writer(text, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n").writerows(rows)
    file.write(text.getvalue().encode(errors="backslashreplace"))


def _result_json(file: BinaryIO, result: Result) -> None:
    document = {VERSION_KEY: VERSION} | scalars(result) | {"certificate": None} | _vectors(result)
    more = {"names": result.names, "timings": result.timings, "history": [*map(asdict, result.history)]}
    file.write(f"{json_form.dumps(document | more)}\n".encode())
