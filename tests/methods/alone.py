"""Run one method with nothing before or after it."""

from unittest.mock import patch

import sparse_kipm as sk
from sparse_kipm.driver import plans
from sparse_kipm.driver.attempt import LinearAttempt
from sparse_kipm.driver.loop import Stage, always


def solve_by(method, *data, **options):
    """The result of a solve in which every plan is the presolve and `method(run)`."""
    plan = (
        Stage("presolve", always, LinearAttempt.presolve, optional=False),
        Stage("alone", always, lambda attempt: method(attempt.run), optional=False),
    )
    with patch.multiple(plans, AUTO=plan, INTERIOR=plan, PAPER=plan, REFINEMENT=plan, CORRECTION=plan):
        return sk.solve(*data, **options)
