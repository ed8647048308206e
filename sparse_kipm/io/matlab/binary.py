"""MATLAB's .mat files.

SciPy's `loadmat` and HDF5 trust the tags of a file, and one wrong byte can crash the interpreter. So they
run in a process of its own, which hands back a .npz archive.
"""

import os
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

from kipm_backends.common.memory import memory
from sparse_kipm.errors import InputError
from sparse_kipm.io import npz
from sparse_kipm.io.meaning.variables import Variables

_HDF5 = b"\x89HDF"
_ADVICE = "save it again with save('file.mat', '-v7')"
# Deflate shrinks at most 1032-fold, and MATLAB stores a small whole double in one byte.
_GREATEST_EXPANSION = 8 * 1032
_INTERPRETER_BYTES = 2 << 30


def is_binary(data: bytes, suffix: str) -> bool:
    """Whether a file is one of these. Version 4 has no mark, and Octave calls its text .mat too."""
    marked = data.startswith((b"MATLAB 5.0 MAT", b"MATLAB 7.3 MAT", b"Octave-1-", _HDF5))
    return marked or (suffix == ".mat" and b"\0\0" in data[:128])


def variables(data: bytes) -> Variables:
    """The arrays in the file, and those in its structs."""
    if data.startswith((_HDF5, b"Octave-1-")):
        raise InputError(f"Octave's -binary and -hdf5 forms, and plain HDF5, are not supported; {_ADVICE}")
    if data.startswith(_HDF5, 512) and not find_spec("h5py"):
        raise InputError(f'MATLAB\'s v7.3 form needs h5py: pip install "sparse-kipm[files]", or {_ADVICE}')
    allowed = min(memory(), _INTERPRETER_BYTES + min(memory() // 2, _GREATEST_EXPANSION * len(data)))
    command = [sys.executable, "-P", "-m", "sparse_kipm.io.matlab.process", str(allowed)]
    # Each BLAS thread reserves address space, which counts against the allowance.
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join(map(str, [Path(__file__).parents[3], *sys.path])),
        "OPENBLAS_NUM_THREADS": "1",
    }
    try:
        done = subprocess.run(command, input=data, capture_output=True, env=environment, check=False)
    except OSError as error:
        raise InputError(f"cannot start Python to read it: {error}") from None
    if done.returncode:
        said = done.stderr.decode(errors="replace").strip().splitlines()
        cause = said[-1] if said and done.returncode == 1 else "its tags are not valid"
        raise InputError(f"it cannot be read as a .mat file ({cause}); {_ADVICE}")
    return npz.variables(done.stdout, top_level_matrix=False)
