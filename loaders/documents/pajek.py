"""Reads Pajek's networks.

NetworkX's reader is not used, since it makes one node of vertices with the same caption, and takes no lists of arcs.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from ...grammar_engine.base.arrays import MAX_COUNT
from ...grammar_engine.base.errors import SourceError
from ..base.captions import UNDIRECTED
from ..base.rows import Rows
from ..base.text import open_utf8
from .sink import Sink

_WORD = re.compile(r'"([^"]*)"|(\S+)')
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_INTEGER = re.compile(r"-?[0-9]{1,18}")
_SHAPES = ("ellipse", "box", "diamond", "triangle", "cross", "empty", "house", "man", "woman")
_EDGE_SECTIONS = ("*arcs", "*edges", "*arcslist", "*edgeslist", "*matrix")
_BATCH = 1 << 20


def read_pajek(path: Path, sink: Sink) -> None:
    """Add the vertices, whose numbers are their ids, and the arcs and edges. A relation's name is the type."""
    sink.has_captions = True
    reader = _Reader(sink)
    with open_utf8(path, sink.options.encoding) as stream:
        lines = (line for block in stream for line in block.splitlines())
        for reader.line, line in enumerate(lines, 1):
            text = line.decode().strip()
            if text and not text.startswith("%"):
                words = [quoted or bare for quoted, bare in _WORD.findall(text)]
                (reader.begin if text.startswith("*") else reader.add)(words)
    reader.finish()


class _Reader:
    def __init__(self, sink: Sink) -> None:
        self._sink, self.line = sink, 1
        self._section = ""
        self._count = self._count_line = self._first_mode = self._matrix_row = 0
        self._listed: list[int] = []
        self._relation: str | None = None
        self._relations: dict[str, str] = {}

    def begin(self, words: list[str]) -> None:
        section, rest = words[0].lower(), words[1:]
        if section == "*vertices" and self._section in ("", "*network"):
            if self._count_line:
                raise self._error("begins a second network; save each in a file of its own")
            self._count, self._count_line = self._integer(rest[0] if rest else ""), self.line
            self._first_mode = self._integer(rest[1]) if rest[1:] and rest[1].isdigit() else 0
            if not 0 <= self._count <= MAX_COUNT:
                raise self._error(f"cannot have {self._count:,} vertices")
        elif section in _EDGE_SECTIONS:
            named = re.fullmatch(r":\s*(\d+)\s*(.*)", " ".join(rest))
            self._relation = self._relations.setdefault(named[1], named[2] or named[1]) if named else None
            self._matrix_row = 0
        elif section != "*network":
            if section != "*vertices":  # which is then the size of a partition or a vector
                self._sink.builder.note(f"{self._sink.source}: the section {words[0]} was left out")
            section = "other"
        self._section = section

    def add(self, words: list[str]) -> None:
        if self._section == "*vertices":
            self._add_vertex(words)
        elif self._section in _EDGE_SECTIONS:
            relation = self._relation
            if len(words) > 1 and words[0].endswith(":"):
                relation, words = self._relations.get(words[0][:-1], words[0][:-1]), words[1:]
            for source, target, values in self._edges(words):
                self._sink.described_edge(self.line, source, target, values | ({"type": relation} if relation else {}))
                if self._section.startswith("*edges"):
                    self._sink.builder.note(UNDIRECTED)
        elif self._section != "other":
            raise self._error("expected *Vertices")

    def finish(self) -> None:
        """Add the vertices that were counted but not listed. Some writers number them from 0."""
        if not self._count_line:
            raise self._error("there is no *Vertices")
        self._sink.flush()
        builder, first = self._sink.builder, 0 if 0 in self._listed else 1
        if len(self._listed) < self._count:
            for start in range(first, first + self._count, _BATCH):
                ids = np.setdiff1d(np.arange(start, min(start + _BATCH, first + self._count)), self._listed)
                rows = Rows(self._sink.source, np.broadcast_to(self._count_line, len(ids)))
                builder.add_nodes(rows, "", pa.array(ids), np.full(len(ids), builder.label_set(()), np.int32))

    def _add_vertex(self, words: list[str]) -> None:
        number, rest = self._integer(words[0]), words[2:]
        values: dict[str, Any] = {"label": words[1]} if len(words) > 1 else {}
        for axis in "xyz":
            if rest and _NUMBER.fullmatch(rest[0]):
                values[axis] = float(rest.pop(0))
        if rest and rest[0] in _SHAPES:
            values["shape"] = rest.pop(0)
        self._listed.append(number)
        self._sink.described_node(self.line, number, values | _pairs(rest))

    def _edges(self, words: list[str]) -> Iterator[tuple[int, int, dict[str, Any]]]:
        if self._section == "*matrix":
            self._matrix_row += 1
            if len(words) != self._count - self._first_mode or not all(map(_NUMBER.fullmatch, words)):
                raise self._error(f"a row of the matrix must have {self._count - self._first_mode} numbers")
            weights = enumerate(map(float, words), self._first_mode + 1)
            yield from ((self._matrix_row, target, {"weight": weight}) for target, weight in weights if weight)
        elif self._section.endswith("list"):
            yield from ((self._integer(words[0]), abs(self._integer(word)), {}) for word in words[1:])
        else:
            has_weight = len(words) > 2 and bool(_NUMBER.fullmatch(words[2]))
            values = ({"weight": float(words[2])} if has_weight else {}) | _pairs(words[2 + has_weight :])
            yield self._integer(words[0]), self._integer("".join(words[1:2])), values

    def _integer(self, word: str) -> int:
        if not _INTEGER.fullmatch(word):
            raise self._error(f"expected a vertex's number, but found {word[:40]!r}")
        return int(word)

    def _error(self, reason: str) -> SourceError:
        return SourceError(f"is not valid Pajek: {reason}", self._sink.source, self.line)


def _pairs(words: list[str]) -> dict[str, Any]:
    """Settings such as `ic Red`, and the times in brackets at which a vertex or an edge exists."""
    times = next(({"times": word} for word in words if word.startswith("[")), {})
    words = [word for word in words if not word.startswith("[")]
    return dict(zip(words[::2], [*words[1::2], ""], strict=False)) | times
