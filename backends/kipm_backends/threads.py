"""Keep the thread pools of one process from spinning against one another, and against other processes.

numpy, SciPy and SuiteSparse each bring an OpenBLAS pool, and CHOLMOD and MKL may share one OpenMP
runtime. Every setting that is changed here is put back.
"""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import ContextDecorator, contextmanager
from typing import Any

from threadpoolctl import ThreadpoolController

from kipm_backends.common import cores
from kipm_backends.switches import Switch

_METERING = Switch("core-metering", "Use only the cores that other processes and threads leave free.")

#: Each caps the threads of an OpenMP runtime: the standard's variable, and Intel's under its three names.
_LIMITS = ("OMP_THREAD_LIMIT", "KMP_DEVICE_THREAD_LIMIT", "KMP_ALL_THREADS", "KMP_MAX_THREADS")


class _Pools(ContextDecorator):
    """OpenBLAS's thread count is global, so the first solve to start saves it and the last restores it."""

    def __init__(self) -> None:
        self.lock = threading.RLock()
        #: How deep each thread is within holds.
        self.users: dict[int, int] = {}
        #: For each pool that was cut to one thread, the function that sets its count, and the old count.
        self.saved: list[tuple[Callable[[int], object], int]] = []
        self.blas: list[tuple[Callable[[], int], Callable[[int], object]]] = []
        self.openmp: list[Any] = []
        self.scanned = self.used = self.forked = False

    def scan(self) -> None:
        with self.lock:
            if not self.scanned:
                found = ThreadpoolController().lib_controllers
                self.blas = [_controls(pool) for pool in found if pool.internal_api == "openblas"]
                runtimes = [pool.dynlib for pool in found if pool.internal_api == "openmp"]
                self.openmp = [each for each in runtimes if hasattr(each, "omp_set_max_active_levels")]
                self.scanned = self.used = True

    def hold(self) -> None:
        if not self.scanned:
            self.scan()
        for read, write in self.blas:
            if (count := read()) > 1:
                self.saved.append((write, count))
                write(1)

    def restore(self) -> None:
        while self.saved:
            write, count = self.saved.pop()
            write(count)

    def __enter__(self) -> None:
        me, users = threading.get_ident(), self.users
        with self.lock:
            if not users:
                self.hold()
            users[me] = users.get(me, 0) + 1

    def __exit__(self, *error: object) -> None:
        me, users = threading.get_ident(), self.users
        with self.lock:
            if depth := users.pop(me) - 1:
                users[me] = depth
            elif not users:
                self.restore()

    def after_fork(self) -> None:
        """Only the thread that forked lives on."""
        self.lock, me = threading.RLock(), threading.get_ident()
        self.users = {me: self.users[me]} if me in self.users else {}
        self.forked = self.used or os.environ.get("MKL_THREADING_LAYER", "").upper() == "GNU"


def _controls(pool: Any) -> tuple[Callable[[], int], Callable[[int], object]]:
    """OpenBLAS's own functions cost a tenth of threadpoolctl's, which heed only one thread from 3.8 on."""
    if pool.threading_layer != "openmp":
        for name in (f"{a}openblas_%s_num_threads{b}" for a in ("", "scipy_") for b in ("", "64_", "_64")):
            if hasattr(pool.dynlib, name % "set"):
                return getattr(pool.dynlib, name % "get"), getattr(pool.dynlib, name % "set")
    return lambda: pool.get_num_threads() or 1, pool.set_num_threads


_pools = _Pools()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pools.after_fork)


def rescan() -> None:
    """Take note of the pools that a library has just loaded. A scan costs milliseconds."""
    with _pools.lock:
        _pools.scanned = False
        if _pools.users:
            _pools.hold()


def serial_blas() -> _Pools:
    """Hold every OpenBLAS to one thread. It may be nested, and entered from several threads."""
    return _pools


@contextmanager
def parallel_blas(limit: int | None) -> Iterator[None]:
    """For one large dense call: give OpenBLAS the free cores, unless another thread is solving too."""
    with _pools:
        try:
            with _pools.lock:
                if len(_pools.users) == 1:
                    for write, count in _pools.saved:
                        write(available(min(count, limit or count)))
            yield
        finally:
            with _pools.lock:
                for write, _ in _pools.saved:
                    write(1)


@contextmanager
def serial_openmp() -> Iterator[None]:
    """Turn off the calling thread's parallel regions. MKL hangs or fails if it is called inside."""
    _pools.scan()
    runtimes = _pools.openmp
    levels = [runtime.omp_get_max_active_levels() for runtime in runtimes]
    try:
        for runtime in runtimes:
            runtime.omp_set_max_active_levels(0)
        yield
    finally:
        for runtime, level in zip(runtimes, levels, strict=True):
            runtime.omp_set_max_active_levels(level)


def available(wanted: int) -> int:
    """Cut `wanted` to this thread's share of the cores that other processes leave free."""
    share = max(1, min(wanted, cores.free() // (len(_pools.users) or 1)))
    return share if share == wanted or _METERING.on else wanted


def safe_openmp_threads(wanted: int) -> int:
    """Cut `wanted` to what OpenMP is sure to give: MKL hangs or crashes when it gets fewer than it asks."""
    _pools.scan()
    # After a fork, GNU OpenMP would wait for threads that only the parent has.
    if _pools.forked or os.environ.get("KMP_LIBRARY", "").strip().lower().startswith("s"):  # "serial"
        return 1
    for runtime in _pools.openmp:
        if runtime.omp_get_dynamic() or runtime.omp_get_max_active_levels() <= runtime.omp_get_active_level():
            return 1
    limits = (os.environ.get(name, "").strip() for name in _LIMITS)
    return max(1, min([wanted, *(int(limit) for limit in limits if limit.isdigit())]))
