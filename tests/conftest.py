import os

import pytest
from hypothesis import HealthCheck, settings

import sparse_kipm.solver  # noqa: F401  It declares the switches, so that each test also runs alone.
from kipm_backends import registry

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture
def need():
    """need(name) skips the test where that backend is missing, and fails it in CI."""

    def check(name):
        try:
            registry.load(name).version()
        except ImportError as error:
            (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed: {error}")
        return name

    return check


@pytest.fixture(params=["superlu", "cholmod", "pardiso"])
def backend(request, need):
    """The name of each direct backend that runs in one process."""
    return need(request.param)
