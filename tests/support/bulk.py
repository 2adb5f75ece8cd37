"""Makes small inputs take the ways that only large ones do."""

from contextlib import contextmanager

import numpy as np
import pyarrow as pa
import pytest

import gramsim.adapters.cypher.language  # noqa: F401 (which declares the shortcuts)
from gramsim.grammar_engine.base.switches import forbidden
from gramsim.grammar_engine.graph.plain import Graph, Ids

_THRESHOLDS = {
    "adapters.cypher.operators.first_rows._FEW_ROWS": 1,
    "adapters.cypher.operators.projecting._WORTH_SHARING": 1,
    "grammar_engine.aggregation.grouping._BATCH_ROWS": 300,
    "grammar_engine.aggregation.grouping._ROWS_BEFORE_MERGING": 2000,
    "grammar_engine.aggregation.grouping._FEW_SLOTS": 4,
    "grammar_engine.aggregation.partitions._ROWS_PER_PART": 200,
    "grammar_engine.aggregation.partitions._ROWS_PER_PIECE": 50,
    "grammar_engine.search.bulk.join._BATCH_ROWS": 500,
    "grammar_engine.search.bulk.neighbour_lists._EDGES_AT_ONCE": 500,
}


@contextmanager
def as_if_large():
    with pytest.MonkeyPatch.context() as patch, forbidden("search_for_few_matches", "cypher_few_rows_by_summaries"):
        for name, value in _THRESHOLDS.items():
            patch.setattr(f"gramsim.{name}", value)
        yield patch


def skewed_graph(seed, size=2500):
    """One label; a type with hubs, loops and parallel edges, one with an edge from each node, and one from some."""
    rng, nodes = np.random.default_rng(seed), np.arange(size)

    def skewed(count, power):
        return (size * rng.random(count) ** power).astype(np.int64)

    some = nodes[rng.random(size) < 0.6]
    ends = [
        (skewed(2 * size, 2), skewed(2 * size, 3)),
        (nodes, skewed(size, 2)),
        (some, np.minimum(some + 1, size - 1)),
    ]
    return Graph(
        (("N",),),
        np.zeros(size, np.int32),
        Ids(pa.array(nodes), ("",), np.zeros(size, np.int32)),
        ("MANY", "ONE", "SOME"),
        np.repeat(np.arange(3, dtype=np.int32), [len(sources) for sources, _ in ends]),
        *(np.concatenate(column).astype(np.int32) for column in zip(*ends, strict=True)),
    )
