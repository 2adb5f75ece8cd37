"""Collects single nodes and edges into batches for the graph builder."""

from collections import defaultdict
from collections.abc import Collection, Mapping, MutableMapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np
import pyarrow as pa

from ...grammar_engine.base.arrays import Ints, as_ints
from ...grammar_engine.base.progress import Advance
from ..base.builder import DEFAULT_TYPE, GraphBuilder, PropertyPieces
from ..base.options import LoadOptions
from ..base.python_values import python_pieces
from ..base.rows import Rows

LABEL_KEYS = ("labels", "labelV", "label")
TYPE_KEYS = ("labelE", "type", "label")
UNDIRECTED = "the graph has undirected edges; each was kept once, so match them without an arrow, as in (a)--(b)"

_BATCH = 1 << 15


class _Batch:
    def __init__(self) -> None:
        self.places: list[int] = []
        self.ids: list[Any] = []  # a node's, or an edge's source and target
        self.codes: list[int] = []  # label sets or types
        self.values: dict[str, tuple[list[int], list[Any]]] = defaultdict(lambda: ([], []))

    def add(self, place: int, code: int, properties: Mapping[Any, Any]) -> None:
        for key, value in properties.items():
            positions, values = self.values[str(key)]
            positions.append(len(self.places))
            values.append(value)
        self.places.append(place)
        self.codes.append(code)


class Sink:
    """Each node and edge comes with its place, which is a line of `source` or has another `unit`."""

    def __init__(self, builder: GraphBuilder, source: str, advance: Advance, unit: str = "line") -> None:
        self.builder, self.source, self.advance, self._unit = builder, source, advance, unit
        self._nodes, self._edges = _Batch(), _Batch()

    def node(self, place: int, name: Any, labels: Any, properties: Mapping[Any, Any]) -> None:
        """Add a node. `labels` is None, a collection, or text such as `Person`, `Person;Actor` or `:Person:Actor`."""
        if isinstance(labels, str):
            labels = [label for label in map(str.strip, labels.split(":" if labels.startswith(":") else ";")) if label]
        elif not isinstance(labels, Collection):
            labels = [] if labels is None else [labels]
        self._nodes.add(place, self.builder.label_set(map(_name, labels)), properties)
        self._nodes.ids.append(name)
        if len(self._nodes.places) >= _BATCH:
            self.flush()

    def edge(self, place: int, source: Any, target: Any, name: Any, properties: Mapping[Any, Any]) -> None:
        """Add an edge whose type is `name`."""
        if name is None or name == "":
            name = DEFAULT_TYPE
            self.builder.note(
                f"edges without a type got the type {DEFAULT_TYPE}; --type-column names where the type is"
            )
        self._edges.add(place, self.builder.edge_type(_name(name)), properties)
        self._edges.ids += (source, target)
        if len(self._edges.places) >= _BATCH:
            self.flush()

    def flush(self) -> None:
        """Hand over all that was collected."""
        nodes, edges, builder = self._nodes, self._edges, self.builder
        self._nodes, self._edges = _Batch(), _Batch()
        if nodes.places:
            rows = Rows(self.source, np.array(nodes.places), self._unit)
            owners = builder.add_nodes(rows, "", _id_array(nodes.ids), as_ints(nodes.codes))
            self._add_values(nodes, rows, owners, builder.node_values)
        if edges.places:
            rows = Rows(self.source, np.array(edges.places), self._unit)
            ends = [_id_array(edges.ids[0::2]), _id_array(edges.ids[1::2])]
            self._add_values(
                edges, rows, builder.add_edges(rows, ("", ""), ends, as_ints(edges.codes)), builder.edge_values
            )
        self.advance(len(nodes.places) + len(edges.places))

    def _add_values(self, batch: _Batch, rows: Rows, owners: Ints, pieces: PropertyPieces) -> None:
        for key, (listed, values) in batch.values.items():
            held = as_ints(listed)
            for name, kind, positions, found in python_pieces(key, values, rows.take(held).error, self.builder.note):
                pieces.add(_name(name), kind, owners[held[positions]], found)


def name_keys(options: LoadOptions) -> tuple[Sequence[str], Sequence[str]]:
    """The attributes that may hold a node's labels, and those that may hold an edge's type."""
    labels, types = options.label_column, options.type_column
    return LABEL_KEYS if labels is None else [labels], TYPE_KEYS if types is None else [types]


def pop_first(properties: MutableMapping[Any, Any], keys: Sequence[str]) -> Any:
    """Remove and give the value of the first of these keys that is there, or None."""
    return next((properties.pop(key) for key in keys if key in properties), None)


def _name(value: Any) -> str:
    """JSON can spell half of a surrogate pair, which no store can hold; it is kept as its escape."""
    text = str(value)
    return text if text.isascii() else text.encode(errors="backslashreplace").decode()


def _id_array(ids: list[Any]) -> pa.Array:
    if all(isinstance(one, Integral) and not isinstance(one, bool) and abs(int(one)) < 2**63 for one in ids):
        return pa.array(ids, pa.int64())
    return pa.array([None if one is None else _name(one) for one in ids], pa.large_string())
