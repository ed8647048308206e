"""What `method="auto"` tries after the interior-point method has stalled.

Without P*(kappa) the problem is NP-hard and no method is sure to work. But the methods fail on
different problems, and each fails differently in other units, so they take turns in a few rounds.
Effort is counted in entries of factors and the random numbers are seeded, so a solve is repeatable.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial

import numpy as np

from sparse_kipm.claims.solution import violation
from sparse_kipm.claims.units import balancing_columns
from sparse_kipm.driver.run import Run
from sparse_kipm.inputs.arrays import Matrix, largest
from sparse_kipm.methods.fallbacks.branching import search_active_sets
from sparse_kipm.methods.fallbacks.homotopy import homotopy
from sparse_kipm.methods.fallbacks.lemke import lemke, lemke_howson, newton_path
from sparse_kipm.methods.fallbacks.rescaled import rescaled, symmetrized
from sparse_kipm.methods.fallbacks.semismooth import semismooth_newton
from sparse_kipm.methods.interior.predictor_corrector import predictor_corrector
from sparse_kipm.newton.system import LinearFailure, NewtonSystem

#: There are as many rounds as the factors fit into `_ROUND_ENTRIES`, from 1 to `_ROUNDS`.
_ROUNDS, _ROUND_ENTRIES = 12, 250_000
#: The work of one pivoting path in the first round and in the others.
_FIRST_PATH, _LATER_PATH = 4e8, 2e7
#: Pivoting needs factors no larger than this; from the origin also a pivot for about every variable.
_PIVOTING_FILL, _PIVOTING_SIZE = 2_000_000, 5_000
#: How far a variable may move along a path, in units in which the data are about 1.
_CAP = 1e7
#: The search over active sets takes up to this many variables, and nodes times entries of M.
_SEARCH_SIZE, _SEARCH_NODES, _SEARCH_ENTRIES = 100, 1_000, 1_500_000
#: The distance from the bounds at which a homotopy starts, and the work of the first one.
_ROOM, _FIRST_HOMOTOPY = 100.0, 2e9


def pass_folds(run: Run) -> None:
    """The first remedy, where M is plainly not monotone. Then a stall is most often at a fold of the path."""
    fill = _fill(run)
    if fill <= _PIVOTING_FILL and _has_indefinite_pair(run.problem.M):
        _balanced_homotopy(run, _ROOM, _steps(run, _FIRST_HOMOTOPY, fill))


def run_fallbacks(run: Run) -> None:
    """Work until the run is done or the effort is spent."""
    problem, random = run.problem, np.random.default_rng(0)
    fill = _fill(run)
    run.system.release()
    # Row exchanges make large factors several times dearer; the system turns them on if it must.
    system = NewtonSystem(problem.M, run.system.settings, pivoting=fill <= _ROUND_ENTRIES)
    # Balance undoes bad units, but entries that are mere noise mislead it, so every other round does without.
    columns = balancing_columns(problem.M), np.ones(problem.n)
    searched = False
    try:
        for turn in range(int(np.clip(_ROUND_ENTRIES // fill, 1, _ROUNDS))):
            jitter = np.exp(random.normal(scale=float(turn > 1), size=(2, problem.n)))
            view = rescaled(run, columns[turn % 2] * jitter[0], jitter[1], system)
            for remedy in _remedies(view, turn, fill, random):
                with suppress(LinearFailure):  # A singular matrix stops only the remedy that met it.
                    remedy()
                if run.monitor.done:
                    return
            if turn == 0 and problem.n <= _SEARCH_SIZE:
                searched = search_active_sets(view, min(_SEARCH_NODES, _SEARCH_ENTRIES // fill))
            if run.monitor.done:
                return
            # The search prunes with a tolerance, so its verdict gets a second opinion and is no proof.
            if searched and turn == 2:
                run.record.note("A search through all active sets suggests that there is no solution.")
                return
    finally:
        system.release()


def _remedies(run: Run, turn: int, fill: int, random: np.random.Generator) -> Iterator[Callable[[], None]]:
    """One round: from the best point, from the origin, and from a random point."""
    problem, origin = run.problem, run.problem.origin
    work = _LATER_PATH if turn else _FIRST_PATH
    pivoting = fill <= _PIVOTING_FILL
    best = problem.project(run.monitor.best)
    s = problem.M @ best + problem.q
    errors = np.abs(violation(problem, best, s))
    # Descent from the best point has been tried by now, so the variables that are most wrong get a kick.
    kick = random.normal(size=problem.n) * (errors > 0.1 * errors.max()) * max(largest(best) / 2, 1.0)

    yield partial(semismooth_newton, run, problem.project(best + kick) if turn > 1 else best)
    if pivoting:
        yield partial(newton_path, run, problem.project(best - s), work / 4, cap=_CAP)
    if pivoting and problem.n <= _PIVOTING_SIZE:
        free = np.isinf(problem.lb) & np.isinf(problem.ub)
        yield partial(lemke, run, origin, free, work, cap=_CAP)
        if free.any():  # Their block of M may be singular, and then they cannot all start in the basis.
            yield partial(lemke, run, origin, np.zeros_like(free), work)
        yield partial(lemke_howson, run, int(random.integers(problem.n)), work)

    start = problem.project(origin + random.normal(size=problem.n) * 10 ** random.uniform(-1, 1))
    if pivoting:
        yield partial(
            _balanced_homotopy,
            run,
            10 ** random.uniform(0, 4),
            _steps(run, _FIRST_HOMOTOPY / (4 + 100 * turn), fill),
        )
    yield partial(semismooth_newton, run, start if turn or np.array_equal(best, origin) else origin)
    yield partial(predictor_corrector, run, spread=10.0 ** (turn % 4))
    if pivoting and turn:
        yield partial(newton_path, run, start, work, cap=_CAP)


def _balanced_homotopy(run: Run, room: float, steps: int) -> None:
    system = NewtonSystem(run.problem.M, run.system.settings)
    try:
        homotopy(symmetrized(run, system), room, steps)
    finally:
        system.release()


def _fill(run: Run) -> int:
    return int(max(run.system.fill, run.problem.M.nnz) + run.problem.n)


def _steps(run: Run, work: float, fill: int) -> int:
    return int(min(work / (fill + 20 * run.problem.n + 5e4), 100 + run.problem.n))


def _has_indefinite_pair(M: Matrix) -> bool:
    """Whether M + M' has a principal minor of order 1 or 2 that is negative beyond rounding."""
    roots, excess = np.sqrt(np.maximum(M.diagonal(), 0.0)), (abs(M + M.T) - 1e-6 * abs(M)).tocoo()
    return bool((excess.data > 2 * roots[excess.row] * roots[excess.col]).any())
