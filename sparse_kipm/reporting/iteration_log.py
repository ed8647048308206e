"""The live table of iterations."""

import math
import sys

from sparse_kipm.result import Iteration

_HEADER = f"{'iter':>5}  {'method':<19}" + "".join(
    f"{title:>9}" for title in ("mu", "Psi", "delta", "alpha", "residual", "seconds")
)


def print_iteration(entry: Iteration) -> None:
    """Write one row of the live table to stderr."""
    if entry.iteration == 1:
        print(_HEADER, file=sys.stderr)
    numbers = (entry.mu, entry.psi, entry.delta, entry.alpha, entry.residual)
    cells = "".join(f"{'-':>9}" if math.isnan(number) else f"{number:9.1e}" for number in numbers)
    print(f"{entry.iteration:5}  {entry.method:<19}{cells}{entry.seconds:9.3f}", file=sys.stderr, flush=True)
