"""The conditions that fixed variables drop. If that of a numeraire fails, the model is unbalanced."""

from collections.abc import Callable

import numpy as np

from sparse_kipm.inputs.arrays import Indices, Mask, Vector

#: The relative change of x by which the size of a row's terms is measured.
_PROBE = 1e-6
#: A dropped condition may miss by this multiple of the tolerance, since it collects the errors of all others.
_MARGIN = 100.0
#: It may also miss by this share of its terms, which is more than a solved condition may.
_RELATIVE_MISS = 1e-6


def failed_dropped_conditions(
    rows: Callable[[Vector], Vector], x: Vector, dropped: Indices, partners: Indices, tol: float
) -> Mask:
    """Mark the entries of `dropped` whose condition fails at the solution x.

    `rows` gives all conditions, and ``x[partners]`` are the fixed variables of the dropped ones. A condition
    holds if it is zero, or if it is positive and its variable is fixed at zero, like an idle activity. `rows`
    is asked only about x, and about a point that is slightly nearer to zero in the other variables.
    """
    s = rows(x)[dropped]
    miss = np.where(x[partners] == 0, -s, np.abs(s))
    failed: Mask = miss > _MARGIN * tol
    if failed.any():
        shares = _PROBE * np.random.default_rng(0).uniform(0.0, 1.0, len(x))
        shares[partners] = 0.0
        terms = np.abs(rows(x * (1 - shares))[dropped] - s) / _PROBE
        failed &= ~(miss <= _RELATIVE_MISS * terms)
    return failed
