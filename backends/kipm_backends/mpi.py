"""Run serial code under an MPI launcher: rank 0 does the work, and the others serve its MUMPS calls."""

import hashlib
import logging
import pickle
import threading
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, TypeVar, cast

import numpy as np

from kipm_backends.team import Team, is_rank, launched, library, wait

__all__ = ["run_on_root"]

T = TypeVar("T")

#: How long a rank waits for the others to reach the same call.
_PATIENCE_SECONDS = 20.0
#: The meeting cannot have a communicator of its own, since making one would wait for every rank.
_TAG = 32_749

_busy = threading.Lock()
_apart = threading.Event()


def run_on_root(work: Callable[[], int]) -> int:
    """Run `work` once, with every rank of the MPI launcher behind its MUMPS calls.

    Every rank must call this. Without a launcher, or with one rank, it calls `work` and does not load MPI.

    Parameters
    ----------
    work : callable
        It takes no arguments and returns an exit code. Rank 0 runs it.

    Returns
    -------
    int
        That exit code, on every rank.

    Raises
    ------
    BaseException
        On rank 0, whatever `work` raises. The others then return 1, or the code of a `SystemExit`.

    Examples
    --------
    >>> import sparse_kipm as sk
    >>> def work():
    ...     return 0 if sk.solve(sk.models.obstacle_2d(10)).success else 1
    >>> run_on_root(work)
    0
    """
    if not _several_ranks() or not _busy.acquire(blocking=False):
        return work()
    try:
        try:
            library()
        except ImportError:
            # The work names what is missing if it needs it, and the launcher reports rank 0's code.
            return work() if (launched() or (0,))[0] == 0 else 0
        return _share(work, _exit_code)
    finally:
        _busy.release()


def together(work: Callable[[], T], identity: Iterable[object]) -> T:
    """Run `work` on rank 0 for all ranks, if all of them come here with the same `identity`.

    Each then gets the result, or raises the error. If they differ, or one does not come, every rank
    does its own work, now and from then on. `identity` holds arrays, and values with a stable `repr`.
    """
    if not _several_ranks() or _apart.is_set() or not _busy.acquire(blocking=False):
        return work()
    try:
        if obstacle := _meet(library().COMM_WORLD, _digest(identity)):
            _apart.set()
            logging.getLogger("kipm_backends").warning(
                "MPI rank %d runs MUMPS alone from now on, because %s. To spread a factorization, solve "
                "the same problem on every rank or use kipm_backends.mpi.run_on_root.",
                library().COMM_WORLD.rank,
                obstacle,
            )
            return work()
        outcome = _share(work, _portable)
    finally:
        _busy.release()
    if isinstance(outcome, BaseException):
        raise outcome
    return outcome


def _several_ranks() -> bool:
    place = launched()
    return place is not None and place[1] > 1 and is_rank()


def _share(work: Callable[[], T], on_error: Callable[[BaseException], Any]) -> T:
    """What `work` returns on rank 0. If it raises there, the others return `on_error` of that."""
    from mpi4py.util import pkl5  # Its messages may exceed 2 GB.

    team = Team(pkl5.Intracomm(library().COMM_WORLD.Dup()))
    try:
        if team.comm.rank > 0:
            return cast(T, pickle.loads(team.serve()))
        team.lead()
        try:
            result = work()
            outcome = pickle.dumps(result)
        except BaseException as error:
            team.dismiss(pickle.dumps(on_error(error)))
            raise
        team.dismiss(outcome)
        return result
    finally:
        team.comm.Free()


def _exit_code(error: BaseException) -> int:
    if isinstance(error, SystemExit) and isinstance(error.code, int | None):
        return error.code or 0
    return 1


def _portable(error: BaseException) -> BaseException:
    try:
        return cast(BaseException, pickle.loads(pickle.dumps(error)))
    except Exception:
        return RuntimeError(f"MPI rank 0 raised {error!r}")


def _digest(identity: Iterable[object]) -> bytes:
    digest = hashlib.sha256()
    for part in identity:
        data = np.ascontiguousarray(part).data if isinstance(part, np.ndarray) else repr(part).encode()
        digest.update(hashlib.sha256(data).digest())
    return digest.digest()


def _meet(world: Any, digest: bytes) -> str:
    """Why the ranks cannot work together, or "" on all of them.

    A rank may give up just as rank 0 invites it, so it always answers whether it stayed, and only
    those that did wait for the verdict.
    """
    absent = f"not every rank made the same call within {_PATIENCE_SECONDS:g} s"
    if world.rank > 0:
        world.send(digest, 0, _TAG)
        stayed = wait(partial(world.iprobe, 0, _TAG), _PATIENCE_SECONDS)
        world.send(stayed, 0, _TAG)
        if not stayed:
            return absent
        world.recv(None, 0, _TAG)
        return str(world.recv(None, 0, _TAG))
    others = range(1, world.size)
    wait(lambda: all(world.iprobe(rank, _TAG) for rank in others), _PATIENCE_SECONDS)
    digests = {rank: world.recv(None, rank, _TAG) for rank in others if world.iprobe(rank, _TAG)}
    for rank in digests:
        world.send(None, rank, _TAG)
    present = [rank for rank in digests if world.recv(None, rank, _TAG)]
    different = "" if set(digests.values()) == {digest} else "the ranks have different problems or options"
    verdict = absent if len(present) < len(others) else different
    for rank in present:
        world.send(verdict, rank, _TAG)
    return verdict
