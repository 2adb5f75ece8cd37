"""The queries in cases.toml."""

import tomllib
from pathlib import Path

import pytest

from gramsim.grammar_engine.base.errors import QueryError
from tests.adapters.sparql.support import ask, plain, store_of

FILE = tomllib.loads(Path(__file__).with_name("cases.toml").read_text())


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    return store_of(tmp_path_factory.mktemp("cases"), FILE["data"])


@pytest.mark.parametrize("case", FILE["cases"].values(), ids=FILE["cases"])
def test_case(case, store):
    if "error" in case:
        with pytest.raises(QueryError) as caught:
            ask(store, case["query"])
        assert type(caught.value).__name__ == case["error"]
        assert case["says"] in str(caught.value)
    elif "count" in case:
        assert ask(store, case["query"]).num_rows == case["count"]
    else:
        assert [["-" if cell is None else cell for cell in row] for row in plain(store, case["query"])] == case["rows"]
