"""The share of the memory that a file may claim, by what it holds or by the sizes that it declares."""

import math
import os
import sys
from contextlib import suppress
from functools import cache

from kipm_backends.common import control_groups
from sparse_kipm.errors import InputError

# Parsing text takes several times its size, and so does the smallest factorization.
_SHARE = 8
# q, lb, ub and a row pointer exist for each variable, however few entries the file lists.
_BYTES_PER_VARIABLE = 32
_ASSUMED_MEMORY = 64 << 30


def memory() -> int:
    """The bytes that this process may use: the machine's memory, or less under a cap such as `ulimit -v`."""
    caps = []
    if sys.platform != "win32":
        import resource

        caps = [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    return min(size for size in (_installed(), *caps) if size > 0)


@cache
def _installed() -> int:
    """The machine's memory, or less if a control group caps it."""
    known = [control_groups.memory_limit()]
    with suppress(AttributeError, ValueError, OSError):
        known.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    return min((int(size) for size in known if 0 < size < math.inf), default=_ASSUMED_MEMORY)


def require_room(what: str, size: int) -> None:
    """Refuse `size` bytes if they are over the limit."""
    limit = memory() // _SHARE
    if size > limit:
        raise InputError(
            f"{what} needs at least {size >> 20:,} MiB, and the limit is {limit >> 20:,} MiB "
            f"(1/{_SHARE} of the memory that this process may use)"
        )


def require_shape(rows: int, columns: int) -> None:
    """Refuse a sparse matrix whose dimensions alone are over the limit."""
    require_room(f"a {rows} x {columns} matrix", _BYTES_PER_VARIABLE * max(rows, columns))
