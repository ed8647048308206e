"""The active-set start for dominant and stiff matrices, such as those of obstacle and stopping problems.

There a plain active-set step moves the free boundary by one cell. Relaxation sweeps and a
prediction of the boundary's whole move bring the steps down to a handful, on any mesh.
"""

import math

import numpy as np

from sparse_kipm.driver.run import Run
from sparse_kipm.inputs.arrays import Mask, Matrix, Vector
from sparse_kipm.methods.active_set.steps import Face, step_on_face
from sparse_kipm.methods.active_set.sweeps import first_guess, relax, step_sizes
from sparse_kipm.newton.faces import FaceSystem
from sparse_kipm.newton.traits import Traits

#: The budget of a dominant M, on which the steps are sure to converge: steps in all, and steps in a row
#: that lower neither the number of flips nor the residual.
_STEPS, _PATIENCE = 25, 4
#: The budget of any other, in factorizations of the whole matrix, of which the interior-point method needs
#: about 15: in all, and for steps that leave more than `_BRISK` of the flips. A step costs at least `_LEAST`.
_BUDGET, _IN_VAIN, _BRISK, _LEAST = 10.0, 0.8, 0.7, 0.25
#: Sweeps between two steps, unless so few variables flipped that the boundary is already smooth.
_SWEEPS, _FEW = 10, 10
#: The prediction tends to overshoot, so it pushes only this share of the negative s.
_SHORTFALL = 0.9


def track_free_boundary(run: Run, system: FaceSystem, start: Vector | None) -> None:
    """Take active-set steps from `start`, or cold, until the run is done or the budget is spent."""
    problem, traits = run.problem, run.system.traits
    sizes = step_sizes(problem.M, traits.dominant)
    x = first_guess(problem, sizes, patient=traits.dominant or traits.diffusive) if start is None else start
    if x is None:
        return
    # A variable on its bound with s = 0 is one that the sweeps have not reached.
    s = problem.M @ x + problem.q
    face = Face((x <= problem.lb) & (s > 0), (x >= problem.ub) & (s < 0))
    fewest, least, idle, spent, wasted = math.inf, math.inf, 0, 0.0, 0.0
    for _ in range(_STEPS):
        step = step_on_face(run, system, face, x)
        cost = max(system.share**1.5, _LEAST)
        spent, wasted = spent + cost, wasted + cost * (step.flips > _BRISK * fewest + 2)
        idle = 0 if step.flips < fewest or run.monitor.error < least / 2 else idle + 1
        fewest, least = min(fewest, step.flips), min(least, run.monitor.error)
        over_budget = not traits.dominant and (spent > _BUDGET or wasted > min(_IN_VAIN, spent / 3))
        if step.solved or run.monitor.done or idle >= _PATIENCE or over_budget:
            return
        x, lower, upper = step.x, step.face.lower, step.face.upper
        if idle < 2 and traits.z_matrix:
            lower = _predict(traits, face.lower, lower, step.s)
            upper = _predict(traits, face.upper, upper, -step.s)
        if step.flips > _FEW and sizes.all():
            x = relax(problem, sizes, problem.project(x), _SWEEPS)
            lower, upper = lower & (x <= problem.lb), upper & (x >= problem.ub)
        face = Face(lower, upper)


def _predict(traits: Traits, held: Mask, revised: Mask, s: Vector) -> Mask:
    """Improve on `revised`, unless the face had freed too much: then the s on its rim is misleading."""
    caught = revised & ~held
    if np.count_nonzero(caught) >= 0.5 * np.count_nonzero(held & ~revised):
        return revised
    return caught | _absorb(traits.transpose, held, np.where(s < 0, _SHORTFALL * s, s))


def _absorb(columns: Matrix, held: Mask, s: Vector) -> Mask:
    """Which variables stay held once each negative s has been pushed outward until positive ones absorb it.

    Freeing variable i and raising it until s_i = 0 lowers the s of its held neighbours; its free
    neighbours are taken to rise with it. Repeated layer by layer, that is Newton's method for the
    position of the boundary.
    """
    held, s = held.copy(), s.copy()
    layer = np.flatnonzero(held & (s < -1e-14))
    while len(layer):
        held[layer] = False
        starts, counts = columns.indptr[layer], columns.indptr[layer + 1] - columns.indptr[layer]
        owner = np.repeat(np.arange(len(layer)), counts)
        entries = np.arange(len(owner)) + (starts - (np.cumsum(counts) - counts))[owner]
        rows, values = columns.indices[entries], columns.data[entries]
        outward = held[rows]
        stiffness = np.maximum(np.bincount(owner, values * ~outward), -np.bincount(owner, values * outward))
        rows, owner = rows[outward], owner[outward]
        np.add.at(s, rows, values[outward] * -s[layer][owner] / np.maximum(stiffness[owner], 1e-300))
        layer = np.unique(rows[s[rows] < 0])
    return held
