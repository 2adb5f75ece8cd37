"""On a real Spark. The first two tests always run; GRAMSIM_TEST_SPARK=all runs the others too."""

import gzip
import json
import os
import shlex
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import date, datetime
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import gramsim
from gramsim.grammar_engine.base.errors import GramsimWarning, SourceError, StoreError, UsageError, WriteError
from gramsim.grammar_engine.store.open import open_store, read_manifest
from tests.adapters.spark.comparing import PATTERNS, SEMANTICS, assert_same_match, bag_of, tables_of
from tests.support.data import data_path, workload
from tests.support.graphs import describe, random_graph

proof = pytest.mark.skipif(os.environ.get("GRAMSIM_TEST_SPARK") != "all", reason="set GRAMSIM_TEST_SPARK=all")
any_shards = pytest.mark.parametrize("shards", [1, 2, 7])


def graph_in(store):
    return describe(open_store(store).graph.expand())


def write_tables(folder, nodes, edges):
    folder.mkdir()
    pq.write_table(nodes, folder / "nodes.parquet")
    pq.write_table(edges, folder / "edges.parquet")
    return folder


def test_build_and_match_across_two_shards(spark, tmp_path):
    source = write_tables(tmp_path / "source", *tables_of(random_graph(3, 40, 80)))
    single = gramsim.build(source, tmp_path / "single")
    sharded = gramsim.build(source, tmp_path / "sharded", spark=spark, shards=2)
    manifest = read_manifest(tmp_path / "sharded")
    assert sum(shard["nodes"] for shard in manifest["shards"]) > manifest["nodes"]  # some edges cross
    assert graph_in(tmp_path / "sharded") == graph_in(tmp_path / "single")
    matches = sharded.match(PATTERNS[0], semantics="dual")
    expected = single.match(PATTERNS[0], semantics="dual")
    assert expected and matches.counts == expected.counts
    assert bag_of(matches.to_dataframe("c", ["n"]).drop("_space").toArrow()) == bag_of(expected.nodes("c", ["n"]))


def test_partitioning_sends_no_table_through_the_driver(spark, capsys):
    from gramsim.adapters.spark.partition import routed, with_shards

    nodes = spark.range(9).selectExpr("'' AS space", "string(id) AS id", "array('A') AS labels")
    edges = nodes.selectExpr("space", "id", "space AS target_space", "reverse(id) AS target")
    routed(edges, with_shards(nodes, edges, 2, lambda frame: frame)).explain()
    plan = capsys.readouterr().out
    assert "SortMergeJoin" in plan and "Broadcast" not in plan


@proof
@any_shards
def test_random_graphs_from_dataframes(spark, tmp_path, shards):
    tables = tables_of(random_graph(shards, 60, 200))
    single = gramsim.build(list(tables), tmp_path / "single")
    sharded = gramsim.build([spark.createDataFrame(one) for one in tables], tmp_path / "s", spark=spark, shards=shards)
    gramsim.verify(tmp_path / "s")
    assert graph_in(tmp_path / "s") == graph_in(tmp_path / "single")
    for number, text in enumerate(PATTERNS):
        assert_same_match(sharded, single, text, SEMANTICS[(number + shards) % 3])
    query = "MATCH (a:A)-[:R]->(b) OPTIONAL MATCH (b)-[:T]->(c) RETURN a.n, count(c)"
    assert bag_of(sharded.query(query)) == bag_of(single.query(query))


@pytest.fixture(scope="module")
def real(tmp_path_factory):
    """For a public data set: its store from one machine, and the source for Spark."""
    folder, made = tmp_path_factory.mktemp("real"), {}

    def prepared(name):
        if name not in made:
            made[name] = gramsim.build(data_path(name), folder / name)
            if name.startswith("snb"):
                made[name].export(folder / "tables", "parquet")
        return made[name], folder / "tables" if name.startswith("snb") else data_path(name)

    return prepared


@proof
@any_shards
@pytest.mark.parametrize(("name", "language"), [("snb-sf0.1", "cypher"), ("rdf-wordnet", "sparql")])
def test_real_graphs(spark, real, tmp_path, name, language, shards):
    single, source = real(name)
    sharded = gramsim.build(source, tmp_path / "store", spark=spark, shards=shards)
    joined = gramsim.open(tmp_path / "store")
    assert (joined.info().nodes, joined.info().edges) == (single.info().nodes, single.info().edges)
    cases = [case for case in workload(language) if case["data"] == name and case["kind"] in ("sets", "cyclic")]
    for case in cases:
        assert [list(row.values()) for row in joined.query(case["query"], case.get("params")).to_pylist()] == case[
            "rows"
        ]
    for case in (cases[0], cases[-1]):
        rows = sharded.query(case["query"], case.get("params")).to_pylist()
        assert [list(row.values()) for row in rows] == case["rows"]
    for case, semantics in zip(cases, ("simulation", "dual"), strict=False):
        assert assert_same_match(sharded, single, case["query"].split(" WITH ")[0], semantics, case.get("params"))


def executors_of(spark):
    """The process ids of this session's executors, which are children of its own JVM."""
    tasks = Path(f"/proc/{spark.sparkContext._gateway.proc.pid}/task")
    children = [int(child) for task in tasks.iterdir() for child in (task / "children").read_text().split()]
    return [
        child for child in children if b"CoarseGrainedExecutorBackend" in Path(f"/proc/{child}/cmdline").read_bytes()
    ]


def with_an_executor_killed(spark, work, is_due):
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(work)
        while not is_due():
            assert not running.done(), running.result()
            time.sleep(0.02)
        os.kill(executors_of(spark)[0], signal.SIGKILL)
        assert not running.done()
        return running.result()


@proof
def test_a_killed_executor_changes_no_answer(spark, tmp_path):
    source, store = write_tables(tmp_path / "source", *tables_of(random_graph(3, 300, 900))), tmp_path / "out" / "store"
    single = gramsim.build(source, tmp_path / "single")
    sharded = with_an_executor_killed(
        spark,
        lambda: gramsim.build(source, store, spark=spark, shards=7),
        lambda: any(store.parent.glob(".gramsim-stage-*/shard*")),
    )
    assert os.listdir(store.parent) == ["store"] and set(os.listdir(store)) == set(open_store(store).file_sizes)
    assert graph_in(store) == graph_in(tmp_path / "single")

    tracker = spark.sparkContext.statusTracker()
    second_round = max(tracker.getJobIdsForGroup()) + 2
    matches = with_an_executor_killed(
        spark,
        lambda: assert_same_match(sharded, single, PATTERNS[3], "dual"),
        lambda: max(tracker.getJobIdsForGroup()) >= second_round,
    )
    assert matches.rounds >= 3


@proof
def test_a_graph_too_large_for_one_capped_process_builds_on_capped_workers(spark, tmp_path, monkeypatch):
    capped, source, parts, size = tmp_path / "capped", tmp_path / "source", 24, 25_000
    # Arrow's own allocator reserves a gigabyte that it does not use, which this kind of cap would count.
    limits = "ulimit -d 1200000; export ARROW_DEFAULT_MEMORY_POOL=system"
    capped.write_text(f'#!/bin/sh\n{limits}\nexec {shlex.quote(sys.executable)} "$@"\n')
    capped.chmod(0o755)
    source.mkdir()
    for part in range(parts):
        ids = np.arange(part * size, (part + 1) * size)
        texts = pa.array(f"{i:08}" * 200 for i in ids)
        pq.write_table(pa.table({"id": ids, "text": texts, "label": ["A"] * size}), source / f"nodes{part}.parquet")
        edges = pa.table({"source": ids, "target": ids // 2, "type": ["R"] * size})
        pq.write_table(edges, source / f"edges{part}.parquet")

    def build_in_one_process(*files):
        program = "import sys, gramsim; gramsim.build(sys.argv[2:], sys.argv[1])"
        return subprocess.run([capped, "-c", program, tmp_path / "single", *files], capture_output=True, text=True)

    assert build_in_one_process(source / "nodes0.parquet", source / "edges0.parquet").returncode == 0
    failed = build_in_one_process(source)
    assert failed.returncode and any(word in failed.stderr.lower() for word in ("memory", "alloc"))
    monkeypatch.setattr(spark.sparkContext, "pythonExec", str(capped))
    sharded = gramsim.build(source, tmp_path / "store", spark=spark, shards=parts)
    limit = sharded._cluster.collect(lambda shard: __import__("resource").getrlimit(2)[0])
    assert set(limit) == {1200000 << 10}
    matches = sharded.match("(a)-[:R]->(b) WHERE b.text STARTS WITH '0000001'", semantics="dual")
    assert matches.counts == {"a": 20, "b": 10}


@proof
def test_triples_in_stretches_and_in_compressed_files(spark, tmp_path, monkeypatch):
    lines = [f'<urn:s{i % 9}> <urn:p{i % 2}> "é {i % 20}"@{"en-GB" if i < 30 else "EN-gb"} .\n' for i in range(90)]
    lines += [f"<urn:s{i}> <http://www.w3.org/1999/02/22-rdf-syntax-ns#type> <urn:C{i % 2}> .\n" for i in (1, 2, 1)]
    blank, source = "_:a <urn:b> _:a .\n", tmp_path / "source"
    source.mkdir()
    (source / "a.nt").write_text(blank + "".join(lines) + blank)
    (source / "b.nt.gz").write_bytes(gzip.compress((blank + lines[-1].replace("C1", "C0") + "bad line\n").encode()))
    monkeypatch.setattr("gramsim.adapters.spark.read_triples.SPLIT_BYTES", 1000)
    with pytest.raises(SourceError, match="b.nt.gz, line 3"):
        gramsim.build(source, tmp_path / "store", spark=spark)
    assert os.listdir(tmp_path) == ["source"]
    with pytest.warns(GramsimWarning, match="left out 1 bad line"):
        sharded = gramsim.build(source.as_uri(), (tmp_path / "store").as_uri(), spark=spark, skip_bad_lines=True)
    with pytest.warns(GramsimWarning):
        single = gramsim.build(source, tmp_path / "single", skip_bad_lines=True)
    for query in ("SELECT * { ?s ?p ?o FILTER isIRI(?s) }", "SELECT (COUNT(*) AS ?n) { ?s <urn:b> ?s }"):
        assert bag_of(sharded.query(query, terms=True)) == bag_of(single.query(query, terms=True))
    assert assert_same_match(sharded, single, "SELECT * { ?s a <urn:C0>, <urn:C1> ; ?p ?o }", "exact")


@proof
def test_typed_columns_bad_rows_and_results(spark, tmp_path):
    people = pa.table(
        {"id": [1, 2], "born": [date(1990, 1, 2), None], "a.b": [[1.5], []], "seen": [datetime(2020, 1, 2, 3), None]}
    )
    knows, store = pa.table({"source": [1, 2], "target": [2, 3], "raw": [b"\xff", None]}), tmp_path / "store"
    source = tmp_path / "Person.parquet"
    pq.write_table(people, source)
    groups = {"nodes": {"Person": source}, "relationships": {"KNOWS": spark.createDataFrame(knows)}}
    with pytest.warns(GramsimWarning, match="edges to a missing node: 1"):
        sharded = gramsim.build(None, store, spark=spark, shards=1, skip_bad_lines=True, **groups)
        gramsim.build(None, tmp_path / "single", skip_bad_lines=True, **groups | {"relationships": {"KNOWS": knows}})
    with pytest.raises(SourceError, match="the id '3', which no node has"):
        gramsim.build(None, store, spark=spark, shards=1, **groups)
    with pytest.raises(SourceError, match="two nodes have the id '1'"):
        gramsim.build(None, store, spark=spark, shards=1, nodes={"A": source, "B": source})
    with pytest.raises(StoreError, match="will not be overwritten"):
        gramsim.build(source, tmp_path, spark=spark)
    with pytest.raises(UsageError, match="read the CSV file"):
        gramsim.build(Path(__file__).parents[3] / "examples" / "social", store, spark=spark)
    assert graph_in(store) == graph_in(tmp_path / "single")

    matches = sharded.match("(a)-->(b)")
    assert matches.to_dataframe("a").first().asDict().items() >= {"_id": 1, "born": "1990-01-02", "a.b": [1.5]}.items()
    matches.to_parquet(tmp_path / "out")
    assert sorted(pq.read_table(tmp_path / "out")["_id"].to_pylist()) == [1, 2]
    with pytest.raises(WriteError, match="will not be overwritten"):
        matches.to_parquet(tmp_path / "out")


@proof
def test_edges_alone_and_no_rows_at_all(spark, tmp_path):
    edges = spark.createDataFrame([(7, 8), (8, 7), (8, 9)], "src long, dst long")
    sharded = gramsim.build(edges, tmp_path, spark=spark, shards=1)
    assert sorted(sharded.match("(a)-->()").ids("a").to_pylist()) == [7, 8]
    assert not gramsim.build(edges.limit(0), tmp_path, spark=spark, shards=1).match("(a)")
    assert graph_in(tmp_path) == ({}, {})


@proof
def test_the_command_line(tmp_path):
    def run(*arguments):
        command = [Path(sys.executable).with_name("gramsim"), *arguments]
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout

    source, store = write_tables(tmp_path / "source", *tables_of(random_graph(3, 40, 80))), tmp_path / "store"
    run("build", source, "-o", store, "--spark", "local[2]", "--shards", "2")
    match = ["match", store, PATTERNS[0], "--format", "json"]
    on_spark, alone = (json.loads(run(*match, *more)) for more in (["--spark", "local[2]"], []))
    assert on_spark["counts"] == alone["counts"] and sorted(on_spark["nodes"]["a"]) == sorted(alone["nodes"]["a"])
