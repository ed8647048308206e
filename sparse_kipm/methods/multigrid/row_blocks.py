"""Work on a large matrix one block of rows at a time.

The temporaries of a block stay in the cache and cost no page faults, so the time for each row does not grow
with the matrix. numpy and SciPy release the interpreter's lock, so free cores can take blocks of their own.
The blocks do not depend on the number of threads, and so neither does any result.
"""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from threading import Event
from typing import Any, Self, TypeVar

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from kipm_backends import threads
from kipm_backends.switches import Switch
from sparse_kipm.inputs.arrays import Matrix, RowBlock, split_rows

T = TypeVar("T")
U = TypeVar("U")

_BLOCKS = Switch("row-blocks", "Run multigrid on blocks of rows that fit the cache, on all free cores.")

#: A block has about this many entries.
_BLOCK_ENTRIES = 500_000
_FEW_BLOCKS = 32
#: The work is bound by memory traffic and by the interpreter, so more threads than this gain nothing.
_MAX_THREADS = 4


def row_blocks(A: Matrix, *, few: bool = False) -> list[RowBlock]:
    """Cut A into one block or an even number of them, which keeps two threads busy.

    Ask for `few` if they enter products of sparse matrices: each clears a work array as long as a row.
    """
    count = 2 * round(A.nnz / _BLOCK_ENTRIES / 2)
    if not (count and _BLOCKS.on):
        return split_rows(A, 1)
    return split_rows(A, min(count, _FEW_BLOCKS) if few else count)


class Workers:
    """The threads of one multigrid run, as a context manager. `limit` is the user's option `threads`."""

    def __init__(self, limit: int | None) -> None:
        self._most = min(limit or _default_threads(), _MAX_THREADS)
        # numpy's handling of overflow is set for each thread, and the caller tests for it afterwards.
        self._pool = ThreadPoolExecutor(max(self._most - 1, 1), initializer=partial(np.seterr, all="ignore"))
        self._started = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._pool.shutdown()

    def map(self, work: Callable[[T], U], items: Sequence[T]) -> list[U]:
        """Return the results in order. Each thread, the caller included, takes a run of adjacent items."""
        wanted = min(self._most, len(items))
        if wanted == 1 or (count := threads.available(wanted)) == 1 or not self._start():
            return [work(item) for item in items]

        def share(k: int) -> list[U]:
            return [work(item) for item in items[len(items) * k // count : len(items) * (k + 1) // count]]

        others = [self._pool.submit(share, k) for k in range(1, count)]
        return share(0) + [result for other in others for result in other.result()]

    def stack(self, work: Callable[[RowBlock], Matrix], A: Matrix) -> Matrix:
        """Return the matrix whose rows `work` computes from the blocks of A."""
        parts = self.map(work, row_blocks(A, few=True))
        return parts[0] if len(parts) == 1 else sp.vstack(parts, format="csr")

    def add_product(self, blocks: list[RowBlock], x: NDArray[Any], total: NDArray[Any]) -> None:
        """Add to `total` the product with x of the matrix that has these blocks."""

        def add(block: RowBlock) -> None:
            total[block.rows] += block.matrix @ x

        self.map(add, blocks)

    def _start(self) -> bool:
        """Start all threads before any has work, so that a system that refuses them only costs speed."""
        if not self._started:
            self._started, gate = True, Event()
            try:
                for _ in range(self._most - 1):
                    self._pool.submit(gate.wait)
            except RuntimeError:
                self._most = 1
            finally:
                gate.set()
        return self._most > 1


def _default_threads() -> int:
    """OMP_NUM_THREADS is how a batch script or a pool of processes asks all libraries to hold back."""
    wanted = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    return max(int(wanted), 1) if wanted.isdecimal() else _MAX_THREADS
