"""The message of a nonlinear solve: which conditions fail, and the likeliest cause."""

from collections.abc import Iterator, Sequence

import numpy as np

from sparse_kipm.claims.dropped import failed_dropped_conditions
from sparse_kipm.claims.probing import magnitudes
from sparse_kipm.claims.solution import Measurement
from sparse_kipm.driver.nonlinear.jacobian_checks import duplicate_rows, wrong_entry
from sparse_kipm.inputs.arrays import Indices, Mask, Matrix, Vector
from sparse_kipm.methods.nonlinear.run import NonlinearRun
from sparse_kipm.reporting import messages
from sparse_kipm.reporting import nonlinear_messages as say
from sparse_kipm.result import Status

#: A condition is named if it fails by at least this share of what the worst one does.
_NAMED_SHARE = 1e-3
#: A solve was making progress if its residual halved within this many last iterations.
_RECENT_ITERATIONS = 30


def message(run: NonlinearRun, status: Status, names: Sequence[str] | None, whole: Measurement) -> str:
    """Return the message for the best point. `whole` is that point with the fixed variables."""
    diagnosis, verdict = _Diagnosis(run, status, names), run.verdict
    if status is Status.SOLVED:
        event = messages.solved(verdict.method, whole.residual)
        return " ".join([event, *run.record.notes, *diagnosis.reservations(whole)])
    event = f"{say.EVENTS[status]}; x is the best point seen, with residual {whole.residual:.1e}."
    return " ".join([event, *run.record.notes, *diagnosis.findings()])


class _Diagnosis:
    def __init__(self, run: NonlinearRun, status: Status, names: Sequence[str] | None) -> None:
        self._run, self._status, self._names = run, status, names
        self._function, self._verdict = run.function, run.verdict

    def reservations(self, whole: Measurement) -> Iterator[str]:
        """Yield what the user should know about a solution."""
        function, verdict = self._function, self._verdict
        if whole.residual > verdict.tol:
            yield say.FORGIVEN
        if verdict.faded.any():
            yield say.faded_start(self._labels(verdict.faded))
        if 0 < len(function.kept) < len(whole.x):
            fixed = np.delete(np.arange(len(whole.x)), function.kept)

            def rows(x: Vector) -> Vector:
                return function.whole_value(function.project(x[function.kept]))

            failed = fixed[failed_dropped_conditions(rows, whole.x, fixed, fixed, verdict.tol)]
            if len(failed):
                yield say.unbalanced([self._label(i) for i in failed.tolist()], whole.s[failed])

    def findings(self) -> Iterator[str]:
        """Yield the conditions that fail, what is wrong with the model, and last the advice."""
        run, function, status, best = self._run, self._function, self._status, self._verdict.best
        if best.residual == np.inf:
            undefined = self._labels(~np.isfinite(best.s))
            yield say.RESUME if status is Status.INTERRUPTED else say.undefined(undefined)
            return
        # After a limit no time is spent on another Jacobian, and that of the start must do.
        stalled = status is Status.STALLED and not run.record.cause
        J = function.jacobian(best.x) if stalled else None if run.start is None else run.start.J
        worst = self._worst(J)
        yield say.furthest(self._labels(worst), best.s[worst])
        if status is Status.INTERRUPTED or run.record.cause:
            yield run.record.cause or say.RESUME
        elif J is None:
            yield say.JACOBIAN_UNDEFINED if stalled else say.raise_limit(status)
        elif stalled and (cause := self._reason_for_refusal()):
            yield cause
        else:
            yield from self._defects(J, worst)
            yield from self._advice()

    def _worst(self, J: Matrix | None) -> Indices:
        """Order the failing conditions: first by the largest residual, and then relative to their terms."""
        verdict = self._verdict
        violations = verdict.violations(verdict.best.x, verdict.best.s)
        missed = violations > verdict.tol
        if not missed.any() and (verdict.faded | verdict.poles).any():
            return np.flatnonzero(verdict.faded | verdict.poles)
        ranks = violations if J is None else verdict.shortfalls(J)
        ranks = np.where(missed | ~missed.any(), ranks, 0.0)
        count = np.count_nonzero(ranks > _NAMED_SHARE * ranks.max())
        if missed.any():
            ranks[violations.argmax()] = np.inf
        return np.argsort(-ranks, kind="stable")[: max(1, count)]

    def _reason_for_refusal(self) -> str:
        """Tell why a point whose residual is tiny was not accepted; nothing if the residual is large."""
        verdict = self._verdict
        if verdict.best.residual <= verdict.tol:
            if verdict.faded.any():
                return say.faded(self._labels(verdict.faded))
            return say.poles(self._labels(verdict.poles)) if verdict.poles.any() else ""
        if not verdict.limited_by_rounding():
            return ""
        single = self._function.roundoff > np.finfo(float).eps
        return say.single_precision(verdict.best.residual) if single else say.ROUNDING

    def _defects(self, J: Matrix, worst: Indices) -> Iterator[str]:
        """Yield the defects that show in J and in the Jacobian at the start alike."""
        function, best, start = self._function, self._verdict.best, self._run.start
        both = [J] if start is None else [J, start.J]
        A, ones = sum(map(magnitudes, both[1:]), magnitudes(J)), np.ones(len(best.x))
        failing = np.isin(np.arange(len(ones)), worst)
        # On a bound, a constant or a repeated condition is normal: two plants may sell in one market.
        relevant = failing | ((function.lb < best.x) & (best.x < function.ub))
        if (empty := relevant & (A @ ones == 0)).any():
            yield say.empty_rows(self._labels(empty))
        if (unused := relevant & (A.T @ ones == 0)).any():
            yield say.empty_columns(self._labels(unused))
        if len(pairs := duplicate_rows(both, relevant)):
            yield say.duplicates(list(zip(*map(self._labels, pairs.T), strict=True)))
        bounded = np.isfinite(function.lb) | np.isfinite(function.ub)
        falling = bounded & np.all([M.diagonal() <= 0 for M in both], axis=0) & (A.diagonal() > 0)
        if falling[worst].any():
            yield say.wrong_signs(self._labels(worst[falling[worst]]))

    def _advice(self) -> Iterator[str]:
        function, verdict, record = self._function, self._verdict, self._run.record
        if function.has_jacobian:
            if wrong := wrong_entry(function, verdict.best.x):
                i, j = function.kept[list(wrong[:2])].tolist()
                entry = f"[{self._names[i]}, {self._names[j]}]" if self._names else f"[{i}, {j}]"
                yield f"{say.wrong_entry(entry, *wrong[2:])} Correct it first."
                return
            yield say.JACOBIAN_AGREES
        if self._status is Status.STALLED:
            yield say.TINY_TERMS if verdict.best.residual <= verdict.tol else say.NO_SOLUTION
            return
        earlier = [entry.residual for entry in record.history[:-_RECENT_ITERATIONS]]
        if verdict.best.residual > min(earlier, default=np.inf) / 2:
            yield say.NO_PROGRESS
            return
        yield say.raise_limit(self._status)
        slow = self._status is Status.TIME_LIMIT and function.seconds > record.ledger.elapsed / 2
        if slow and not function.has_jacobian:
            yield say.COSTLY_DIFFERENCES

    def _labels(self, chosen: Indices | Mask) -> list[str]:
        """Name conditions that are given by their places among the variables that are not fixed."""
        return [self._label(i) for i in self._function.kept[chosen].tolist()]

    def _label(self, i: int) -> str:
        return self._names[i] if self._names else f"row {i}"
