"""What changes that are laid over a store cost: in the time of queries, and in applying one more transaction.

python -m benchmarks.delta [--only NAME]... [--edges SMALL LARGE] [--waiting COUNT]
"""

import argparse
import itertools
import pickle
import random
import statistics
import sys
import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter
from typing import Any

import numpy as np

import gramsim
from benchmarks.cypher_calls import Draws, call_of
from benchmarks.cypher_cases import Case, chosen_cases
from benchmarks.data_sets import SNB
from benchmarks.harness import DETAILS, cached, geometric_mean, markdown_table
from benchmarks.peers.gramsim_peer import store_of
from benchmarks.social_graphs import write_social_graph
from gramsim.adapters.base.request import Request
from gramsim.adapters.store_version import StoreVersion
from gramsim.grammar_engine.base.context import QueryContext
from gramsim.grammar_engine.changes.apply import apply_changes
from gramsim.grammar_engine.changes.batch import Changes
from gramsim.grammar_engine.changes.recorder import Recorder
from gramsim.grammar_engine.graph.compressed import CompressedGraph
from gramsim.grammar_engine.graph.pattern import Edge
from gramsim.grammar_engine.graph.plain import Ids
from gramsim.grammar_engine.simulation.adjacent import adjacent, degrees
from gramsim.grammar_engine.simulation.neighbours import hop_of
from gramsim.grammar_engine.store.open import open_store
from gramsim.grammar_engine.store.save import save
from gramsim.grammar_engine.store.write import write_store
from gramsim.loaders.neo4j.ids import element_ids

_PREFIX = "4:00000000-0000-0000-0000-000000000000:"
_MIX = {"new node": 45, "new edge": 30, "property": 12, "label": 3, "deleted edge": 6, "deleted node": 4}
_MOST_EDGES = 8  # of a node that is created or deleted
_SAMPLE, _TIMED = 4096, 1000
_LOOK_UP = "MATCH (p:Person {number: $number})-[:KNOWS]->(f) RETURN f.age"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", action="append", metavar="NAME", help="a query's name or kind")
    parser.add_argument("--edges", nargs=2, type=int, default=[1_500_000, 20_000_000], metavar=("SMALL", "LARGE"))
    parser.add_argument("--waiting", type=int, default=100_000, help="changes that are waiting in the last row")
    parser.add_argument("--budget", type=float, default=0.2, help="seconds for which each query is repeated")
    options = parser.parse_args()
    warnings.simplefilter("ignore", gramsim.GramsimWarning)  # published queries name properties that the data lacks
    cases = [case for case in chosen_cases(["own", "published"], options.only) if case.data == SNB and not case.inline]
    if not cases:
        parser.error(f"no query on {SNB} has such a name or kind")
    queries, wrong = time_queries(cases, options.budget)
    small, large = options.edges
    settings = [(small, 0), (large, 0), (small, options.waiting)]
    costs = time_transactions(settings)

    kinds = {kind: [row for row in queries if row[1] == kind] for kind in sorted({row[1] for row in queries})}
    summary = [
        [kind, len(rows), geometric_mean(row[4] for row in rows), max(row[4] for row in rows)]
        + [geometric_mean(row[5] for row in rows)]
        for kind, rows in (kinds | {"all": queries}).items()
    ]
    print(f"Time with 1% of {SNB} changed, over the time after compaction:\n")
    print(markdown_table(["Queries", "Count", "Geometric mean", "Worst", "Mean on a new version each time"], summary))
    print("\nThe mean time of one small transaction, and its ratio to the first row:\n")
    rows = [
        [*setting, 1e6 * cost[0], cost[0] / costs[0][0], 1e6 * cost[1], cost[1] / costs[0][1]]
        for setting, cost in zip(settings, costs, strict=True)
    ]
    header = ["Edges", "Changes waiting", "Applying, µs", "Ratio", "With the next look-up, µs", "Ratio"]
    print(markdown_table(header, rows))
    if wrong:
        print(f"\nAnother answer than after compaction: {', '.join(wrong)}.")
    header = ["Query", "Kind", "Compacted, ms", "Changed, ms", "Ratio", "Ratio on a new version"]
    print(f"\n{DETAILS}\n{markdown_table(header, queries)}")
    return int(bool(wrong))


def time_queries(cases: list[Case], budget: float) -> tuple[list[list[Any]], list[str]]:
    """The two versions take turns with the same parameters. A third gets one more transaction before each call."""
    store = as_pulled(SNB, store_of(SNB))
    changed, moving, recorder = StoreVersion(store), StoreVersion(store), Recorder()
    coming = transactions(changed.graph)
    for changes in coming:
        recorder.add(changes)
        changed, moving = changed.changed(changes), moving.changed(changes)
        if 100 * changed.graph.change_count >= sum(changed.graph.base.counts):
            break
    rows, wrong = [], []
    with TemporaryDirectory() as scratch:
        save(apply_changes(changed.graph.base.expand(), recorder.finish()).graph, Path(scratch) / "store", True)
        compacted = StoreVersion(Path(scratch) / "store")
        draws = Draws(lambda text: timed(compacted, text, {})[1])
        for case in cases:
            times, start = [], perf_counter()
            for turn, params in enumerate(draws.of(case)[:45]):
                call, moving = call_of(case, case.query, params), moving.changed(next(coming))
                results = [timed(version, *call) for version in (compacted, changed, moving)]
                times.append([seconds for seconds, _ in results])
                if turn < 2 and case.digest(results[0][1]) != case.digest(results[1][1]):
                    wrong.append(case.name)
                start = start if turn else perf_counter()  # the first call compiles kernels and builds indexes
                if turn >= 2 and perf_counter() - start > budget:
                    break
            before, after, anew = map(statistics.median, zip(*times[len(times) // 3 :], strict=True))
            rows.append([case.name, case.kind, 1000 * before, 1000 * after, after / before, anew / before])
    return rows, list(dict.fromkeys(wrong))


def time_transactions(settings: list[tuple[int, int]]) -> list[tuple[float, float]]:
    """For each count of edges and of waiting changes: the seconds to unpickle and apply one, and with a look-up too.

    The look-up pays for what applying has put off.
    """
    versions, batches = [], []
    for edges, waiting in settings:
        version = StoreVersion(as_pulled(f"social-{edges}", cached(f"delta/built-{edges}", partial(_build, edges))))
        version.warm()
        coming = transactions(version.graph)
        while version.graph.change_count < waiting:
            version = version.changed(next(coming))
        versions.append(version)
        batches.append([pickle.dumps(changes) for changes in itertools.islice(coming, _TIMED + _TIMED // 5)])
    times = np.zeros((len(settings), len(batches[0]), 2))
    for start in range(0, len(batches[0]), 50):
        for place, (edges, _) in enumerate(settings):
            for turn in range(start, start + 50):
                began = perf_counter()
                versions[place] = versions[place].changed(pickle.loads(batches[place][turn]))
                applied = perf_counter() - began
                look_up = timed(versions[place], _LOOK_UP, {"number": 7919 * turn % (edges // 200)})[0]
                times[place, turn] = applied, applied + look_up
    return [tuple(means) for means in times[:, -_TIMED:].mean(axis=1).tolist()]


def timed(version: StoreVersion, text: str, params: dict[str, Any]) -> tuple[float, list[dict[str, Any]]]:
    start = perf_counter()
    rows = version.table(Request(text, params, QueryContext())).to_pylist()
    return perf_counter() - start, rows


def transactions(graph: CompressedGraph) -> Iterator[Changes]:
    """Endless small transactions in the graph's own image: a new node or edge is like one that is there."""
    rng, new_ids = random.Random(0), itertools.count(max(graph.counts))
    out, around = (hop_of(graph, Edge(0, 1, None, directed), True) for directed in (True, False))
    offsets = graph.runs.type_offsets.tolist()
    while True:
        nodes = np.array([rng.randrange(graph.node_count) for _ in range(_SAMPLE)], np.int32)
        edges = np.array([rng.randrange(graph.edge_count) for _ in range(_SAMPLE)], np.int32)
        types = graph.runs.types_of(edges).tolist()
        sources = graph.runs.ends_of(edges)[0]
        targets = graph.runs.ends_of(np.array([rng.randrange(*offsets[number : number + 2]) for number in types]))[1]
        node_values, edge_values = _values(graph.node_properties, nodes), _values(graph.edge_properties, edges)
        label_sets, sizes = graph.label_sets_of(nodes).tolist(), degrees(around, nodes).tolist()
        for i, action in enumerate(rng.choices(list(_MIX), list(_MIX.values()), k=_SAMPLE)):
            recorder, node, new = Recorder(), f"{_PREFIX}{nodes[i]}", next(new_ids)
            # A value that other nodes need not have: a greater number, or a longer text.
            values = {key: _varied(value, new, rng) for key, value in node_values[i].items()}
            if action == "new node":
                fresh = dict.fromkeys(values.keys() & {"id", "number"}, 2**50 + new)
                recorder.create_node(f"{_PREFIX}{new}", graph.label_sets[label_sets[i]], values | fresh)
                fars, own = (found[:_MOST_EDGES] for found in adjacent(out, nodes[i : i + 1]))
                described = _values(graph.edge_properties, own)
                for far, number, held in zip(fars.tolist(), graph.runs.types_of(own).tolist(), described, strict=True):
                    ends = f"{_PREFIX}{new}", f"{_PREFIX}{far}"
                    recorder.create_edge(next(new_ids), graph.edge_types[number], *ends, held)
            elif action == "new edge":
                ends = f"{_PREFIX}{sources[i]}", f"{_PREFIX}{targets[i]}"
                recorder.create_edge(new, graph.edge_types[types[i]], *ends, edge_values[i])
            elif action == "property" and (keys := sorted(values.keys() - {"id", "number"})):
                recorder.update_node(node, values={(key := rng.choice(keys)): values[key]})
            elif action == "label":
                recorder.update_node(node, ["Flagged"])
            elif action == "deleted node" and sizes[i] <= _MOST_EDGES:
                recorder.delete_node(node)
            else:
                recorder.delete_edge(int(edges[i]))
            yield recorder.finish()


def as_pulled(name: str, store: Path) -> Path:
    """A cached copy of a store with ids such as Neo4j gives. They end in the numbers of the nodes and the edges."""

    def make(folder: Path) -> None:
        graph = open_store(store).graph
        ids = Ids(element_ids(np.arange(graph.node_count), _PREFIX), ("",), np.zeros(graph.node_count, np.int32))
        named = replace(graph, read_ids=lambda: ids, read_edge_ids=lambda: np.arange(graph.edge_count))
        write_store(replace(named, metadata={"source": {"kind": "neo4j"}}), folder)

    return cached(f"delta/pulled-{name}-{store.parent.name}", make)


def _build(edges: int, store: Path) -> None:
    with TemporaryDirectory() as scratch:
        write_social_graph(Path(scratch), edges)
        gramsim.build(scratch, store).close()


def _values(properties: Any, owners: Any) -> list[dict[str, Any]]:
    columns = {key: found.to_python(owners) for key, found in properties.items()}
    return [{key: column[i] for key, column in columns.items() if column[i] is not None} for i in range(len(owners))]


def _varied(value: Any, number: int, rng: random.Random) -> Any:
    if type(value) is int:
        return value + rng.randrange(3)
    return f"{value} {number}" if type(value) is str and len(value) > 24 else value


if __name__ == "__main__":
    sys.exit(main())
