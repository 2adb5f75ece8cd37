"""Compresses a loaded graph and writes it as a store."""

from dataclasses import replace
from pathlib import Path

from ..compression.compress import compress
from ..compression.kept_layout import KeptLayout
from ..graph.plain import Graph
from .write import write_store


def save(graph: Graph, path: Path, compressed: bool, layout: KeptLayout | None = None) -> None:
    """Write a loaded graph as a store, which remembers whether to compress when it is refreshed."""
    if not compressed:
        graph = replace(graph, metadata={**graph.metadata, "compress": False})
    handed = [graph]
    del graph  # so that compressing can free the plain edges
    write_store(compress(handed.pop(), plain=not compressed, layout=layout), path)
