"""Files of named variables: which of them are M, q, the bounds and the names."""

import logging
import math
import re
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np

from sparse_kipm.errors import InputError
from sparse_kipm.inputs.labels import Labelled, Names, numbering, unless_made_up
from sparse_kipm.io.meaning import headings
from sparse_kipm.io.meaning.contents import FileContents
from sparse_kipm.io.meaning.headings import BOUNDS, Unread, part_of

#: Each is read when it is asked for. The field of a struct is called `struct.field`.
Variables: TypeAlias = dict[str, Callable[[], Any]]

VERSION_KEY = "sparse_kipm_format"
VERSION = 1
#: Stands for what cannot be read as an array, so that such a bound is refused and not taken to be absent.
OPAQUE = "a cell array, struct or object"
_MODIFIER = re.compile("scal(e|ing)|multipl|transpos", re.IGNORECASE)


def select(variables: Variables, role: str) -> FileContents:
    """Load the variable `role`, the bounds and the names beside it and, for M, q too."""
    if VERSION_KEY in variables and np.ravel(variables[VERSION_KEY]()).tolist() != [VERSION]:
        raise InputError(
            f"its {VERSION_KEY} is not {VERSION}; a later release wrote it, so upgrade sparse-kipm"
        )
    rest = _near(variables, role)
    found = FileContents({role: rest.pop(_own(rest, role))()})
    n = max(_shape(found.values[role]), default=1)
    if role == "M" and (key := _exact(rest, "q")):
        found.values["q"] = rest.pop(key)()
    # From another whole problem or a result, only the part that was asked for is meant.
    if role == "M" or not (role == "x" or "M" in rest):
        _add_bounds(found, rest, n)
    _add_names(found, rest, n, role)
    for part, value in found.values.items():
        if _is_opaque(value):
            raise InputError(f"{part} is not an array of real numbers but {OPAQUE}; save it as a plain array")
    return found


def _near(variables: Variables, role: str) -> Variables:
    """The variables, with the fields of the one struct that holds `role` as if they stood alone."""
    fields = [name.rpartition(".") for name in variables]
    holders = [struct for struct, _, field in fields if field == role] or [
        struct for struct, _, field in fields if field.lower() == role.lower()
    ]
    if not holders and len({struct for struct, _, _ in fields}) == 1:
        holders = [fields[0][0]]
    home = "" if "" in holders or not holders else holders[0]
    if home and len({*holders}) > 1:
        raise InputError(f"both {home} and {holders[-1]} hold {role}; keep one of them")
    outside = {
        name: load for name, load in variables.items() if name.rpartition(".")[0] not in {*holders} - {""}
    }
    return outside | {
        field: variables[f"{home}.{field}"] for struct, _, field in fields if struct == home != ""
    }


def _exact(variables: Variables, key: str) -> str | None:
    """The exact spelling wins, since a workspace may hold both M and m."""
    if key in variables:
        return key
    return _single([name for name in variables if name.lower() == key.lower()], key)


def _single(names: list[str], key: str) -> str | None:
    if len(names) > 1:
        raise InputError(f"both {names[0]} and {names[1]} could be {key}; rename one")
    return names[0] if names else None


def _own(variables: Variables, role: str) -> str:
    """The variable that is called `role` or the like, or else the only one."""
    key = _exact(variables, role) or _single([name for name in variables if part_of(name) == role], role)
    if key:
        return key
    if {"x", "status"} <= variables.keys():
        raise InputError(f"it holds a result, not {'a problem' if role == 'M' else role}")
    data = [name for name in variables if name != VERSION_KEY and not headings.is_names(name)] or [*variables]
    if len(data) != 1:
        raise InputError(f"it has no variable {role}; it holds {', '.join([*variables][:20]) or 'nothing'}")
    headings.require_role(data[0], role)
    return data[0]


def _add_bounds(found: FileContents, rest: Variables, n: int) -> None:
    """Take the bounds by any usual name, and note what else may be one."""
    values = found.values
    for side in BOUNDS:
        if side not in values and (key := _exact(rest, side)):
            values[side] = rest.pop(key)()
    if values.keys() >= {*BOUNDS}:
        return
    spelled_out = bool(values.keys() & {*BOUNDS})
    others = {name: _load(load) for name, load in rest.items() if part_of(name) not in ("M", "q", "x")}
    fitting = [name for name, value in others.items() if _length(value) in (0, 1, n)]
    paired = {"l", "u"} <= {*map(str.lower, fitting)}
    for side in (side for side in BOUNDS if side not in values):
        # One letter says too little by itself: u is often a solution.
        named = [name for name in fitting if part_of(name) == side]
        if key := _single(
            [name for name in named if len(name) > 1 or paired or _infinite(others[name])], side
        ):
            logging.getLogger("sparse_kipm").warning("The variable %s is read as %s.", key, side)
            values[side] = rest[key]()
            del others[key]
    for name, value in others.items():
        shape, field = _shape(value), name.rpartition(".")[2]
        if (
            name.lower() == "bounds"
            and n != 2
            and shape in ((n, 2), (2, n))
            and not values.keys() & {*BOUNDS}
        ):
            values.update(zip(BOUNDS, np.moveaxis(np.asarray(value), shape.index(2), 0), strict=True))
            continue
        each = _length(value) == n > 1 or sorted(shape) == sorted((2, n)) != [2, 2]
        part = part_of(field) or ""
        sides = (part,) if part in BOUNDS else (each and _infinite(value)) or headings.bounds_hinted(name)
        says_bound = any(map(headings.says_bound, name.split(".")))
        if len(field) == 1 and part:
            likely = each and not spelled_out
        else:
            likely = each or _is_opaque(value) or (_length(value) is not None and says_bound)
        is_data = (each and not headings.is_names(name) and not headings.is_label(name)) or _is_opaque(value)
        if (sides and _length(value) is not None) or is_data or _MODIFIER.search(name):
            found.unread.append(Unread(f"the variable {name}", sides if likely else ()))


def _add_names(found: FileContents, rest: Variables, n: int, role: str) -> None:
    if key := _exact(rest, "names"):
        lists = {key: rest[key]()}
    else:
        # Beside a vector, numbers are labels too. Beside M they could be anything.
        keys = [k for k in rest if headings.is_names(k) or (role != "M" and headings.is_label(k))]
        loaded = {key: value for key in keys if _length(value := _load(rest[key])) == n}
        lists = {key: value for key, value in loaded.items() if role != "M" or _are_strings(value)}
    names = {key: _as_names(value) for key, value in lists.items() if not _is_opaque(value)}
    rows, columns = ([names[key] for key in names if key.lower().startswith(word)] for word in ("row", "col"))
    if role == "M" and rows and columns and not isinstance(found.values[role], Labelled):
        found.values[role] = Labelled(found.values[role], (rows[0], columns[0]))
    elif role == "M":
        found.names = next(iter(names.values()), None)
    elif labels := next((labels for labels in names.values() if len(labels) == n), None):
        for part, value in found.values.items():
            if _length(value) == n:
                plain = value.values if isinstance(value, Labelled) else value
                numbered = plain is value or numbering(Names(value.axes[0] or ())) is not None
                found.values[part] = Labelled(plain, (unless_made_up(labels),)) if numbered else value


def _load(load: Callable[[], Any]) -> Any:
    """A variable that was not asked for must not stop the read by its own faults."""
    with suppress(InputError):
        return load()
    return np.array(OPAQUE)


def _shape(value: Any) -> tuple[int, ...]:
    value = value.values if isinstance(value, Labelled) else value
    return (
        (0,) if value is None else (len(value),) if isinstance(value, list) else getattr(value, "shape", ())
    )


def _length(value: Any) -> int | None:
    """That of a number, a row or a column, and None for a matrix."""
    size = math.prod(shape := _shape(value))
    return size if size in (0, max(shape, default=1)) else None


def _infinite(value: Any) -> tuple[str, ...]:
    """The bounds that the infinities among the values suggest."""
    value = value.values if isinstance(value, Labelled) else value
    if not isinstance(value, np.ndarray) or value.dtype.kind not in "fO":
        return ()
    return tuple(side for side, end in zip(BOUNDS, (-np.inf, np.inf), strict=True) if (value == end).any())


def _are_strings(value: Any) -> bool:
    return isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype.kind in "SU")


def _is_opaque(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind == "U" and value.tolist() == OPAQUE


def _as_names(value: Any) -> list[str]:
    value = value.values if isinstance(value, Labelled) else value
    labels = value if isinstance(value, list) else np.ravel(np.asarray(value)).tolist()
    return [
        label.decode(errors="replace")
        if isinstance(label, bytes)
        else str(label).removesuffix(".0" * isinstance(label, float))
        for label in labels
    ]
