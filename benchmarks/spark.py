"""Spark against one machine.

python -m benchmarks.spark traffic    rounds and bytes moved for queries of the workloads
python -m benchmarks.spark sizes      time to build and to match as the graph grows
"""

import argparse
import json
import tempfile
from pathlib import Path
from time import perf_counter

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import gramsim
from benchmarks.harness import DATA, WORKLOADS, markdown_table, median_seconds, save
from gramsim.adapters.spark.session import start_session

PATTERN = "(a:A)-[:R]->(b:B)-[:S]->(c:A)-[:R]->(d:B) WHERE d.n < 10"
SETTINGS = {"spark.executor.memory": "2g", "spark.sql.shuffle.partitions": "8"}


def traffic(spark, folder, arguments):
    rows = []
    for name, language in (("snb-sf0.1", "cypher"), ("rdf-wordnet", "sparql")):
        source = DATA / name
        if language == "cypher":
            gramsim.build(source, folder / "single").export(source := folder / "tables", "parquet")
        sharded = gramsim.build(source, folder / name, spark=spark, shards=arguments.shards)
        cases = json.loads((WORKLOADS / f"{language}.json").read_text())
        for kind in ("sets", "cyclic"):
            for case in [case for case in cases if (case["data"], case["kind"]) == (name, kind)][: arguments.queries]:
                text, row = case["query"].split(" WITH ")[0], [name, case["name"]]
                for semantics in ("simulation", "dual"):
                    matches = sharded.match(text, case.get("params"), semantics=semantics)
                    row += [matches.rounds, matches.bytes_moved / 1000]
                rows.append(row)
    return ["Data", "Query", "Simulation: rounds", "kB", "Dual: rounds", "kB"], rows


def sizes(spark, folder, arguments):
    rows = []
    for edges in [1000, *arguments.edges]:  # the first warms up the executors and the kernels
        source = write_graph(folder / f"tables{edges}", edges)
        *alone, expected = timed(source, folder / "single")
        *on_spark, counts = timed(source, folder / "sharded", spark=spark, shards=arguments.shards)
        assert counts == expected
        rows.append([edges, *alone, *on_spark])
    return ["Edges", "One machine: build, s", "match, ms", "Spark: build, s", "match, ms"], rows[1:]


def timed(source, store, **options):
    """The seconds to build, the milliseconds to match, and the answer."""
    start = perf_counter()
    snapshot = gramsim.build(source, store, **options)
    built = perf_counter() - start
    matched = median_seconds(lambda: snapshot.match(PATTERN, semantics="dual"))
    return built, 1000 * matched, snapshot.match(PATTERN, semantics="dual").counts


def write_graph(folder, edge_count):
    """Two labels and two types, with four edges a node and skewed targets."""
    rng, count = np.random.default_rng(0), edge_count // 4
    ids = np.arange(count)
    nodes = {"id": ids, "label": pa.array(["A", "B"]).take(ids % 2), "n": rng.integers(1000, size=count)}
    ends = {"source": rng.integers(count, size=edge_count), "target": (count * rng.random(edge_count) ** 3).astype(int)}
    edges = pa.table(ends | {"type": pa.array(["R", "S"]).take(rng.integers(2, size=edge_count))})
    folder.mkdir()
    pq.write_table(pa.table(nodes), folder / "nodes.parquet")
    for part in range(2):
        pq.write_table(edges.slice(part * edge_count // 2, edge_count // 2), folder / f"edges{part}.parquet")
    return folder


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", choices=["traffic", "sizes"])
    parser.add_argument("--master", default="local-cluster[2,1,3072]")
    parser.add_argument("--shards", type=int, help="7 for traffic and 2 for sizes, unless given")
    parser.add_argument("--edges", type=int, nargs="+", default=[100_000, 1_000_000, 3_000_000])
    parser.add_argument("--queries", type=int, default=2, help="for traffic, how many of each kind and data set")
    arguments = parser.parse_args()
    arguments.shards = arguments.shards or (7 if arguments.part == "traffic" else 2)
    with start_session(arguments.master, SETTINGS) as spark, tempfile.TemporaryDirectory() as folder:
        header, rows = (traffic if arguments.part == "traffic" else sizes)(spark, Path(folder), arguments)
    save(f"spark-{arguments.part}", {"header": header, "rows": rows})
    print(markdown_table(header, rows))


if __name__ == "__main__":
    main()
