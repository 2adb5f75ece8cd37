"""The W3C suites for the result formats, through the command line. Blank nodes may have any labels."""

import csv
import io
import re

import pyoxigraph as ox
import pytest

import gramsim
from tests.adapters.sparql.support import by_value, isomorphic, oxigraph_solutions
from tests.adapters.sparql.test_w3c import entries, path_of
from tests.support.data import data_path

TESTS = list(entries("Test", "w3c-sparql-more/*-res"))


def written(test, action, cli, tmp_path, format):
    gramsim.build(path_of(action["data"][0]), tmp_path / "data.gram").close()
    outcome = cli("query", tmp_path / "data.gram", f"@{path_of(action['query'][0])}", "--format", *format)
    assert outcome.status == 0
    return outcome.out


def read(text, format):
    result = ox.parse_query_results(text, format)
    return (
        bool(result) if isinstance(result, ox.QueryBoolean) else isomorphic(by_value(oxigraph_solutions(result)), True)
    )


@pytest.mark.parametrize(("name", "test", "action"), TESTS)
def test_format(name, test, action, cli, tmp_path):
    expected = path_of(test["result"][0])
    if expected.suffix == ".csv":
        texts = written(test, action, cli, tmp_path, ["sparql-csv", "--raw"]), expected.read_text()
        ours, theirs = (list(csv.reader(io.StringIO(re.sub(r"_:\w+", "_:", text)))) for text in texts)
        assert ours == theirs
    else:
        name, format = {".tsv": ("tsv", ox.QueryResultsFormat.TSV), ".srj": ("json", ox.QueryResultsFormat.JSON)}[
            expected.suffix
        ]
        assert read(written(test, action, cli, tmp_path, [f"sparql-{name}"]), format) == read(
            expected.read_bytes(), format
        )


def test_the_suites_are_whole():
    data_path("w3c-sparql-more")
    assert len(TESTS) == 10
