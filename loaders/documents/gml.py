"""Reads GML, as NetworkX, igraph, yEd and Gephi write it.

NetworkX's reader is not used, since it refuses text outside ASCII, and repeated edges unless the file declares them.
"""

import html
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ...grammar_engine.base.errors import SourceError
from ..base.captions import UNDIRECTED
from ..base.text import read_text
from .sink import Sink

_TOKEN = re.compile(r'"[^"]*"|#[^\r\n]*|[\[\]]|[^\s\[\]"]+|"')
_KEY = re.compile(r"[^\W\d][\w.:-]*")
_INTEGER = re.compile(r"[+-]?[0-9]{1,400}")
_FLOAT = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)(e[+-]?[0-9]+)?|[+-]?(inf|nan)", re.IGNORECASE)
_ENTITY = re.compile(r"&#?\w{1,10};")
_LIST_START = "_networkx_list_start"  # marks a list of one item
_DEEPEST = 50

Pairs = list[tuple[str, Any]]


def read_gml(path: Path, sink: Sink) -> None:
    """Add the nodes and edges. A node's `label` is its caption, and a key that is repeated gives a list."""
    sink.has_captions = True
    graphs = edges = 0
    is_directed = False
    for line, keys, value in _entries(read_text(path, sink.options.encoding), sink.source):
        if keys == ["graph"]:
            graphs += 1
        elif keys == ["graph", "node"] and isinstance(value, dict):
            sink.described_node(line, value.pop("id", None), value)
        elif keys == ["graph", "edge"] and isinstance(value, dict):
            edges += 1
            sink.described_edge(line, value.pop("source", None), value.pop("target", None), value)
        elif keys == ["graph", "directed"]:
            is_directed = value == 1
        elif len(keys) == 2 and keys[1] not in ("multigraph", "hierarchic") and value != "":
            sink.builder.note(f"{sink.source}: {keys[1]!r} belongs to neither a node nor an edge, and was left out")
    if not graphs:
        raise SourceError("is not GML: it has no graph [ ... ]", sink.source)
    if edges and not is_directed:
        sink.builder.note(UNDIRECTED)


def _entries(text: str, source: str) -> Iterator[tuple[int, list[str], Any]]:
    """The line, the keys and the value of each entry at the top and one level below it."""
    lists: list[tuple[str, int, Pairs]] = []  # the open ones, each with its key and its line
    key, line, counted = None, 1, 0
    for token in _TOKEN.finditer(text):
        word = token[0]
        line, counted = line + text.count("\n", counted, token.start()), token.start()
        if word[0] == "#":
            continue
        if key is None and word != "]":
            if not _KEY.fullmatch(word):
                raise SourceError(f"is not valid GML: expected a key, but found {word[:40]!r}", source, line)
            key = word
        elif key is not None and word == "[" and len(lists) < _DEEPEST:
            lists.append((key, line, []))
            key = None
        elif (key is None and lists) or (key is not None and word not in ("[", "]", '"')):
            name, start, pairs = lists.pop() if key is None else (key, line, None)
            value, key = _value(word) if pairs is None else _record(pairs), None
            if len(lists) < 2:
                yield start, [*(outer.lower() for outer, _, _ in lists), name.lower()], value
            else:
                lists[-1][2].append((name, value))
        else:
            problem = {'"': "a quote is not closed", "[": "its lists are nested too deeply"}
            raise SourceError(f"is not valid GML: {problem.get(word, 'a ] is out of place')}", source, line)
    if lists or key is not None:
        raise SourceError("is not valid GML: it ends before all its lists do", source, line)


def _value(word: str) -> Any:
    if word[0] == '"':
        return _ENTITY.sub(_character, word[1:-1])
    return int(word) if _INTEGER.fullmatch(word) else float(word) if _FLOAT.fullmatch(word) else word


def _character(entity: re.Match[str]) -> str:
    """HTML gives other meanings to the codes of control characters."""
    code = entity[0][2:-1]
    return chr(int(code)) if entity[0][1] == "#" and code.isdecimal() and int(code) < 0xA0 else html.unescape(entity[0])


def _record(pairs: Pairs) -> dict[str, Any]:
    values: dict[str, list[Any]] = {}
    for key, value in pairs:
        values.setdefault(key, []).append(value)
    return {key: found[0] if len(found) == 1 else found[found[0] == _LIST_START :] for key, found in values.items()}
