"""An analyst's counting, summing and ranking queries, beside DuckDB with integer keys in memory, which checks each."""

import argparse
import json
import math
import os
import subprocess
import sys
import tomllib
from pathlib import Path
from time import perf_counter
from typing import Any

import duckdb
import pyarrow as pa

import gramsim
from gramsim.grammar_engine.store.save import save

from .harness import DETAILS, ROOT, cached, geometric_mean, markdown_table, median_seconds
from .heavy_graphs import GRAPHS

QUERIES = tomllib.loads((Path(__file__).parent / "heavy_queries.toml").read_text())
_BUDGET = 0.3  # seconds for which each query is repeated


def store_of(graph: str, edges: int, compress: bool = True) -> Path:
    """Built the first time, and then kept in the folder that GRAMSIM_BENCH_CACHE names."""
    name = f"heavy-{graph}-{edges}{'' if compress else '-plain'}.gram"
    return cached(name, lambda path: save(GRAPHS[graph](edges).graph(), path, compress))


def database_of(graph: str, edges: int) -> Any:
    """Keys are 32-bit integers."""
    database, data = duckdb.connect(), GRAPHS[graph](edges)
    database.execute("SET enable_progress_bar = false")
    for name, table in data.tables.items():
        keys = {"id"}.union(*((link.source[0], link.target[0]) for link in data.links if link.table == name))
        columns = ", ".join(
            f"{column}::INTEGER AS {column}" if column in keys else column for column in table.column_names
        )
        database.register("given", table)
        database.execute(f"CREATE TABLE {name} AS SELECT {columns} FROM given")
        database.unregister("given")
    return database


def agree(one: pa.Table, other: pa.Table) -> bool:
    """Whether two results have the same rows, in any order, but for the rounding of floats."""

    def rows(table: pa.Table) -> list[tuple[Any, ...]]:
        found = zip(*(column.to_pylist() for column in table.columns), strict=True)
        return sorted(found, key=lambda row: repr([value for value in row if type(value) is not float]))

    def same(a: Any, b: Any) -> bool:
        return math.isclose(a, b, rel_tol=1e-9) if type(a) is type(b) is float else bool(a == b)

    return one.shape == other.shape and all(all(map(same, a, b)) for a, b in zip(rows(one), rows(other), strict=True))


def own_times(store: Path, graph: str) -> dict[str, list[float]]:
    """Each query's first run and its median, in milliseconds."""
    times = {}
    with gramsim.open(store) as snapshot:
        for name, query in QUERIES[graph].items():
            start = perf_counter()
            snapshot.query(query["cypher"])
            first = perf_counter() - start
            median = median_seconds(lambda text=query["cypher"]: snapshot.query(text), _BUDGET)  # type: ignore[misc]
            times[name] = [1000 * first, 1000 * median]
    return times


def times_apart(store: Path, graph: str, cores: set[int]) -> dict[str, list[float]]:
    """`own_times` in a process of its own, which has only these cores."""
    command = [sys.executable, "-m", "benchmarks.heavy", "--graphs", graph, "--alone", str(store)]
    done = subprocess.run(
        command, cwd=ROOT, stdout=subprocess.PIPE, check=True, preexec_fn=lambda: os.sched_setaffinity(0, cores)
    )
    times: dict[str, list[float]] = json.loads(done.stdout)
    return times


def peer_times(store: Path, graph: str, edges: int) -> dict[str, float]:
    """DuckDB's medians, in milliseconds. Ends the run if an answer differs."""
    times = {}
    with gramsim.open(store) as snapshot, database_of(graph, edges) as database:
        for name, query in QUERIES[graph].items():

            def run(sql: str = query["sql"]) -> pa.Table:
                return database.sql(sql).to_arrow_table()

            if not agree(snapshot.query(query["cypher"]), run()):
                sys.exit(f"the answers differ: {name}")
            times[name] = 1000 * median_seconds(run, _BUDGET)
    return times


def measure(graph: str, edges: int, larger: int | None) -> list[list[Any]]:
    """A row for each query: three times, and then the ratios."""
    cores, store = os.sched_getaffinity(0), store_of(graph, edges)
    peer = peer_times(store, graph, edges)
    own, one_core = times_apart(store, graph, cores), times_apart(store, graph, {min(cores)})
    plain = times_apart(store_of(graph, edges, compress=False), graph, cores)
    large = times_apart(store_of(graph, larger), graph, cores) if larger else None
    rows = []
    for name, (first, median) in own.items():
        ratios = [peer[name] / median, one_core[name][1] / median, plain[name][1] / median]
        growth = [large[name][1] / median * edges / larger] if large and larger else []
        rows.append([name, peer[name], first, median, *ratios, *growth])
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.heavy", description=__doc__)
    parser.add_argument("--edges", type=float, default=20e6, help="of each graph; 20e6 by default")
    parser.add_argument("--larger", type=float, help="also measure the time for each edge at so many, such as 100e6")
    parser.add_argument("--graphs", nargs="+", choices=list(GRAPHS), default=list(GRAPHS))
    parser.add_argument("--alone", type=Path, help="only print gramsim's times on this store, as JSON")
    options = parser.parse_args()
    if options.alone:
        print(json.dumps(own_times(options.alone, options.graphs[0])))
        return
    edges, larger = int(options.edges), options.larger and int(options.larger)
    found = {graph: measure(graph, edges, larger) for graph in options.graphs}
    ratios = ["Times as fast as DuckDB", "All cores over one", "Compressed over plain"]
    ratios += [f"Time for each edge at {larger:,}, over that at {edges:,}"] if larger else []
    summary = []
    for graph, rows in found.items():
        speed, *others = (geometric_mean(column) for column in list(zip(*rows, strict=True))[4:])
        summary.append([graph, len(rows), min(row[4] for row in rows), speed, *others])
    print(f"Geometric means at {edges:,} edges, on {len(os.sched_getaffinity(0))} cores.\n")
    print(markdown_table(["Graph", "Queries", "The worst over DuckDB", *ratios], summary), DETAILS, sep="\n\n")
    for graph, rows in found.items():
        print(
            f"\n## {graph}\n\n{markdown_table(['Query', 'DuckDB, ms', 'First run, ms', 'gramsim, ms', *ratios], rows)}"
        )


if __name__ == "__main__":
    main()
