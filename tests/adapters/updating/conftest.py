import warnings

import pytest

from gramsim import GramsimWarning


@pytest.fixture(autouse=True)
def quiet():
    """Most of these changes lose much of a tiny graph. The tests of warnings catch theirs."""
    with warnings.catch_warnings(action="ignore", category=GramsimWarning):
        yield
