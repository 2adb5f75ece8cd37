"""Finds the public data sets and their workloads, which are not part of the project."""

import json
import os
from pathlib import Path

import pytest

DATA = Path(os.environ.get("GRAMSIM_DATA", Path(__file__).parents[3] / "shared" / "data")).resolve()


def data_path(name):
    """The path of a data set. Skips the test where it is absent."""
    if not (DATA / name).exists():
        pytest.skip(f"{name} is not in {DATA}; set GRAMSIM_DATA to the folder of public data sets")
    return DATA / name


def workload(language):
    """The queries with expected answers for `cypher` or `sparql`; none where the file is absent."""
    path = DATA.parent / "workloads" / f"{language}.json"
    return json.loads(path.read_text()) if path.exists() else []
