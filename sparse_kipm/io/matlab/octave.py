"""The text that Octave's `save` writes by default: for each variable, its name, its type and its values."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import scipy.sparse as sp

from sparse_kipm.errors import InputError
from sparse_kipm.inputs.arrays import Indices, Vector
from sparse_kipm.io import numerals
from sparse_kipm.io.meaning.variables import OPAQUE, Variables
from sparse_kipm.io.memory_budget import require_room, require_shape

_START = re.compile(r"^[#%] name: (.*)\n[#%] type: (?:global )?(.*)$", re.MULTILINE | re.IGNORECASE)
_SETTING = re.compile(r"^[#%] (\w+): (.*)", re.MULTILINE)
_NUMERIC = re.compile(r"(float |bool |u?int\d+ |null_)?(matrix|scalar)|bool")
_MAX_NESTING = 50
_LARGEST_EXACT_INTEGER = 2**53


@dataclass
class _Variable:
    name: str
    kind: str
    body: str
    line: int
    children: list["_Variable"] = field(default_factory=list)

    def size(self, key: str) -> int:
        found = next((match[2] for match in _SETTING.finditer(self.body) if match[1].lower() == key), "")
        if not re.fullmatch(r"\d{1,15}", found.strip(), re.ASCII):
            raise InputError(f"line {self.line}: {self.name} lacks its line '# {key}:' with a whole number")
        return int(found)

    def numbers(self, count: int | None = None) -> Vector:
        lines = [
            (k, line) for k, line in enumerate(self.body.split("\n"), self.line + 1) if line[:1] not in "#%"
        ]
        cells = [cell for _, line in lines for cell in line.split()]
        if count not in (None, len(cells)):
            raise InputError(
                f"line {self.line}: {self.name} declares {count} numbers, but holds {len(cells)}"
            )
        return numerals.convert(
            cells, lambda k: f"line {[n for n, line in lines for _ in line.split()][k]}", None
        )

    def dimensions(self) -> tuple[list[int], int]:
        """The shape, and how many of the numbers spell it."""
        if "ndims:" not in self.body.lower():
            return [self.size("rows"), self.size("columns")], 0
        count = self.size("ndims")
        return self.whole(self.numbers()[:count], 0, _LARGEST_EXACT_INTEGER).tolist(), count

    def whole(self, values: Vector, least: int, most: int) -> Indices:
        return numerals.whole(values, lambda _: f"line {self.line}", f"an index of {self.name}", least, most)


def is_octave(text: str) -> bool:
    """Whether the text begins as Octave's does."""
    return bool(_START.search(text, 0, 1000))


def variables(text: str) -> Variables:
    """The variables, and the fields of structs."""
    found: Variables = {}
    pending = _split(text)
    for variable in pending:
        _adopt(variable, pending, 0)
        if variable.kind == "scalar struct":
            found |= {f"{variable.name}.{child.name}": partial(_value, child) for child in variable.children}
        else:
            found[variable.name] = partial(_value, variable)
    return found


def _split(text: str) -> Iterator[_Variable]:
    starts, line, at = [*_START.finditer(text)], 1, 0
    for start, end in zip(starts, [*(later.start() for later in starts[1:]), len(text)], strict=True):
        line, at = line + text.count("\n", at, start.start()), start.start()
        yield _Variable(start[1].strip(), start[2].strip().lower(), text[start.end() : end], line)


def _adopt(parent: _Variable, pending: Iterator[_Variable], depth: int) -> None:
    """The elements of a cell array and the fields of a struct follow it, like variables of their own."""
    count = 0
    if parent.kind == "cell":
        count = math.prod(parent.dimensions()[0])
    elif "string" not in parent.kind and "length:" in parent.body:
        count = parent.size("length")
    for _ in range(count):
        if depth > _MAX_NESTING or (child := next(pending, None)) is None:
            raise InputError(f"line {parent.line}: {parent.name} is cut short, or nested too deeply")
        _adopt(child, pending, depth + 1)
        parent.children.append(child)


def _value(variable: _Variable) -> object:
    kind = variable.kind
    if kind.endswith("string"):
        return _strings(variable)
    if kind == "cell" and all(child.kind.endswith("string") for child in variable.children):
        return ["".join(_strings(child)) for child in variable.children]
    if kind.endswith("range"):
        return _range(variable)
    if kind in ("sparse matrix", "sparse bool matrix", "diagonal matrix", "float diagonal matrix"):
        return _sparse(variable)
    if not _NUMERIC.fullmatch(kind):
        return np.array(OPAQUE)
    if not kind.endswith("matrix"):
        return variable.numbers(1).reshape(())
    shape, spelled = variable.dimensions()
    values = variable.numbers(spelled + math.prod(shape))[spelled:]
    return values.reshape(shape, order="F" if spelled else "C") if values.size else values


def _strings(variable: _Variable) -> list[str]:
    return [row.rstrip() for row in re.split(r"\n[#%] length: \d+\n", variable.body)[1:]]


def _range(variable: _Variable) -> Vector:
    base, limit, step = variable.numbers(3).tolist()
    if not step:
        # A constant vector, such as -ones(1, n), is saved with its length in place of the limit.
        count = int(variable.whole(np.array([limit]), 0, _LARGEST_EXACT_INTEGER)[0])
        require_room(variable.name, 8 * count)
        return np.full(count, base)
    steps = (limit - base) / step
    if not math.isfinite(steps):
        raise InputError(f"line {variable.line}: the range {variable.name} has no end")
    # As in Octave, a limit that rounding leaves just short of a step counts as reached.
    count = max(math.floor(steps + 3 * math.ulp(steps + 1)) + 1, 0)
    require_room(variable.name, 8 * count)
    values: Vector = np.clip(base + step * np.arange(count), *sorted((base, limit)))
    return values


def _sparse(variable: _Variable) -> object:
    rows, columns = variable.size("rows"), variable.size("columns")
    require_shape(rows, columns)
    if "diagonal" in variable.kind:
        values = variable.numbers(min(rows, columns))
        return sp.coo_array((values, (np.arange(len(values)),) * 2), shape=(rows, columns))
    i, j, values = variable.numbers(3 * variable.size("nnz")).reshape(-1, 3).T
    places = variable.whole(i, 1, rows) - 1, variable.whole(j, 1, columns) - 1
    return sp.coo_array((values, places), shape=(rows, columns))
