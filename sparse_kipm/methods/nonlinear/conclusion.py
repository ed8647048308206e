"""From the verdict of a nonlinear solve to its result, with what may explain a failure."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sparse_kipm.driver.conclusion import build_result
from sparse_kipm.errors import first_few
from sparse_kipm.inputs.arrays import Vector
from sparse_kipm.methods.nonlinear.function import Function
from sparse_kipm.methods.nonlinear.run import NonlinearRun
from sparse_kipm.methods.nonlinear.units import Sample, Units
from sparse_kipm.problem import Problem
from sparse_kipm.result import Result, Status

#: A slope is wrong if differences with both these steps miss it by this share of its row.
_STEPS, _MISMATCH = (1e-5, 1e-7), 1e-3


def explain(run: NonlinearRun, names: Sequence[str] | None) -> None:
    """Record why the methods have stalled, as far as that can be told."""
    function, verdict, record = run.function, run.verdict, run.record
    labels = [names[i] if names else f"row {i}" for i in function.kept.tolist()]
    x, s = verdict.best.x, verdict.s
    if verdict.best.residual == np.inf:
        undefined = first_few([labels[i] for i in np.flatnonzero(~np.isfinite(s))])
        record.explain(f"fun is not finite at x0 or at any point tried near it, in {undefined}. Change x0.")
        return
    if Sample.at(function, x) is None:
        record.explain("jac is not finite at x or at any point tried near it. Check jac, or change x0.")
        return
    shortfalls, violations = verdict.shortfalls(), verdict.violations(x, s)
    rounding = verdict.limited_by_rounding()
    ranks = violations if rounding else shortfalls
    worst = np.argsort(-ranks, kind="stable")[: max(1, np.count_nonzero(ranks > 1e-3 * ranks.max()))]
    record.note(f"Furthest from holding: {first_few([f'{labels[i]} (s = {s[i]:.2g})' for i in worst])}.")
    if rounding:
        record.explain("The terms of fun are so large that rounding leaves this. Loosen tol or rescale.")
        return
    if function.has_jacobian:
        record.note(_jacobian_check(function, x, names))
    if verdict.best.residual <= verdict.tol:
        record.explain(
            "The residual is within tol only because the terms of these conditions are tiny, as when prices "
            "collapse to zero or x runs off to infinity. Try another x0, or bound the variables."
        )
    else:
        record.explain("The model may have no solution. Check those conditions, or try another x0.")


def conclude(run: NonlinearRun, unsolved: Status, box: Problem) -> Result:
    """`unsolved` is the status if there is no solution."""
    function, verdict, point = run.function, run.verdict, run.verdict.best
    x = function.expanded(point.x)
    s = verdict.s if len(x) == len(point.x) else function.whole_value(point.x)
    whole = replace(point, x=x, s=s)
    result = build_result(box, whole, None, verdict.method, run.record, unsolved)
    timings = {"evaluation": function.seconds} | result.timings
    timings["step"] -= function.seconds
    return replace(result, evaluations=function.evaluations, timings=timings)


def _jacobian_check(function: Function, x: Vector, names: Sequence[str] | None) -> str:
    """One direction shows a wrong row, and halving the direction then finds a wrong entry in it."""
    point = Sample.at(function, function.inside(x, 1e-3 * function.sizes))
    if point is None:
        return "The Jacobian is not finite there."
    units, x = Units.near(function, point), point.x
    sizes = np.minimum(units.x, np.maximum(np.abs(x), function.sizes))
    direction = np.where(function.ub - x > x - function.lb, sizes, -sizes)
    direction *= np.random.default_rng(0).uniform(0.5, 1, len(x))

    def misses(part: Vector) -> Vector:
        slopes = [(function.value(x + step * part) - point.s) / step for step in _STEPS]
        scale = abs(point.J) @ sizes + np.abs(slopes[0]) + 1e-3 * np.abs(point.s)
        shares: Vector = np.nan_to_num(np.abs(slopes - point.J @ part).min(axis=0) / scale, posinf=0.0)
        return shares

    row = int((missed := misses(direction)).argmax())
    if missed[row] < _MISMATCH:
        return "The Jacobian agrees with finite differences there."
    columns = np.arange(len(x))
    while len(columns) > 1:
        halves = np.array_split(columns, 2)
        columns = max(halves, key=lambda half: misses(direction * np.isin(np.arange(len(x)), half))[row])
    column, moved = int(columns[0]), x.copy()
    moved[column] += _STEPS[1] * direction[column]
    slope = (function.value(moved)[row] - point.s[row]) / (moved[column] - x[column])
    i, j = function.kept[[row, column]]
    entry = f"[{names[i]}, {names[j]}]" if names else f"[{i}, {j}]"
    return (
        f"The Jacobian disagrees with finite differences: its entry {entry} is {point.J[row, column]:.4g}, "
        f"where they give {slope:.4g}."
    )
