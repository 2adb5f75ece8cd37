"""Reads the edge lists that NetworkX writes by default, in which each line ends in a Python dict."""

import ast
from pathlib import Path

from ...grammar_engine.base.errors import SourceError
from ..base.text import open_utf8
from .sink import Sink


def read_edge_list(path: Path, sink: Sink) -> None:
    """Add the edge on each line, such as `1 2 {'weight': 3}`."""
    with open_utf8(path, sink.options.encoding) as stream:
        for number, line in enumerate(stream, 1):
            text = line.decode().strip()
            if not text or (text.startswith("#") and not text.endswith("}")) or text.startswith("# "):
                continue
            try:
                source, target, rest = text.split(None, 2)
                values = {} if rest == "{}" else ast.literal_eval(rest)
            except (ValueError, SyntaxError, TypeError, MemoryError, RecursionError):
                values = None
            if not isinstance(values, dict):
                raise SourceError("is not two ids and a dict of plain values, as in 1 2 {'a': 3}", sink.source, number)
            sink.described_edge(number, source, target, values)
