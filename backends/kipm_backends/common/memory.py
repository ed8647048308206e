"""How much memory this process may use."""

import math
import os
import sys
from contextlib import suppress
from functools import cache

from kipm_backends.common import control_groups

#: The bytes that are assumed where the system does not tell.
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
