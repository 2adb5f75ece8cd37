"""How build time, query time and memory grow with the graph, and how awkward shapes fare."""

import argparse
import multiprocessing
import re
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import pairwise
from pathlib import Path
from time import perf_counter
from typing import Any

import gramsim

from .harness import geometric_mean, markdown_table, median_seconds, save
from .social_graphs import write_chain, write_hub, write_social_graph, write_wide

SOCIAL_QUERIES = [
    "MATCH (p:Person)-[:LIKES]->(:Post)-[:HAS_TAG]->(t:Tag) WHERE t.number % 10 = 0 RETURN count(DISTINCT p)",
    "MATCH (p:Person)<-[:HAS_CREATOR]-(:Comment)-[:REPLY_OF]->(m:Post) WHERE m.length > 1900 RETURN count(DISTINCT p)",
    "MATCH (p:Person {age: 30})-[:KNOWS]-(:Person)-[:HAS_INTEREST]->(t:Tag) RETURN count(DISTINCT t)",
    "MATCH (a:Person)-[:LIKES]->(:Post)-[:HAS_CREATOR]->(:Person)-[:KNOWS]->(a) RETURN count(DISTINCT a)",
    "MATCH (:Person)-[:LIKES]->(:Post)-[:HAS_TAG]->(:Tag) RETURN count(*)",
    "MATCH (:Person {number: 7})-[:KNOWS]-(f:Person) RETURN f.age",
]
WIDE_QUERIES = ["MATCH (a:A0)-->(b)-->(c:B0) RETURN count(DISTINCT a)", "MATCH (a)-[:R0]->(b)<--(c) RETURN count(*)"]
SOCIAL = {f"social, {edges / 1e6:g}M edges": edges for edges in (1_500_000, 15_000_000, 100_000_000)}
CASES: dict[str, tuple[Callable[[Path], None], list[str]]] = {
    **{name: (partial(write_social_graph, edge_count=edges), SOCIAL_QUERIES) for name, edges in SOCIAL.items()},
    "one hub with 5M edges": (
        partial(write_hub, size=5_000_000),
        ["MATCH (:Hub)-->(l) RETURN count(DISTINCT l)", "MATCH (a)<--(:Hub)-->(b) RETURN count(DISTINCT a)"],
    ),
    "a chain of 5M nodes": (
        partial(write_chain, size=5_000_000),
        ["MATCH (a)-->(b)-->(a) RETURN count(*)", "MATCH (:N {number: 0})-[*]->(b) RETURN count(DISTINCT b)"],
    ),
    "10,000 label sets": (partial(write_wide, size=500_000, label_sets=10_000), WIDE_QUERIES),
    "10,000 edge types": (partial(write_wide, size=500_000, types=10_000), WIDE_QUERIES),
    "1,000 sparse keys": (
        partial(write_wide, size=500_000, keys=1000),
        ["MATCH (a)-->(b) WHERE a.k7 > 100 RETURN count(DISTINCT b)", "MATCH (a {k3: 53})--(b) RETURN b"],
    ),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", help="run the graphs whose name matches this regular expression")
    only = parser.parse_args().only
    results = {name: measure(*case) for name, case in CASES.items() if re.search(only, name)}
    if not only:
        save("scale", results)
    print(report(results))


def measure(write: Callable[[Path], None], queries: list[str]) -> dict[str, Any]:
    """Each stage has a process of its own, so that its peak memory is its own."""
    with tempfile.TemporaryDirectory() as scratch:
        source, store = Path(scratch, "source"), Path(scratch, "store")
        in_new_process(write, source)
        return {**in_new_process(build, source, store), **in_new_process(_query, store, queries)}


def in_new_process(function: Callable[..., Any], *arguments: Any) -> Any:
    """What `function` gives in a process of its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def peak_bytes() -> int:
    """The most that this process has had resident, mapped files included."""
    return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])


def build(source: Path, store: Path) -> dict[str, Any]:
    """Build a store, and give the time, the peak memory and the sizes."""
    start = perf_counter()
    snapshot = gramsim.build(source, store)
    seconds, peak, info = perf_counter() - start, peak_bytes(), snapshot.info(links=False)
    return {"build": seconds, "build memory": peak, "edges": info.edges, "runs": info.runs, "bytes": info.bytes}


def _query(store: Path, queries: list[str]) -> dict[str, Any]:
    snapshot = gramsim.open(store)
    for query in queries:
        snapshot.query(query)
    times = [median_seconds(partial(snapshot.query, query)) for query in queries]
    return {"queries": times, "query": geometric_mean(times), "query memory": peak_bytes()}


def report(results: dict[str, dict[str, Any]]) -> str:
    header = ["Graph", "Edges per run", "Store, MB", "Build, s", "Build peak, MB", "Peak bytes an edge"]
    rows = [
        [name, r["edges"] / r["runs"], r["bytes"] / 1e6, r["build"], r["build memory"] / 1e6]
        + [r["build memory"] / r["edges"]]
        for name, r in results.items()
    ]
    measures = ["build", "query", "build memory", "query memory"]
    growth = [
        [f"to {name}", *(large[key] / small[key] * small["edges"] / large["edges"] for key in measures)]
        for (_, small), (name, large) in pairwise((name, results[name]) for name in SOCIAL if name in results)
    ]
    queries = [
        [name, f"`{query}`", 1000 * seconds]
        for name, r in results.items()
        for query, seconds in zip(CASES.get(name, (None, SOCIAL_QUERIES))[1], r["queries"], strict=False)
    ]
    tables = [
        (header, rows),
        (["Growth over that of the edges", *measures], growth),
        (["Graph", "Query", "ms"], queries),
    ]
    return "\n\n".join(markdown_table(*table) for table in tables)


if __name__ == "__main__":
    main()
