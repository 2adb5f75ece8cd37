"""Compresses a loaded graph and writes it as a store."""

from dataclasses import replace
from pathlib import Path

from ..compression.compress import compress
from ..graph.plain import Graph
from .write import write_store


def save(graph: Graph, path: Path, compressed: bool) -> None:
    """Write a loaded graph as a store, which remembers whether to compress when it is refreshed."""
    if not compressed:
        graph = replace(graph, metadata={**graph.metadata, "compress": False})
    grammar_form = compress(graph, plain=not compressed)
    del graph  # the plain edge arrays are the largest thing that writing does not need
    write_store(grammar_form, path)
