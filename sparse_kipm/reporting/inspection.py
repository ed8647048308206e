"""What can be told of a problem without solving it."""

import numpy as np

from kipm_backends.definiteness import is_positive_definite
from sparse_kipm.driver.linear import stages_ahead
from sparse_kipm.inputs.arrays import Matrix, Vector, largest, with_values
from sparse_kipm.newton.ledger import Ledger
from sparse_kipm.newton.structure import Pattern
from sparse_kipm.newton.system import NewtonSystem, Settings, Unaffordable
from sparse_kipm.presolve.scaling import Scaling
from sparse_kipm.problem import Problem

#: Beyond this many entries, monotonicity is not worth a factorization.
_FACTORIZED = 300_000


def describe(problem: Problem) -> dict[str, str | int | float]:
    """Size, structure, scaling, monotonicity and the choices of "auto", under readable keys."""
    M, lb, ub = problem.M, problem.lb, problem.ub
    lower, upper = np.isfinite(lb), np.isfinite(ub)
    facts: dict[str, str | int | float] = {
        "variables": problem.n,
        "nonzeros": int(np.count_nonzero(M.data)),
        "free": int((~lower & ~upper).sum()),
        "one_bound": int((lower != upper).sum()),
        "two_bounds": int((lower & upper & (lb < ub)).sum()),
        "fixed": int((lb == ub).sum()),
        "longest_row": int(np.diff(M.indptr).max(initial=0)),
        "M_magnitudes": _range(M.data),
        "q_magnitudes": _range(problem.q),
    }
    with np.errstate(all="ignore"):
        scaling = Scaling(M, lb < ub)
        if not scaling.M.shape[0]:
            return facts
        signs = Pattern(scaling.M).signs
        symmetry = "general" if signs is None else "symmetric" if np.ptp(signs) == 0 else "sign-symmetric"
        system = NewtonSystem(scaling.M, Settings(None, "reduced", None, Ledger("", "")))
        try:
            backend, structure, size = system.plan()
            factorized = f"{structure}, {size} x {size}"
        except Unaffordable as error:
            backend, factorized = "none", str(error)
        stages = stages_ahead(problem)
        main = stages.index("predictor-corrector") + 1 if stages else 0
        return facts | {
            "scaled_M_magnitudes": _range(scaling.M.data),
            "structure": symmetry + (", diagonally dominant" if scaling.traits.dominant else ""),
            "monotone": _monotonicity(scaling.M),
            "method": ", then ".join(stages[:main]),
            "after_a_stall": ", ".join(stages[main:]),
            "backend": backend,
            "formulation": "reduced",
            "factorized_matrix": factorized,
        }


def _range(values: Vector) -> str:
    sizes = np.abs(values[values != 0])
    return f"{sizes.min():.1e} to {sizes.max():.1e}" if len(sizes) else "all zero"


def _monotonicity(M: Matrix) -> str:
    """Of the variables that are not fixed, and up to rounding. D M D is monotone just if M is."""
    part = (M + M.T).tocsr()
    diagonal, slack = part.diagonal(), 1e-10 * largest(M.data)
    if (diagonal < -slack).any():
        return "no, and not P*(kappa): a diagonal entry is negative"
    if (with_values(part, np.abs(part.data)) @ np.ones(len(diagonal)) <= 2 * diagonal + slack).all():
        return "yes: M + M' is diagonally dominant"
    if part.nnz > _FACTORIZED:
        return "unknown: M + M' is not diagonally dominant, and too large to factorize for this"
    if is_positive_definite(part, shift=slack):
        return "yes: M + M' is positive semidefinite"
    return "no: M + M' is indefinite (M may still be P*(kappa))"
