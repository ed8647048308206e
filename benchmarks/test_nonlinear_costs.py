"""The cost of a nonlinear solve, for pytest-benchmark. Nothing here asserts a time."""

import pytest

from benchmarks import measure, nonlinear_models


@pytest.mark.parametrize("kind", nonlinear_models.FAMILIES)
def test_nonlinear_solve(benchmark, report, kind, size, backend, formulation):
    benchmark.group = "nonlinear"
    model = nonlinear_models.family(kind, size)
    measure.reset_peak_memory()
    result = benchmark.pedantic(
        model.solve, kwargs={"backend": backend, "formulation": formulation}, rounds=3
    )
    peak = round(measure.peak_megabytes())
    report(result.timings, 1, ran=result.backend, factorizations=result.factorizations, peak_mb=peak)
    assert result.formulation == formulation
