"""The Pyomo plug-in. Importing this package registers ``SolverFactory("sparse_kipm")``."""

from contextlib import suppress

try:
    import pyomo.environ  # noqa: F401  (registers the components)
except ImportError as error:
    raise ImportError('the Pyomo plug-in needs Pyomo: pip install ".[pyomo]" in the checkout') from error

from pyomo.opt import SolverFactory

from sparse_kipm.interfaces.pyomo.answer import NAME
from sparse_kipm.interfaces.pyomo.plugin import Plugin

__all__: list[str] = []

_DESCRIPTION = "Complementarity problems, by sparse-kipm"

# Older releases of Pyomo have the second interface in another form. Its factory also registers in the first.
with suppress(ImportError):
    from pyomo.contrib.solver.common.factory import SolverFactory as _SecondFactory

    from sparse_kipm.interfaces.pyomo.contrib import Solver as _Solver

    _SecondFactory.register(NAME, doc=_DESCRIPTION)(_Solver)
SolverFactory.register(NAME, doc=_DESCRIPTION)(Plugin)
