"""Active-set steps from a cold start, for diagonally dominant matrices and stiffness matrices.

On a mesh a plain active-set step moves the free boundary by one cell. Relaxation sweeps and a prediction of
the boundary's whole move bring the number of steps down to a handful. Large diffusion problems go to
`multigrid` first, so this serves small meshes, narrow bands, plates and elastic bodies.
"""

import math

import numpy as np

from kipm_backends.switches import Switch
from sparse_kipm.driver.run import Run
from sparse_kipm.inputs.arrays import Mask, Vector
from sparse_kipm.methods.active_set.steps import Face, FaceStep, take_steps
from sparse_kipm.methods.active_set.sweeps import first_guess, relax, step_sizes
from sparse_kipm.newton.faces import FaceSystem
from sparse_kipm.newton.structure import Pattern
from sparse_kipm.newton.system import NewtonSystem

_FIRST_SWEEPS = Switch("first-sweeps", "Guess the first active set by projected sweeps with momentum.")
_SMOOTHING = Switch("boundary-smoothing", "Take ten projected sweeps between two active-set steps.")
_PREDICTION = Switch("boundary-prediction", "Predict the whole move of the free boundary of a Z-matrix.")

_MAX_STEPS = 25
#: The steps end after this many in a row that lower neither the number of flips nor the residual.
_MAX_IDLE_STEPS = 4
#: Without diagonal dominance the steps need not converge, so they get a budget. It counts factorizations of
#: the whole matrix, of which the interior-point method would need about 15.
_BUDGET = 10.0
#: Of that, this much may go to steps that leave more than `_SLOW_FLIP_RATIO` of the fewest flips so far.
_BUDGET_FOR_SLOW_STEPS = 0.8
_SLOW_FLIP_RATIO = 0.7
#: However few variables are free, the vector work of a step costs this much.
_LEAST_STEP_COST = 0.25
_SWEEPS_BETWEEN_STEPS = 10
#: With this few flips the boundary is smooth already, and gets no sweeps.
_FEW_FLIPS = 10
#: The prediction tends to overshoot, so it passes on only this share of each negative s.
_PREDICTION_DAMPING = 0.9


def track_free_boundary(run: Run, system: FaceSystem, start: Vector | None) -> None:
    """Take active-set steps from `start`, or cold, until the run is done or the budget is spent."""
    problem, traits = run.problem, run.system.traits
    sizes, x = step_sizes(traits), start
    if x is None:
        patient = traits.dominant or traits.diffusive
        x = first_guess(problem, sizes, patient=patient) if _FIRST_SWEEPS.on else problem.origin
    if x is not None:
        # A variable on its bound with s = 0 is one that the sweeps have not reached, so it starts free.
        s = problem.M @ x + problem.q
        face = Face((x <= problem.lb) & (s > 0), (x >= problem.ub) & (s < 0))
        take_steps(run, system, face, x, _BoundaryRule(run, system, sizes).next_guess, _MAX_STEPS)


class _BoundaryRule:
    """Keeps the budget, and improves on the active set that a step suggests."""

    def __init__(self, run: Run, system: FaceSystem, step_sizes: Vector) -> None:
        self._run, self._system, self._step_sizes = run, system, step_sizes
        self._fewest_flips = self._least_error = math.inf
        self._idle_steps, self._spent, self._spent_slowly = 0, 0.0, 0.0

    def next_guess(self, face: Face, step: FaceStep) -> tuple[Face, Vector] | None:
        if not self._may_go_on(step):
            return None
        problem, traits = self._run.problem, self._run.system.traits
        x, lower, upper = step.x, step.face.lower, step.face.upper
        # Predictions can make the steps cycle, so they pause when progress does.
        if self._idle_steps < 2 and traits.z_matrix and _PREDICTION.on:
            lower = _predict(self._run.system, face.lower, lower, step.s)
            upper = _predict(self._run.system, face.upper, upper, -step.s)
        if step.flips > _FEW_FLIPS and self._step_sizes.all() and _SMOOTHING.on:
            x = relax(problem, self._step_sizes, problem.project(x), _SWEEPS_BETWEEN_STEPS)
            lower, upper = lower & (x <= problem.lb), upper & (x >= problem.ub)
        return Face(lower, upper), x

    def _may_go_on(self, step: FaceStep) -> bool:
        # The work of factorizing a planar mesh grows as the power 1.5 of its size.
        cost, error = max(self._system.share**1.5, _LEAST_STEP_COST), self._run.monitor.error
        self._spent += cost
        self._spent_slowly += cost * (step.flips > _SLOW_FLIP_RATIO * self._fewest_flips + 2)
        gained = step.flips < self._fewest_flips or error < self._least_error / 2
        self._idle_steps = 0 if gained else self._idle_steps + 1
        self._fewest_flips, self._least_error = (
            min(self._fewest_flips, step.flips),
            min(self._least_error, error),
        )
        over_budget = self._spent > _BUDGET or self._spent_slowly > min(
            _BUDGET_FOR_SLOW_STEPS, self._spent / 3
        )
        return (self._run.system.traits.dominant or not over_budget) and self._idle_steps < _MAX_IDLE_STEPS


def _predict(whole: NewtonSystem, held: Mask, revised: Mask, s: Vector) -> Mask:
    """Return the variables to hold next, given those that were `held` and the plain step's `revised` set.

    If many free variables left the box, then too many were free, and s at the boundary predicts nothing.
    """
    newly_held = revised & ~held
    if np.count_nonzero(newly_held) >= 0.5 * np.count_nonzero(held & ~revised):
        return revised
    return newly_held | _still_held(whole.pattern, held, np.where(s < 0, _PREDICTION_DAMPING * s, s))


def _still_held(pattern: Pattern, held: Mask, s: Vector) -> Mask:
    """Pass each negative s on into the held region until positive ones cancel it, and return what stays held.

    Freeing variable i and raising it until s_i = 0 lowers the s of its held neighbours; its free neighbours
    are taken to rise with it. Repeated layer by layer, that is Newton's method for the position of the
    boundary.
    """
    M, held, s = pattern.matrix, held.copy(), s.copy()
    layer = np.flatnonzero(held & (s < -1e-14))
    while len(layer):
        held[layer] = False
        starts, counts = M.indptr[layer], M.indptr[layer + 1] - M.indptr[layer]
        owner = np.repeat(np.arange(len(layer)), counts)
        entries = np.arange(len(owner)) + (starts - (np.cumsum(counts) - counts))[owner]
        rows, values = M.indices[entries], M.data[pattern.mirror[entries]]  # These are the layer's columns.
        outward = held[rows]
        stiffness = np.maximum(np.bincount(owner, values * ~outward), -np.bincount(owner, values * outward))
        rows, owner = rows[outward], owner[outward]
        np.add.at(s, rows, values[outward] * -s[layer][owner] / np.maximum(stiffness[owner], 1e-300))
        layer = np.unique(rows[s[rows] < 0])
    return held
