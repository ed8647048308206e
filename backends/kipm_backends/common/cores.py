"""How many cores other processes leave to this one. Threads beyond that only wait for one another."""

import os
import time
from pathlib import Path

from kipm_backends.common import control_groups

#: Linux counts the time of a core in hundredths of a second, so a shorter look would tell little.
_WINDOW_SECONDS = 0.1


class _Meter:
    """Compares the time that this process's cores were busy with the time that it used itself."""

    def __init__(self) -> None:
        self.restart()

    def restart(self) -> None:
        # OpenMP may later bind this thread to one core, so the set is read only once.
        self.allowed = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set()
        self.quota = control_groups.cpu_quota()
        self.taken = 0.0
        self.last = self.clocks()

    def clocks(self) -> tuple[float, float, float]:
        return time.monotonic(), time.process_time(), _busy_seconds(self.allowed)

    def free(self) -> int:
        everything = len(self.allowed) or os.cpu_count() or 1
        if time.monotonic() - self.last[0] >= _WINDOW_SECONDS:
            before, self.last = self.last, self.clocks()
            elapsed, own, busy = (new - old for new, old in zip(self.last, before, strict=True))
            self.taken = max(0.0, (busy - own) / elapsed)
            if own < 0.5 * elapsed:  # It may have slept in a pool, whose other workers woke with it.
                self.taken = max(self.taken, _others_running() * everything / (os.cpu_count() or 1))
        return max(1, round(min(everything - self.taken, self.quota)))


def _others_running() -> int:
    """The other threads on the machine that want a core at this moment."""
    try:
        return int(Path("/proc/loadavg").read_text().split()[3].partition("/")[0]) - 1
    except (OSError, ValueError, IndexError):
        return 0


def _busy_seconds(cores: set[int]) -> float:
    """The time that these cores have worked. It is 0 on a system that does not tell."""
    ticks = 0
    try:
        with open("/proc/stat") as lines:
            for name, *counts in map(str.split, lines):
                if not name.startswith("cpu"):
                    break
                if name[3:] and int(name[3:]) in cores:
                    ticks += sum(map(int, counts[:3]))  # User, nice and system time.
    except (OSError, ValueError):
        return 0.0
    return ticks / os.sysconf("SC_CLK_TCK")


_meter = _Meter()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_meter.restart)


def free() -> int:
    """The cores that other processes have lately left alone, and at least 1."""
    return _meter.free()
