"""Imports flow one way. Those inside functions count; those for type checking only do not."""

import ast
import graphlib
from collections import Counter
from pathlib import Path

ROOT = Path(__file__).parents[1]
FACTORIZERS = ("scipy.sparse.linalg", "scipy.linalg", "sksparse", "pypardiso", "pyamg", "mumps", "mpi4py")
#: Each part may import those in the lines before its own, and those in its own line.
LAYERS = [
    {"errors", "inputs", "options", "problem", "claims", "kernels"},
    {"result", "reporting.plot", "io", "modelling"},
    {"newton", "jacobians"},
    {"presolve", "theory"},
    {"reporting"},
    {"driver.record", "driver.limits", "driver.loop", "driver.conclusion", "driver.runtime"},
    {"methods.certificates.polishing", "driver.monitor", "driver.run"},
    {"methods.rescaling"},
    {"methods.active_set", "methods.paper", "sensitivity"},
    {"methods.interior"},
    {"methods.fallbacks", "methods.certificates"},
    {"methods"},
    {"driver", "reporting.inspection"},
    {"methods.nonlinear"},
    {"driver.nonlinear"},
    {"parametric"},
    {"solver", "mcp"},
    {"models", "interfaces", "qp"},
    {"cli", "__main__"},
]


def modules():
    for base, package in ((ROOT, "sparse_kipm"), (ROOT / "backends", "kipm_backends")):
        for path in (base / package).rglob("*.py"):
            yield ".".join(path.relative_to(base).with_suffix("").parts).removesuffix(".__init__"), path


MODULES = dict(modules())


def imported(node):
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        assert node.level == 0, "imports are absolute"
        for alias in node.names:
            full = f"{node.module}.{alias.name}"
            yield full if full in MODULES or full in FACTORIZERS else node.module
    elif not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
        for child in ast.iter_child_nodes(node):
            yield from imported(child)


IMPORTS = {name: set(imported(ast.parse(path.read_text("utf-8")))) for name, path in MODULES.items()}


def edges(source, targets):
    return [
        (a, b) for a, names in IMPORTS.items() if a.startswith(source) for b in names if b.startswith(targets)
    ]


def test_there_are_no_cycles():
    order = list(graphlib.TopologicalSorter(IMPORTS).static_order())
    assert order.index("sparse_kipm.newton.system") < order.index("sparse_kipm.solver")


def test_the_backends_know_nothing_of_the_solver():
    assert edges("sparse_kipm", "kipm_backends")
    assert edges("kipm_backends", "sparse_kipm") == []


def test_the_solver_imports_no_factorization_library():
    assert edges("kipm_backends", FACTORIZERS)
    assert edges("sparse_kipm", FACTORIZERS) == []


def test_layers():
    def layer(name):
        """The longest listed name that it starts with decides."""
        inner = name.removeprefix("sparse_kipm.") + "."
        return max((len(p), k) for k, parts in enumerate(LAYERS) for p in parts if inner.startswith(p + "."))[
            1
        ]

    assert [(a, b) for a, b in edges("sparse_kipm.", "sparse_kipm.") if layer(b) > layer(a)] == []


def test_no_folder_is_crowded():
    counts = Counter(path.parent for path in MODULES.values() if not path.name.startswith("__"))
    assert max(counts.values()) <= 13
