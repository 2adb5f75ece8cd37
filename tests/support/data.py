"""Finds the public data sets and their workloads, which are not part of the project.

Without the data folder, a test that needs it is skipped. With the folder, a missing set is a failure, unless
`make data` has noted that it cannot fetch that set.
"""

import json

import pytest

from tests.support.public_sets import DATA, LEFT_OUT

MISSING = "needs public data: "


def data_path(name):
    """The path of a data set, or of something in one."""
    if (DATA / name).exists():
        return DATA / name
    left_out = (DATA / LEFT_OUT).read_text().split() if (DATA / LEFT_OUT).exists() else []
    if not DATA.exists() or any(f"{name}/".startswith(f"{entry}/") for entry in left_out):
        pytest.skip(MISSING + name.removeprefix("../"))
    return pytest.fail(f"{name} is missing from {DATA}; `make data` fetches the public sets", pytrace=False)


def workload(name):
    """The queries and expected answers in a file such as `cypher` or `published-sparql`.

    There are none where the file is absent; tests/test_data.py then skips or fails.
    """
    path = DATA.parent / "workloads" / f"{name}.json"
    return json.loads(path.read_text()) if path.exists() else []
