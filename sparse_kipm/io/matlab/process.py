"""The program that `binary` runs: a .mat file on stdin becomes a .npz archive on stdout.

Its argument is the memory that it may use, in bytes.
"""

import io
import sys
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.lib import format as npy
from scipy.io import matlab
from scipy.io.matlab._mio5 import varmats_from_mat  # SciPy 1.13 does not export it.

from sparse_kipm.io import npz
from sparse_kipm.io.meaning.variables import OPAQUE

_HEADER_BYTES = 512


def _arrays(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict):
        for field, item in value.items():
            yield from _arrays(f"{name}.{field}", item)
    elif isinstance(value, list):
        yield from npz.packed(name, value).items()
    elif sp.issparse(value):
        # Version 4 gives COO and later ones CSC. Converting would follow indices not yet checked.
        parts = ("row", "col") if value.format == "coo" else ("indices", "indptr")
        yield from ((f"{name}/{part}", getattr(value, part)) for part in ("format", "shape", "data", *parts))
    else:
        yield name, value


def _plain(value: Any) -> Any:
    """What `loadmat` gives as an array, a sparse matrix, a list of strings or a dict."""
    if sp.issparse(value):
        return value
    if isinstance(value, matlab.MatlabOpaque | matlab.MatlabObject | matlab.MatlabFunction):
        return OPAQUE
    value = np.asarray(value)
    if value.dtype.kind == "U":
        # The rows of a character matrix are padded with spaces.
        return np.char.rstrip(value)
    if not value.dtype.hasobject:
        return value
    if value.dtype.names:
        return (
            {field: _plain(value.flat[0][field]) for field in value.dtype.names}
            if value.size == 1
            else OPAQUE
        )
    strings = all(np.asarray(cell).dtype.kind == "U" for cell in value.flat)
    return ["".join(cell.flat) for cell in value.flat] if strings else OPAQUE


def _workspace(data: bytes) -> Iterator[tuple[str, Any]]:
    if data.startswith(b"\x89HDF", _HEADER_BYTES):
        from sparse_kipm.io.matlab import hdf5

        yield from hdf5.workspace(data).items()
        return
    # SciPy calls every object "None", so each variable is loaded alone, and an object tells its own name.
    whole = io.BytesIO(data)
    files = [file for _, file in varmats_from_mat(whole)] if matlab.matfile_version(whole)[0] else [whole]
    for file in files:
        for name, value in matlab.loadmat(file).items():
            if name == "None" and isinstance(value, matlab.MatlabOpaque):
                name = value.flat[0][0].decode()
            if not name.startswith("__"):
                yield name, _plain(value)


def _convert(data: bytes) -> bytes:
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for key, array in (
            item for name, value in dict(_workspace(data)).items() for item in _arrays(name, value)
        ):
            with archive.open(f"{key}.npy", "w", force_zip64=True) as member:
                npy.write_array(member, np.asarray(array), allow_pickle=False)
        if not archive.namelist():
            raise ValueError("it holds no variables")
    return packed.getvalue()


def _main() -> None:
    allowed = int(sys.argv[1])
    if sys.platform != "win32":
        import resource

        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            resource.setrlimit(resource.RLIMIT_AS, (allowed, allowed))
    try:
        sys.stdout.buffer.write(_convert(sys.stdin.buffer.read()))
    except MemoryError:
        sys.exit(f"it declares more than the limit of {allowed >> 20:,} MiB for a file of this size")


if __name__ == "__main__":
    _main()
