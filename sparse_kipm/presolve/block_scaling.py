"""Separate scale factors for the independent blocks of a linear program.

In ``M = [[0, -A'], [A, 0]]`` the primal variables appear only in the constraints, and the dual variables only
in the reduced costs. So the right-hand side and the costs can each be rescaled without changing M, and
equilibrating M does nothing to bring them to a common size. The same holds for any connected component of
the bipartite graph of M's rows and columns, which is called a block here.
"""

from dataclasses import replace

import numpy as np

from kipm_backends.switches import Switch
from sparse_kipm.claims.solution import violation
from sparse_kipm.claims.units import at_origin, blocks
from sparse_kipm.inputs.arrays import Mask, Matrix, Vector, with_values
from sparse_kipm.presolve.scaling import Scaled

_BLOCK_SCALING = Switch("block-scaling", "Scale the costs and the right-hand side of a linear program apart.")
#: A block is scaled up if its size is below this, where that of the whole problem is about 1.
_SMALL_BLOCK = 1e-3
#: A block below this size is left alone, because its bounds could overflow.
_MIN_BLOCK = 1e-100
#: Data below this, in the user's units, may be noise. Scaled up, they could make the problem infeasible.
_NOISE = 1e-8


def with_scaled_blocks(problem: Scaled) -> Scaled:
    """Scale the x and the s of each small block of a `normalized` problem to about 1, by a power of two.

    The size of a block is its natural residual at the origin or, if that is zero, its largest |s| there.
    """
    if not problem.n or problem.M.diagonal().any() or not problem.representable:
        return problem
    s = at_origin(problem)
    residuals, slacks = np.abs(violation(problem, problem.origin, s)), np.abs(s)
    # The natural residual is either s_i, in the units of row i, or a distance to a bound, in those of x_i.
    in_row = residuals == slacks
    residuals[residuals * np.where(in_row, problem.s_unit, problem.x_unit) <= _NOISE] = 0.0
    slacks[slacks * problem.s_unit <= _NOISE] = 0.0
    if not _may_have_small_block(problem.M, residuals, slacks, in_row):
        return problem
    count, row_block, column_block = blocks(problem.M)
    block_residuals, block_slacks = np.zeros((2, count))
    np.maximum.at(block_residuals, np.where(in_row, row_block, column_block), residuals)
    np.maximum.at(block_slacks, row_block, slacks)
    sizes = np.where(block_residuals > 0, block_residuals, block_slacks)
    small = (sizes > _MIN_BLOCK) & (sizes < _SMALL_BLOCK)
    if not (small.any() and _BLOCK_SCALING.on):
        return problem
    units = np.exp2(np.round(np.log2(np.where(small, sizes, 1.0))))
    rows, columns = units[row_block], units[column_block]
    return replace(
        problem,
        q=np.clip(problem.q / rows, -1e150, 1e150),
        lb=problem.lb / columns,
        ub=problem.ub / columns,
        x_unit=problem.x_unit * columns,
        s_unit=problem.s_unit * rows,
        mu_unit=problem.mu_unit * float(np.median(rows * columns)),
    )


def _may_have_small_block(M: Matrix, residuals: Vector, slacks: Vector, in_row: Mask) -> bool:
    """A test that is cheaper than finding the blocks: a small datum may share a column with a large one."""
    small_residual = (residuals > 0) & (residuals < _SMALL_BLOCK)
    small_slack = (slacks > 0) & (slacks < _SMALL_BLOCK)
    if not (small_residual.any() or small_slack.any()):
        return False
    sizes = with_values(M, np.abs(M.data))
    beside_large = sizes @ (sizes.T @ (in_row & (residuals >= _SMALL_BLOCK)).astype(float)) > 0
    return bool((small_residual & ~in_row).any() or ((small_residual | small_slack) & ~beside_large).any())
