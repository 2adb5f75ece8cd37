"""The public workloads, with LUBM's and Sparqloscope's queries, give the answers that Oxigraph gave."""

import hashlib
import json

import pytest

from gramsim.adapters.sparql.language import Sparql
from gramsim.grammar_engine.compression.compress import compress
from gramsim.loaders.base.options import LoadOptions
from gramsim.loaders.load import load
from tests.adapters.sparql.support import ask
from tests.support.data import data_path, workload

CASES = workload("sparql") + workload("published-sparql")


def in_any_order(rows):
    return sorted(json.dumps([f"{cell:.9e}" if isinstance(cell, float) else cell for cell in row]) for row in rows)


@pytest.mark.filterwarnings("ignore::gramsim.grammar_engine.base.errors.GramsimWarning")
@pytest.mark.parametrize("data", sorted({case["data"] for case in CASES}))
def test_expected_answers(data):
    store = Sparql(compress(load(data_path(data), LoadOptions())))
    for case in (case for case in CASES if case["data"] == data):
        table = ask(store, case["query"])
        rows = [list(row.values()) for row in table.to_pylist()]
        assert table.column_names == case["columns"], case["name"]
        if "suite" in case and "rows" in case:
            assert in_any_order(rows) == in_any_order(case["rows"]), case["name"]
        elif "rows" in case:
            assert rows == case["rows"], case["name"]
        else:
            digest = hashlib.sha256("\n".join(sorted(map(json.dumps, rows))).encode()).hexdigest()
            assert (len(rows), digest) == (case["row_count"], case["sha256"]), case["name"]
