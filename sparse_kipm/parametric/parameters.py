"""The parameters of a model: private copies of numbers and arrays, and other objects as they are."""

import difflib
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from sparse_kipm.errors import InputError, first_few
from sparse_kipm.inputs.arrays import Vector
from sparse_kipm.inputs.labels import is_pandas
from sparse_kipm.parametric.blocks import Block


@dataclass(frozen=True, eq=False)
class Parameter:
    """`value` is what the function gets. Only a number or an array of numbers has a block and entries."""

    value: Any
    block: Block | None = None
    entries: Vector | None = None
    #: Whole numbers may be counts or indices, for which the function takes no value in between.
    whole: bool = False

    @classmethod
    def of(cls, name: str, value: Any) -> "Parameter":
        kind = _numeric_kind(value)
        if kind is None:
            return cls(value)
        block = Block.like(name, value)
        entries = block.flat(name, value).copy()
        if kind == "f" and np.asarray(value).dtype != np.float64:
            # Differences move it in double precision, and must meet the same arithmetic as the solve.
            value = block.dressed(entries)
        if isinstance(value, np.ndarray):
            value = value.copy()
            value.setflags(write=False)
        elif isinstance(value, list):
            value = np.asarray(value).tolist()
        elif is_pandas(value):
            value = value.copy()
        return cls(value, block, entries, kind != "f")

    def replaced(self, name: str, value: Any) -> "Parameter":
        """The parameter with a new value, which must have the same shape and labels or be one number.

        A dict by label changes only some entries.
        """
        if self.block is None or self.entries is None:
            return Parameter.of(name, value)
        entries = self.block.flat(name, value, base=self.entries)
        if (np.isnan(entries) & ~np.isnan(self.entries)).any():
            raise InputError(f"{name} holds NaN where it had a number")
        whole = self.whole and _numeric_kind(value) in ("i", "u")
        return self.with_entries(entries.copy(), whole=whole)

    def with_entries(self, entries: Vector, *, whole: bool = False) -> "Parameter":
        """The parameter with other entries, in the same kind of container."""
        assert self.block is not None
        value = self.block.dressed(entries)
        if whole:
            value = value.astype(np.int64) if self.block.shape else int(value)
        elif len(self.block.axes) == 2 and value.columns.is_unique:
            # A table may have columns of counts or indices beside its amounts.
            counts = {key: kind for key, kind in self.value.dtypes.items() if kind.kind in "iu"}
            value = value.astype({key: kind for key, kind in counts.items() if (value[key] % 1 == 0).all()})
        if isinstance(self.value, list | tuple):
            value = type(self.value)(value.tolist())
        elif isinstance(value, np.ndarray):
            value.setflags(write=False)
        elif not self.block.shape and not whole:
            value = np.float64(value)  # Unlike a float, it gives NaN and not an error or a complex number.
        return Parameter(value, self.block, entries, whole)


Parameters: TypeAlias = dict[str, Parameter]


def parse(params: Any) -> Parameters:
    require_mapping("params", {} if params is None else params)
    for name in params or {}:
        if not isinstance(name, str):
            raise InputError(
                f"the keys of params must be strings, as they are passed by name; {name!r} is not"
            )
    return {name: Parameter.of(f"params[{name!r}]", value) for name, value in (params or {}).items()}


def changed(parameters: Parameters, params: Any) -> Parameters:
    """The parameters with new values for some of them."""
    require_known("params", params, parameters)
    new = {name: parameters[name].replaced(f"params[{name!r}]", value) for name, value in params.items()}
    return parameters | new


def between(first: Parameter, last: Parameter, share: float) -> Parameter:
    """The value this share of the way. An entry with an infinite end has its last value at once."""
    assert first.entries is not None
    assert last.entries is not None
    entries = first.entries + share * (last.entries - first.entries)
    return last.with_entries(np.where(np.isfinite(entries), entries, last.entries))


def values(parameters: Parameters) -> dict[str, Any]:
    return {name: parameter.value for name, parameter in parameters.items()}


def require_mapping(name: str, value: Any) -> None:
    if not isinstance(value, Mapping):
        raise InputError(f"{name} must be a dict of values by name, not a {type(value).__name__}")


def require_known(name: str, given: Any, parameters: Parameters) -> None:
    require_mapping(name, given)
    for key in given:
        if key not in parameters:
            close = difflib.get_close_matches(str(key), parameters, n=1)
            known = f"the parameters are {first_few(parameters)}" if parameters else "the problem has none"
            hint = f"did you mean {close[0]!r}?" if close else known
            raise InputError(f"{name} names the unknown parameter {key!r}; {hint}")


def _numeric_kind(value: Any) -> str | None:
    """numpy's letter for the type of a real number or an array of such; None for anything else."""
    # Other kinds of array could not be rebuilt with new entries. Those of JAX can, as it takes numpy's.
    plain = type(value) in (list, tuple, np.ndarray) or type(value).__module__.startswith("jaxlib")
    if not (plain or isinstance(value, Real) or is_pandas(value)):
        return None
    if is_pandas(value) and value.ndim == 2:
        # numpy makes objects of a table whose columns have pandas' own types of number.
        kinds = {dtype.kind for dtype in value.dtypes}
        return None if not kinds <= {*"iuf"} else "f" if "f" in kinds else "i"
    try:
        kind = np.asarray(value).dtype.kind
    except (TypeError, ValueError):
        return None
    return kind if kind in "iuf" else None
