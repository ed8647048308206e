"""The message of a result."""

import numpy as np

from kipm_backends import TooLargeError
from sparse_kipm.errors import first_few
from sparse_kipm.inputs.arrays import Mask, Vector, with_values
from sparse_kipm.problem import Problem
from sparse_kipm.result import Status

_UNSOLVED = {
    Status.ITERATION_LIMIT: ("Stopped at the iteration limit", "Raise max_iter."),
    Status.TIME_LIMIT: ("Stopped at the time limit", "Raise time_limit, or try a faster backend."),
    Status.INTERRUPTED: ("Interrupted", "It can serve as x0 for another solve."),
    Status.STALLED: (
        "No solution and no proof of infeasibility was found",
        "If M is not P*(kappa), try another x0; otherwise check the model's units, try another backend "
        "or loosen tol.",
    ),
}

LESS_MEMORY = (
    " Try formulation='reduced', a backend with less fill (pardiso or cholmod), 'krylov' for a "
    "well-conditioned network, 'amg' for a diffusion problem, or 'mumps' on several machines."
)
OVERFLOW = "The data lead to numbers beyond double precision. Change the model's units."
ROUNDING = (
    "x is right up to the rounding in Mx + q, but no exact solution was found next to it: M is nearly "
    "singular there, or some conditions miss each other in their last digits. Loosen tol."
)


def message(
    problem: Problem,
    status: Status,
    method: str,
    residual: float,
    proof: Vector | None,
    notes: list[str],
    cause: str,
) -> str:
    """What happened and, if there is no answer, what to try. A known `cause` replaces the general advice."""
    if status is Status.SOLVED:
        return " ".join([solved(method, residual), *notes])
    if proof is not None:
        conflict = f"No point of the box meets these conditions together: {_weightiest(problem, proof)}."
        return " ".join(["Infeasible.", conflict, *notes])
    event, advice = _UNSOLVED[status]
    if cause:
        event, advice = "Not solved", cause
    return " ".join([f"{event}; x is the best point seen, with residual {residual:.1e}.", *notes, advice])


def solved(method: str, residual: float) -> str:
    how = "without a step" if method in ("auto", "start") else f"by {method}"
    return f"Solved {how}, with residual {residual:.1e}."


def far_limit(problem: Problem, limits: Mask, proof: Vector) -> str:
    """`limits` marks lower bounds, upper bounds and entries of q, without which `proof` holds."""
    kind, i = (int(index[0]) for index in np.nonzero(limits))
    name, values = (("lb", problem.lb), ("ub", problem.ub), ("q", problem.q))[kind]
    # A bound that the problem does not have stems from a row with a single entry.
    label = problem.names[i] if problem.names else i
    limit = f"{name}[{label}] = {values[i]:g}" if np.isfinite(values[i]) else f"the limit on x[{label}]"
    return (
        f"There is no solution without limits that lie far beyond the other data, such as {limit}. If they "
        f"stand for no limit, the model is infeasible, because of {_weightiest(problem, proof)}."
    )


def unsuitable(error: Exception) -> str:
    return f"The backend gave up, because {error}. Use a direct backend."


def unaffordable(error: Exception, earlier: str) -> str:
    text = f"{error}; before that, {earlier}." if earlier else f"{error}."
    return text[0].upper() + text[1:]


def out_of_memory(error: MemoryError) -> str:
    if isinstance(error, TooLargeError):
        return f"The factors are too large for this backend ({error}). pardiso and cholmod count in 64 bits."
    return f"Memory ran out ({str(error) or 'no detail'}).{LESS_MEMORY}"


def _weightiest(problem: Problem, proof: Vector) -> str:
    """Weights are taken with the size of each row, so that they do not depend on its units."""
    sizes = with_values(problem.M, np.abs(problem.M.data)) @ np.ones(problem.n)
    weights = np.abs(proof) * np.where(sizes > 0, sizes, np.abs(problem.q))
    weights /= weights.max() or 1.0
    order = np.argsort(-weights, kind="stable")[: max(1, np.count_nonzero(weights > 1e-6))]
    names = problem.names
    return first_few(
        order.tolist(), lambda i: f"{names[i] if names else f'row {i}'} (weight {weights[i]:.2g})"
    )
