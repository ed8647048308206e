"""Which nonlinear methods run, from where, and in what order."""

from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np

from sparse_kipm.claims.solution import violation
from sparse_kipm.inputs.arrays import Vector, largest
from sparse_kipm.methods.nonlinear.active_set import active_set_steps
from sparse_kipm.methods.nonlinear.function import Model
from sparse_kipm.methods.nonlinear.homogeneity import Normalized, nominal_variables
from sparse_kipm.methods.nonlinear.interior import interior_afar, interior_near
from sparse_kipm.methods.nonlinear.proximal import proximal_perturbation
from sparse_kipm.methods.nonlinear.run import NonlinearRun
from sparse_kipm.methods.nonlinear.subproblems import SMALL
from sparse_kipm.methods.nonlinear.successive import successive_lcps
from sparse_kipm.methods.nonlinear.units import Sample, Units
from sparse_kipm.newton.system import LinearFailure
from sparse_kipm.newton.traits import Traits
from sparse_kipm.options import PAPER_METHODS, Options

Method = Callable[[NonlinearRun, Model, Sample], None]

#: There are as many restarts as the Jacobian's entries fit into the second number, up to the first.
_RESTARTS, _RESTART_ENTRIES = 10, 200_000
#: Random points that are tried for one at which the model is defined.
_TRIES = 20
#: A large model gets active-set steps first if no condition fails at its start by this share of its terms.
_NEAR = 0.5


def pursue(run: NonlinearRun, x0: Vector, options: Options) -> None:
    """Work until the problem is solved or nothing is left to try. Random numbers are seeded."""
    function, verdict, random = run.function, run.verdict, np.random.default_rng(0)
    function.sizes = np.where(x0 != 0, np.abs(x0), 1.0)
    run.offer(x0)
    start = None if verdict.solved else _first_sample(run, x0, random)
    if start is None:
        return
    units = Units.near(function, start)
    function.sizes = units.x
    # An x0 from an earlier solve holds rounding noise, which is no measure of a variable's size.
    verdict.calibrate(np.maximum(units.x, 1e-3 * min(1.0, largest(start.x))), start.s, start.J)
    run.offer(start.x)
    if verdict.solved:
        return
    for solve, model, point in _attempts(run, start, units, options.method, random):
        with suppress(LinearFailure):  # A singular matrix stops only the method that met it.
            solve(run, model, point)
        if not verdict.solved and verdict.best.residual <= options.tol:
            # If the start was all but a solution at zero, its sizes were noise too.
            verdict.calibrate(np.maximum(units.x, 1.0), start.s, start.J, settled=True)
            run.offer(verdict.best.x)
        if verdict.solved or verdict.limited_by_rounding():
            return


def _attempts(
    run: NonlinearRun, start: Sample, units: Units, method: str, random: np.random.Generator
) -> Iterator[tuple[Method, Model, Sample]]:
    function = run.function
    methods: list[Method] = [successive_lcps, interior_near, proximal_perturbation]
    if method in PAPER_METHODS:
        methods.remove(interior_near)
    elif method != "auto":
        methods = [interior_near]
    if len(start.x) > SMALL and method not in PAPER_METHODS:
        if method == "auto" and Traits(start.J).dominant:
            yield methods.pop(0), function, start
        elif method == "auto":
            methods[:2] = interior_near, successive_lcps
            lcp = units.linearized(function, start)
            if largest(violation(lcp, lcp.origin, lcp.q)) < _NEAR:
                yield active_set_steps, function, start
        yield interior_afar, function, start

    models: list[tuple[Model, Vector]] = [(function, start.x)]
    nominal = nominal_variables(function, start, run.subproblems.settings)
    if nominal is not None:
        models.insert(0, (Normalized(function, start, nominal), np.append(start.x, 0.0)))
    for group in (methods[:-1], methods[-1:]):
        for model, x in models:
            if group and (point := Sample.at(model, x)):
                yield from ((solve, model, point) for solve in group)

    for turn in range(min(_RESTARTS, _RESTART_ENTRIES // (start.J.nnz + len(start.x)))):
        model, x = models[turn // 4 % len(models)]
        scattered = _scattered(function, start.x, units.x, 0.5 + 0.25 * turn, random)
        if point := Sample.at(model, np.append(scattered, x[len(scattered) :])):
            yield methods[-1 if turn % 6 == 5 else turn % min(len(methods), 2)], model, point


def _first_sample(run: NonlinearRun, x0: Vector, random: np.random.Generator) -> Sample | None:
    """x0 or, if the model is not defined there, a point off the bounds, or else a random one."""
    function, sizes = run.function, run.function.sizes
    point = Sample.at(function, x0)
    on_bound = (x0 == function.lb) | (x0 == function.ub)
    point = point or Sample.at(function, function.inside(x0, sizes * on_bound))
    for turn in range(_TRIES):
        if point is None:
            run.limits.check()
            point = Sample.at(function, _scattered(function, x0, sizes, 0.1 * 1.25**turn, random))
    return point


def _scattered(model: Model, x: Vector, sizes: Vector, spread: float, random: np.random.Generator) -> Vector:
    """A random point around x. The distance to a bound is multiplied, so that a price stays positive."""
    draws = spread * random.normal(size=len(x))
    x = model.inside(x, 0.1 * sizes)
    below, above = x - model.lb, model.ub - x
    room = np.where(below <= above, np.minimum(below, sizes), -np.minimum(above, sizes))
    moved = np.where(np.isinf(below) & np.isinf(above), sizes * draws / 2, room * np.expm1(draws))
    return model.inside(x + moved, 1e-3 * sizes)
