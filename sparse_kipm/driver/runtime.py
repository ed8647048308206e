"""The state of the process during a solve: BLAS threads, floating-point errors and the memory allocator."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache

import numpy as np

from kipm_backends.threads import serial_blas

#: glibc learns from freed blocks of up to 32 MiB.
_BYTES = 31 * 2**20


@contextmanager
def numerical_work() -> Iterator[None]:
    """Hold BLAS to one thread and silence numpy's warnings, and restore both afterwards.

    Iterates may overflow or leave a model's domain, and every method checks its numbers itself.
    """
    _retain_freed_memory()
    with serial_blas(), np.errstate(all="ignore"):
        yield


@cache
def _retain_freed_memory() -> None:
    """Allocate one large block and free it, untouched.

    glibc hands free memory back to the system once it exceeds twice the largest block freed so far
    (mallopt(3), on the dynamic threshold). An iteration frees many vectors of one size, so without this it
    would fault their pages in again and again. No setting is changed, and other allocators ignore it.
    """
    with suppress(MemoryError):
        np.empty(_BYTES, np.uint8)
