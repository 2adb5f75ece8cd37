"""Cuts changes down to the part of the database that a snapshot holds."""

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ....grammar_engine.base.arrays import Ints, Longs
from ....grammar_engine.store.open import open_store
from ....loaders.neo4j.ids import integer_ids
from ....loaders.neo4j.pull import chosen_properties
from .batch import Change, parse, written

_UNKNOWN: Mapping[str, Any] = {"unknown": []}  # how the plugin writes a value of a type that it does not know


class OutOfScope(Exception):
    """The snapshot would need something that the feed does not tell. The text says what."""


class Scope:
    """The engine skips a change to what is not there, so only what would add to the snapshot has to be cut."""

    def __init__(self, path: Path, source: Mapping[str, Any]) -> None:
        options = source["options"]
        keys = chosen_properties(options.get("properties"), options.get("keys"))
        self._labels, self._types, self._keys = (
            None if names is None else frozenset(names) for names in (options.get("labels"), options.get("types"), keys)
        )
        self._left_out = source.get("left_out", ())
        self._graph = None if self._labels is None else open_store(path).graph
        self._chosen: dict[int, frozenset[str]] = {}  # the chosen labels of the nodes that have changed

    @property
    def has_all_entities(self) -> bool:
        return self._labels is None and self._types is None

    def cut(self, text: bytes) -> bytes:
        """What the snapshot should take of these changes, which must come in order. Raises OutOfScope."""
        if self.has_all_entities and self._keys is None and b'{"unknown":[]}' not in text:
            return text
        return written([kept for change in parse(text) if (kept := self._cut(change)) is not None])

    def _cut(self, change: Change) -> Change | None:
        action, number = change[:2]
        if action == "+r" and self._types is not None and change[2] not in self._types:
            return None
        if action.endswith("n") and self._labels is not None:
            before = frozenset[str]() if action == "+n" else self._chosen_labels(number)
            after = frozenset() if action == "-n" else (before | self._labels.intersection(change[2])) - {*change[3]}
            if after and not before and action == "n":
                raise OutOfScope("a node outside the snapshot got one of its labels")
            if after != before or action == "+n":
                self._chosen[number] = after
            if not after:
                return ["-n", number] if before or action == "+n" else None
        if action.startswith("-"):
            return change
        values = {key: value for key, value in change[-1].items() if self._keys is None or key in self._keys}
        for key, value in values.items():
            if value == _UNKNOWN or (type(value) is list and _UNKNOWN in value):
                if key not in self._left_out:
                    raise OutOfScope("a property got a value of a type that the plugin does not know")
                values[key] = None
        return [*change[:-1], values]

    def _chosen_labels(self, node: int) -> frozenset[str]:
        assert self._graph is not None and self._labels is not None
        if node in self._chosen:
            return self._chosen[node]
        ids, label_sets = self._stored_nodes
        place = int(np.searchsorted(ids, node))
        is_stored = place < len(ids) and ids[place] == node
        return self._labels.intersection(self._graph.label_sets[label_sets[place]] if is_stored else ())

    @cached_property
    def _stored_nodes(self) -> tuple[Longs, Ints]:
        """Their ids in order, and the number of each one's label set."""
        assert self._graph is not None
        ids = integer_ids(self._graph.ids.values)
        order = np.argsort(ids)
        return ids[order], self._graph.label_sets_of(order)
