"""Excel's .xlsx files. Each sheet becomes delimited text, so that one set of rules reads all tables."""

import io
import warnings
import zipfile
from collections.abc import Set
from typing import Any

from sparse_kipm.errors import InputError
from sparse_kipm.io.meaning import headings
from sparse_kipm.io.meaning.contents import FileContents
from sparse_kipm.io.meaning.headings import BOUNDS, Unread, part_of
from sparse_kipm.io.memory_budget import require_room
from sparse_kipm.io.npz import refusing
from sparse_kipm.io.numerals import is_absent, is_number, stands_for_number
from sparse_kipm.io.tables import table

#: A sheet's header is looked for in this many rows.
_HEADER_ROWS = 6


def is_workbook(data: bytes) -> bool:
    """Whether a zip archive is a workbook."""
    with refusing("the archive"):
        return "xl/workbook.xml" in zipfile.ZipFile(io.BytesIO(data)).namelist()


def tables(data: bytes, role: str, decimal: str | None, labels: Set[str]) -> FileContents:
    """The table of `role` and, for a whole problem or q, those of the other parts.

    A sheet holds the part that its name or its header says. Otherwise the only sheet with numbers is meant.
    """
    every = _sheets(data)
    sheets = {name: rows for name, rows in every.items() if _holds_data(name, rows)}
    chosen: dict[str, str] = {}
    for part in {"M": ("M", "q", *BOUNDS), "q": ("q", *BOUNDS)}.get(role, (role,)):
        names = [name for name in sheets if part_of(name) == part] or [
            name
            for name, rows in sheets.items()
            if part != "M" and not part_of(name) and part in _headed(rows)
        ]
        if len(names) > 1:
            raise InputError(f"the sheets {names[0]!r} and {names[1]!r} both hold {part}; keep one of them")
        if (
            names
            and (part == role or len(sheets) > 1)
            and not (part in BOUNDS and names[0] == chosen.get("q"))
        ):
            chosen[part] = names[0]
    others = [name for name in sheets if name not in chosen.values()]
    if role not in chosen:
        if len(others) != 1:
            found = ", ".join(map(repr, sheets)) or "none"
            raise InputError(f"call the sheet that is meant {role!r}; the sheets with numbers are {found}")
        headings.require_role(others[0], role)
        chosen[role] = others.pop()
    parts = FileContents()
    for part, name in chosen.items():
        lines = ("\t".join(_text(cell, decimal) for cell in row) or '""' for row in sheets[name])
        try:
            parts.values[part] = table.parse("\n".join(lines), decimal, part, labels, "\t")
        except InputError as error:
            raise InputError(f"sheet {name!r}: {error}") from None
    unknown = [name for name in others if not part_of(name) and role in ("M", "q")]
    parts.unread = [Unread(f"the sheet {name!r}", headings.bounds_hinted(name)) for name in unknown]
    empty = [name for name in every if name not in sheets and part_of(name) in BOUNDS and role in ("M", "q")]
    parts.unread += [Unread(f"the empty sheet {name!r}", ()) for name in empty]
    return parts


def _sheets(data: bytes) -> dict[str, list[list[Any]]]:
    try:
        import openpyxl
    except ImportError:
        raise InputError(
            'it needs openpyxl: pip install "sparse-kipm[files]", or save the sheet as CSV'
        ) from None
    sheets: dict[str, list[list[Any]]] = {}
    # openpyxl warns of styles and extensions that it skips.
    with refusing("the workbook"), warnings.catch_warnings(action="ignore"):
        require_room(
            "its content", sum(item.file_size for item in zipfile.ZipFile(io.BytesIO(data)).infolist())
        )
        books = [
            openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=only) for only in (True, False)
        ]
        size = 0
        for values, formulas in zip(*(book.worksheets for book in books), strict=True):
            # The size that a sheet declares may be wrong, and would cut it short.
            values.reset_dimensions()
            formulas.reset_dimensions()
            rows = sheets[values.title] = []
            for row, written in zip(values.iter_rows(), formulas.iter_rows(values_only=True), strict=True):
                size += 8 * (len(row) + 8)
                require_room("its content", size)
                # A formula that was never computed must not pass for an empty cell, which is no bound.
                rows.append(
                    [
                        formula if c.value is None and c.data_type == "n" else c.value
                        for c, formula in zip(row, written, strict=True)
                    ]
                )
            width = max(map(len, rows), default=0)
            size += 8 * width * len(rows)
            require_room("its content", size)
            for cells in rows:
                cells += [None] * (width - len(cells))
    return sheets


def _holds_data(name: str, rows: list[list[Any]]) -> bool:
    """Whether a sheet has numbers, or has other cells where its name or its header announces numbers."""
    if any(map(_has_number, rows)):
        return True
    cells = [str(cell).strip() for row in rows for cell in row if cell is not None]
    cells = [cell for cell in cells if cell and (stands_for_number(cell) or not headings.is_known(cell))]
    if part_of(name) in ("M", "q", *BOUNDS):
        return bool(cells)
    announced = headings.bounds_hinted(name) or not _headed(rows).isdisjoint(("q", *BOUNDS))
    return bool(announced) and any(stands_for_number(cell) or is_absent(cell) for cell in cells)


def _has_number(row: list[Any]) -> bool:
    return any(isinstance(cell, int | float) or (isinstance(cell, str) and is_number(cell)) for cell in row)


def _headed(rows: list[list[Any]]) -> set[str | None]:
    """The parts that the top of a sheet names."""
    return {
        part_of(cell)
        for row in rows[:_HEADER_ROWS]
        if not _has_number(row)
        for cell in row
        if isinstance(cell, str)
    }


def _text(cell: Any, decimal: str | None) -> str:
    if cell is None:
        return ""
    if isinstance(cell, int | float):
        return repr(cell).replace(".", decimal or ".")
    return '"{}"'.format(str(cell).replace('"', '""'))
