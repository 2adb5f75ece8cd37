"""Whole transactions as the plugin writes them, and how they become the engine's `Changes`.

A change is a JSON array and a comma. docs/following.md lists the forms.
"""

import base64
import json
import re
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

from ....grammar_engine.changes.batch import Changes
from ....grammar_engine.changes.recorder import Recorder
from ....grammar_engine.values.kinds import SCALAR_KINDS

Change = list[Any]

# Nothing in a value looks like this: quotes in text are escaped, and a list has no number after a string.
_ACTION = re.compile(rb'\["([-+]?[nr])",\d')
_CLASSES = {kind: python for python, kind in SCALAR_KINDS.items()} | {"bytes": base64.b64decode}


class Batch(NamedTuple):
    """The changes of consecutive transactions. Until they are applied they stay text, which is quick to pass."""

    text: bytes
    bookmark: str  # of the last
    id_prefix: str  # makes an element id of a node's number
    labels: Sequence[str] | None  # all of them in the upstream's order, if that is news
    delta_size: int  # the changes since the store was written, with these

    @staticmethod
    def joined(batches: Sequence["Batch"]) -> "Batch":
        labels = next((batch.labels for batch in reversed(batches) if batch.labels is not None), None)
        return batches[-1]._replace(text=b"".join(batch.text for batch in batches), labels=labels)

    def changes(self) -> Changes:
        recorder, prefix = Recorder(), self.id_prefix
        for change in parse(self.text):
            match change:
                case ["+n", node, labels, _, values]:
                    recorder.create_node(f"{prefix}{node}", labels, _values(values))
                case ["n", node, added, removed, values]:
                    recorder.update_node(f"{prefix}{node}", added, removed, _values(values))
                case ["-n", node]:
                    recorder.delete_node(f"{prefix}{node}")
                case ["+r", edge, edge_type, source, target, values]:
                    recorder.create_edge(edge, edge_type, f"{prefix}{source}", f"{prefix}{target}", _values(values))
                case ["r", edge, values]:
                    recorder.update_edge(edge, _values(values))
                case ["-r", edge]:
                    recorder.delete_edge(edge)
                case _:
                    raise ValueError("the feed has a change of an unknown form")
        return recorder.finish(None if self.labels is None else {"label_order": list(self.labels)})


def parse(text: bytes) -> list[Change]:
    return json.loads(b"[%s]" % text[:-1])  # type: ignore[no-any-return]


def written(changes: list[Change]) -> bytes:
    """The inverse of `parse`."""
    return json.dumps(changes, separators=(",", ":")).encode()[1:-1] + b"," if changes else b""


def actions_in(text: bytes) -> Counter[bytes]:
    """How many changes there are of each form, without parsing them."""
    return Counter(_ACTION.findall(text))


def _values(values: dict[str, Any]) -> dict[str, Any]:
    return {key: _value(value) for key, value in values.items()}


def _value(value: Any) -> Any:
    if type(value) is dict:
        [(kind, fields)] = value.items()
        return _CLASSES[kind](*fields)
    return list(map(_value, value)) if type(value) is list and value and type(value[0]) is dict else value
