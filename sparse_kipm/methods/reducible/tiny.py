"""Forward substitution through blocks of a few variables, by principal pivoting in scalar arithmetic.

Each block depends on the one before, so there is nothing to vectorize, and a call of numpy would cost more
than the whole block does.
"""

import math

import numpy as np

from sparse_kipm.inputs.arrays import Indices, Vector
from sparse_kipm.presolve.scaling import Scaled

#: Murty's rule takes about one pivot for each variable, although it may take exponentially many.
_MAX_PIVOTS = 40
#: A sign is wrong if it is so by more than this share of the terms, or degenerate variables would cycle.
_ROUNDING = 1e-14
#: A pivot below this share of the column's largest entry means that the face is singular.
_SINGULAR = 1e-13

Floats = list[float]


def solve_tiny_blocks(problem: Scaled, x: Vector, variables: Indices, bounds: Indices) -> int:
    """Solve the blocks ``variables[bounds[k]:bounds[k + 1]]`` in turn, in place in x.

    Return how many were solved before the first one on which the pivoting failed.
    """
    rows, known = problem.M[variables], x.copy()
    known[variables] = 0.0
    q, own = (rows @ known + problem.q[variables]).tolist(), rows[:, variables]
    starts, columns, values = own.indptr.tolist(), own.indices.tolist(), own.data.tolist()
    lb, ub, found, solved = problem.lb[variables].tolist(), problem.ub[variables].tolist(), list[float](), 0
    for end in bounds[1:].tolist():
        first = len(found)
        block = [[0.0] * (end - first) for _ in range(first, end)]
        for i, row in enumerate(block, first):
            for entry in range(starts[i], starts[i + 1]):
                if (j := columns[entry]) < first:
                    q[i] += values[entry] * found[j]
                elif j < end:
                    row[j - first] = values[entry]
        if end - first == 1 and block[0][0] > 0:
            solution: Floats | None = [min(max(-q[first] / block[0][0], lb[first]), ub[first])]
        else:
            solution = _pivot(block, q[first:end], lb[first:end], ub[first:end])
        if solution is None or not math.isfinite(sum(solution)):
            break
        found += solution
        solved += 1
    x[variables[: len(found)]] = np.array(found)
    return solved


def _pivot(M: list[Floats], q: Floats, lb: Floats, ub: Floats) -> Floats | None:
    """Murty's least-index rule, which ends on a P-matrix. `held` has None for a variable with s = 0."""
    held = [
        low if low > -math.inf else high if high < math.inf else None
        for low, high in zip(lb, ub, strict=True)
    ]
    for _ in range(_MAX_PIVOTS):
        x = _solve_face(M, q, held)
        if x is None:
            return None
        for i, row in enumerate(M):
            terms = [entry * value for entry, value in zip(row, x, strict=True)]
            s, slack = sum(terms) + q[i], _ROUNDING * (sum(map(abs, terms)) + abs(q[i]))
            if held[i] is None:
                bound = min(max(x[i], lb[i]), ub[i])
                if abs(x[i] - bound) * max(map(abs, row)) > slack:
                    held[i] = bound
                    break
                x[i] = bound
            elif (s < -slack and x[i] < ub[i]) or (s > slack and x[i] > lb[i]):
                # A variable without a diagonal entry cannot bring its own s to zero, so it crosses the box.
                other = ub[i] if s < 0 else lb[i]
                held[i] = other if len(M) == 1 and math.isfinite(other) else None
                break
        else:
            return x
    return None


def _solve_face(M: list[Floats], q: Floats, held: list[float | None]) -> Floats | None:
    """Solve s = 0 for the variables that are not held, by Gauss-Jordan elimination with partial pivoting."""
    x = [value or 0.0 for value in held]
    free = [i for i, value in enumerate(held) if value is None]
    rows = [
        [*(M[i][j] for j in free), -q[i] - sum(entry * value for entry, value in zip(M[i], x, strict=True))]
        for i in free
    ]
    for k in range(len(free)):
        best = max(range(k, len(free)), key=lambda i: abs(rows[i][k]))
        rows[k], rows[best] = rows[best], rows[k]
        pivot = rows[k]
        if not abs(pivot[k]) > _SINGULAR * max(abs(M[i][free[k]]) for i in free):
            return None
        for i, row in enumerate(rows):
            if i != k and (factor := row[k] / pivot[k]):
                rows[i] = [a - factor * b for a, b in zip(row, pivot, strict=True)]
    for k, i in enumerate(free):
        x[i] = rows[k][-1] / rows[k][k]
    return x
