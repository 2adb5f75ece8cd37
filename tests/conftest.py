import os

import pytest
from hypothesis import HealthCheck, settings

pytest_plugins = [
    "tests.support.command_fixtures",
    "tests.support.file_fixtures",
    "tests.support.neo4j_fixtures",
    "tests.support.not_run",
    "tests.support.tck_list",
]

# The first example of a test may compile kernels, so no example has a deadline.
settings.register_profile("quick", max_examples=60, deadline=None, derandomize=True, suppress_health_check=HealthCheck)
settings.register_profile("thorough", settings.get_profile("quick"), max_examples=2000, derandomize=False)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))


def pytest_addoption(parser):
    parser.addoption("--update-tck", action="store_true", help="rewrite the list of TCK scenarios that are refused")


@pytest.fixture(scope="session", autouse=True)
def private_state_folder(tmp_path_factory):
    """Keeps what the product remembers between runs out of the user's home."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_STATE_HOME", str(tmp_path_factory.mktemp("state")))
        yield
