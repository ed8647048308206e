"""The sentences in the message of a nonlinear solve. docs/nonlinear.md says what to do about each."""

from collections.abc import Iterable, Sequence

from sparse_kipm.errors import first_few
from sparse_kipm.result import Status

EVENTS = {
    Status.ITERATION_LIMIT: "Stopped at the iteration limit",
    Status.TIME_LIMIT: "Stopped at the time limit",
    Status.INTERRUPTED: "Interrupted",
    Status.STALLED: "Not solved",
}

FORGIVEN = (
    "That is above tol only by the last digits of the conditions' own terms, and a Newton step changes only "
    "the last digits of x."
)
ROUNDING = (
    "The terms of fun are so large that rounding leaves this, but the Jacobian is nearly singular, so x may "
    "be inaccurate. If the solution is not unique, raise tol just above the residual."
)
TINY_TERMS = (
    "The residual is within tol only because the terms of these conditions are tiny, as when prices collapse "
    "to zero or x runs off to infinity. Try another x0, or bound the variables."
)
NO_SOLUTION = "The model may have no solution. Check those conditions, or try another x0."
JACOBIAN_UNDEFINED = "jac is not finite at x or at any point tried near it. Check jac, or change x0."
JACOBIAN_AGREES = "The Jacobian agrees with finite differences there."
RESUME = "It can serve as x0 for another solve."
NO_PROGRESS = "The residual had stopped falling, so more effort may not help. Check those conditions."
COSTLY_DIFFERENCES = "Most of the time went to finite differences, which jac would save."


def raise_limit(status: Status) -> str:
    return f"Raise {'max_iter' if status is Status.ITERATION_LIMIT else 'time_limit'}."


def furthest(names: Sequence[str], values: Iterable[float]) -> str:
    return f"Furthest from holding: {_with_values(names, values)}."


def unbalanced(names: Sequence[str], values: Iterable[float]) -> str:
    """The sentence for conditions that were dropped with their fixed variables, and that fail."""
    return (
        f"A fixed variable drops its condition, and these fail here: {_with_values(names, values)}. If one "
        "belongs to the numeraire, the model is unbalanced: a payment is missing or counted twice."
    )


def undefined(names: Sequence[str]) -> str:
    return f"fun is not finite at x0 or at any point tried near it, in {first_few(names)}. Change x0."


def faded(names: Sequence[str]) -> str:
    return (
        f"The residual of {first_few(names)} is small only because a term has saturated or underflowed, as x "
        "ran off. The model may have no solution: check that those conditions can reach zero."
    )


def faded_start(names: Sequence[str]) -> str:
    return (
        f"At x0 a term of {first_few(names)} has saturated or underflowed, so s no longer responds to x. "
        "x0 may be a solution only by rounding."
    )


def poles(names: Sequence[str]) -> str:
    return (
        f"fun is infinite on the bound of {first_few(names)}, and the distance to it times s does not "
        "vanish. The model may have no solution: check the sign of those conditions."
    )


def single_precision(residual: float) -> str:
    return (
        f"fun computes in single precision, whose rounding leaves this. Compute in float64, or raise "
        f"tol above {residual:.0e}."
    )


def wrong_entry(entry: str, given: float, measured: float) -> str:
    return (
        f"The Jacobian disagrees with finite differences: its entry {entry} is {given:.4g}, where they give "
        f"{measured:.4g}."
    )


def wrong_signs(names: Sequence[str]) -> str:
    return (
        f"Check the sign of {first_few(names)}: a condition should rise with its own variable, like supply "
        "minus demand with a price, and there it falls."
    )


def empty_rows(names: Sequence[str]) -> str:
    return f"These conditions are empty, as they depend on no variable: {first_few(names)}."


def empty_columns(names: Sequence[str]) -> str:
    return f"No condition depends on the variable of {first_few(names)}."


def duplicates(pairs: Sequence[tuple[str, str]]) -> str:
    listed = first_few(pairs, lambda pair: f"{pair[1]} duplicates {pair[0]}")
    return f"Up to a factor and a constant, {listed}."


def _with_values(names: Sequence[str], values: Iterable[float]) -> str:
    return first_few(list(zip(names, values, strict=True)), lambda pair: f"{pair[0]} (s = {pair[1]:.2g})")
