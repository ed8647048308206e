"""A run's problem in other units, with separate factors for rows and columns.

That keeps the solutions but not monotonicity, so it is for matrices that have none to lose.
"""

from dataclasses import replace

import numpy as np

from sparse_kipm.driver.run import Run
from sparse_kipm.inputs.arrays import Matrix, Vector, largest, row_indices, with_values
from sparse_kipm.methods.rescaling import Converter
from sparse_kipm.newton.system import NewtonSystem
from sparse_kipm.presolve.scaling import Scaled, balance, normalized
from sparse_kipm.presolve.symmetry import symmetrizing_rows


def rescaled(run: Run, columns: Vector, sizes: Vector, system: NewtonSystem) -> Run:
    """Multiply the columns by about these factors, and give each row about this largest entry.

    `system` gets the new matrix.
    """
    return _view(run, *balance(run.problem.M, columns, sizes), system)


def symmetrized(run: Run, system: NewtonSystem) -> Run:
    """Units in which all products x s are of one kind, such as work or money, and M is balanced.

    The central path treats the products alike, and has far more folds if they are not.
    """
    M, row_of = run.problem.M, row_indices(run.problem.M)
    rows = symmetrizing_rows(M)
    rows = np.ones(M.shape[0]) if rows is None else rows
    sizes = with_values(M, np.abs(M.data) * rows[row_of])
    C = np.exp2(np.round(np.log2(_unit_diagonal(sizes))))
    R = rows * C / (largest(sizes.data * C[row_of] * C[M.indices]) or 1.0)
    return _view(run, R, C, with_values(M, M.data * R[row_of] * C[M.indices]), system)


def _unit_diagonal(sizes: Matrix) -> Vector:
    """D for which D M D has ones on its diagonal, or where that is zero, as the largest entry beside it."""
    D, links = 1 / np.sqrt(sizes.diagonal()), sizes.maximum(sizes.T).tocoo()
    for _ in range(3):
        known, beside = np.isfinite(D), np.zeros(len(D))
        np.maximum.at(beside, links.row, links.data * np.where(known, D, 0.0)[links.col])
        D = np.where(known, D, 1 / beside)
    return np.where(np.isfinite(D), D, 1.0)


def _view(run: Run, R: Vector, C: Vector, M: Matrix, system: NewtonSystem) -> Run:
    old = run.problem
    problem = normalized(Scaled(M, old.q * R, old.lb / C, old.ub / C, old.x_unit * C, old.s_unit / R))
    system.replace(M)
    return replace(run, problem=problem, system=system, monitor=Converter(run, problem))
