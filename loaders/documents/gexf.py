"""Streams GEXF, the format of Gephi, in versions 1.1 to 1.3."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..base.captions import DIRECTIONS, UNDIRECTED
from ..base.list_text import list_in
from .sink import Sink
from .xml_file import XmlFile

_BOOLEANS = {"true": True, "false": False, "1": True, "0": False}
_READERS: dict[str, Callable[[str], Any]] = {
    **dict.fromkeys(("int", "integer", "long", "short", "byte", "biginteger"), int),
    **dict.fromkeys(("float", "double", "bigdecimal"), float),
    "boolean": lambda text: _BOOLEANS[text.strip().lower()],
}
_DRAWING = ("color", "position", "size", "shape", "thickness")
_LISTED = {"spell": "spells", "slice": "spells", "parent": "parents"}


def read_gexf(path: Path, sink: Sink) -> None:
    """Add the nodes and edges, nested ones too. A node's `label` is its caption."""
    sink.has_captions = True
    reader = _Reader(XmlFile(path, sink.options.encoding), sink)
    reader.file.read(reader.start, reader.end, reader.text.append)


@dataclass
class _Element:
    """A node or an edge whose end tag has not come yet."""

    tag: str
    line: int
    attributes: dict[str, Any]
    values: dict[str, Any] = field(default_factory=dict)


class _Reader:
    def __init__(self, file: XmlFile, sink: Sink) -> None:
        self.file, self._sink = file, sink
        self.text: list[str] = []
        self._declared: dict[tuple[str, str], tuple[str, str]] = {}  # a title and a type, by class and id
        self._defaults: dict[str, dict[str, Any]] = {"node": {}, "edge": {}}
        self._open: list[_Element] = []
        self._class, self._last = "node", ("", "string")  # of the attribute that is being declared
        self._direction = ""

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        self.text.clear()
        if not self._direction:
            if tag != "gexf":
                raise self.file.error(f"is not GEXF: it begins with <{tag}>")
            self._direction = "undirected"
        elif tag == "graph":
            self._direction = attributes.get("defaultedgetype", "undirected")
        elif tag == "attributes":
            self._class = attributes.get("class", "node")
        elif tag == "attribute":
            name = attributes.get("id", "")
            self._last = attributes.get("title", name), attributes.get("type", "string").lower()
            self._declared[self._class, name] = self._last
        elif tag in self._defaults:
            parent = {"pid": self._open[-1].attributes.get("id")} if self._open and tag == "node" else {}
            self._open.append(_Element(tag, self.file.line, parent | attributes))
        elif self._open:
            self._add_part(self._open[-1], tag, attributes)

    def end(self, tag: str) -> None:
        if tag == "default" and self._class in self._defaults:
            self._defaults[self._class][self._last[0]] = self._value("".join(self.text), *self._last)
        elif tag in self._defaults:
            element = self._open.pop()
            (self._add_node if tag == "node" else self._add_edge)(element, self._defaults[tag] | element.values)

    def _add_part(self, element: _Element, tag: str, attributes: dict[str, str]) -> None:
        if tag == "attvalue":
            name = attributes.get("for", attributes.get("id", ""))
            title, kind = self._declared.get((element.tag, name), (name, "string"))
            if title in element.values:
                self._sink.builder.note(
                    f"{self._sink.source}: {title!r} changes over time, and its last value was kept"
                )
            element.values[title] = self._value(attributes.get("value", ""), title, kind)
        elif tag in _DRAWING:
            for name, text in attributes.items():
                key = f"viz.{tag}" if name == "value" else f"viz.{tag}.{name}"
                element.values[key] = text
                with suppress(ValueError):
                    element.values[key] = int(text) if name in ("r", "g", "b") else float(text)
        elif tag in _LISTED:
            span = f"{attributes.get('start', '')}/{attributes.get('end', '')}"
            listed = element.attributes.setdefault(f" {_LISTED[tag]}", [])  # no XML attribute has such a name
            listed.append(attributes.get("for") or attributes.get("timestamp") or span)

    def _value(self, text: str, title: str, kind: str) -> Any:
        read = _READERS.get(kind.removeprefix("list"))
        try:
            if kind.startswith("list"):
                items = list_in(text)
                items = [item.strip() for item in text.split("|") if item.strip()] if items is None else items
                return list(map(read or str, items))
            return text if read is None else read(text) if text.strip() else None
        except (ValueError, KeyError):
            raise self.file.error(f"{text[:60]!r} under the attribute {title!r} is not of the type {kind}") from None

    def _add_node(self, node: _Element, values: dict[str, Any]) -> None:
        own = {key.strip(): value for key, value in node.attributes.items()}
        name = own.pop("id", None)
        self._sink.described_node(node.line, name, own | values)

    def _add_edge(self, edge: _Element, values: dict[str, Any]) -> None:
        own = {key.strip(): value for key, value in edge.attributes.items() if key != "id"}
        source, target = own.pop("source", None), own.pop("target", None)
        direction = own.pop("type") if own.get("type") in DIRECTIONS else self._direction
        if direction != "directed":
            self._sink.builder.note(UNDIRECTED)
        if "weight" in own:
            own["weight"] = self._value(own["weight"], "weight", "double")
        if own.get("kind") and own.get("label") == own["kind"]:  # APOC writes the type twice
            del own["label"]
        self._sink.described_edge(edge.line, source, target, own | values, first_key="kind" if "kind" in own else None)
