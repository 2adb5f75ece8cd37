"""Collects single nodes and edges into batches for the graph builder."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from numbers import Integral
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from ...grammar_engine.base.arrays import Ints, as_ints
from ...grammar_engine.base.progress import Advance
from ..base.builder import DEFAULT_TYPE, GraphBuilder, PropertyPieces
from ..base.captions import UNDIRECTED, are_captions, caption_note, doubt_note, is_direction_word
from ..base.list_text import labels_in
from ..base.options import LoadOptions
from ..base.python_values import python_pieces
from ..base.rows import Rows
from ..base.table import SAMPLE_ROWS
from ..delimited.cells import Cells
from ..delimited.numbers import read_integers

_LABEL_KEYS = ("labels", "labelV", "label")
_TYPE_KEYS = ("labelE", "type", "label")
_NONE: Mapping[Any, Any] = MappingProxyType({})
_BATCH = 1 << 15


class InSpace(NamedTuple):
    """An id that is unique only within its ID space."""

    space: str
    name: Any


class _Batch:
    def __init__(self) -> None:
        self.places: list[int] = []
        self.ids: list[Any] = []  # a node's, or an edge's source and target
        self.codes: list[int] = []  # label sets or types
        self.values: dict[str, tuple[list[int], list[Any]]] = defaultdict(lambda: ([], []))

    def add(self, place: int, code: int, properties: Any) -> None:
        for key, value in properties.items() if isinstance(properties, Mapping) else ():
            positions, values = self.values[str(key)]
            positions.append(len(self.places))
            values.append(value)
        self.places.append(place)
        self.codes.append(code)


class Sink:
    """Each node and edge comes with its place, which is a line of `source` or has another `unit`."""

    def __init__(
        self, builder: GraphBuilder, source: str, options: LoadOptions, advance: Advance, unit: str = "line"
    ) -> None:
        self.builder, self.source, self.options, self.advance, self._unit = builder, source, options, advance, unit
        self.label_keys: Sequence[str] = _LABEL_KEYS if options.label_column is None else [options.label_column]
        self.has_captions: bool | None = None  # whether `label` is a node's caption; None until the first nodes tell
        self.is_drawn = False  # whether nodes that have nothing but a label are likely to be from a drawing
        self.followed: set[str] = set()  # the roles whose column option named an attribute
        self._nodes, self._edges = _Batch(), _Batch()
        self._waiting: list[tuple[int, Any, dict[Any, Any], Mapping[Any, Any]]] = []

    def described_node(
        self, place: int, name: Any, attributes: dict[Any, Any], properties: Mapping[Any, Any] = _NONE
    ) -> None:
        """Add a node whose labels are among its `attributes`. Of its `properties`, only an option makes labels."""
        if self.options.label_column is not None:
            attributes = {**attributes, **properties}
            self.node(place, name, self._named(attributes, "label", self.options.label_column), attributes)
            return
        key = next((key for key in self.label_keys if key in attributes), None)
        if self.has_captions is None and (self._waiting or key == "label"):
            self._waiting.append((place, name, attributes, properties))
            if len(self._waiting) >= SAMPLE_ROWS:
                self._settle_captions()
            return
        labels = None if key is None or (key == "label" and self.has_captions) else attributes.pop(key)
        self.node(place, name, labels, {**attributes, **properties} if properties else attributes)

    def described_edge(
        self,
        place: int,
        source: Any,
        target: Any,
        attributes: dict[Any, Any],
        properties: Mapping[Any, Any] = _NONE,
        first_key: str | None = None,
    ) -> None:
        """Add an edge whose type is among its `attributes`: under `first_key`, if its format has such a key."""
        name = self.pop_type(attributes, first_key)
        attributes = {**attributes, **properties} if properties else attributes
        if name is None and self.options.type_column is not None:
            name = self._named(attributes, "type", self.options.type_column)
        self.edge(place, source, target, name, attributes)

    def pop_type(self, attributes: dict[Any, Any], first_key: str | None = None) -> Any:
        """Remove and give an edge's type, or None."""
        if self.options.type_column is not None:
            return self._named(attributes, "type", self.options.type_column)
        given = attributes.get("type", attributes.get("Type"))
        is_direction = isinstance(given, str) and is_direction_word(given, attributes)
        if is_direction and str(given).lower() != "directed":
            self.builder.note(UNDIRECTED)
        keys = (first_key, *(("kind", "Kind") if is_direction else _TYPE_KEYS))
        return next((attributes.pop(key) for key in keys if key is not None and key in attributes), None)

    def node(self, place: int, name: Any, labels: Any, properties: Mapping[Any, Any] | None) -> None:
        """Add a node. `labels` is None, a collection, or text such as `Person`, `Person;Actor` or `:Person:Actor`."""
        if isinstance(labels, str):
            labels = [label for label in map(str.strip, labels_in(labels, ";")) if label]
        elif not isinstance(labels, Collection):
            labels = [] if labels is None else [labels]
        self._nodes.add(place, self.builder.label_set(map(_name, labels)), properties)
        self._nodes.ids.append(name)
        if len(self._nodes.places) >= _BATCH:
            self.flush()

    def edge(self, place: int, source: Any, target: Any, name: Any, properties: Mapping[Any, Any] | None) -> None:
        """Add an edge whose type is `name`."""
        if name is None or name == "":
            name = DEFAULT_TYPE
        self._edges.add(place, self.builder.edge_type(_name(name)), properties)
        self._edges.ids += (source, target)
        if len(self._edges.places) >= _BATCH:
            self.flush()

    def flush(self) -> None:
        """Hand over all that was collected."""
        if self._waiting:
            self._settle_captions()
        nodes, edges, builder = self._nodes, self._edges, self.builder
        self._nodes, self._edges = _Batch(), _Batch()
        if nodes.places:
            rows = Rows(self.source, np.array(nodes.places), self._unit)
            owners, codes = np.empty(len(rows), np.int32), as_ints(nodes.codes)
            for (space,), at, (ids,) in self._by_space([nodes.ids], rows):
                owners[at] = builder.add_nodes(rows.take(at), space, ids, codes[at])
            self._add_values(nodes, rows, owners, builder.node_values)
        if edges.places:
            rows = Rows(self.source, np.array(edges.places), self._unit)
            owners, codes = np.empty(len(rows), np.int32), as_ints(edges.codes)
            for spaces, at, ends in self._by_space([edges.ids[::2], edges.ids[1::2]], rows):
                builder.labelled_spaces.update(spaces)
                owners[at] = builder.add_edges(rows.take(at), spaces, ends, codes[at])
            self._add_values(edges, rows, owners, builder.edge_values)
        self.advance(len(nodes.places) + len(edges.places))

    def _named(self, attributes: dict[Any, Any], role: str, key: str) -> Any:
        if key in attributes:
            self.followed.add(role)
        return attributes.pop(key, None)

    def _settle_captions(self) -> None:
        waiting, self._waiting = self._waiting, []
        values = [str(found["label"]) for _, _, found, _ in waiting if found.get("label") not in (None, "")]
        keys = {str(key) for _, _, found, more in waiting for key in (*found, *(["properties"] if more else ()))}
        is_bare = self.is_drawn and keys <= {"label", "title", "value", "size"} and len(values) > 1
        are_ids = all(str(name) == str(found.get("label")) for _, name, found, _ in waiting)
        self.has_captions = are_ids or are_captions(values, keys, is_drawn=is_bare)
        if (
            note := caption_note(self.source, "label")
            if self.has_captions
            else doubt_note(self.source, "label", values, keys)
        ):
            self.builder.note(note)
        for node in waiting:
            self.described_node(*node)

    def _by_space(self, columns: list[list[Any]], rows: Rows) -> Iterator[tuple[Sequence[str], Ints, list[pa.Array]]]:
        """For each ID space of nodes, or pair of spaces of edges, the positions of its rows and their ids."""
        if not any(InSpace in set(map(type, ids)) for ids in columns):
            yield [""] * len(columns), as_ints(np.arange(len(rows))), [self._id_array(ids, rows) for ids in columns]
            return
        columns = [[one if type(one) is InSpace else InSpace("", one) for one in ids] for ids in columns]
        groups: dict[tuple[str, ...], list[int]] = defaultdict(list)
        for position, ends in enumerate(zip(*columns, strict=True)):
            groups[tuple(_name(end.space) for end in ends)].append(position)
        for spaces, positions in groups.items():
            found = rows.take(as_ints(positions))
            yield (
                spaces,
                as_ints(positions),
                [self._id_array([ids[at].name for at in positions], found) for ids in columns],
            )

    def _id_array(self, ids: list[Any], rows: Rows) -> pa.Array:
        if float in set(map(type, ids)):
            ids = [int(one) if type(one) is float and one.is_integer() and abs(one) <= 2**53 else one for one in ids]
        if self.options.id_type != "string" and all(map(_is_integer, ids)):
            return pa.array(ids, pa.int64())
        texts = pa.array([None if one is None else _name(one) for one in ids], pa.large_string())
        return read_integers(Cells("id", texts, rows.error), None) if self.options.id_type == "integer" else texts

    def _add_values(self, batch: _Batch, rows: Rows, owners: Ints, pieces: PropertyPieces) -> None:
        for key, (listed, values) in batch.values.items():
            held = as_ints(listed)
            for name, kind, positions, found in python_pieces(key, values, rows.take(held).error, self.builder.note):
                pieces.add(_name(name), kind, owners[held[positions]], found)


def _name(value: Any) -> str:
    """JSON can spell half of a surrogate pair, which no store can hold; it is kept as its escape."""
    text = str(value)
    return text if text.isascii() else text.encode(errors="backslashreplace").decode()


def _is_integer(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and abs(int(value)) < 2**63
