"""The units in which a matrix looks like a diffusion: smooth vectors are constant, and links are mutual."""

from typing import NamedTuple

import numpy as np

from kipm_backends.switches import Switch
from sparse_kipm.inputs.arrays import Matrix, Vector, largest, with_values
from sparse_kipm.presolve.scaling import Scaled

_SMOOTH_VECTOR = Switch("smooth-vector", "Find the units of a mesh's variables if each has its own.")
_EQUAL_ROWS = Switch("unit-diagonal", "Divide a mesh's rows by their diagonal if that makes M less skew.")

#: No row of a diffusion has a negative sum. If on average they fall short by this share of the diagonal, then
#: the constant vector is not the smooth one.
_DEFICIT = 0.02
#: It is then found by this many Jacobi steps on ``M v = 0``, with this damping.
_SMOOTHING_STEPS = 40
_DAMPING = 0.7
#: M counts as symmetric if its skew part is below this share of the diagonal.
_SYMMETRY = 1e-10


class Balanced(NamedTuple):
    """``matrix = diag(rows) M diag(columns)``. None stands for factors that are all 1."""

    matrix: Matrix
    rows: Vector | None
    columns: Vector | None
    symmetric: bool


def balance(problem: Scaled, diagonal: Vector) -> Balanced:
    """Start from the user's units, since equilibration gives each variable a unit of its own."""
    M, columns = problem.M, None
    smooth = problem.x_unit.min() / problem.x_unit
    if np.mean(np.minimum(M @ smooth / (diagonal * smooth), 0.0)) < -_DEFICIT and _SMOOTH_VECTOR.on:
        smooth = diagonal**-0.5
        for _ in range(_SMOOTHING_STEPS):
            smooth = np.maximum(smooth - _DAMPING * (M @ smooth) / diagonal, (1 - _DAMPING) * smooth)
    if smooth.min() < smooth.max():
        columns = smooth / smooth.max()
        M = with_values(M, M.data * np.repeat(columns, np.diff(M.indptr)) * columns[M.indices])
        diagonal = diagonal * columns**2
    probe = np.random.default_rng(0).random(problem.n) - 0.5
    ahead = M @ probe
    skew = np.abs(ahead - M.T @ probe) / diagonal
    if largest(skew) < _SYMMETRY:
        return Balanced(M, columns, columns, True)
    if 2 * np.abs(ahead / diagonal - M.T @ (probe / diagonal)).sum() < skew.sum() and _EQUAL_ROWS.on:
        M = with_values(M, M.data / np.repeat(diagonal, np.diff(M.indptr)))
        return Balanced(M, (1.0 if columns is None else columns) / diagonal, columns, False)
    return Balanced(M, columns, columns, False)
