"""The tables that hold a graph's structure: its labels, types, grammar and runs."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa

from ..base.arrays import MAX_COUNT, Ints, Longs, as_ints, offsets_of
from ..base.buffers import TEXT, arrow_of, lists_of, strings_of
from ..base.stoppable import stoppable
from ..graph.compressed import CompressedGraph
from ..graph.grammar import Grammar
from ..graph.runs import SHAPES, Runs
from .encoding import ROW_GROUP, Encoded, best_style, encode, encode_columns, level_for
from .files import ShardFiles

_LABELS = pa.large_list(TEXT)
_RULE_EDGE = ("rule", "source_place", "type", "target_place")


def encode_structure(graph: CompressedGraph) -> Iterator[Encoded]:
    """The files of the graph's structure."""
    grammar, terminals = graph.grammar, len(graph.label_sets)
    sizes = as_ints([len(labels) for labels in graph.label_sets])
    labels = lists_of(offsets_of(sizes), strings_of([label for labels in graph.label_sets for label in labels]))
    first_nodes = _int_columns(first_node=grammar.label_offsets[:-1], nodes=np.diff(grammar.label_offsets))
    yield encode_columns("labels", _int_columns(symbol=np.arange(terminals)) | {"labels": labels} | first_nodes)

    shapes = dict(zip(SHAPES, np.diff(graph.runs.blocks).reshape(-1, 4).T, strict=True))
    names = {"name": strings_of(graph.edge_types)}
    yield encode_columns("types", _int_columns(type=np.arange(len(graph.edge_types))) | names | _int_columns(**shapes))

    symbols = np.arange(len(grammar.start_counts))
    left, right = grammar.children.T
    yield encode_columns("rules", _int_columns(symbol=symbols[terminals:], left=left, right=right))
    yield encode_columns("start_rule", _int_columns(symbol=symbols, count=grammar.start_counts))
    yield encode_columns("rule_edges", _int_columns(**dict(zip(_RULE_EDGE, grammar.rule_edges.T, strict=True))))
    yield _encode_runs(graph.runs)


def read_structure(files: ShardFiles) -> tuple[tuple[tuple[str, ...], ...], tuple[str, ...], Grammar, Longs]:
    """The label sets, edge types, grammar and `Runs.blocks`, once they are known to fit together."""
    counts = files.entry
    label_sets = files.read(files.file_of("labels"), {"labels": _LABELS})[0].to_pylist()
    edge_types = files.read(files.file_of("types"), {"name": TEXT})[0].to_pylist()
    grammar = Grammar(
        children=np.column_stack(files.read_ints("rules", "left", "right")),
        start_counts=files.read_ints("start_rule", "count")[0],
        rule_edges=np.column_stack(files.read_ints("rule_edges", *_RULE_EDGE)),
    )
    blocks = offsets_of(np.column_stack(files.read_ints("types", *SHAPES)).ravel())
    with files.decoding("the grammar"):
        if max(counts["nodes"], counts["edges"]) > MAX_COUNT:
            raise ValueError("it is larger than a grammar can be")
        _check_names(label_sets, edge_types)
        grammar.validate(counts["nodes"], len(label_sets), len(edge_types))
        if np.any(np.diff(blocks) < 0) or blocks[-1] != counts["runs"]:
            raise ValueError("the runs are not grouped by type and shape")
        if grammar.rule_count != counts["rules"]:
            raise ValueError("its counts are not those in the manifest")
    return tuple(map(tuple, label_sets)), tuple(edge_types), grammar, blocks


def read_runs(files: ShardFiles, blocks: Longs) -> Runs:
    """The runs, checked so that they are safe to hand to kernels."""
    runs = Runs(blocks, *files.read_ints("runs", "source", "target", "length"))
    with files.decoding("the grammar"):
        stoppable(partial(runs.validate, files.entry["nodes"], len(blocks) // 4), len(runs))
        if runs.first_edge[-1] != files.entry["edges"]:
            raise ValueError("its counts are not those in the manifest")
    return runs


def blocks_of(runs: Runs, start: int, end: int) -> Ints:
    """For each run from `start` up to `end`, four times its type plus its shape."""
    sizes = np.diff(runs.blocks.clip(start, end))
    return np.repeat(np.arange(len(sizes), dtype=np.int32), sizes)


def _encode_runs(runs: Runs) -> Encoded:
    """`type` and `shape` repeat what the table of types says, for those who read the file with other programs."""
    ends = _int_columns(source=runs.source, target=runs.target, length=runs.length)
    styles = {"type": "dictionary", "shape": "dictionary"} | {name: best_style(ends[name]) for name in ends}
    schema = pa.schema([pa.field(name, pa.int32(), nullable=False) for name in styles])

    def row_group(start: int) -> pa.Table:
        blocks = blocks_of(runs, start, start + ROW_GROUP)
        slices = [column.slice(start, ROW_GROUP) for column in ends.values()]
        return pa.Table.from_arrays([arrow_of(blocks >> 2), arrow_of(blocks & 3), *slices], schema=schema)

    groups = map(row_group, range(0, len(runs), ROW_GROUP))
    return Encoded("runs", encode(schema, groups, styles, level_for(12 * len(runs))))


def _int_columns(**columns: Any) -> dict[str, pa.Array]:
    return {name: arrow_of(as_ints(values)) for name, values in columns.items()}


def _check_names(label_sets: list[Any], edge_types: list[Any]) -> None:
    if None in edge_types or any(labels is None or None in labels for labels in label_sets):
        raise ValueError("a label or a type has no name")
    if not all(map(_ascends, [edge_types, label_sets, *label_sets])):
        raise ValueError("the labels or the types are out of order")


def _ascends(names: Sequence[Any]) -> bool:
    return all(first < second for first, second in pairwise(names))
