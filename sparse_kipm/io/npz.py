"""numpy's .npy and .npz files, with SciPy's sparse layout. Nothing is unpickled."""

import io
import json
import math
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import IO, Any

import numpy as np
import scipy.sparse as sp
from numpy.lib import format as npy
from numpy.typing import NDArray

from sparse_kipm.errors import InputError
from sparse_kipm.io.meaning.variables import Variables
from sparse_kipm.io.memory_budget import require_room, require_shape

_SPARSE_PARTS = (
    "format",
    "shape",
    "data",
    "indices",
    "indptr",
    "row",
    "col",
    "coords",
    "offsets",
    "_is_array",
)
_MAX_PADDING_RATIO = 2
_FREE_PADDING_CHARACTERS = 1000
_COMPRESSED = {"csr": sp.csr_array, "csc": sp.csc_array, "bsr": sp.bsr_array}


def array(data: bytes) -> NDArray[Any]:
    """The array in a .npy file."""
    with refusing("the array"):
        return _read_array(io.BytesIO(data), len(data), "the array")


def variables(data: bytes, *, top_level_matrix: bool = True) -> Variables:
    """The arrays of an archive, each read when it is asked for.

    The parts of a sparse matrix become one variable: M at the top, or else named after their folder.
    Strings that are packed as JSON become a list.
    """
    with refusing("the archive"):
        archive = zipfile.ZipFile(io.BytesIO(data))
    members = {item.filename[:-4]: item for item in archive.infolist() if item.filename.endswith(".npy")}
    if not members:
        raise InputError("this zip archive holds no numpy arrays; unpack it first")

    def load(key: str) -> NDArray[Any]:
        with refusing(key), archive.open(members[key]) as file:
            return _read_array(file, members[key].file_size, key)

    found: Variables = {key: partial(load, key) for key in members}
    for key in members:
        folder, slash, last = key.rpartition("/")
        if folder and last == "json":
            found[folder] = partial(_strings, found.pop(key))
        may_be_sparse = bool(folder) or (top_level_matrix and "M" not in members)
        if (
            may_be_sparse
            and last.lower() == "format"
            and f"{key[:-6]}shape".lower() in map(str.lower, members)
        ):
            inside = [other for other in found if other.rpartition("/")[:2] == (folder, slash)]
            parts = {
                part: found.pop(other)
                for other in inside
                if (part := other.rpartition("/")[2].lower()) in _SPARSE_PARTS
            }
            found[folder or "M"] = partial(_sparse, parts)
    return found


def packed(name: str, strings: Sequence[str]) -> dict[str, Any]:
    """Strings for an archive. numpy pads each to the longest, so very uneven ones are packed as JSON."""
    lengths = [*map(len, strings)]
    if len(lengths) * max(lengths, default=0) <= _MAX_PADDING_RATIO * sum(lengths) + _FREE_PADDING_CHARACTERS:
        return {name: np.array(strings, dtype=str)}
    return {f"{name}/json": np.frombuffer(json.dumps([*strings]).encode(), np.uint8)}


def _strings(load: Callable[[], Any]) -> object:
    with refusing("a list of strings"):
        return json.loads(load().tobytes())


@contextmanager
def refusing(what: str) -> Iterator[None]:
    """Damage surfaces from zipfile, zlib, numpy and SciPy as a dozen unrelated exceptions."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"{what} is damaged or cut short: {error}") from None


def _read_array(file: IO[bytes], size: int, name: str) -> NDArray[Any]:
    # numpy warns of headers that Python 2 wrote, and reads them.
    with warnings.catch_warnings(action="ignore"):
        read_header = (
            npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
        )
        shape, _, dtype = read_header(file)
        if dtype.hasobject:
            raise InputError(
                f"{name} holds Python objects, which are never unpickled; save plain arrays, and a sparse "
                "matrix with sparse_kipm.write or scipy.sparse.save_npz"
            )
        count = math.prod(shape)
        if count * max(dtype.itemsize, 1) > size - file.tell():
            raise InputError(f"{name} declares the shape {shape}, but the file holds only {size} bytes of it")
        require_room(name, count * max(dtype.itemsize, 8))
        file.seek(0)
        return npy.read_array(file, allow_pickle=False)


def _sparse(parts: dict[str, Callable[[], Any]]) -> object:
    """SciPy's `load_npz` would truncate fractional indices and allocate whatever is declared."""

    def part(key: str, kinds: str = "iu") -> Any:
        if key not in parts:
            raise InputError(f"the sparse matrix lacks its {key!r}")
        value = parts[key]()
        if value.dtype.kind not in kinds:
            raise InputError(f"the {key!r} of the sparse matrix cannot have the type {value.dtype}")
        return value.astype(value.dtype.newbyteorder("="), copy=False)

    with refusing("the sparse matrix"):
        layout = str(part("format", "SU").astype(str).item()).lower()
        rows, columns = shape = tuple(part("shape").tolist())
        require_shape(rows, columns)
        data = part("data", "biufc")
        data = data.astype(complex if data.dtype.kind == "c" else float, copy=False)
        if layout in _COMPRESSED:
            return _COMPRESSED[layout]((data, part("indices"), part("indptr")), shape=shape)
        if layout == "coo":
            i, j = part("coords") if "coords" in parts else (part("row"), part("col"))
            return sp.coo_array((data, (i, j)), shape=shape)
        if layout == "dia":
            offsets = part("offsets").astype(int)
            inside = (-rows < offsets) & (offsets < columns)
            return sp.dia_array((data[inside], offsets[inside]), shape=shape)
    raise InputError(f"the sparse format {layout[:20]!r} is not known")
