"""The limits that Linux's control groups put on this process.

A container, a batch system or a service caps a group below the root. The cap of any group above the
process's own applies too, so the smallest one counts. Both versions of control groups are read.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_MOUNT = Path("/sys/fs/cgroup")
_MEMBERSHIP = Path("/proc/self/cgroup")


def cpu_quota() -> float:
    """The cores' worth of time that the process may use; infinite if there is no quota."""
    settings = _settings("cpu", ["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"])
    return min((numbers[0] / numbers[1] for numbers in settings if len(numbers) == 2), default=math.inf)


def memory_limit() -> float:
    """The bytes that the process may use; infinite if there is no limit."""
    settings = _settings("memory", ["memory.max"], ["memory.limit_in_bytes"])
    return min((numbers[0] for numbers in settings), default=math.inf)


def _settings(controller: str, version_2: list[str], version_1: list[str]) -> Iterator[list[int]]:
    """The numbers in these files, for each group that sets them. "max" and -1 stand for no limit."""
    for group in _groups(controller):
        for folder, names in ((_MOUNT / group, version_2), (_MOUNT / controller / group, version_1)):
            with suppress(OSError, ValueError):
                numbers = [int(word) for name in names for word in (folder / name).read_text().split()]
                if min(numbers) > 0:
                    yield numbers


def _groups(controller: str) -> set[Path]:
    """The process's group and all above it, relative to the root.

    Each line of the membership file is ``id:controllers:path``, with no controllers under version 2.
    """
    groups = {Path()}
    with suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                own = Path(path.lstrip("/"))
                groups |= {own, *own.parents}
    return groups
