"""The first ten lines of a .nl file, which are text in every form."""

import re
from dataclasses import dataclass

from sparse_kipm.errors import InputError
from sparse_kipm.io import source
from sparse_kipm.io.ampl.scanners import BinaryScanner, Scanner, TextScanner

_BINARY_HEADER = re.compile(rb"[bzhBZH](?:[^\n]*\n){10}")
# Both of Pyomo's writers end the eighth line with this comment. AMPL's says "gradients", and JuMP's nothing.
_PYOMO_HEADER = re.compile(rb"(?:[^\n]*\n){7}[^\n]*# nonzeros in Jacobian, obj\. gradient")
# For each line after the first, the fewest numbers it holds.
_LEAST = (3, 2, 2, 2, 2, 2, 2, 2, 3)
# The kinds of arithmetic: the reader's own, and IEEE in either byte order.
_BYTE_ORDERS = "=<>"


@dataclass(frozen=True, kw_only=True)
class Header:
    """What the file declares. `options` and `tolerance` are to be echoed in the .sol file."""

    options: tuple[int, ...]
    tolerance: float | None
    variables: int
    rows: int
    objectives: int
    entries: int
    nonlinear_rows: int
    defined: int
    #: One of the integer variables, if there are any.
    integer: int | None
    #: Whether Pyomo wrote the file, whose way with box pairs needs a check of its own.
    by_pyomo: bool


def read_header(data: bytes) -> tuple[Header, Scanner]:
    """The header and a scanner of the rest. One that declares more than the file has room for is refused."""
    binary = _BINARY_HEADER.match(data)
    lines = TextScanner(binary[0].decode("latin-1") if binary else source.decode(data)[0])
    form = lines.key().lower()
    if form not in ("bzh" if binary else "g"):
        lines.fail("a .nl file begins with the letter g, or with b and a header of ten lines if it is binary")
    count = lines.whole(min(10, lines.remaining())) if lines.remaining() else 0
    options = tuple(lines.whole() for _ in range(count))
    tolerance = lines.real() if options[1:2] == (3,) and lines.remaining() else None
    lines.ignore_rest()
    table = []
    for least in _LEAST:
        numbers = [lines.whole() for _ in lines.line()]
        if len(numbers) < least:
            lines.fail(f"this line of the header needs at least {least} numbers")
        table.append(numbers + [0] * 4)
    (n, m, objectives, *_), entries = table[0], table[6][0]
    unit, size = ("byte", len(data)) if binary else ("line", lines.size)
    if n + m + objectives + entries > size:
        raise InputError(
            f"the header declares {n} variables, {m} rows, {objectives} objectives and {entries} "
            f"coefficients; each needs a {unit}, but the file has only {size}"
        )
    header = Header(
        options=options,
        tolerance=tolerance,
        variables=n,
        rows=m,
        objectives=objectives,
        entries=entries,
        nonlinear_rows=min(table[1][0], m),
        defined=min(sum(table[8]), size),
        integer=_an_integer(n, table[3], table[5]),
        by_pyomo=bool(_PYOMO_HEADER.match(data)),
    )
    if not binary:
        return header, lines
    if (arithmetic := table[4][2]) >= len(_BYTE_ORDERS):
        raise InputError(
            f"its numbers are of arithmetic kind {arithmetic}, not IEEE; in AMPL, use `write gstub;`"
        )
    return header, BinaryScanner(data, binary.end(), form, _BYTE_ORDERS[arithmetic])


def _an_integer(n: int, nonlinear: list[int], integers: list[int]) -> int | None:
    """Integers come last in their group: linear variables, or nonlinear ones of rows, objectives or both."""
    in_rows, in_objectives, in_both, *_ = nonlinear
    ends = [
        end for end, count in zip((n, n, in_both, in_rows, in_objectives), integers, strict=False) if count
    ]
    return min(max(ends[0], 1), n) - 1 if ends and n else None
