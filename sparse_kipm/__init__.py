"""A solver for large sparse complementarity problems, linear and nonlinear.

Find ``lb <= x <= ub`` such that, with ``s = Mx + q`` or ``s = fun(x)``, ``s_i >= 0`` where ``x_i = lb_i``,
``s_i <= 0`` where ``x_i = ub_i``, and ``s_i = 0`` in between.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.3.0"

__all__ = [
    "BackendUnavailable",
    "InputError",
    "Iteration",
    "NonlinearProblem",
    "Problem",
    "Result",
    "Solver",
    "Status",
    "kernels",
    "models",
    "read",
    "solve",
    "solve_mcp",
    "solve_qp",
    "theory",
    "write",
]

if TYPE_CHECKING:
    from sparse_kipm import kernels, models, theory
    from sparse_kipm.errors import BackendUnavailable, InputError
    from sparse_kipm.io import read, write
    from sparse_kipm.mcp import solve_mcp
    from sparse_kipm.parametric.problem import NonlinearProblem
    from sparse_kipm.problem import Problem
    from sparse_kipm.qp.program import solve_qp
    from sparse_kipm.result import Iteration, Result, Status
    from sparse_kipm.solver import Solver, solve
else:
    # Names load on first use, so that `sparse-kipm --help` imports neither numpy nor SciPy.
    _HOMES = {
        "BackendUnavailable": "errors",
        "InputError": "errors",
        "Iteration": "result",
        "NonlinearProblem": "parametric.problem",
        "Problem": "problem",
        "Result": "result",
        "Solver": "solver",
        "Status": "result",
        "read": "io",
        "solve": "solver",
        "solve_mcp": "mcp",
        "solve_qp": "qp.program",
        "write": "io",
    }

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        if name not in _HOMES:
            return import_module(f"{__name__}.{name}")
        value = globals()[name] = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
        return value

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
