"""What `method="auto"` tries after the interior-point method has stalled.

Without P*(kappa) the problem is NP-hard and no method is sure to work. But the methods fail on
different problems, and each fails differently in other units, so they take turns in a few rounds.
Effort is counted in entries of factors and the random numbers are seeded, so a solve is repeatable.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial

import numpy as np

from kipm_backends.switches import Switch
from sparse_kipm.claims.solution import violation
from sparse_kipm.claims.units import balancing_columns
from sparse_kipm.driver.run import Run
from sparse_kipm.inputs.arrays import largest
from sparse_kipm.methods.fallbacks.branching import search_active_sets
from sparse_kipm.methods.fallbacks.homotopy import homotopy
from sparse_kipm.methods.fallbacks.lemke import lemke_howson, newton_path
from sparse_kipm.methods.fallbacks.semismooth import semismooth_newton
from sparse_kipm.methods.rescaling import balanced, rescaled
from sparse_kipm.newton.system import LinearFailure
from sparse_kipm.presolve.scaling import balance

_SEMISMOOTH = Switch("semismooth-newton", "After a stall, take Fischer-Burmeister steps from the best point.")
_PIVOTING = Switch("pivoting-path", "After a stall, pivot as Lemke's method does from the best point.")
_LEMKE_HOWSON = Switch("lemke-howson", "After a stall, pivot from the start that suits a bimatrix game.")
_SEARCH = Switch("active-set-search", "After a stall, search the active sets of a small problem.")
_MORE_ROUNDS = Switch("more-rounds", "Repeat the fallbacks in other, partly random units.")

_MAX_ROUNDS = 12
#: All rounds together may have this many entries of factors, so a large problem gets only one.
_ROUND_BUDGET = 250_000
#: The work of one pivoting path in the first round, in entries of factors.
_FIRST_PATH_WORK = 4e8
#: The same in each later round.
_LATER_PATH_WORK = 2e7
#: Pivoting and the homotopy take many steps, and so need factors with at most this many entries.
_MAX_PATH_FILL = 2_000_000
#: A path from the origin takes about one pivot for each variable, and so needs at most this many.
_MAX_PATH_VARIABLES = 5_000
#: How far a variable may move along a pivoting path, in units in which the data are about 1.
_MAX_MOVE = 1e7
#: The search over active sets takes up to this many variables.
_MAX_SEARCH_VARIABLES = 100
_MAX_SEARCH_NODES = 1_000
#: The nodes of the search times the entries of the factors stay below this.
_SEARCH_BUDGET = 1_500_000
#: The search prunes with a tolerance, so this many rounds run even if it has found that no solution is left.
_ROUNDS_AFTER_SEARCH = 3
#: The homotopy starts this far from the bounds.
_HOMOTOPY_ROOM = 100.0
#: Its work, in entries of factors.
_HOMOTOPY_WORK = 2e9


def pass_folds(run: Run) -> None:
    """Follow the central path through its turning points, which is where such a stall most often is."""
    fill, n = _fill(run), run.problem.n
    if fill <= _MAX_PATH_FILL:
        # Beside its factors, a step costs vector work and the interpreter's overhead.
        steps = int(min(_HOMOTOPY_WORK / (fill + 20 * n + 5e4), 100 + n))
        with balanced(run) as view:
            homotopy(view, _HOMOTOPY_ROOM, steps)


def run_fallbacks(run: Run) -> None:
    """Work until the run is done or the effort is spent."""
    problem, random, fill = run.problem, np.random.default_rng(0), _fill(run)
    run.system.release()
    # The rounds alternate between the columns of Curtis and Reid's scaling and those of the presolve.
    columns = balancing_columns(problem.M), np.ones(problem.n)
    exhausted = False
    for turn in range(int(np.clip(_ROUND_BUDGET // fill, 1, _MAX_ROUNDS))):
        if turn and not _MORE_ROUNDS.on:
            return
        jitter = np.exp(random.normal(scale=float(turn > 1), size=(2, problem.n)))
        factors = balance(problem.M, columns[turn % 2] * jitter[0], jitter[1])[:2]
        # Partial pivoting makes large factors several times dearer. The system turns it on if it must.
        with rescaled(run, *factors, pivoting=fill <= _ROUND_BUDGET) as view:
            for switch, remedy in _remedies(view, turn, fill, random):
                with suppress(LinearFailure):  # A singular matrix stops only the remedy that met it.
                    if not run.monitor.done and switch.on:
                        remedy()
            if turn == 0 and problem.n <= _MAX_SEARCH_VARIABLES and not run.monitor.done and _SEARCH.on:
                exhausted = search_active_sets(view, min(_MAX_SEARCH_NODES, _SEARCH_BUDGET // fill))
        if run.monitor.done:
            return
        if exhausted and turn + 1 == _ROUNDS_AFTER_SEARCH:
            run.record.note("A search through all active sets suggests that there is no solution.")
            return


def _remedies(
    run: Run, turn: int, fill: int, random: np.random.Generator
) -> Iterator[tuple[Switch, Callable[[], object]]]:
    """One round: two methods from the best point, and one from a start of its own."""
    problem, work = run.problem, _LATER_PATH_WORK if turn else _FIRST_PATH_WORK
    best = problem.project(run.monitor.best)
    s = problem.M @ best + problem.q
    errors = np.abs(violation(problem, best, s))
    # Two rounds have tried descent from the best point. Later ones perturb its most violated variables.
    noise = random.normal(size=problem.n) * (errors > 0.1 * errors.max()) * max(largest(best) / 2, 1.0)

    yield _SEMISMOOTH, partial(semismooth_newton, run, problem.project(best + noise) if turn > 1 else best)
    if fill <= _MAX_PATH_FILL:
        yield _PIVOTING, partial(newton_path, run, problem.project(best - s), work / 4, cap=_MAX_MOVE)
        if problem.n <= _MAX_PATH_VARIABLES:
            yield _LEMKE_HOWSON, partial(lemke_howson, run, int(random.integers(problem.n)), work)


def _fill(run: Run) -> int:
    return int(max(run.system.fill, run.problem.M.nnz) + run.problem.n)
