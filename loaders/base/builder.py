"""Gathers batches of nodes and edges, in any order, into a Graph. Every file reader ends here."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import partial
from itertools import chain
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...grammar_engine.base.arrays import MAX_COUNT, AnyInts, Ints, Mask, as_ints
from ...grammar_engine.base.errors import SourceError, warn
from ...grammar_engine.graph.plain import Graph, Ids
from ...grammar_engine.graph.properties import Property
from .header import EDGES, NODES
from .id_index import IdIndex, with_room
from .number_ids import respelt_numbers
from .readings import Tally, publish
from .rows import BadRows, Rows, is_most

DEFAULT_TYPE = "RELATED"
"""The type of an edge that nothing gives one."""

_DANGLING = "edges to a missing node"
_IMPLIED = "(ids in the edges)"
Name = TypeVar("Name")


class PropertyPieces:
    """The values read so far for the nodes, or for the edges."""

    def __init__(self) -> None:
        self._pieces: dict[str, list[tuple[str, AnyInts, pa.Array]]] = defaultdict(list)

    def add(self, key: str, kind: str, owners: AnyInts, values: pa.Array) -> None:
        """Give each owner its value, unless that is null or the owner is -1."""
        if values.null_count or owners.min(initial=0) < 0:
            kept = is_present(values) & (owners >= 0)
            owners, values = owners[kept], values.filter(kept)
        if len(owners):
            self._pieces[key].append((kind, owners, values))

    def finish(self, kept: Mask | None) -> dict[str, Property]:
        """The properties of the owners that are `kept` (all, if None), numbered without gaps."""
        numbers = None if kept is None else np.where(kept, np.cumsum(kept, dtype=np.int32) - 1, -1)
        properties = {}
        for key in sorted(self._pieces):
            found = Property.of(self._pieces.pop(key))
            found = found if numbers is None else found.renumbered(numbers)
            if found.parts:
                properties[key] = found
        return properties


class GraphBuilder:
    """An edge may name a node before that node comes; the node's number is then reserved."""

    def __init__(self, skip_bad_rows: bool) -> None:
        self.bad_rows = BadRows(skip_bad_rows)
        self.node_values, self.edge_values = PropertyPieces(), PropertyPieces()
        self.integer_spaces: dict[str, bool] = {}  # for each space that has nodes, whether all its ids are integers
        self.outside_nodes: tuple[Callable[[Ids], Mask], str] | None = None
        """For an update: which ids that only edges name are nodes all the same, and the label that they get."""
        self.names_outside_nodes = False  # whether those get the property `id`, as the store's implied nodes did
        self.text_ids = False  # whether the ids that edges imply are text, even where they spell numbers
        self.labelled_spaces: set[str] = set()  # the ID spaces that are also the label of the nodes that edges imply
        self.tally = Tally()
        self._index = IdIndex()
        self._label_sets: dict[tuple[str, ...], int] = {}
        self._types: dict[str, int] = {}
        self._spaces: dict[str, int] = {}
        self._labels: Ints = np.zeros(0, np.int32)  # each node's label set plus one; zero while it is only reserved
        self._edges = bytearray(), bytearray(), bytearray()  # sources, targets and types, which grow in place
        self._edge_count = 0
        self._defined: list[tuple[Rows, Ints]] = []
        self._reserved: list[tuple[Rows, Ints, slice]] = []  # the first edge to name each reserved node, its batch
        self._integer_ends = True
        self._nodes_closed = self._nodes_implied = False
        self._notes: dict[str, None] = {}

    def note(self, message: str) -> None:
        """Warn of something once, however many batches meet it."""
        self._notes[message] = None

    def label_set(self, labels: Iterable[str]) -> int:
        """The number of a set of labels."""
        return self._label_sets.setdefault(tuple(sorted(set(labels))), len(self._label_sets))

    def edge_type(self, name: str) -> int:
        """The number of an edge type."""
        return self._types.setdefault(name, len(self._types))

    def close_nodes(self, implied: bool) -> None:
        """Say that only edges follow. With `implied`, an id that they name is a node, rather than a mistake."""
        if not self.outside_nodes:
            self._nodes_closed, self._nodes_implied = True, implied

    def add_nodes(self, rows: Rows, space: str, ids: pa.Array, label_sets: Ints) -> Ints:
        """Each row's node number, or -1 where it was skipped. `ids` holds int64 or text."""
        owners = np.full(len(rows), -1, np.int32)
        kept = self._without(~is_present(ids), rows, "nodes without an id", "the node has no id")
        if kept is not None:
            owners[kept] = self.add_nodes(rows.take(kept), space, ids.take(kept), label_sets[kept])
        elif len(rows):
            self.integer_spaces[space] = self.integer_spaces.get(space, True) and pa.types.is_integer(ids.type)
            before = self._index.count
            numbers = self._numbers_of(space, ids)
            self._defined.append((rows, numbers))
            first = slice(None) if self._index.count - before == len(rows) else self._unrepeated(rows, numbers)
            owners[first], self._labels[numbers[first]] = numbers[first], label_sets[first] + 1
            self.tally.add(rows.source, NODES, [space], label_sets[first])
        return owners

    def imply_nodes(self, space: str, ids: pa.Array) -> None:
        """Let these ids be nodes if those that edges name are, though they may have no edge."""
        if not self.integer_spaces:
            self._numbers_of(space, ids)

    def add_edges(self, rows: Rows, spaces: Sequence[str], ends: Sequence[pa.Array], types: Ints) -> Ints:
        """Each row's edge number, or -1 where it was skipped. `spaces` and `ends` are for source and target."""
        absent = ~(is_present(ends[0]) & is_present(ends[1]))
        kept = self._without(absent, rows, "edges without both ends", "the edge lacks its source or its target")
        if kept is None:
            kept = self._without(types < 0, rows, "edges without a type", "the edge has no type")
        if kept is not None:
            owners = np.full(len(rows), -1, np.int32)
            owners[kept] = self.add_edges(rows.take(kept), spaces, [ids.take(kept) for ids in ends], types[kept])
            return owners
        if len(rows):
            self._integer_ends &= all(pa.types.is_integer(ids.type) for ids in ends)
            before = self._index.count
            source, target = (self._numbers_of(space, ids) for space, ids in zip(spaces, ends, strict=True))
            for column, values in zip(self._edges, (source, target, types), strict=True):
                column += as_ints(values).data
            batch = slice(self._edge_count, self._edge_count + len(rows))
            self.tally.add(rows.source, EDGES, spaces, types, batch)
            if self._index.count > before and not self._nodes_implied:
                self._reserve(rows, np.column_stack([source, target]).ravel(), before, batch)
        self._edge_count += len(rows)
        if self._edge_count > MAX_COUNT:
            raise SourceError(f"one machine builds at most {MAX_COUNT:,} edges; build on Spark")
        return np.arange(self._edge_count - len(rows), self._edge_count, dtype=np.int32)

    def finish(self, metadata: dict[str, Any]) -> Graph:
        """The graph. The builder is spent."""
        if self.outside_nodes:
            self._add_outside_nodes(*self.outside_nodes)
        self._settle_spellings()
        if self._nodes_implied:
            self._add_implied_nodes()
        labels = self._labels[: self._index.count] - 1
        self._report_dangling()
        source, target, types = (np.frombuffer(column, np.int32) for column in self._edges)
        self._edges = bytearray(), bytearray(), bytearray()
        kept_nodes = kept_edges = None
        if labels.min(initial=0) < 0:
            kept_nodes = labels >= 0
            kept_edges = kept_nodes[source] & kept_nodes[target]
            self.bad_rows.counts[_DANGLING] = len(kept_edges) - int(kept_edges.sum())
            numbers = np.cumsum(kept_nodes, dtype=np.int32) - 1
            source, target, types = numbers[source[kept_edges]], numbers[target[kept_edges]], types[kept_edges]
            labels = labels[kept_nodes]
        for name in chain(self._types, *self._label_sets):
            if name != name.strip():
                self.note(f"the label or type {name!r} has spaces around it, which a query must spell too")
        for message in self._notes:
            warn(message)
        self.bad_rows.report()
        label_names = ["".join(f":{label}" for label in one) for one in self._label_sets]
        publish(self.tally.readings({NODES: label_names, EDGES: list(self._types)}, kept_edges))
        ids = self._ids(kept_nodes)
        self._index = IdIndex()
        return Graph(
            *_used(self._label_sets, labels),
            ids,
            *_used(self._types, types),
            source,
            target,
            self.node_values.finish(kept_nodes),
            self.edge_values.finish(kept_edges),
            metadata,
        )

    def _add_outside_nodes(self, is_node: Callable[[Ids], Mask], label: str) -> None:
        reserved = np.flatnonzero(self._labels[: self._index.count] == 0)
        if len(reserved):
            ids = Ids(self._index.texts().take(reserved), tuple(self._spaces), self._index.spaces[reserved])
            nodes = reserved[is_node(ids)]
            self._labels[nodes] = self.label_set([label]) + 1
            if self.names_outside_nodes:
                self._add_id_property(nodes)

    def _add_implied_nodes(self) -> None:
        """Only edges have named nodes. Each gets the property `id`, as it would from a table of nodes."""
        self.tally.begin({})
        for space, number in self._spaces.items():
            nodes = np.flatnonzero(self._index.spaces == number)
            labels = self.label_set([space] if space and space in self.labelled_spaces else [])
            self._labels[nodes] = labels + 1
            self.tally.add(_IMPLIED, NODES, [space], np.full(len(nodes), labels, np.int32))
            self._add_id_property(nodes)

    def _add_id_property(self, nodes: AnyInts) -> None:
        values = None if self.text_ids else self._index.integers()
        values = (self._index.texts() if values is None else values).take(nodes)
        if not self.text_ids and (pa.types.is_integer(values.type) or _all_match(values, r"^(0|-?[1-9]\d*)$")):
            with suppress(pa.ArrowInvalid):
                values = values.cast(pa.int64())
        self.node_values.add("id", "integer" if pa.types.is_integer(values.type) else "string", as_ints(nodes), values)

    def _settle_spellings(self) -> None:
        """`2.0` is how pandas writes 2 in a column that once lacked a value, but it may also be a version's name.

        So the two are one node where only edges name nodes and all ids are whole numbers. Elsewhere they get a warning.
        """
        if self.text_ids or self._index.integers() is not None:
            return
        texts, spaces = self._index.texts(), self._index.spaces
        plain, index = respelt_numbers(texts), IdIndex()
        if plain is None:
            return
        numbers = np.empty(len(texts), np.int32)
        for space in self._spaces.values():
            nodes = np.flatnonzero(spaces == space)
            is_whole = self._nodes_implied and _all_match(plain.take(nodes), r"^-?\d+$")
            if not is_whole:
                self._note_twins(texts.take(nodes), plain.take(nodes))
            numbers[nodes] = index.numbers_of(space, (plain if is_whole else texts).take(nodes))
        if self._nodes_implied:
            self._index, self._reserved = index, []
            for column in self._edges[:2]:
                ends = np.frombuffer(column, np.int32)
                ends[:] = numbers[ends]

    def _note_twins(self, texts: pa.Array, plain: pa.Array) -> None:
        twins = pc.indices_nonzero(pc.and_(pc.not_equal(texts, plain), pc.is_in(plain, texts)))
        if len(twins):
            one, other = (ids[twins[0].as_py()].as_py() for ids in (plain, texts))
            self.note(
                f"the ids {one!r} and {other!r} are taken to differ, since ids are text; "
                "if they name one node, write them alike, and if they do not, --id-type string says so"
            )

    def _numbers_of(self, space: str, ids: pa.Array) -> Ints:
        numbers = self._index.numbers_of(self._spaces.setdefault(space, len(self._spaces)), ids)
        self._labels = with_room(self._labels, self._index.count)
        return numbers

    def _without(self, bad: Mask, rows: Rows, kind: str, reason: str) -> AnyInts | None:
        """The positions of the other rows, or None if no row is bad."""
        self.bad_rows.found(kind, rows, np.flatnonzero(bad), lambda _: reason)
        return np.flatnonzero(~bad) if bad.any() else None

    def _unrepeated(self, rows: Rows, numbers: Ints) -> Any:
        first = np.zeros(len(numbers), bool)
        first[np.unique(numbers, return_index=True)[1]] = True
        first &= self._labels[numbers] == 0

        def reason(position: int) -> str:
            number = numbers[position]
            earlier, found = next((earlier, found) for earlier, found in self._defined if number in found)
            hint = (
                "" if earlier.source == rows.source else " (headers such as id:ID(Person) keep each file's ids apart)"
            )
            place = earlier.place(int(np.argmax(found == number)))
            return f"the {self._describe(number)} is already used at {place}{hint}"

        self.bad_rows.found("nodes with a repeated id", rows, np.flatnonzero(~first), reason)
        return first

    def _reserve(self, rows: Rows, ends: Ints, before: int, batch: slice) -> None:
        """Remember the first row to name each new number. `ends` alternates between sources and targets."""
        new = np.flatnonzero(ends >= before)
        new = new[np.sort(np.unique(ends[new], return_index=True)[1])]
        self._reserved.append((rows.take(new // 2), ends[new], batch))
        if self._nodes_closed and not self.bad_rows.skip:
            self._report_dangling()

    def _report_dangling(self) -> None:
        for rows, numbers, batch in self._reserved:

            def reason(position: int, numbers: Ints = numbers) -> str:
                return f"no node has the {self._describe(numbers[position])}{self._space_hint(numbers[position])}"

            missing = np.flatnonzero(self._labels[numbers] == 0)
            self.bad_rows.found(_DANGLING, rows, missing, reason, partial(self._mostly_dangle, batch))

    def _mostly_dangle(self, batch: slice) -> bool:
        source, target = (
            self._labels[np.frombuffer(column[4 * batch.start : 4 * batch.stop], np.int32)] == 0
            for column in self._edges[:2]
        )
        return is_most(int((source | target).sum()), len(source)) or bool((source & target).all())

    def _describe(self, number: int) -> str:
        space = list(self._spaces)[self._index.spaces[number]]
        return f"id {self._index.texts()[int(number)].as_py()!r}" + (f" in the ID space {space}" if space else "")

    def _space_hint(self, number: int) -> str:
        if list(self._spaces)[self._index.spaces[number]] in self.integer_spaces or not self.integer_spaces:
            return ""
        return f" (the nodes' ID spaces are {', '.join(space or '(unnamed)' for space in self.integer_spaces)})"

    def _ids(self, kept: Mask | None) -> Ids:
        integers = all(self.integer_spaces.values()) if self.integer_spaces else self._integer_ends
        values = self._index.integers() if integers and self._index.count else None
        values, spaces = self._index.texts() if values is None else values, self._index.spaces
        if kept is not None:
            values, spaces = values.filter(kept), spaces[kept]
        names, spaces = _used(self._spaces, spaces)
        if integers and len(values):
            with suppress(pa.ArrowInvalid):  # an update may name ends that are unlike the ids of any node
                values = values.cast(pa.int64())
        return Ids(values, names or ("",), spaces)


def is_present(values: pa.Array) -> Mask:
    """Whether each value is not null."""
    if not values.null_count:
        return np.ones(len(values), bool)
    present: Mask = values.is_valid().to_numpy(zero_copy_only=False)
    return present


def _all_match(texts: pa.Array, pattern: str) -> bool:
    return all(pc.all(pc.match_substring_regex(part, pattern), min_count=0).as_py() for part in (texts[:100], texts))


def _used(names: dict[Name, int], codes: Ints) -> tuple[tuple[Name, ...], Ints]:
    """The names that some code stands for, and the codes renumbered to match."""
    used = np.zeros(len(names), bool)
    used[codes] = True
    if used.all():
        return tuple(names), codes
    return tuple(name for name in names if used[names[name]]), (np.cumsum(used, dtype=np.int32) - 1)[codes]
