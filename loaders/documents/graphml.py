"""Streams GraphML, with the conventions of APOC, TinkerPop and NetworkX for labels, types and lists."""

import json
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from xml.parsers import expat

from ...grammar_engine.base.errors import SourceError
from ...grammar_engine.base.progress import Advance
from ..base.builder import GraphBuilder
from ..base.options import LoadOptions
from ..base.text import open_utf8
from .sink import UNDIRECTED, Sink, name_keys, pop_first

_BOOLEANS = {"true": True, "false": False, "1": True, "0": False}
_READERS: dict[str, Callable[[str], Any]] = {
    **dict.fromkeys(("int", "long", "integer", "short", "byte"), int),
    **dict.fromkeys(("float", "double"), float),
    "boolean": lambda text: _BOOLEANS[text.strip().lower()],
}


def read_graphml(path: Path, options: LoadOptions, builder: GraphBuilder, advance: Advance) -> None:
    """Add the nodes and edges of all graphs in the file, nested ones too."""
    sink = Sink(builder, str(path), advance)
    parser = _Reader(sink, options).parser
    with open_utf8(path, options.encoding) as stream:
        try:
            while block := stream.read(1 << 20):
                parser.Parse(block)
            parser.Parse(b"", True)
        except expat.ExpatError as error:
            raise SourceError(
                f"is not well-formed XML: {expat.ErrorString(error.code)}", str(path), error.lineno
            ) from None
    sink.flush()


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


class _Reader:
    def __init__(self, sink: Sink, options: LoadOptions) -> None:
        self._sink, self._options = sink, options
        self._label_keys, self._type_keys = name_keys(options)
        self._keys: dict[tuple[str, str], _Key] = {}  # by domain and id, since APOC repeats an id for nodes and edges
        self._defaults: dict[str, dict[str, Any]] = {"node": {}, "edge": {}}
        self._open: list[_Element] = []
        self._key = _Key("")  # the one being declared, or whose data is being read
        self._text: list[str] | None = None  # of the open <data> or <default>
        self._depth = 0  # of other XML inside that
        self._has_markup = self._has_root = self._is_undirected = False
        self.parser = expat.ParserCreate("utf-8")
        self.parser.buffer_text = True
        self.parser.StartElementHandler, self.parser.EndElementHandler = self._start, self._end
        self.parser.CharacterDataHandler = self._characters
        self.parser.ExternalEntityRefHandler = self.parser.SkippedEntityHandler = self._refuse_entity

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        tag = name.rpartition(":")[2].lower()
        if not self._has_root and tag != "graphml":
            raise self._error(f"is not GraphML: it begins with <{name}>")
        self._has_root = True
        if self._text is not None:
            self._depth, self._has_markup = self._depth + 1, True
        elif tag in ("data", "default"):
            self._text, self._has_markup = [], False
            if tag == "data":
                domain, key = self._open[-1].tag if self._open else "graph", attributes.get("key", "")
                self._key = self._keys.get((domain, key)) or self._keys.get(("all", key)) or _Key(key)
        elif tag in ("node", "edge", "graph", "port"):
            self._open.append(_Element(tag, self.parser.CurrentLineNumber, attributes))
            if tag == "graph":
                self._is_undirected = attributes.get("edgedefault") == "undirected"
        elif tag == "key":
            self._declare(attributes)
        elif tag in ("hyperedge", "locator"):
            raise self._error(f"<{tag}> is not supported")

    def _declare(self, attributes: dict[str, str]) -> None:
        name, domain = attributes.get("attr.name", attributes.get("id", "")), attributes.get("for", "all")
        self._key = _Key(name, attributes.get("attr.type", "string").lower(), domain, "attr.list" in attributes)
        self._keys[domain, attributes.get("id", "")] = self._key
        if name == "labels" and domain != "edge" and self._options.label_column is None:
            self._label_keys = ["labels"]  # so that a node without labels keeps a property called label

    def _characters(self, text: str) -> None:
        if self._text is not None:
            self._text.append(text)

    def _end(self, name: str) -> None:
        tag = name.rpartition(":")[2].lower()
        if self._depth:
            self._depth -= 1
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
            note(f"{self._sink.source}: the XML under the key {key.name!r}, such as a drawing's shapes, was left out")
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
            raise self._error(f"{text[:60]!r} under the key {key.name!r} is not of the type {key.type}") from None

    def _add_node(self, node: _Element, properties: dict[str, Any]) -> None:
        labels = pop_first(properties, self._label_keys)
        self._sink.node(node.line, node.attributes.get("id"), labels or node.attributes.get("labels"), properties)

    def _add_edge(self, edge: _Element, properties: dict[str, Any]) -> None:
        attributes = edge.attributes
        name = attributes.get("label") if self._options.type_column is None else None
        if name is None:
            name = pop_first(properties, self._type_keys)
        elif properties.get("label") == name:  # APOC writes the type twice
            del properties["label"]
        if attributes.get("directed", "false" if self._is_undirected else "true") == "false":
            self._sink.builder.note(UNDIRECTED)
        self._sink.edge(edge.line, attributes.get("source"), attributes.get("target"), name, properties)

    def _refuse_entity(self, *details: Any) -> int:
        raise self._error("uses an XML entity that is defined outside the file, which gramsim does not open")

    def _error(self, reason: str) -> SourceError:
        return SourceError(reason, self._sink.source, self.parser.CurrentLineNumber)
