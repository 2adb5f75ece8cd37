"""The workloads, LDBC's and the POLE guide's queries, and LSQB's nine counts, on the real data sets."""

import re
from functools import cache

import pyarrow as pa
import pytest

from gramsim.adapters.cypher.language import Cypher
from gramsim.grammar_engine.compression.compress import compress
from gramsim.loaders.base.options import LoadOptions
from gramsim.loaders.load import load
from tests.support.answer_rows import digest, lines_of
from tests.support.cypher_rows import request
from tests.support.data import data_path, workload

# Each data set's row in the tables of QUERIES.md, and the queries that it has the files for.
LSQB = {
    "lsqb/sfexample": ("LSQB example", range(1, 10)),
    "lsqb/sf0.003": ("lsqb/sf0.003", range(1, 10)),
    "lsqb/sf0.1-persons-only": ("LSQB 0.1", (3, 6, 9)),
    "snb-sf0.1": ("../snb-sf0.1", range(1, 10)),
}


@pytest.fixture(scope="module")
def run():
    @cache
    def cypher(name):
        folder = data_path(name)
        source, options = ([], lsqb_options(folder)) if name.startswith("lsqb") else (folder, LoadOptions())
        return Cypher(compress(load(source, options)))

    return lambda name, text, params=None: pa.concat_tables(cypher(name).query(request(text, params, timeout=300)))


def lsqb_options(folder):
    """LSQB keeps labels and types in its file names, as in Person_isLocatedIn_City.csv."""
    nodes, relationships = [], []
    for path in sorted(folder.glob("*.csv")):
        name, *rest = path.stem.split("_")
        if rest:
            relationships.append(re.sub("(?=[A-Z])", "_", rest[0]).upper() + f"={path}")
        else:
            nodes.append(f"{name}{':Message' * (name in ('Post', 'Comment'))}={path}")
    return LoadOptions(nodes=nodes, relationships=relationships)


@pytest.mark.parametrize("case", workload("cypher"), ids=lambda case: case["name"])
def test_workload_gives_the_answer_of_neo4j(run, case):
    for text in filter(None, [case["query"], case.get("rewritten")]):
        table = run(case["data"], text, case["params"])
        rows = [list(row.values()) for row in table.to_pylist()]
        assert table.column_names == case["columns"]
        if "rows" in case:
            assert rows == case["rows"]
        else:
            assert (len(rows), digest(lines_of(rows))) == (case["row_count"], case["sha256"])


@pytest.mark.filterwarnings("ignore::gramsim.GramsimWarning")  # some name properties that the data lacks
@pytest.mark.parametrize("case", workload("published-cypher"), ids=lambda case: case["name"])
def test_published_query_gives_the_answer_of_neo4j(run, case):
    table = run(case["data"], case["query"], case["params"])
    unordered = case.get("unordered_lists", False)
    lines = lines_of(table.to_pylist(), unordered_lists=unordered)
    assert table.column_names == case["columns"]
    if "rows" in case:
        assert lines == lines_of(case["rows"], unordered_lists=unordered)
    else:
        assert (len(lines), digest(lines)) == (case["row_count"], case["sha256"])


@pytest.mark.parametrize(("name", "number"), [(name, number) for name in LSQB for number in LSQB[name][1]])
def test_lsqb_count(run, name, number):
    page = data_path("lsqb/QUERIES.md").read_text()
    counts = re.search(rf"^\| {re.escape(LSQB[name][0])} \|(.*)\|", page, re.MULTILINE)[1].split("|")
    text = re.search(rf"## Q{number}\s+```cypher(.*?)```", page, re.DOTALL)[1]
    assert run(name, text).to_pylist() == [{"count": int(counts[number - 1])}]
