"""Presolve, run the methods, and pose the problem anew until the answer holds for the user's data.

One round is the rule. Another follows if

- the answer breaks a far limit that was set aside, or there is none without it: the limit comes back;
- the answer is right to rounding, but rounding is more than `tol`, or large numbers have drowned small
  ones: the next round solves for the correction, from a residual that is computed exactly.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from sparse_kipm.claims.solution import LAST_DIGITS
from sparse_kipm.claims.verdict import Verdict
from sparse_kipm.inputs.arrays import Mask, Vector, largest
from sparse_kipm.kernels import Kernel
from sparse_kipm.methods.active_set.dense import dense_steps
from sparse_kipm.methods.condensed import solve_condensed
from sparse_kipm.methods.judge import PresolvedJudge
from sparse_kipm.methods.limits import Limits
from sparse_kipm.methods.record import Record
from sparse_kipm.methods.run import Run
from sparse_kipm.methods.strategy import Effort, Starts, attempts, suits_dense_steps
from sparse_kipm.newton.system import LinearFailure
from sparse_kipm.newton.workspace import Workspace
from sparse_kipm.options import Options
from sparse_kipm.presolve.presolver import Presolved, Presolver, View
from sparse_kipm.problem import Problem
from sparse_kipm.reporting import messages

#: Each correction gains some 14 digits, and a double spans 630.
_ROUNDS = 48
#: After limits came back this often, all of them do.
_RESTORATIONS = 3
#: The best point of a stalled method is worth a correction below this scaled residual; one that is
#: as good as its size allows, below the second.
_NEAR, _ROUGH = 1e-6, 0.1
#: The diagonal entry, in scaled units, by which a row gives way.
_GIVE = 1e-6


class Rounds:
    """The rounds of one solve. What they establish is in `verdict`."""

    def __init__(
        self,
        verdict: Verdict,
        record: Record,
        presolver: Presolver,
        workspace: Workspace,
        kernel: Kernel,
        options: Options,
    ) -> None:
        self._verdict, self._record, self._presolver, self._workspace = verdict, record, presolver, workspace
        self._kernel, self._options, self._limits = kernel, options, Limits(options, record)
        self._starts = Starts(None, None)
        self._left, self._restorations = _ROUNDS, 0

    def solve(self, starts: Starts) -> None:
        if suits_dense_steps(self._verdict.problem, self._options):
            start = starts.last if starts.x0 is None else starts.x0
            near = dense_steps(self._verdict, self._record, self._limits, self._options, start)
            starts = starts if near is None else Starts(None, near)
        self._starts = starts
        self._round(View(), Effort.FULL)

    def _round(self, view: View, effort: Effort) -> None:
        if view.centre is None:  # Corrections that lead nowhere must not use up a fresh start.
            self._left = _ROUNDS
        if self._verdict.reached or not self._left:
            return
        self._left -= 1
        with self._record.ledger.timing("setup"):
            presolved = self._presolver.presolve(self._verdict.problem, view)
        if not presolved.scaled.representable:
            self._record.explain(messages.OVERFLOW)
            return
        settings = self._workspace.settings
        judge = PresolvedJudge(presolved, self._verdict, self._record, settings, self._options.tol)
        try:
            self._run_methods(presolved, judge, effort)
        finally:
            if not self._verdict.solved:
                self._verdict.offer(presolved.to_user(presolved.scaled.project(judge.best)), judge.finder)
        if not self._verdict.reached:
            self._follow_up(presolved, judge, effort)

    def _run_methods(self, presolved: Presolved, judge: PresolvedJudge, effort: Effort) -> None:
        scaling, record = presolved.scaling, self._record
        with record.ledger.timing("setup"):
            faces = self._workspace.systems(scaling.traits, scaling.movable)
        run = Run(presolved.scaled, faces.whole, judge, self._limits, record, self._kernel, self._options)
        fault, corrected = None, np.inf
        condensed = partial(solve_condensed, run, self._workspace, solve=self._solve_apart)
        for attempt in attempts(run, judge, presolved, faces, self._starts, effort, condensed):
            try:
                attempt()
            except LinearFailure as failure:
                fault = failure
            if judge.done:
                return
            near = (
                _ROUGH if effort is Effort.ACTIVE_SET else min(max(_NEAR, judge.rounding(judge.best)), _ROUGH)
            )
            if judge.best_error < min(near, corrected / 100) and self._options.eps is None:
                corrected = judge.best_error
                self._correct(presolved, judge, min(effort, Effort.BRIEF))
                if self._verdict.reached:
                    return
                self._workspace.resume(faces, scaling.traits, scaling.movable)
        if fault is not None:
            record.note(f"The linear solver failed: {fault}.")

    def _solve_apart(self, problem: Problem) -> Vector | None:
        """Solve another problem within the same limits and record."""
        verdict, workspace = Verdict(problem, self._options.tol, ""), Workspace(self._workspace.settings)
        try:
            Rounds(verdict, self._record, Presolver(), workspace, self._kernel, self._options).solve(
                Starts(None, None)
            )
        finally:
            workspace.release()
        return verdict.best.x if verdict.solved else None

    def _follow_up(self, presolved: Presolved, judge: PresolvedJudge, effort: Effort) -> None:
        view = presolved.view
        if judge.solved:
            broken = presolved.broken_limits(judge.best)
            if broken is None:
                self._correct(presolved, judge, effort)
            else:
                self._round(self._restoring(view, broken), effort)
        elif effort is Effort.ACTIVE_SET:
            return
        elif judge.certificate is not None:
            self._reconsider(presolved, judge.certificate, effort)
        elif presolved.aside is not None and view.centre is None:
            self._round(replace(view, restored=True), effort)

    def _correct(self, presolved: Presolved, judge: PresolvedJudge, effort: Effort) -> None:
        """First on the active set, with the factors at hand; then as a problem of its own."""
        centre = presolved.to_user(presolved.scaled.project(judge.best))
        self._record.begin(judge.finder)
        view = View(centre, give=presolved.view.give)
        self._round(replace(view, restored=True), Effort.ACTIVE_SET)
        if not self._verdict.reached:
            self._verdict.offer(centre, judge.finder, forgiving=True)
        if effort > Effort.ACTIVE_SET:
            self._round(view, effort)
        if not self._verdict.reached and judge.solved:
            self._record.explain(messages.ROUNDING)

    def _reconsider(self, presolved: Presolved, y: Vector, effort: Effort) -> None:
        """y proves that the presolved problem has no solution, but not that the user's has none."""
        view, aside, problem = presolved.view, presolved.aside, presolved.problem
        slack = LAST_DIGITS * np.abs(problem.q)
        if view.centre is not None and view.give is None and (slack * (presolved.weights(y) != 0)).any():
            # Dependent rows may disagree in the last digits of their q. A diagonal entry in proportion
            # to those digits sends the disagreement where it can be forgiven.
            scaled = presolved.scaled
            share = slack[presolved.scaling.kept] / scaled.s_unit * (y != 0)
            give = presolved.spread(_GIVE * share / largest(share) * scaled.s_unit / scaled.x_unit)
            self._round(replace(view, give=give), min(effort, Effort.BRIEF))
        if aside is not None:
            origin, ray = presolved.unscaled(presolved.scaled.origin), presolved.weights(y)
            ray /= largest(ray)
            step, met = aside.first_met(origin, ray)
            if step < np.inf:
                if view.centre is None:
                    self._record.note(
                        messages.far_limit(problem, met, presolved.certificate(y, pruned=False))
                    )
                centre = presolved.completed(origin + step * ray)
                self._round(replace(self._restoring(view, met), centre=centre, give=None), effort)
            if view.centre is None:
                self._round(replace(view, restored=True), effort)
        elif presolved.reductions:
            self._round(replace(view, reduced=False), effort)

    def _restoring(self, view: View, limits: Mask) -> View:
        self._restorations += 1
        everything = view.restored is True or self._restorations > _RESTORATIONS
        return replace(view, restored=everything or limits | view.restored)
