"""JSON, which has no number for an infinity or a NaN."""

import json
import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from sparse_kipm.errors import InputError
from sparse_kipm.inputs.labels import Labelled, unless_made_up
from sparse_kipm.io.meaning.headings import BOUNDS, is_label, is_names, part_of
from sparse_kipm.io.meaning.variables import Variables
from sparse_kipm.io.numerals import is_absent

_MAX_NESTING = 8
_OUTRIGHT = frozenset({*BOUNDS, "lower", "upper"})


def dumps(value: object) -> str:
    """Valid JSON: an infinity is the string "Infinity" or "-Infinity", and a NaN is null."""
    return json.dumps(_plain(value), allow_nan=False)


def variables(text: str, role: str) -> Variables:
    """The members of an object, and of the objects in it. Anything else is taken as the variable `role`."""
    try:
        document = _as_columns(json.loads(text))
    except (ValueError, RecursionError) as error:
        raise InputError(f"it is not valid JSON: {error}") from None
    if not isinstance(document, dict) or _is_array(document) or _is_square(document):
        name = document.get("name") if isinstance(document, dict) and "data" in document else None
        document = {name if isinstance(name, str) else role: document}
    return _members(document, "")


def _members(document: dict[str, Any], prefix: str) -> Variables:
    found: Variables = {}
    for key, item in document.items():
        value = _as_columns(item) if isinstance(item, list) and not part_of(key) else item
        is_group = isinstance(value, dict) and not part_of(key) and prefix.count(".") < _MAX_NESTING
        if is_group and (not _is_array(value) or not _OUTRIGHT.isdisjoint(value)):
            found |= _members(value, f"{prefix}{key}.")
        elif value is not None or part_of(key) in BOUNDS:
            found[prefix + key] = partial(_array, key, value)
    return found


def _as_columns(document: Any) -> Any:
    """A table of vectors as an object, if it comes as records or as pandas' orient="split"."""
    if isinstance(document, list) and document and all(isinstance(row, dict) for row in document):
        keys = dict.fromkeys(key for row in document for key in row)
        return {key: [row.get(key) for row in document] for key in keys}
    match document:
        case {"columns": [*columns], "index": [*index], "data": [*rows]} if (
            1 != len(index) != len(columns) or "q" in columns
        ) and all(isinstance(row, list) and len(row) == len(columns) for row in rows):
            table = {str(key): [row[j] for row in rows] for j, key in enumerate(columns)}
            return {key: {"index": index, "data": data} for key, data in table.items()}
    return document


def _is_array(value: dict[str, Any]) -> bool:
    """Whether an object is a vector by label or in pandas' orient="split", and not a set of variables."""
    if {"index", "data"} <= value.keys() <= {"index", "data", "columns", "name"}:
        return True
    flat = all(item is None or isinstance(item, int | float | str) for item in value.values())
    return flat and bool(value) and not all(part_of(key) for key in value)


def _is_square(value: dict[str, Any]) -> bool:
    return bool(value) and all(isinstance(row, dict) and row.keys() == value.keys() for row in value.values())


def _array(key: str, value: Any) -> object:
    if isinstance(value, dict):
        return _labelled(key, value)
    if value is None or ((is_names(key) or is_label(key)) and isinstance(value, list) and not part_of(key)):
        return value
    if part_of(key) in BOUNDS:
        # R's jsonlite writes NA as a string.
        items = [
            None if isinstance(x, str) and is_absent(x) else x
            for x in (value if isinstance(value, list) else [value])
        ]
        value = items if isinstance(value, list) else items[0]
    try:
        array = np.array(value, dtype=float)
    except (ValueError, TypeError, OverflowError) as error:
        if not part_of(key) and isinstance(value, str):
            return np.array(value)
        raise InputError(f"{key} is not an array of real numbers: {error}") from None
    if np.isnan(array).any():
        nulls = [item is None for item in np.array(value, dtype=object).flat]
        return np.where(np.reshape(nulls, array.shape), np.array(None), array)
    return array


def _labelled(key: str, value: dict[str, Any]) -> Labelled:
    axes: list[Any] = [[*value]]
    data = [*value.values()]
    if is_names(key) or is_label(key):
        return Labelled(np.array([*map(str, value.get("data", data))], dtype=object), (None,))
    if {"index", "data"} <= value.keys():
        axes, data = [value[side] for side in ("index", "columns") if side in value], value["data"]
    elif _is_square(value):
        axes, data = axes * 2, [[row[label] for label in value] for row in data]
        # pandas puts the columns outside, and people put the rows there.
        if data != [[*column] for column in zip(*data, strict=True)]:
            raise InputError(
                f"{key} is an object of objects, which may be its rows or its columns; write a list of rows, "
                'or save it with to_json(orient="split")'
            )
    array = np.asarray(_array(key, data if isinstance(data, list) else [data]))
    if not all(isinstance(axis, list) for axis in axes) or array.shape != tuple(map(len, axes)):
        raise InputError(f"{key} is an object, but does not have one number for each label")
    return Labelled(array, tuple(unless_made_up([*map(str, axis)]) for axis in axes))


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else "Infinity" if value > 0 else "-Infinity"
    return value
