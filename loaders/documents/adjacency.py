"""Reads adjacency lists, in which each line has a node and then its neighbours."""

import re
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...grammar_engine.base.errors import SourceError
from ..base.builder import DEFAULT_TYPE
from ..base.header import EDGES
from ..base.rows import Rows
from ..base.text import open_utf8
from ..delimited.cells import Cells
from ..delimited.layout import character_option
from ..delimited.numbers import read_integers
from .sink import Sink

_BLOCK = 4 << 20


def read_adjacency(path: Path, sink: Sink) -> None:
    """Add an edge from each line's first id, which may end in a colon, to each of its others."""
    builder, first_line = sink.builder, 1
    builder.tally.columns[EDGES] = "first of a line -> the others"
    delimiter = character_option(sink.options.delimiter, "--delimiter", "")
    with open_utf8(path, sink.options.encoding) as stream:
        while block := (stream.read(_BLOCK) + stream.readline()).decode():
            lines = pc.split_pattern_regex(pa.array([block], pa.large_string()), r"\r\n?|\n").flatten()
            lines = pc.replace_substring_regex(lines, r"^\s*[#%].*|\s#.*", "")
            if len(valued := pc.indices_nonzero(pc.match_substring(lines, "{"))):
                reason = (
                    "has an edge's values, as NetworkX's multiline adjacency list does; write it with write_edgelist"
                )
                raise SourceError(reason, sink.source, first_line + valued[0].as_py())
            delimiter = delimiter or next(
                (mark for mark in "\t,;" if pc.any(pc.match_substring(lines, mark)).as_py()), " "
            )
            lines = pc.replace_substring_regex(
                lines, r"^(\s*[^\s,;]+?)\s*:(\s|$)", r"\1" + delimiter.replace("\\", "\\\\")
            )
            _add_lines(
                pc.split_pattern_regex(lines, r"\s" if delimiter == " " else re.escape(delimiter)), first_line, sink
            )
            first_line += len(lines) - 1


def _add_lines(fields: pa.Array, first_line: int, sink: Sink) -> None:
    ids = pc.utf8_trim(fields.flatten(), ' \t"')
    filled = pc.not_equal(ids, "")
    ids, places = ids.filter(filled), pc.list_parent_indices(fields).filter(filled).to_numpy()
    rows, builder = Rows(sink.source, places + first_line), sink.builder
    if sink.options.id_type == "integer":
        ids = read_integers(Cells("id", ids, rows.error), None)
    is_first = np.diff(places, prepend=-1) != 0
    firsts, others = np.flatnonzero(is_first), np.flatnonzero(~is_first)
    builder.imply_nodes("", ids.take(firsts))
    ends = [ids.take(firsts[np.cumsum(is_first)[others] - 1]), ids.take(others)]
    builder.add_edges(
        rows.take(others), ("", ""), ends, np.full(len(others), builder.edge_type(DEFAULT_TYPE), np.int32)
    )
    sink.advance(len(others))
