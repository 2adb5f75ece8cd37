import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import duckdb
import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gramsim.grammar_engine.base.errors import StoreError
from gramsim.grammar_engine.compression.compress import compress
from gramsim.grammar_engine.graph.plain import Ids
from gramsim.grammar_engine.store import encoding, grammar_tables, property_tables, shards
from gramsim.grammar_engine.store.files import ShardFiles
from gramsim.grammar_engine.store.open import open_store
from gramsim.grammar_engine.store.verify import verify_store
from gramsim.grammar_engine.store.write import write_store
from tests.grammar_engine.store.samples import KEPT, STORES, every_kind
from tests.support.graphs import describe, make_graph, random_graph
from tests.support.stores import write_sharded


def assert_round_trip(graph, path):
    write_store(compress(graph), path)
    verify_store(path)
    assert describe(open_store(path).graph.expand()) == describe(graph)


def contents(path):
    return {file.name: file.read_bytes() for file in path.iterdir()}


@pytest.mark.parametrize("graph", [make_graph({}), make_graph({1: []}), every_kind()], ids=["empty", "one", "kinds"])
def test_edge_cases_come_back(graph, tmp_path):
    assert_round_trip(graph, tmp_path / "store")


@given(seed=st.integers(0, 10**6), shard_count=st.sampled_from([0, 0, 1, 3]))
def test_random_graphs_come_back(tmp_path_factory, seed, shard_count):
    graph, path = random_graph(seed), tmp_path_factory.mktemp("random") / "store"
    write_sharded(graph, path, shard_count, seed) if shard_count else write_store(compress(graph), path)
    verify_store(path)
    assert describe(open_store(path).graph.expand()) == describe(graph)


@pytest.mark.parametrize(
    "values",
    [
        pa.array([0, -(2**63), 2**63 - 1, *range(1, 8)]),
        pa.array(["0", "-0", "00", "+1", "1\n", "-5", "9" * 18, "9" * 19, "", "١", *map(str, range(1, 20))]),
        pa.array([f"https://example.org/{i * 7919 % 3001:08x}" for i in range(3001)]),
    ],
    ids=["integers", "nearly decimal", "smaller when sorted"],
)
def test_ids_stay_as_they_are_also_where_properties_repeat_them(values, tmp_path):
    def properties(i, name):
        return {"text": str(name) if i % 5 else "other", "number": i if isinstance(name, str) else name}

    graph = make_graph({i: ([], properties(i, name)) for i, name in enumerate(values.to_pylist())})
    values = values.cast(pa.large_string()) if values.type == pa.string() else values
    assert_round_trip(replace(graph, ids=Ids(values, ("",), graph.ids.space)), tmp_path / "store")


@pytest.mark.parametrize("style", list(encoding._STYLES))
def test_every_encoding_of_every_kind_reads_back_here_and_in_duckdb(style, tmp_path, monkeypatch):
    def rows(path):
        tables = sorted({file.name.split("-")[0] for file in path.glob("*.parquet")})
        return repr([sorted(map(repr, duckdb.sql(f"FROM '{path}/{table}-*.parquet'").fetchall())) for table in tables])

    write_store(compress(every_kind()), tmp_path / "plain")
    for module in (encoding, grammar_tables, property_tables):
        monkeypatch.setattr(module, "best_style", lambda values: style)
        monkeypatch.setattr(module, "ROW_GROUP", 7)
    assert_round_trip(every_kind(), tmp_path / "styled")
    assert rows(tmp_path / "styled") == rows(tmp_path / "plain")


def test_duckdb_expands_the_runs_to_the_edges(tmp_path):
    graph = random_graph(3, max_copies=900, max_extra_edges=900)
    write_store(compress(graph), tmp_path)
    edges = duckdb.sql(f"""
        WITH ids AS (SELECT node, coalesce(text, number::VARCHAR) AS id FROM '{tmp_path}/ids-*.parquet'),
        steps AS (SELECT *, unnest(range(length)) AS i FROM '{tmp_path}/runs-*.parquet')
        SELECT s.id, name, t.id FROM steps JOIN '{tmp_path}/types-*.parquet' USING (type)
        JOIN ids s ON s.node = source + i * (shape IN (1, 2))::INT
        JOIN ids t ON t.node = target + i * (shape IN (1, 3))::INT""").fetchall()
    assert sorted(edges) == sorted((s[1], name, t[1]) for s, name, t, _ in describe(graph)[1].elements())


@pytest.mark.parametrize("name", KEPT)
def test_stores_of_format_version_1_still_open(name):
    assert verify_store(STORES / name)["format_version"] == 1
    graph = open_store(STORES / name).graph
    assert describe(graph.expand()) == describe(KEPT[name]())
    assert graph.metadata == KEPT[name]().metadata


def test_the_same_graph_gives_the_same_bytes(tmp_path):
    write_store(compress(random_graph(1)), tmp_path / "second")
    for name in ("first", "second"):
        write_store(compress(random_graph(3, 300, 900)), tmp_path / name)
    assert contents(tmp_path / "first") == contents(tmp_path / "second")
    assert open_store(tmp_path / "first").file_sizes == {n: len(d) for n, d in contents(tmp_path / "first").items()}


def test_a_thousand_keys_take_few_files(tmp_path):
    assert_round_trip(make_graph({i: ([], {f"key {10 * i + k}": k for k in range(10)}) for i in range(100)}), tmp_path)
    assert len(list(tmp_path.iterdir())) < 12


def test_a_property_is_read_on_first_use_and_once_among_threads(monkeypatch):
    store, reads, read = open_store(STORES / "v1-properties"), [], ShardFiles.read
    monkeypatch.setattr(ShardFiles, "read", lambda self, file, *more: reads.append(file) or read(self, file, *more))
    assert "rank" in store.graph.node_properties and not reads
    with ThreadPoolExecutor(8) as pool:
        found = list(pool.map(store.graph.node_properties.get, ["rank"] * 8))
    assert all(each is found[0] for each in found)
    assert [file["table"] for file in reads if file["table"] != "ids"] == ["node_integer"]
    store.close()
    assert np.array_equal(found[0].parts[0].owners, range(store.graph.node_count))
    with pytest.raises(StoreError, match="was closed"):
        store.graph.edge_properties["mixed"]


def test_reading_needs_no_slow_import():
    program = """if True:
        import json, sys
        from gramsim.grammar_engine.store.open import open_store
        graph = open_store(sys.argv[1]).graph
        graph.ids, dict(graph.node_properties)
        print(json.dumps(list(sys.modules)))"""
    modules = json.loads(subprocess.check_output([sys.executable, "-c", program, STORES / "v1-properties"]))
    assert not {"pandas", "pyarrow.compute", "pyarrow.dataset"} & set(modules)


def test_shards_that_do_not_fit_in_memory_point_to_spark(monkeypatch):
    monkeypatch.setattr(shards, "memory_allowance", lambda: 100)
    with pytest.raises(StoreError, match="does not fit.*--spark"):
        open_store(STORES / "v1-sharded")


def test_the_ids_of_edges_are_kept_where_the_source_has_them(tmp_path):
    graph = open_store(STORES / "v1-properties").graph
    assert graph.edge_ids is None
    edge_ids = 2**40 - 7 * np.arange(graph.edge_count)
    write_store(replace(graph, read_edge_ids=lambda: edge_ids), tmp_path / "store")
    verify_store(tmp_path / "store")
    assert open_store(tmp_path / "store").graph.expand().edge_ids.tolist() == edge_ids.tolist()
