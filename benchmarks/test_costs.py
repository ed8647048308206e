"""The cost of one iteration and of a whole solve, for pytest-benchmark. Nothing here asserts a time."""

from functools import partial

import pytest

from benchmarks import measure
from sparse_kipm.methods.interior import predictor_corrector

ROUNDS = 5
#: The number of the iteration that is timed. The first differs, since its solves are all checked.
ITERATION = 2


def test_iteration(benchmark, report, problem, backend, formulation, monkeypatch):
    """One iteration of the predictor-corrector over and over, within a real solve and with its arguments."""
    benchmark.group = "iteration"
    measure.reset_peak_memory()
    iterate, steps = predictor_corrector.iterate, []

    def intercepted(run, *arguments, **keywords):
        work, ledger = partial(iterate, run, *arguments, **keywords), run.record.ledger
        if len(steps) + 1 != ITERATION:
            steps.append(work())
            return steps[-1]
        before, count = ledger.timings(), len(run.record.history)
        steps.append(benchmark.pedantic(work, rounds=ROUNDS))
        timings = {kind: seconds - before[kind] for kind, seconds in ledger.timings().items()}
        facts = {"ran": ledger.backend, "fill": run.system.fill, "peak_mb": round(measure.peak_megabytes())}
        report(timings, len(run.record.history) - count, **facts)
        return steps[-1]

    monkeypatch.setattr(predictor_corrector, "iterate", intercepted)
    options = {"method": "predictor-corrector", "backend": backend, "formulation": formulation}
    measure.solver_of(problem, callback=lambda entry: len(steps) >= ITERATION, **options)()
    if len(steps) < ITERATION:
        pytest.skip("the solve ends before that iteration")
    after, _, step = steps[ITERATION - 1]
    assert step.alpha > 0
    assert min(after.w.min(), after.z.min()) > 0


def test_solve(benchmark, report, problem, backend, formulation):
    benchmark.group = "solve"
    measure.reset_peak_memory()
    result = benchmark.pedantic(
        measure.solver_of(problem, backend=backend, formulation=formulation), rounds=3
    )
    peak = round(measure.peak_megabytes())
    report(result.timings, 1, ran=result.backend, factorizations=result.factorizations, peak_mb=peak)
    assert measure.checked(problem, result).formulation == formulation
