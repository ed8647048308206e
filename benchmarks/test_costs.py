"""The cost of one iteration and of a whole solve, for pytest-benchmark. Nothing here asserts a time."""

import numpy as np

import sparse_kipm as sk
from benchmarks import measure
from kipm_backends.threads import serial_blas
from sparse_kipm.claims.verdict import Verdict
from sparse_kipm.driver.limits import Limits
from sparse_kipm.driver.monitor import PresolvedMonitor
from sparse_kipm.driver.record import Record
from sparse_kipm.driver.run import Run
from sparse_kipm.methods.interior.points import Bounds, mehrotra_start
from sparse_kipm.methods.interior.predictor_corrector import iterate
from sparse_kipm.newton import choice
from sparse_kipm.newton.ledger import Ledger
from sparse_kipm.newton.system import NewtonSystem, Settings
from sparse_kipm.options import Options
from sparse_kipm.presolve.presolver import Presolver, View

ROUNDS = 5


def test_iteration(benchmark, report, problem, backend, formulation):
    """The third iteration of the predictor-corrector, over and over."""
    benchmark.group = "iteration"
    measure.reset_peak_memory()
    presolved, ledger = Presolver().presolve(problem, View()), Ledger(backend, formulation)
    scaled, options = presolved.scaled, Options()
    system = NewtonSystem(scaled.M, Settings(choice.resolve(backend), formulation, None, ledger))
    record, bounds = Record(options, ledger), Bounds(scaled.lb, scaled.ub)
    monitor = PresolvedMonitor(
        presolved, Verdict(problem, options.tol, ""), record, system.settings, options.tol
    )
    run = Run(scaled, system, monitor, Limits(options, record), record, sk.kernels.Exponential(), options)
    with serial_blas(), np.errstate(all="ignore"):
        point = mehrotra_start(scaled, bounds, system, scaled.origin, 1.0)
        s = scaled.M @ point.x + scaled.q
        for _ in range(2):
            point, s, _ = iterate(run, bounds, point, s, bold=True)
        ledger.restart()
        after, _, step = benchmark.pedantic(iterate, (run, bounds, point, s), {"bold": True}, rounds=ROUNDS)
    timings, peak = ledger.timings(), round(measure.peak_megabytes())
    report(timings, len(record.history) - 2, ran=ledger.backend, fill=system.fill, peak_mb=peak)
    system.release()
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
