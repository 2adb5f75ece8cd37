"""Streams GraphML, with the conventions of APOC, TinkerPop and NetworkX for labels, types and lists."""

import json
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..base.captions import UNDIRECTED
from .sink import Sink
from .xml_file import XmlFile

_CAPTION_TAGS = ("nodelabel", "edgelabel", "label", "label.text")  # of yEd, and of yEd Live
_BOOLEANS = {"true": True, "false": False, "1": True, "0": False}
_READERS: dict[str, Callable[[str], Any]] = {
    **dict.fromkeys(("int", "long", "integer", "short", "byte"), int),
    **dict.fromkeys(("float", "double"), float),
    "boolean": lambda text: _BOOLEANS[text.strip().lower()],
}


def read_graphml(path: Path, sink: Sink) -> None:
    """Add the nodes and edges of all graphs in the file, nested ones too."""
    reader = _Reader(XmlFile(path, sink.options.encoding), sink)
    reader.file.read(reader.start, reader.end, reader.characters)


@dataclass
class _Key:
    name: str
    type: str = "string"
    domain: str = "all"
    is_list: bool = False


@dataclass
class _Element:
    """A node or an edge whose end tag has not come yet."""

    tag: str
    line: int
    attributes: dict[str, str]
    properties: dict[str, Any] = field(default_factory=dict)
    captions: list[str] = field(default_factory=list)


class _Reader:
    def __init__(self, file: XmlFile, sink: Sink) -> None:
        self.file, self._sink = file, sink
        self._keys: dict[tuple[str, str], _Key] = {}  # by domain and id, since APOC repeats an id for nodes and edges
        self._defaults: dict[str, dict[str, Any]] = {"node": {}, "edge": {}}
        self._open: list[_Element] = []
        self._key = _Key("")  # the one being declared, or whose data is being read
        self._text: list[str] | None = None  # of the open <data> or <default>
        self._depth = 0  # of other XML inside that
        self._has_markup = self._has_root = self._is_undirected = False
        self._caption: list[str] | None = None  # of yEd's open <NodeLabel> or <EdgeLabel>

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        if not self._has_root and tag != "graphml":
            raise self.file.error(f"is not GraphML: it begins with <{tag}>")
        self._has_root = True
        if self._text is not None:
            self._depth, self._has_markup = self._depth + 1, True
            if tag in _CAPTION_TAGS and self._open:
                self._caption = [attributes.get("Text", "")]
            elif tag == "state" and attributes.get("closed") == "true" and self._open:
                del self._open[-1].captions[1:]  # a group is drawn twice, and its closed form has a stock caption
        elif tag in ("data", "default"):
            self._text, self._has_markup = [], False
            if tag == "data":
                domain, key = self._open[-1].tag if self._open else "graph", attributes.get("key", "")
                self._key = self._keys.get((domain, key)) or self._keys.get(("all", key)) or _Key(key)
        elif tag in ("node", "edge", "graph", "port"):
            self._open.append(_Element(tag, self.file.line, attributes))
            if tag == "graph":
                self._is_undirected = attributes.get("edgedefault") == "undirected"
        elif tag == "key":
            self._declare(attributes)
        elif tag in ("hyperedge", "locator"):
            raise self.file.error(f"<{tag}> is not supported")

    def _declare(self, attributes: dict[str, str]) -> None:
        name, domain = attributes.get("attr.name", attributes.get("id", "")), attributes.get("for", "all")
        self._key = _Key(name, attributes.get("attr.type", "string").lower(), domain, "attr.list" in attributes)
        self._keys[domain, attributes.get("id", "")] = self._key
        if name == "labels" and domain != "edge" and self._sink.options.label_column is None:
            self._sink.label_keys = ["labels"]  # so that a node without labels keeps a property called label

    def characters(self, text: str) -> None:
        if self._caption is not None:
            self._caption.append(text)
        elif self._text is not None:
            self._text.append(text)

    def end(self, tag: str) -> None:
        if self._depth:
            self._depth -= 1
            if tag in _CAPTION_TAGS and self._caption is not None:
                text, self._caption = "".join(self._caption).strip(), None
                if text and text not in self._open[-1].captions:
                    self._open[-1].captions.append(text)
        elif self._text is not None:
            text, self._text = "".join(self._text), None
            self._keep_value(tag, text)
        elif tag in ("node", "edge", "graph", "port"):
            element = self._open.pop()
            if tag in self._defaults:
                (self._add_node if tag == "node" else self._add_edge)(element, self._defaults[tag] | element.properties)

    def _keep_value(self, tag: str, text: str) -> None:
        key, note = self._key, self._sink.builder.note
        if self._has_markup:
            note(f"{self._sink.source}: the XML under the key {key.name!r} was left out, but for any captions")
        elif tag == "default":
            for domain in self._defaults.keys() & ({"node", "edge"} if key.domain == "all" else {key.domain}):
                self._defaults[domain][key.name] = self._value(text)
        elif self._open and self._open[-1].tag in self._defaults:
            self._open[-1].properties[key.name] = self._value(text)
        elif text.strip():
            note(f"{self._sink.source}: {key.name!r} belongs to neither a node nor an edge, and was left out")

    def _value(self, text: str) -> Any:
        key = self._key
        read = json.loads if key.is_list and text.lstrip().startswith("[") else _READERS.get(key.type)
        try:
            return text if read is None else read(text) if text.strip() else None
        except (ValueError, KeyError, RecursionError):
            raise self.file.error(f"{text[:60]!r} under the key {key.name!r} is not of the type {key.type}") from None

    def _add_node(self, node: _Element, properties: dict[str, Any]) -> None:
        key = self._sink.options.label_column or "labels"
        if node.attributes.get("labels") and not properties.get(key):
            properties[key] = node.attributes["labels"]
        self._sink.described_node(node.line, node.attributes.get("id"), properties, _captions(node, properties))

    def _add_edge(self, edge: _Element, properties: dict[str, Any]) -> None:
        attributes, captions = edge.attributes, _captions(edge, properties)
        name = attributes.get("label") if self._sink.options.type_column is None else None
        if name is None:
            name = self._sink.pop_type(properties)
        elif properties.get("label") == name:  # APOC writes the type twice
            del properties["label"]
        if attributes.get("directed", "false" if self._is_undirected else "true") == "false":
            self._sink.builder.note(UNDIRECTED)
        self._sink.edge(edge.line, attributes.get("source"), attributes.get("target"), name, properties | captions)


def _captions(element: _Element, properties: dict[str, Any]) -> dict[str, str]:
    """What yEd shows on a node or an edge, under the name that other drawing tools give it."""
    return {"caption" if "label" in properties else "label": "\n".join(element.captions)} if element.captions else {}
