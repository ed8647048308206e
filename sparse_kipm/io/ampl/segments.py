"""The grammar of a .nl file after its header: segments that each begin with a letter."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp

from sparse_kipm.errors import InputError
from sparse_kipm.inputs.arrays import Indices, Matrix, Vector
from sparse_kipm.io.ampl.boxes import refuse_garbled_boxes
from sparse_kipm.io.ampl.header import Header
from sparse_kipm.io.ampl.opcodes import NUMBERS, TreeReader
from sparse_kipm.io.ampl.scanners import Scanner, Span
from sparse_kipm.io.numerals import quoted
from sparse_kipm.modelling.expressions import Expressions
from sparse_kipm.modelling.model import EQUATION, UNUSED, AlgebraicModel, Namer, with_terms

_PAIR = "5"
# The bit of a suffix's kind which says that its values are doubles.
_REAL_SUFFIX = 4
_OBJECTIVE = "the model has an objective, and a complementarity problem has none; remove it"


def read_segments(scanner: Scanner, header: Header, row_name: Namer, variable_name: Namer) -> AlgebraicModel:
    """Read the rest of the file."""
    body = _Body(scanner, header, row_name)
    body.read()
    A, forest, terms = body.matrix(), body.trees.forest, None
    if header.integer is not None:
        name = variable_name(header.integer)
        where = "".join(f" in {row_name(int(i))}" for i in A[:, [header.integer]].nonzero()[0][:1])
        raise InputError(f"{name}{where} is an integer variable; fix it or relax its domain")
    if body.tree_of:
        terms = Expressions(forest, header.variables)
        A = with_terms(
            A, list(body.tree_of), list(body.tree_of.values()), np.ones(len(body.tree_of)), terms.count
        )
    with np.errstate(all="ignore"):
        c = body.constants - body.sides
    model = AlgebraicModel(
        A=A,
        c=c,
        partner=body.partner,
        lb=body.lb,
        ub=body.ub,
        start=body.start,
        variable_name=variable_name,
        row_name=row_name,
        terms=terms,
    )
    if header.by_pyomo:
        refuse_garbled_boxes(model, body.boundless)
    return model


@dataclass
class _Coefficients:
    """The segments J, passed over until the file has ended."""

    fields: str = "id"
    rows: list[int] = field(default_factory=list)
    spans: list[Span] = field(default_factory=list)


class _Body:
    """The segments read so far."""

    def __init__(self, scanner: Scanner, header: Header, row_name: Namer) -> None:
        self.scanner, self.header, self.row_name = scanner, header, row_name
        self.m, self.n = header.rows, header.variables
        self.constants, self.sides = np.zeros(self.m), np.zeros(self.m)
        self.partner = np.full(self.m, EQUATION)
        self.lb, self.ub, self.start = np.zeros(self.n), np.zeros(self.n), np.full(self.n, np.nan)
        self.trees, self.coefficients = TreeReader(scanner, self.n), _Coefficients()
        self.boundless: list[int] = []
        self.tree_of: dict[int, int] = {}
        self.seen: set[tuple[str, int]] = set()

    def read(self) -> None:
        scanner = self.scanner
        readers: dict[str, Callable[[], object]] = {
            "C": self._expression,
            "V": self._defined_variable,
            "J": self._coefficients,
            "r": self._rows,
            "b": self._bounds,
            "x": self._start,
            "O": self._objective,
            "G": self._gradient,
            "S": self._suffix,
            "F": self._function,
            "k": self._column_counts,
            "K": self._column_counts,
            "d": lambda: self._entries(scanner.whole(), self.m),
            "L": lambda: scanner.fail("logical constraints are not supported"),
        }
        while letter := scanner.key(may_end=True):
            if letter not in readers:
                scanner.fail(f"expected the start of a segment, but found {quoted(letter)}")
            readers[letter]()
        for letter, size, what in (("r", self.m, "the kinds of its rows"), ("b", self.n, "the bounds")):
            if size and (letter, 0) not in self.seen:
                raise InputError(f"segment {letter}, with {what}, is missing; the file was cut short")
        for i in range(self.header.nonlinear_rows):
            if ("C", i) not in self.seen:
                raise InputError(f"segment C of {self.row_name(i)} is missing; the file was cut short")

    def matrix(self) -> Matrix:
        found = self.coefficients
        columns, *_, values = self.scanner.table(found.spans, found.fields)
        if len(values) != self.header.entries:
            raise InputError(
                f"the header declares {self.header.entries} coefficients, but the file has "
                f"{len(values)}; it was cut short or edited"
            )
        rows = np.repeat(np.array(found.rows, dtype=np.intp), [count for _, count in found.spans])
        for k in _misfits(columns, self.n, rows):
            raise InputError(f"segment J{rows[k]}: {_misfit(columns[k], self.n)}")
        return sp.csr_array((values, (rows, columns)), shape=(self.m, self.n))

    def _once(self, letter: str, index: int = 0) -> int:
        if (letter, index) in self.seen:
            self.scanner.fail(f"this segment {letter} repeats an earlier one")
        self.seen.add((letter, index))
        return index

    def _entries(self, count: int, below: int) -> tuple[Indices, Vector]:
        indices, values = self.scanner.table([self.scanner.skip(count, "id")], "id")
        for k in _misfits(indices, below):
            self.scanner.fail(_misfit(indices[k], below))
        if np.isnan(values).any():
            self.scanner.fail("expected a number, but found NaN")
        return indices, values

    def _expression(self) -> None:
        i = self._once("C", self.scanner.whole(self.m))
        if (key := self.scanner.key()) in NUMBERS:
            self.constants[i] = self.scanner.real(key)
        else:
            self.tree_of[i] = self.trees.read(key, self.row_name(i))

    def _defined_variable(self) -> None:
        scanner, end = self.scanner, self.n + self.header.defined
        j, count, _ = self._once("V", scanner.whole(end)), scanner.whole(), scanner.whole()
        if j < self.n:
            scanner.fail(f"v{j} is a variable, and cannot be defined")
        linear = (
            dict(zip(*(part.tolist() for part in self._entries(count, end)), strict=True)) if count else {}
        )
        self.trees.defined[j] = self.trees.read(scanner.key(), f"the defined variable v{j}", linear)

    def _function(self) -> None:
        index, _, _ = self.scanner.whole(), self.scanner.whole(), self.scanner.real("i")
        self.trees.functions[index] = self.scanner.name()

    def _coefficients(self) -> None:
        scanner, found = self.scanner, self.coefficients
        i, count = self._once("J", scanner.whole(self.m)), scanner.whole()
        if not found.rows and ("k", 0) not in self.seen and scanner.has_offsets():
            found.fields = "iid"
        found.rows.append(i)
        found.spans.append(scanner.skip(count, found.fields))

    def _column_counts(self) -> None:
        self.seen.add(("k", 0))
        self.scanner.table([self.scanner.skip(self.scanner.whole(), "i")], "i")

    def _range(self, code: str) -> tuple[float, float]:
        real = self.scanner.real
        match code:
            case "0":
                return real(), real()
            case "1":
                return -math.inf, real()
            case "2":
                return real(), math.inf
            case "3":
                return -math.inf, math.inf
            case "4":
                return (value := real()), value
        self.scanner.fail(f"expected a code from 0 to 4 and its bounds, but found {quoted(code)}")

    def _rows(self) -> None:
        self._once("r")
        scanner = self.scanner
        for i in range(self.m):
            if (code := scanner.key()) == _PAIR:
                # This repeats which bounds are finite, and Pyomo's leaves out the declared ones.
                if scanner.whole() == 0:
                    self.boundless.append(i)
                if (j := scanner.whole(self.n + 1)) == 0:
                    scanner.fail("the variable of a pair is counted from 1")
                self.partner[i] = j - 1
                continue
            lower, upper = self._range(code)
            if lower == upper:
                self.sides[i] = lower
            elif (lower, upper) == (-math.inf, math.inf):
                self.partner[i] = UNUSED
            else:
                scanner.fail(
                    f"the model is not square: {self.row_name(i)} is an inequality with no variable to "
                    "complement it; pair it with its multiplier"
                )

    def _bounds(self) -> None:
        self._once("b")
        for j in range(self.n):
            self.lb[j], self.ub[j] = self._range(self.scanner.key())

    def _start(self) -> None:
        indices, values = self._entries(self.scanner.whole(), self.n)
        self.start[indices] = values

    def _objective(self) -> None:
        scanner = self.scanner
        _index, _sense = scanner.whole(), scanner.whole()
        if (key := scanner.key()) not in NUMBERS:
            scanner.fail(_OBJECTIVE if key in "ovfh" else f"expected an expression, but found {quoted(key)}")
        scanner.real(key)

    def _gradient(self) -> None:
        self.scanner.whole()
        if self._entries(self.scanner.whole(), self.n)[1].any():
            self.scanner.fail(_OBJECTIVE)

    def _suffix(self) -> None:
        kind, count, name = self.scanner.whole(), self.scanner.whole(), self.scanner.name()
        if name in ("sos", "sosno"):
            self.scanner.fail("special ordered sets are not supported")
        self.scanner.skip(count, "id" if kind & _REAL_SUFFIX else "ii")


def _misfits(indices: Indices, below: int, segments: Indices | int = 0) -> Indices:
    """The place of one index that is out of range or repeated within its segment, if there is one."""
    outside = np.flatnonzero((indices < 0) | (indices >= below))
    keys = segments * below + indices
    order = np.argsort(keys, kind="stable")
    return np.append(outside, order[1:][np.diff(keys[order]) == 0])[:1]


def _misfit(index: int, below: int) -> str:
    return f"index {index} " + (
        "stands twice" if 0 <= index < below else f"is out of range: it must be below {below}"
    )
