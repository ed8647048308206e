import itertools

import pytest

from benchmarks import workloads
from kipm_backends import registry

BACKENDS = ("superlu", "cholmod:cvxopt", "cholmod:scikit-sparse", "pardiso")
FLAGS = {
    "family": ("all", workloads.KINDS),
    "size": ("usual", ("tiny", "usual", "large")),
    "backend": ("auto", [name for name in BACKENDS if registry.installed(name)]),
    "formulation": ("reduced", ("reduced", "block")),
}
SPLIT = ("assembly", "factorization", "solves", "step", "check")
splits = {}


def pytest_addoption(parser):
    for flag, (default, every) in FLAGS.items():
        parser.addoption(f"--{flag}", default=default, help=f"names with commas, or all: {', '.join(every)}")


def pytest_generate_tests(metafunc):
    for flag, (_, every) in FLAGS.items():
        if flag in metafunc.fixturenames:
            names = metafunc.config.getoption(flag)
            metafunc.parametrize(flag, every if names == "all" else names.split(","))


@pytest.fixture
def problem(family, size):
    return workloads.family(family, size).problem


@pytest.fixture
def report(benchmark, request):
    """Keep the split of the time with the saved run, and print it at the end."""

    def keep(timings, count, **facts):
        milliseconds = {f"{kind}_ms": round(1e3 * timings[kind] / count, 3) for kind in SPLIT}
        benchmark.extra_info.update(milliseconds, **facts)
        splits[request.node.name] = benchmark.extra_info

    return keep


def pytest_terminal_summary(terminalreporter):
    for _, group in itertools.groupby(sorted(splits), key=lambda name: name.split("[")[0]):
        names = list(group)
        width = max(map(len, names))
        terminalreporter.write_line(" " * width + "".join(f"{key:>18}" for key in splits[names[0]]))
        for name in names:
            terminalreporter.write_line(
                f"{name:{width}}" + "".join(f"{v:>18}" for v in splits[name].values())
            )
