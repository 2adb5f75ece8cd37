"""Reads a NetworkX graph of any of its four classes."""

from typing import Any

from ...grammar_engine.base import progress
from ...grammar_engine.graph.plain import Graph
from ..base.builder import GraphBuilder
from ..base.captions import UNDIRECTED
from ..base.options import LoadOptions
from .sink import Sink


def read_networkx(graph: Any, options: LoadOptions) -> Graph:
    """The nodes' keys are the ids: integers if all are, or else their text. The graph itself is not changed."""
    builder = GraphBuilder(skip_bad_rows=False)
    with progress.task("Reading nodes and edges", len(graph) + graph.number_of_edges()) as advance:
        sink = Sink(builder, "the NetworkX graph", options, advance, "node")
        for number, (name, attributes) in enumerate(graph.nodes(data=True), 1):
            sink.described_node(number, name, dict(attributes))
        sink.flush()
        sink = Sink(builder, "the NetworkX graph", options, advance, "edge")
        keyed = graph.edges(keys=True, data=True) if graph.is_multigraph() else graph.edges(data=True)
        for number, (source, target, *key, attributes) in enumerate(keyed, 1):
            properties = dict(attributes)
            name = sink.pop_type(properties)
            if key and type(key[0]) is not int:  # NetworkX numbers parallel edges unless the user gives a key
                name, properties = (key[0], properties) if name is None else (name, {"key": key[0]} | properties)
            sink.edge(number, source, target, name, properties)
        sink.flush()
    if not graph.is_directed() and graph.number_of_edges():
        builder.note(UNDIRECTED)
    return builder.finish({})
