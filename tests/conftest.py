import logging
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from hypothesis.internal.conjecture import providers

# Seeded, and without deadlines: the first example may have to compile a kernel.
settings.register_profile(
    "seeded", derandomize=True, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
# It would also draw the literals of whichever modules the tests before had imported.
providers._get_local_constants = lambda: providers._local_constants


@pytest.fixture(scope="session")
def shared():
    """The folder of public data that may lie beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "data").is_dir():
        pytest.skip("the public data is not beside the checkout, in ../shared")
    return folder


@pytest.fixture(scope="session")
def ray_cluster():
    """The value for `ray=` that runs on one private cluster, which all tests share."""
    from distsep.runtime.backends import connect

    with connect("local"):
        yield "local"


@pytest.fixture
def ample_grace(monkeypatch):
    """A stopped run may take its time, so that what it returns is the same on a slow machine."""
    monkeypatch.setattr("distsep.runtime.stops._LIMIT_SECONDS", 600.0)
    monkeypatch.setattr("distsep.runtime.stops._SIGNAL_SECONDS", 600.0)


@pytest.fixture(autouse=True)
def no_compiling_notice(monkeypatch):
    """The notice comes once in a process, by the clock, so it could land in any test's output."""
    monkeypatch.setattr(logging.getLogger("distsep.kernels"), "disabled", True)
