"""Reads N-Triples and N-Quads on the executors, with the reader that one machine uses."""

import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import fs
from pyspark.sql import SparkSession

from ...grammar_engine.base.buffers import TEXT, strings_of
from ...grammar_engine.base.errors import SourceError
from ...grammar_engine.graph.plain import Graph
from ...loaders.base.options import LoadOptions
from ...loaders.base.text import decode, open_utf8
from ...loaders.rdf.assemble import Assembler
from ...loaders.rdf.leniency import Leniency
from ...loaders.rdf.lines import read_lines
from ...loaders.rdf.model import BLANK, GRAPH_KEY
from ...loaders.rdf.source import Source
from ...loaders.rdf.syntax import syntax_of
from .folder import Location
from .rows import EDGE, NODE, Chunk, Input

SPLIT_BYTES = 32 << 20
_BLOCK_BYTES = 16 << 20


@dataclass(frozen=True)
class _Block(Source):
    """Some whole lines of a file."""

    text: bytes

    def blocks(self) -> Iterator[bytes]:
        yield self.text


def triples_input(spark: SparkSession, files: Sequence[tuple[Location, int]], options: LoadOptions) -> Input:
    """One task for each stretch of a plain UTF-8 file, and one for each other file. Files come with their sizes."""
    splits: list[tuple[int, int, int | None]] = []
    for number, (file, size) in enumerate(files):
        if size > SPLIT_BYTES and not options.encoding and _is_plain(file):
            splits += [(number, start, start + SPLIT_BYTES) for start in range(0, size, SPLIT_BYTES)]
        else:
            splits.append((number, 0, None))

    def read(batches: Iterator[pa.RecordBatch]) -> Iterator[Chunk]:
        for number, start, end in (splits[i] for batch in batches for i in batch[0].to_pylist()):
            file = files[number][0]
            syntax = syntax_of(Path(file.path), options)
            for offset, text in _whole(file, options) if end is None else _stretch(file, start, end):
                name = f"{file.name} (counting from byte {offset:,})" if offset else file.name
                yield from _chunks(_parse(text, name, syntax, options), f"f{number}_")

    return Input(spark.range(len(splits), numPartitions=len(splits)), read)


def _is_plain(file: Location) -> bool:
    with file.system.open_input_file(file.path) as stream:
        start = stream.read(64).removeprefix(b"\xef\xbb\xbf")
    return start.lstrip()[:1] in (b"<", b"_", b"#") and b"\0" not in start


def _whole(file: Location, options: LoadOptions) -> Iterator[tuple[int, bytes]]:
    with tempfile.TemporaryDirectory() as folder:
        path, offset = file.path if file.is_local else f"{folder}/{Path(file.path).name}", 0
        if not file.is_local:
            fs.copy_files(file.path, path, source_filesystem=file.system, destination_filesystem=fs.LocalFileSystem())
        with open_utf8(path, options.encoding) as stream:
            while block := stream.read(_BLOCK_BYTES) + stream.readline():
                yield offset, block
                offset += len(block)


def _stretch(file: Location, start: int, end: int) -> Iterator[tuple[int, bytes]]:
    """The lines that begin from `start` up to `end`."""
    try:
        with file.system.open_input_file(file.path) as stream:
            start, end = _line_start(stream, start), _line_start(stream, end)
            text = stream.read_at(end - start, start)
    except OSError as error:
        raise SourceError(f"cannot be read on an executor: {error}", file.name) from error
    yield start, decode(text, f"{file.name} (counting from byte {start:,})").encode()


def _line_start(stream: pa.NativeFile, position: int) -> int:
    while 0 < position < stream.size():
        ahead = stream.read_at(1 << 16, position - 1)
        if b"\n" in ahead:
            return position + int(ahead.index(b"\n"))
        position += len(ahead)
    return min(position, int(stream.size()))


def _parse(text: bytes, name: str, syntax: str, options: LoadOptions) -> Graph:
    assembler, leniency = Assembler(), Leniency(strict=options.strict)
    read_lines(_Block(Path(name), syntax, options, assembler, leniency, text), lambda count: None)
    assembler.add_tag_spellings(leniency.tag_spellings)
    leniency.report()
    return assembler.finish()


def _chunks(graph: Graph, blank_prefix: str) -> Iterator[Chunk]:
    """Each file keeps its own blank nodes. An edge names a language tag in lower case, so that all spellings meet."""
    if not graph.edge_count:
        return
    spaces = strings_of(graph.ids.spaces).take(graph.ids.space)
    ids = pc.if_else(pc.equal(spaces, BLANK), _prefixed(graph.ids.values, 0, blank_prefix), graph.ids.values)
    labels = pa.array(graph.label_sets, pa.large_list(TEXT)).take(graph.node_label_set)
    yield Chunk(NODE, {"space": spaces, "id": ids, "labels": labels}, {})

    folded = pc.if_else(pc.starts_with(spaces, "@"), pc.ascii_lower(spaces), spaces)
    source = {"space": folded.take(graph.source), "id": ids.take(graph.source)}
    target = {"target_space": folded.take(graph.target), "target": ids.take(graph.target)}
    properties = {}
    if GRAPH_KEY in graph.edge_properties:
        names = graph.edge_properties[GRAPH_KEY].parts[0].take(np.arange(graph.edge_count))
        scoped = _prefixed(names, len("_:"), blank_prefix)
        properties[GRAPH_KEY, "string"] = pc.if_else(pc.starts_with(names, "_:"), scoped, names)
    yield Chunk(EDGE, source | {"type": strings_of(graph.edge_types).take(graph.edge_type)} | target, properties)


def _prefixed(texts: pa.Array, position: int, prefix: str) -> pa.Array:
    return pc.binary_replace_slice(texts, position, position, prefix)
