"""Hands a set of nodes, with the edges between them, to SciPy or NetworkX. Both libraries are optional."""

from collections.abc import Iterator, Mapping, Sequence
from importlib import import_module
from typing import Any, Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ...grammar_engine.base.arrays import Ints
from ...grammar_engine.base.bitset import Bitset
from ...grammar_engine.base.errors import UsageError, suggest, warn
from ...grammar_engine.graph.compressed import CompressedGraph
from ...grammar_engine.graph.properties import Property
from ...loaders.rdf.model import IRI
from ..base.plain_arrow import plain_column
from .info import prefixed, prefixes_of

Names = str | Sequence[str] | None
Parallel = Literal["sum", "min", "max"]

_EDGES_AT_ONCE = 1 << 20
_COMBINED = {"sum": np.add, "min": np.minimum, "max": np.maximum}


class Subgraph:
    """Some nodes, and all edges between them that have one of `types`, or any type."""

    def __init__(self, graph: CompressedGraph, nodes: Bitset, types: Names) -> None:
        self._graph, self._nodes = graph, nodes.indices()
        rows = np.full(graph.node_count, -1, np.int32)
        rows[self._nodes] = np.arange(len(self._nodes))
        found = [[np.empty(0, np.int32)] * 3]
        for edges in self._edges_of(types):
            source, target = (rows[end] for end in graph.runs.ends_of(edges))
            inside = (source >= 0) & (target >= 0)
            found.append([edges[inside], source[inside], target[inside]])
        self._edges, self._source, self._target = map(np.concatenate, zip(*found, strict=True))

    def to_scipy(self, weight: str | None, parallel: Parallel) -> tuple[Any, pa.Array]:
        if parallel not in _COMBINED:
            raise UsageError(f"parallel is sum, min or max, not {parallel!r}")
        sparse, size = _library("scipy.sparse"), len(self._nodes)
        cells = self._source.astype(np.int64) * size + self._target
        order = np.argsort(cells)
        first = np.flatnonzero(np.diff(cells[order], prepend=-1))
        values = _COMBINED[parallel].reduceat(self._weights(weight)[order], first)
        places = self._source[order[first]], self._target[order[first]]
        return sparse.csr_array((values, places), shape=(size, size)), self._ids()

    def to_networkx(self, weight: str | None, properties: bool) -> Any:
        graph, result, ids = self._graph, _library("networkx").MultiDiGraph(), self._ids().to_pylist()
        nodes = [{"labels": list(graph.label_sets[number])} for number in graph.label_sets_of(self._nodes).tolist()]
        edges: list[dict[str, Any]] = [{"type": graph.edge_types[n]} for n in graph.runs.types_of(self._edges).tolist()]
        if properties:
            _fill(nodes, graph.node_properties, self._nodes)
            _fill(edges, graph.edge_properties, self._edges)
        if weight is not None:
            for attributes, value in zip(edges, self._weights(weight).tolist(), strict=True):
                attributes["weight"] = value
        result.add_nodes_from(zip(ids, nodes, strict=True))
        ends = (map(ids.__getitem__, end.tolist()) for end in (self._source, self._target))
        result.add_edges_from(zip(*ends, edges, strict=True))
        return result

    def _edges_of(self, types: Names) -> Iterator[Ints]:
        graph = self._graph
        for name in graph.edge_types if types is None else named(graph, types, graph.edge_types, "type"):
            start, end = graph.runs.type_offsets[graph.type_numbers[name] :][:2]
            for first in range(start, end, _EDGES_AT_ONCE):
                yield np.arange(first, min(first + _EDGES_AT_ONCE, end), dtype=np.int32)

    def _ids(self) -> pa.Array:
        """Ids of several spaces may be equal, so they then get their space before them, as in `elementId`."""
        ids = self._graph.ids.take(self._nodes)
        if not np.diff(ids.space).any():
            return ids.values
        text = pa.large_string()
        spaces = pa.array(["" if space == IRI else f"{space}:" for space in ids.spaces], text).take(ids.space)
        return pc.binary_join_element_wise(spaces, ids.values.cast(text), pa.scalar("", text))

    def _weights(self, key: str | None) -> NDArray[np.float64]:
        weights, missing = np.ones(len(self._edges)), len(self._edges)
        if key is None:
            return weights
        if key not in self._graph.edge_properties:
            raise UsageError(f"no edge has the property {key}{suggest(key, self._graph.edge_properties)}")
        for part in self._graph.edge_properties[key].parts_for(self._edges):
            positions = part.positions(self._edges)
            rows = np.flatnonzero(positions >= 0)
            if len(rows) and part.kind not in ("integer", "float"):
                raise UsageError(f"a weight is a number, but {len(rows):,} values of {key} are of type {part.kind}")
            if len(rows):
                weights[rows], missing = part.values.take(positions[rows]).to_numpy(), missing - len(rows)
        if missing:
            warn(f"{missing:,} of the {len(weights):,} edges have no {key}, and weigh 1")
        return weights


def nodes_with(graph: CompressedGraph, labels: Names) -> Bitset:
    """The nodes that have one of `labels`, or all."""
    if labels is None:
        return graph.all_nodes
    chosen = named(graph, labels, list(graph.label_sets_with), "label")
    return graph.nodes_of(sorted({number for label in chosen for number in graph.label_sets_with[label]}))


def named(graph: CompressedGraph, given: str | Sequence[str], known: Sequence[str], what: str) -> list[str]:
    """The labels or types that a caller means. In RDF, a name may have a prefix."""
    prefixes = prefixes_of(graph)
    spellings = {prefixed(name, prefixes): name for name in known} | {name: name for name in known}
    for name in [given] if isinstance(given, str) else given:
        if name not in spellings:
            raise UsageError(f"the store has no {what} {name}{suggest(name, spellings)}")
    return list(dict.fromkeys(spellings[name] for name in ([given] if isinstance(given, str) else given)))


def _fill(rows: list[dict[str, Any]], properties: Mapping[str, Property], owners: Ints) -> None:
    """A property named like an attribute that is there already gets `properties.` before its name."""
    fixed = set(rows[0]) if rows else set()
    for key, column in properties.items():
        name = f"properties.{key}" if key in fixed else key
        for attributes, value in zip(rows, plain_column(column, owners).to_pylist(), strict=True):
            if value is not None:
                attributes[name] = value


def _library(module: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        raise UsageError(f"this needs {package}, which is not installed; run `pip install {package}`") from None
