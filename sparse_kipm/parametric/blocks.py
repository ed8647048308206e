"""The way between named, shaped and labelled blocks and one flat vector.

Results hold a `Layout`, so pickles name the classes of this module.
"""

import logging
import math
import sys
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from itertools import accumulate, product
from typing import Any

import numpy as np

from sparse_kipm.errors import InputError, first_few
from sparse_kipm.inputs.arrays import Vector
from sparse_kipm.inputs.labels import Names, is_pandas, listing


@dataclass(frozen=True, eq=False)
class Block:
    """The shape of a number, an array, a Series or a DataFrame, and the labels along each axis, if any."""

    shape: tuple[int, ...]
    axes: tuple[Any, ...] = ()
    #: The name of a Series.
    title: Hashable = None

    @classmethod
    def like(cls, name: str, value: Any) -> "Block":
        if is_pandas(value):
            title = value.name if value.ndim == 1 else None
            return cls(value.shape, tuple(axis.copy() for axis in value.axes), title)
        return cls(_numbers(name, value).shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def names(self, name: str) -> list[str]:
        """One for each entry, such as ``price[wheat, north]``."""
        if not self.shape:
            return [name]
        labels = map(Names, self.axes or map(range, self.shape))
        return [f"{name}[{', '.join(place)}]" for place in product(*labels)]

    def flat(
        self, name: str, value: Any, *, base: Vector | None = None, absent: float | None = None
    ) -> Vector:
        """The entries of a value of this shape, which are matched by label if both have labels.

        With a `base`, one number stands for all entries, and a dict by label replaces some of those of the
        base. `absent` is what None stands for, and so what pandas holds as missing.
        """
        if base is not None and self.axes and isinstance(value, Mapping):
            entries = base.copy()
            for label, entry in value.items():
                place, title = self._place(name, label), f"{name}[{label!r}]"
                entries[place] = Block(()).flat(title, entry, absent=absent)[0]
            return entries
        if is_pandas(value):
            if absent is not None and value.isna().to_numpy().any():
                logging.getLogger("sparse_kipm").warning(
                    "The missing entries of %s are taken as no bound.", name
                )
                value = value.astype(object).where(value.notna(), absent)
            value = self._aligned(name, value)
        array = _numbers(name, value, absent)
        if base is not None and array.ndim == 0:
            return np.full(self.size, array)
        self.require_shape(name, array.shape)
        return array.reshape(-1)

    def require_shape(self, name: str, shape: tuple[int, ...]) -> None:
        if shape != self.shape and not (self.size == math.prod(shape) == 1):
            wanted = f"have shape {self.shape}" if self.shape else "be one number"
            raise InputError(f"{name} has shape {shape}, but must {wanted}")

    def dressed(self, values: Vector) -> Any:
        """A copy of flat values with this shape and these labels."""
        array = values.reshape(self.shape).copy()
        if not self.axes:
            return array if self.shape else float(array)
        pandas, axes = sys.modules["pandas"], [axis.copy() for axis in self.axes]
        return (
            pandas.Series(array, *axes, name=self.title) if len(axes) == 1 else pandas.DataFrame(array, *axes)
        )

    def _place(self, name: str, label: Any) -> int:
        """The flat position of a label of a Series, or of a pair of labels of a DataFrame."""
        parts = (label,) if len(self.axes) == 1 else label
        try:
            places = [axis.get_loc(part) for axis, part in zip(self.axes, parts, strict=True)]
        except (LookupError, TypeError, ValueError):
            places = [None]
        if not (isinstance(parts, tuple) and all(isinstance(place, int | np.integer) for place in places)):
            first = next(iter(self.axes[0] if len(self.axes) == 1 else product(*self.axes)), None)
            raise InputError(f"{name} has the key {label!r}, but needs that of one entry, such as {first!r}")
        return int(np.ravel_multi_index(places, self.shape))

    def _aligned(self, name: str, value: Any) -> Any:
        array = value.to_numpy()
        if array.dtype.hasobject:
            array = value.to_numpy(dtype=object, na_value=np.nan)
        if value.ndim == len(self.axes):
            for k, (ours, theirs) in enumerate(zip(self.axes, value.axes, strict=True)):
                if not theirs.equals(ours) or theirs.names != ours.names:
                    side = name if value.ndim == 1 else f"the {('rows', 'columns')[k]} of {name}"
                    array = array.take(_order(side, ours, theirs), axis=k)
        return array


class Layout:
    """Blocks in the order of x0, each with its entries in row-major order."""

    def __init__(self, x0: Mapping[Hashable, Any]) -> None:
        self.blocks = {key: Block.like(f"x0[{key!r}]", value) for key, value in x0.items()}
        ends = list(accumulate((block.size for block in self.blocks.values()), initial=0))
        self._places = dict(zip(self.blocks, map(slice, ends, ends[1:]), strict=True))
        self.size = ends[-1]

    def names(self) -> tuple[str, ...]:
        return tuple(name for key, block in self.blocks.items() for name in block.names(str(key)))

    def split(self, x: Any) -> dict[Hashable, Any]:
        """The blocks as plain arrays that share the memory of x, which may be an array of JAX."""
        return {
            key: x[place].reshape(self.blocks[key].shape) if self.blocks[key].shape else x[place.start]
            for key, place in self._places.items()
        }

    def dressed(self, x: Vector) -> dict[Hashable, Any]:
        """Copies of the blocks, with their labels."""
        return {key: self.blocks[key].dressed(x[place]) for key, place in self._places.items()}

    def join(self, name: str, values: Any) -> Vector:
        """One vector of the values for all blocks. They may hold NaN and infinity."""
        self.require_blocks(name, values, complete=True)
        joined = np.empty(self.size)
        for key, place in self._places.items():
            joined[place] = self.blocks[key].flat(f"{name}[{key!r}]", values[key])
        return joined

    def overlay(self, name: str, values: Any, base: Vector, absent: float | None = None) -> Vector:
        """`base` with other values for some blocks. One number fills its block, and None means `absent`."""
        self.require_blocks(name, values, complete=False)
        joined = base.copy()
        for key, value in values.items():
            block, title, place = self.blocks[key], f"{name}[{key!r}]", self._places[key]
            joined[place] = entries = block.flat(title, value, base=base[place], absent=absent)
            for i in np.flatnonzero(~np.isfinite(entries) if absent is None else np.isnan(entries))[:1]:
                kind = "a finite number" if absent is None else "a number"
                raise InputError(f"{name} is {entries[i]} at {block.names(str(key))[i]}; it must be {kind}")
        return joined

    def require_blocks(self, name: str, values: Any, *, complete: bool) -> None:
        if not isinstance(values, Mapping):
            raise InputError(
                f"{name} must be a dict with the blocks {_keys(self.blocks)}, not a {type(values).__name__}"
            )
        if values.keys() == self.blocks.keys():
            return
        faults = []
        if complete and (missing := [key for key in self.blocks if key not in values]):
            faults.append(f"lacks the block {_keys(missing)}")
        if unknown := [key for key in values if key not in self.blocks]:
            faults.append(f"has the block {_keys(unknown)}, which is not among {_keys(self.blocks)}")
        if faults:
            raise InputError(f"{name} {' and '.join(faults)}")


def _keys(keys: Iterable[Hashable]) -> str:
    return first_few(list(keys), repr)


def _numbers(name: str, value: Any, absent: float | None = None) -> Vector:
    """The value as an array of doubles, which may share its memory."""
    if type(value) is np.ndarray and value.dtype == np.float64:
        return value
    if np.ma.is_masked(value):
        raise InputError(f"{name} has masked entries; fill them in first")
    try:
        array = np.asarray(value)
        if array.dtype.hasobject:
            entries = [absent if entry is None else entry for entry in array.flat]
            array = np.reshape([float(entry) for entry in entries], array.shape)  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        array = np.asarray(None)
    if array.dtype.kind not in "biuf":
        raise InputError(
            f"{name} must be a real number, or an array, a Series or a DataFrame of such; this "
            f"{type(value).__name__} is not"
        )
    return array.astype(np.float64)


def _order(name: str, ours: Any, theirs: Any) -> Any:
    """Where each of our labels stands among theirs. An index that only counts from 0 has no labels."""
    if ours.nlevels > 1 and None not in ours.names and {*ours.names} == {*theirs.names}:
        theirs = theirs.reorder_levels(ours.names)
    if theirs.equals(ours) or (_counts(ours) != _counts(theirs) and not {*ours} & {*theirs}):
        return np.arange(len(theirs))
    odd = {"missing": {*ours} - {*theirs}, "unknown": {*theirs} - {*ours}}
    if sides := [f"{side}: {listing(sorted(Names(labels)))}" for side, labels in odd.items() if labels]:
        raise InputError(f"the labels of {name} do not match ({'; '.join(sides)})")
    if not (ours.is_unique and theirs.is_unique):
        raise InputError(
            f"the labels of {name} are in another order, and cannot be matched since some repeat"
        )
    return theirs.get_indexer(ours)


def _counts(index: Any) -> bool:
    return bool(index.dtype.kind in "iu" and np.array_equal(index, np.arange(len(index))))
