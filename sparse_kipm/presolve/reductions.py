"""The presolve rules in their order. They remove variables without changing the problem's solutions.

A rule fixes the variables that it removes, and `Scaling` then drops those. So all vectors keep their length,
and the postsolve only fills in entries. To add a rule, write a module in `rules` with a switch and a function
that returns its `Reduction`, and list that here.
"""

import numpy as np

from sparse_kipm.inputs.arrays import Matrix, with_values
from sparse_kipm.presolve.lcp import Counts, Lcp, Reduction
from sparse_kipm.presolve.rules.doubleton_equations import doubleton_equations
from sparse_kipm.presolve.rules.empty import empty_rows_and_columns
from sparse_kipm.presolve.rules.forcing_rows import forcing_rows
from sparse_kipm.presolve.rules.singleton_rows import singleton_rows

#: What these rules remove follows from the pattern of M, so a `Solver` keeps its analysis when q changes.
_RULES = (singleton_rows, empty_rows_and_columns)
#: What the further rules remove depends on q and the bounds, so they are for a problem that is solved once.
_RULES_FOR_ONE_SOLVE = (*_RULES, forcing_rows, doubleton_equations)
#: On fewer variables than this the further rules take longer than they save.
_MIN_SIZE = 2_000
#: Removing variables can leave new short rows, so the rules are applied up to this many times.
_MAX_PASSES = 3
#: Another pass follows only one that removed this share of the variables.
_MIN_REMOVED_SHARE = 0.02


def reduce(lcp: Lcp, *, once: bool = False) -> list[Reduction]:
    """Apply the rules in passes, and return the reductions in the order in which they were made.

    `once` says that the problem will not be updated and solved again.
    """
    done: list[Reduction] = []
    M, n = lcp.M, len(lcp.q)
    # The further rules remove multipliers, which have no diagonal entry.
    full_diagonal = bool(M.diagonal().all())
    further = once and n >= _MIN_SIZE and not full_diagonal
    if not further and lcp.movable.all() and _has_no_short_row_or_column(M, full_diagonal):
        return done
    links = _links(M)
    counts = Counts.of(links, lcp)
    rules = list(_RULES_FOR_ONE_SOLVE if further else _RULES)
    for _ in range(_MAX_PASSES):
        before = np.count_nonzero(lcp.movable)
        for rule in tuple(rules):
            if found := rule(lcp, counts):
                done.append(found)
                links = links if found.reduced.M is lcp.M else _links(found.reduced.M)
                lcp, counts = found.reduced, Counts.of(links, found.reduced)
            elif rule not in _RULES:
                rules.remove(rule)  # A search of these takes several passes over M, so it is not repeated.
        if np.count_nonzero(lcp.movable) >= (1 - _MIN_REMOVED_SHARE) * before:
            break
    return done


def _links(M: Matrix) -> Matrix:
    return with_values(M, (M.data != 0).astype(float))


def _has_no_short_row_or_column(M: Matrix, full_diagonal: bool) -> bool:
    """A quick test that none of `_RULES` applies: no row has under two entries, and no column is empty."""
    shortest = (M.indptr[1:] - M.indptr[:-1]).min(initial=2)
    n = M.shape[0]
    return bool(
        shortest > 1 and (full_diagonal or M.nnz == n * n or np.bincount(M.indices, minlength=n).all())
    )
