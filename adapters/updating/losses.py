"""Warns before a store is replaced by one that has lost much of a label or a type, as after an empty file."""

from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...grammar_engine.base.arrays import AnyInts, Longs
from ...grammar_engine.base.errors import StoreError, warn
from ...grammar_engine.graph.compressed import CompressedGraph
from ...grammar_engine.graph.plain import Graph
from ...grammar_engine.store.open import open_store, read_manifest
from ..reports.info import prefixed
from .history import origin_of

_SHOWN = 8


class Sizes(NamedTuple):
    """How many nodes have each label, and how many edges each type."""

    labels: Counter[str]
    types: Counter[str]
    prefixes: Mapping[str, str]


def sizes_of(graph: Graph | CompressedGraph) -> Sizes:
    if isinstance(graph, Graph):
        nodes, edges = (
            _tally(graph.node_label_set, len(graph.label_sets)),
            _tally(graph.edge_type, len(graph.edge_types)),
        )
    else:
        nodes, edges = np.diff(graph.grammar.label_offsets), np.diff(graph.runs.type_offsets).astype(np.int64)
    labels: Counter[str] = Counter()
    for names, count in zip(graph.label_sets, nodes.tolist(), strict=True):
        labels.update(dict.fromkeys(names, count))
    return Sizes(
        labels, Counter(dict(zip(graph.edge_types, edges.tolist(), strict=True))), graph.metadata.get("prefixes", {})
    )


def warn_of_losses(old: Sizes, new: Sizes) -> None:
    """One warning for the labels and types that vanish, or shrink by half or more."""
    losses = [
        (count - after[name], _loss(f"the {what} {prefixed(name, old.prefixes)}", count, after[name], noun))
        for what, noun, before, after in (
            ("label", "node", old.labels, new.labels),
            ("type", "edge", old.types, new.types),
        )
        for name, count in before.items()
        if 2 * after[name] <= count and count
    ]
    if losses:
        texts = [text for _, text in sorted(losses, key=lambda loss: -loss[0])]
        warn("; ".join(texts[:_SHOWN]) + f"; and {len(texts) - _SHOWN:,} more" * (len(texts) > _SHOWN))


def checked_rebuild(graph: Graph, path: Path) -> Graph:
    """`graph`, after a warning of what it has lost if the store at `path` was built from the same source."""
    with suppress(StoreError):
        if _place(origin_of(read_manifest(path)["metadata"])) == _place(graph.metadata["source"]) is not None:
            warn_of_losses(sizes_in(path), sizes_of(graph))
    return graph


def sizes_in(path: Path) -> Sizes:
    """Those of a store."""
    store = open_store(path)
    try:
        return sizes_of(store.graph)
    finally:
        store.close()


def _place(source: Mapping[str, Any]) -> object:
    if source.get("kind") == "files":
        return source["paths"], *(source["options"].get(option) for option in ("nodes", "relationships", "mapping"))
    return (source.get("database_id"), source.get("options")) if source.get("kind") == "neo4j" else None


def _loss(name: str, before: int, after: int, noun: str) -> str:
    if after:
        return f"{name} shrinks from {before:,} to {after:,} {noun}{'s' * (after > 1)}"
    return f"{name} vanishes (it had {before:,} {noun}{'s' * (before > 1)})"


def _tally(numbers: AnyInts, size: int) -> Longs:
    """`np.bincount` would first copy the numbers to 64 bits."""
    counts = np.zeros(size, np.int64)
    np.add.at(counts, numbers, 1)
    return counts
