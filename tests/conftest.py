import os
import signal
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from hypothesis.internal.conjecture import providers

from cytobayes.inference.engines import CmdStan, EngineError

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck), max_examples=50
)
settings.load_profile("seeded")
# Hypothesis also draws literals from whichever modules are loaded, so its examples would depend on the order of tests.
providers._get_local_constants = lambda: providers._local_constants

# A shell that starts the tests in the background has them ignore Ctrl-C, which some of them send.
signal.signal(signal.SIGINT, signal.default_int_handler)

ROOT = Path(__file__).parents[1]


def need(available, reason):
    """Skip for want of something optional; in CI, where everything is installed, fail."""
    if not available:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)


@pytest.fixture(scope="session")
def data():
    """The folder of real cytometer files."""
    folder = ROOT.parent / "shared" / "data"
    need(folder.is_dir(), "the real files in ../shared/data are absent")
    return folder


@pytest.fixture(scope="session")
def cmdstan():
    """The name of the CmdStan engine, where it can run."""
    if os.environ.get("CYTOBAYES_TEST_WITHOUT_CMDSTAN"):
        pytest.skip("this environment is meant to have no CmdStan")
    try:
        CmdStan().version()
    except EngineError as error:
        need(False, str(error))
    return "cmdstan"
