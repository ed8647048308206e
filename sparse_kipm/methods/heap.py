"""Keep the memory of temporary vectors in the process, so that the next ones cost no page faults."""

from contextlib import suppress
from functools import cache

import numpy as np

#: glibc learns from freed blocks of up to 32 MiB.
_BYTES = 31 * 2**20


@cache
def retain_freed_memory() -> None:
    """Allocate one large block and free it, untouched.

    glibc hands free memory back to the system once it exceeds twice the largest block freed so far
    (mallopt(3), on the dynamic threshold). An iteration frees many vectors of one size, so without this it
    would fault their pages in again and again. No setting is changed, and other allocators ignore it.
    """
    with suppress(MemoryError):
        np.empty(_BYTES, np.uint8)
