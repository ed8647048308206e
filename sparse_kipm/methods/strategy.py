"""Which methods run on a presolved problem, and in what order."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from enum import IntEnum, auto
from functools import partial

from sparse_kipm.inputs.arrays import Indices, Vector
from sparse_kipm.methods.active_set import dense, steps
from sparse_kipm.methods.active_set.free_boundary import track_free_boundary
from sparse_kipm.methods.active_set.steps import Face, active_set_steps
from sparse_kipm.methods.certificates.search import seek_certificate
from sparse_kipm.methods.condensed import few_bounded
from sparse_kipm.methods.fallbacks.schedule import pass_folds, run_fallbacks
from sparse_kipm.methods.interior.predictor_corrector import predictor_corrector
from sparse_kipm.methods.judge import PresolvedJudge
from sparse_kipm.methods.paper.driver import run_paper_method
from sparse_kipm.methods.run import Run
from sparse_kipm.newton.faces import FaceSystem
from sparse_kipm.newton.traits import is_dense
from sparse_kipm.options import PAPER_METHODS, Options
from sparse_kipm.presolve.presolver import Presolved
from sparse_kipm.problem import Problem
from sparse_kipm.reporting import messages

#: Without dominance, active-set steps start only from a point with a scaled residual below this...
_NEAR = 0.1
#: ...and stop if the first flips more than this share of the variables.
_FLIPS, _WARM_STEPS = 0.02, 8


class Effort(IntEnum):
    """How far down the list of methods to go. Only corrections take less than all."""

    ACTIVE_SET = auto()
    BRIEF = auto()
    FULL = auto()


@dataclass(frozen=True, eq=False)
class Starts:
    """The user's x0 and the solver's last solution, in the user's units."""

    x0: Vector | None
    last: Vector | None


def suits_dense_steps(problem: Problem, options: Options) -> bool:
    """Whether `active_set.dense` goes first, ahead of the presolve."""
    free_hand = options.method == "auto" and options.formulation != "block"
    return free_hand and options.backend in ("auto", dense.BACKEND) and is_dense(problem.M)


def attempts(
    run: Run,
    judge: PresolvedJudge,
    presolved: Presolved,
    faces: FaceSystem,
    starts: Starts,
    effort: Effort,
    condensed: Callable[[Indices], None],
) -> Iterator[Callable[[], object]]:
    """The things to try, one after the other until the judge is done. See `rounds` for `condensed`."""
    problem, method, dominant = run.problem, run.options.method, run.system.traits.dominant
    correcting = presolved.view.centre is not None
    x0, last = (None if x is None or correcting else presolved.from_user(x) for x in (starts.x0, starts.last))
    if effort is Effort.ACTIVE_SET:
        yield partial(_step_from, run, faces, problem.origin)
        return
    if method in PAPER_METHODS and not correcting:
        yield partial(run_paper_method, run, x0)
        if run.options.eps is None:
            yield partial(seek_certificate, run)
            yield judge.accept_lenient_proof
        return
    anchor, known = (None if x is None else problem.project(x) for x in (x0, last))
    if method == "auto":
        kept = None if correcting or dominant else few_bounded(problem)
        if kept is not None and run.system.traits.stiff and run.options.formulation != "block":
            yield partial(condensed, kept)
        yield partial(_start, run, faces, known if anchor is None else anchor, first=starts.last is None)
        faces.drop_envelope()
    else:
        yield partial(judge.offer, problem.origin if anchor is None else anchor)
    # The solution of a diffusion problem is much larger than its q.
    yield partial(predictor_corrector, run, spread=30.0 if dominant else 1.0, anchor=anchor, bold=True)
    if effort is Effort.BRIEF:
        return
    if method == "auto":
        yield partial(pass_folds, run)
    yield partial(seek_certificate, run)
    run.system.enable_pivoting()
    yield partial(predictor_corrector, run, spread=10.0)
    yield partial(predictor_corrector, run, spread=1e5)
    yield judge.accept_lenient_proof
    if judge.best_error <= min(judge.rounding(judge.best), _NEAR):
        run.record.explain(messages.ROUNDING)
    elif method == "auto":
        yield partial(run_fallbacks, run)


def _start(run: Run, faces: FaceSystem, start: Vector | None, *, first: bool) -> None:
    """Active-set steps, where they are likely to be enough.

    Only a `first` solve uses envelopes: later ones would soon leave them, and keep the whole analysis.
    """
    problem, judge = run.problem, run.judge
    run.record.begin(steps.NAME)
    x = problem.origin if start is None else start
    if judge.offer(x):
        return
    traits, near = run.system.traits, start is not None and judge.error < _NEAR
    if traits.dominant:
        with faces.envelopes(first):
            track_free_boundary(run, faces, start if near else None)
    elif near or (start is not None and problem.n < 100):
        _step_from(run, faces, x)
    elif traits.stiff and not is_dense(problem.M):
        with faces.envelopes(first):
            track_free_boundary(run, faces, None)


def _step_from(run: Run, faces: FaceSystem, x: Vector) -> None:
    problem = run.problem
    s = problem.M @ x + problem.q
    if not run.judge.offer(x, s):
        most_flips = _FLIPS * problem.n + 10
        active_set_steps(run, Face.guess(problem, x, s), x, _WARM_STEPS, most_flips=most_flips, system=faces)
