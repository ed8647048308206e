"""Numbers as people and programs spell them."""

import math
import re
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from sparse_kipm.errors import InputError
from sparse_kipm.inputs.arrays import Indices, Vector
from sparse_kipm.io.source import Lines

DECIMAL_ADVICE = "say which is the decimal mark with --decimal (decimal= in Python), '.' or ','"
FORMULA_ADVICE = "; a formula has no value until a spreadsheet has computed and saved it"

_NAMES = {".": "point", ",": "comma"}
_OTHER = {".": ",", ",": "."}
_SPELLING = str.maketrans("dD\u2212\u2013\u00a0\u202f\u2009\u2019", "ee--   '")
# East Asian keyboards type full-width digits and signs.
_SPELLING |= {code: code - 0xFEE0 for code in range(0xFF0B, 0xFF1A)}
_INFINITY = re.compile(
    r"[+-]? ?(\.?inf|infinity|infinite|infty|\u221e|1[.,]#inf0*)", re.IGNORECASE | re.ASCII
)
_UNDEFINED = re.compile(r"[+-]?nan|n/?a|<na>|none|null|#[^\s\d]\S*", re.IGNORECASE)
_FORMULA = re.compile(r"=\s*[^=\s].*|#[^\s\d#]\S*|Err:\d+", re.DOTALL)
_ENTRY = re.compile(
    r"[^\w#]{0,3}\d.*|(ca|approx|about|EUR|USD)\W+\d.*|[-\u2013\u2014?.]{1,2}|true|false|tb[cd]|free|un(limited|known)"
    r"|(no|not|without)\b.*",
    re.IGNORECASE | re.DOTALL,
)
_MULTIPLE = re.compile(r"%|k|mio\.?|mn|bn|(thousand|million|billion)s?", re.IGNORECASE)
_WHOLE = re.compile(r"\d+", re.ASCII)
_SIMPLE = re.compile(r"[-+.0-9eEinf]*")
_PLAIN = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,' ])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d*)?", re.ASCII)


def is_number(cell: str) -> bool:
    """Whether the cell is a number with either decimal mark."""
    cell = cell.translate(_SPELLING)
    return bool(_PLAIN.fullmatch(cell) or _GROUPED.fullmatch(cell) or _INFINITY.fullmatch(cell))


def is_word(cell: str) -> bool:
    """Whether the cell holds text other than a number, or a word for a missing one."""
    return bool(cell) and not is_number(cell) and not _UNDEFINED.fullmatch(cell)


def is_absent(cell: str) -> bool:
    """Whether the cell was left out on purpose. NaN and #N/A come from a failed computation."""
    return cell.casefold() in ("", "na", "n/a", "none", "null", "<na>", "missing", "nothing", "unbounded")


def is_formula(cell: str) -> bool:
    """Whether the cell is a spreadsheet's formula, or the error that one gave."""
    return bool(_FORMULA.fullmatch(cell))


def stands_for_number(cell: str) -> bool:
    """Whether text stands where a number was meant: a formula, `0.5 t`, `$5`, `-` or `no limit`."""
    return is_formula(cell) or bool(_ENTRY.fullmatch(cell))


def is_whole(cell: str) -> bool:
    """Whether the cell is a number without a decimal mark or an exponent."""
    return bool(_WHOLE.fullmatch(cell.lstrip("+-")))


def are_words(cells: Sequence[str]) -> bool:
    """Whether most of the cells are words."""
    return 2 * sum(map(is_word, cells)) > len(cells)


def are_factors(cells: Sequence[str]) -> bool:
    """Whether the words are multiples such as `%` and `bn`, or one unit with several prefixes: kW, MW."""
    words = {*filter(None, cells)}
    units = {re.sub("^[kMGT](?=.)", "", word) for word in words}
    return all(map(_MULTIPLE.fullmatch, words)) or (len(units) == 1 < len(words) and units.pop().isalpha())


def are_labels(cells: Sequence[str]) -> bool:
    """Whether the cells are whole numbers that all differ, as those of buses are."""
    return all(map(_WHOLE.fullmatch, cells)) and len({*cells}) == len(cells)


def counts(cells: Sequence[str]) -> bool:
    """Whether the cells count up from 0 or 1."""
    return any(all(cell == str(k) for k, cell in enumerate(cells, base)) for base in (0, 1))


def quoted(cell: str) -> str:
    """A cell for a message."""
    return repr(cell if len(cell) <= 40 else cell[:40] + "...")


def plain_rows(lines: Lines, width: int, delimiter: str | None) -> Vector | None:
    """The lines as a matrix if numpy's fast parser takes them as they are; `convert` does the rest."""
    if not lines.texts:
        return np.empty((0, width))
    with suppress(ValueError):
        values = np.loadtxt(lines.texts, delimiter=delimiter, comments=None, ndmin=2)
        if values.shape == (len(lines.texts), width) and not np.isnan(values).any():
            return values
    return None


def convert(
    cells: Sequence[str], place: Callable[[int], str], decimal: str | None, *, continental: bool = False
) -> Vector:
    """The value of each cell. `place(k)` says where cell k stands.

    Unless `decimal` gives the decimal mark, the cells must prove it. `continental` says that the file
    comes from where 1.234 may be a thousand and more.
    """
    if decimal != "," and not continental and _SIMPLE.fullmatch("".join(cells)):
        with suppress(ValueError):
            return np.array([*map(float, cells)])
    spelled = [cell.translate(_SPELLING) for cell in cells]
    mark = decimal or _decimal_mark(spelled, place, continental)
    other = _OTHER[mark]
    values = np.empty(len(cells))
    for k, cell in enumerate(spelled):
        if other not in cell and _PLAIN.fullmatch(cell):
            values[k] = float(cell.replace(",", "."))
        elif (grouped := _GROUPED.fullmatch(cell)) and grouped[1] != mark and grouped[2] != other:
            values[k] = float(cell.replace(grouped[1], "").replace(",", "."))
        elif _INFINITY.fullmatch(cell):
            values[k] = -math.inf if cell[0] == "-" else math.inf
        elif not cell:
            raise InputError(f"{place(k)} is empty; write the number meant, such as 0")
        else:
            with_mark = f" with a decimal {_NAMES[mark]}" if is_number(cell) else ""
            advice = FORMULA_ADVICE if cell.startswith("=") else ""
            raise InputError(f"{place(k)}: {quoted(cells[k])} is not a real number{with_mark}{advice}")
    return values


def whole(values: Vector, place: Callable[[int], str], what: str, least: int, most: int) -> Indices:
    """The values as integers, which must lie between `least` and `most`."""
    bad = (values != np.floor(values)) | (values < least) | (values > most)
    if bad.any():
        k = int(bad.argmax())
        wanted = f"{least}" if least == most else f"a whole number from {least} to {most}"
        raise InputError(f"{place(k)}: {what} is {values[k]:.15g}, but must be {wanted}")
    return values.astype(np.int64)


def _decimal_mark(cells: list[str], place: Callable[[int], str], continental: bool) -> str:
    if not continental and not any("," in cell for cell in cells):
        return "."
    proving: dict[str, int] = {}
    doubtful: dict[str, int] = {}
    grouping = set()
    for k, cell in enumerate(cells):
        grouped, plain = _GROUPED.fullmatch(cell), _PLAIN.fullmatch(cell)
        if grouped and plain:
            doubtful.setdefault(grouped[1], k)
        elif grouped:
            grouping.add(grouped[1])
            if mark := grouped[2] or _OTHER.get(grouped[1]):
                proving.setdefault(mark, k)
        elif plain and ("." in cell or "," in cell):
            proving.setdefault("." if "." in cell else ",", k)
    if len(proving) == 2:
        first, second = sorted(proving.values())
        raise InputError(
            f"{place(first)} has {quoted(cells[first])} and {place(second)} has {quoted(cells[second])}; "
            "use one decimal mark throughout the file"
        )
    for sign, k in doubtful.items():
        if sign not in proving and sign not in grouping:
            readings = f"{cells[k].replace(',', '.')} or {cells[k].replace(sign, '')}"
            raise InputError(f"{place(k)}: {quoted(cells[k])} is ambiguous, {readings}; {DECIMAL_ADVICE}")
    return next(iter(proving), ".")
