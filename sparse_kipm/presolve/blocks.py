"""Units of their own for the independent blocks of a linear program.

Its quantities meet only in the constraints, and its prices only in the conditions on costs. So each kind
can change its unit while M stays as it is, and scaling M does nothing to bring the two together.
"""

from dataclasses import replace

import numpy as np

from sparse_kipm.claims.solution import violation
from sparse_kipm.claims.units import at_origin, blocks
from sparse_kipm.presolve.scaling import Scaled

#: A block is enlarged if its size is between these, where the whole problem's is about 1...
_LEAST, _SMALL = 1e-100, 1e-3
#: ...unless it is below this in the user's units. That may be noise, which must not become a contradiction.
_NOISE = 1e-8


def levelled(problem: Scaled) -> Scaled:
    """A `normalized` problem, with each small block brought to about 1 too.

    A block's size is its residual at the origin or, where it has none, its largest s.
    """
    if not problem.n or problem.M.diagonal().any() or not problem.representable:
        return problem
    s = at_origin(problem)
    missed, forces = np.abs(violation(problem, problem.origin, s)), np.abs(s)
    in_s = missed == forces
    missed[missed * np.where(in_s, problem.s_unit, problem.x_unit) <= _NOISE] = 0.0
    forces[forces * problem.s_unit <= _NOISE] = 0.0
    count, row_block, column_block = blocks(problem.M)
    residuals, slacks = np.zeros((2, count))
    np.maximum.at(residuals, np.where(in_s, row_block, column_block), missed)
    np.maximum.at(slacks, row_block, forces)
    sizes = np.where(residuals > 0, residuals, slacks)
    units = np.exp2(np.round(np.log2(np.where((sizes > _LEAST) & (sizes < _SMALL), sizes, 1.0))))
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
