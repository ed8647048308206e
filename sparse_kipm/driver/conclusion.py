"""How a solve ends, linear or nonlinear: the status that an exception stands for, and the result."""

from collections.abc import Callable

from sparse_kipm.claims.solution import Measurement
from sparse_kipm.driver.record import Record, Stop
from sparse_kipm.inputs.arrays import Vector
from sparse_kipm.newton.system import Unaffordable, Unsuitable
from sparse_kipm.problem import Problem
from sparse_kipm.reporting import messages
from sparse_kipm.result import Result, Status


def status_after(
    work: Callable[[], None],
    record: Record,
    release: Callable[[], None],
    in_user_code: Callable[[], bool] = lambda: False,
) -> Status:
    """Do the work, and return the status for the case that it has made no claim.

    `release` frees the factors, which an interruption may have left half made. A `MemoryError` reaches the
    caller if `in_user_code` says that the user's own function raised it.
    """
    try:
        work()
    except Stop as stop:
        return stop.status
    except KeyboardInterrupt:
        release()
        return Status.INTERRUPTED
    except Unaffordable as error:
        if error.by_time:
            record.note(messages.unaffordable(error, error.earlier))
            return Status.TIME_LIMIT
        record.explain(messages.unaffordable(error, error.earlier) + messages.LESS_MEMORY)
    except Unsuitable as error:
        record.explain(messages.unsuitable(error))
    except MemoryError as error:
        if in_user_code():
            raise
        release()
        record.explain(messages.out_of_memory(error))
    return Status.STALLED


def build_result(
    problem: Problem, point: Measurement, proof: Vector | None, method: str, record: Record, unsolved: Status
) -> Result:
    """The status is `unsolved` unless the point has passed or there is a proof of infeasibility."""
    status = Status.SOLVED if point.passed else unsolved if proof is None else Status.INFEASIBLE
    cause, ledger = record.cause if status is Status.STALLED else "", record.ledger
    return Result(
        status=status,
        message=messages.message(problem, status, method, point.residual, proof, record.notes, cause),
        residual=point.residual,
        x=point.x,
        s=point.s,
        certificate=proof,
        iterations=len(record.history),
        outer_iterations=record.outer_iterations,
        factorizations=ledger.factorizations,
        method="start" if method == "auto" else method,  # No method had begun when x was found.
        backend=ledger.backend,
        formulation=ledger.formulation,
        kappa_lower_bound=record.kappa_lower_bound,
        history=tuple(record.history),
        timings=ledger.timings(),
        names=problem.names,
    )
