"""What a large store costs to build, to open and to hold in memory, on a generated graph of customers and orders."""

import argparse
import itertools
import statistics
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import Any

import duckdb

import gramsim

from .harness import markdown_table, median_seconds, save
from .scale import build, in_new_process, peak_bytes
from .social_graphs import write_shop_graph

TOY = 3600
LOOK_UP = "MATCH (:Customer {id: $id})-[:PLACED]->(:Order)-[:HAS_LINE]->(:Line)-[:OF]->(p:Product) RETURN sum(p.price)"
_BOUGHT = """FROM Customer c JOIN placed a ON a.":START_ID" = c.":ID" JOIN lines b ON b.":START_ID" = a.":END_ID"
    JOIN Line l ON l.":ID" = b.":END_ID" JOIN products d ON d.":START_ID" = l.":ID"
    JOIN Product p ON p.":ID" = d.":END_ID" """
QUERIES = {
    LOOK_UP: f"SELECT coalesce(sum(p.price), 0) {_BOUGHT} WHERE c.id = 7",
    "MATCH (c:Customer)-[:PLACED]->(:Order)-[:HAS_LINE]->(:Line)-[:OF]->(p:Product) WHERE p.price > 989 "
    "RETURN count(DISTINCT c)": f"SELECT count(DISTINCT c.id) {_BOUGHT} WHERE p.price > 989",
    "MATCH (:Customer {age: 30})-[:PLACED]->(:Order)-[:HAS_LINE]->(l:Line)-[:OF]->(p:Product) WHERE l.quantity > 4 "
    "RETURN count(DISTINCT p)": f"SELECT count(DISTINCT p.id) {_BOUGHT} WHERE c.age = 30 AND l.quantity > 4",
    "MATCH (c:Customer)-[:KNOWS]->(:Customer)-[:VIEWED]->(p:Product) WHERE p.price < 5 RETURN count(DISTINCT c)": """
        SELECT count(DISTINCT k.":START_ID") FROM KNOWS k JOIN VIEWED v ON v.":START_ID" = k.":END_ID"
        JOIN Product p ON p.":ID" = v.":END_ID" WHERE p.price < 5""",
    "MATCH (:Line {id: $id})<-[:HAS_LINE]-(o:Order) RETURN o.day": """
        SELECT o.day FROM Line l JOIN lines b ON b.":END_ID" = l.":ID" JOIN "Order" o ON o.":ID" = b.":START_ID"
        WHERE l.id = 7""",
}
"""Each query, with the SQL that checks its answer on the generated tables."""

_OTHERS = [
    "buyers of dear products",
    "products that one age bought in bulk",
    "friends of viewers of cheap products",
    "a look-up against the edges",
]
_FIRST_LOOK_UP = "import sys, gramsim; gramsim.open(sys.argv[1]).query(sys.argv[2], {'id': 7})"
_STARTS = 5


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--edges", type=float, nargs="+", default=[1.5, 15, 20, 100], help="the sizes, in millions")
    parser.add_argument("--largest", action="store_true", help="add 400M edges, which takes most of 24 GB")
    parser.add_argument("--smoke", action="store_true", help="one tiny size")
    given = parser.parse_args()
    sizes = [0.2] if given.smoke else [*given.edges, *[400] * given.largest]
    measure(TOY)  # so that no figure includes compiling
    results = [measure(edges) for edges in (TOY, *(int(1e6 * size) for size in sizes))]
    if not given.smoke:
        save("large_stores", results)
    print(report(results[0], results[1:]))


def measure(edges: int) -> dict[str, Any]:
    """Each stage has a process of its own. The first to use a property also writes that property's index."""
    with tempfile.TemporaryDirectory() as scratch:
        source, store = Path(scratch, "source"), Path(scratch, "store")
        in_new_process(write_shop_graph, source, edges)
        found: dict[str, Any] = in_new_process(build, source, store)
        first, *later = (_seconds_to_look_up(store) for _ in range(1 + _STARTS))
        first_memory = in_new_process(_peak_of_queries, store)
        found |= {"first start": first, "start": statistics.median(later), "first memory": first_memory}
        found |= {"memory": in_new_process(_peak_of_queries, store)} | in_new_process(_time_queries, store)
        assert found["answers"] == in_new_process(_expected, source), f"a wrong answer at {edges:,} edges"
        return found | {"index bytes": sum(path.stat().st_size for path in store.glob(".index/*"))}


def _seconds_to_look_up(store: Path) -> float:
    start = perf_counter()
    subprocess.run([sys.executable, "-c", _FIRST_LOOK_UP, store, LOOK_UP], check=True)
    return perf_counter() - start


def _answers(snapshot: gramsim.Snapshot) -> list[Any]:
    return [snapshot.query(query, {"id": 7})[0][0].as_py() for query in QUERIES]


def _peak_of_queries(store: Path) -> int:
    _answers(gramsim.open(store))
    return peak_bytes()


def _time_queries(store: Path) -> dict[str, Any]:
    snapshot = gramsim.open(store)
    info, answers = snapshot.info(links=False), _answers(snapshot)
    customers = itertools.cycle(range(0, info.labels["Customer"], info.labels["Customer"] // 97))
    times = [median_seconds(lambda: snapshot.query(LOOK_UP, {"id": next(customers)}))]
    times += [median_seconds(partial(snapshot.query, query, {"id": 7})) for query in list(QUERIES)[1:]]
    return {"nodes": info.nodes, "answers": answers, "queries": times}


def _expected(source: Path) -> list[Any]:
    database = duckdb.connect(config={"temp_directory": str(source.with_name("spill"))})
    database.execute("SET enable_progress_bar = false")  # it would end up in the table
    for file in source.iterdir():
        database.read_parquet(str(file)).create_view(file.stem.split("-")[1])
    return [database.sql(query).fetchall()[0][0] for query in QUERIES.values()]


def report(toy: dict[str, Any], results: list[dict[str, Any]]) -> str:
    """Memory is the peak of the five queries, less that on a toy graph."""
    rows = {
        "Store on disk, bytes an edge": lambda r: r["bytes"] / r["edges"],
        "Index files on disk, bytes an edge": lambda r: r["index bytes"] / r["edges"],
        "Memory of queries, bytes an edge": lambda r: (r["memory"] - toy["memory"]) / r["edges"],
        "The same while properties are indexed": lambda r: (r["first memory"] - toy["memory"]) / r["edges"],
        "Plain 32-bit adjacency both ways, bytes an edge": lambda r: 8 + 8 * r["nodes"] / r["edges"],
        "New process to first look-up, s": lambda r: r["start"],
        "The same over a toy graph's": lambda r: r["start"] / toy["start"],
        "The same straight after the build": lambda r: r["first start"] / toy["start"],
        "Look-up, ms": lambda r: 1000 * r["queries"][0],
        "Look-up over the smallest graph's": lambda r: r["queries"][0] / results[0]["queries"][0],
        **{f"Query for {name}, ms": lambda r, at=at: 1000 * r["queries"][at] for at, name in enumerate(_OTHERS, 1)},
        "Build, s": lambda r: r["build"],
        "Build, µs an edge": lambda r: 1e6 * r["build"] / r["edges"],
        "Build peak, bytes an edge": lambda r: r["build memory"] / r["edges"],
    }
    header = ["Edges", *(f"{result['edges'] / 1e6:.3g}M" for result in results)]
    return markdown_table(header, ([name, *map(figure, results)] for name, figure in rows.items()))


if __name__ == "__main__":
    main()
