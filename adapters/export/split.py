"""Divides nodes or edges among files, so that each key has one type in each file."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from ...grammar_engine.base.arrays import AnyInts, Ints, Mask, as_ints, offsets_of
from ...grammar_engine.graph.properties import Part, Property
from ...loaders.base.builder import is_present
from ...loaders.base.exported import escape_name, to_exact_text

# Many keys with mixed kinds could need a file for each row. Past this many files, the rarer kinds become JSON.
_MOST_FILES = 512

Spell = Callable[[str, Part], tuple[str, pa.Array]]
Column = tuple[str, Part]


@dataclass(frozen=True)
class Piece:
    """The rows of one file, and its property columns by name."""

    rows: Ints
    columns: list[Column]


def split_rows(
    codes: Sequence[AnyInts], properties: Mapping[str, Property], spell: Spell, hidden: dict[str, int]
) -> Iterator[Piece]:
    """At least one piece. Rows that differ in one of `codes` are in different pieces.

    A value that `spell` cannot say goes to a column of JSON that neo4j-admin ignores, and is counted in `hidden`.
    """
    files = np.zeros(len(codes[0]), np.int32)
    for code in codes:
        files = _refined(files, code)
    columns: list[Column] = []
    for key in sorted(properties):
        parts = properties[key].parts
        spelt = [spell(key, part) for part in parts]
        files, kept = _separated(files, parts, [is_present(values) for _, values in spelt])
        for part, (name, values), is_kept in zip(parts, spelt, kept, strict=True):
            if is_kept.all():
                columns.append((name, Part(part.kind, part.owners, values)))
                continue
            if is_kept.any():
                columns.append((name, Part(part.kind, part.owners[is_kept], values.filter(is_kept))))
            exact = Part(part.kind, part.owners[~is_kept], to_exact_text(part.kind, part.values.filter(~is_kept)))
            columns.append((f"{escape_name(key, always=True)}:{part.kind}:IGNORE", exact))
            hidden[key] = hidden.get(key, 0) + len(exact.owners)
    columns_of = defaultdict(list)
    for column in columns:
        for file in np.flatnonzero(np.bincount(files[column[1].owners])).tolist():
            columns_of[file].append(column)
    order, starts = as_ints(np.argsort(files, kind="stable")), offsets_of(np.bincount(files, minlength=1))
    for file in range(len(starts) - 1):
        yield Piece(order[starts[file] : starts[file + 1]], columns_of[file])


def _refined(files: Ints, code: AnyInts) -> Ints:
    """Files numbered without gaps, such that rows share one only if they did before and have the same code."""
    pairs = files.astype(np.int64) * (int(code.max(initial=0)) + 1) + code
    return as_ints(pa.array(pairs).dictionary_encode().indices.to_numpy())


def _separated(files: Ints, parts: Sequence[Part], said: list[Mask]) -> tuple[Ints, list[Mask]]:
    """Files in which this key has one kind each, and for each part the values that get an ordinary column."""
    if len(parts) == 1:
        return files, said
    count = int(files.max()) + 1
    held = [np.bincount(files[part.owners[mask]], minlength=count) for part, mask in zip(parts, said, strict=True)]
    commonest, code = np.argmax(held, axis=0), np.zeros(len(files), np.int8)
    for number, (part, mask) in enumerate(zip(parts, said, strict=True)):
        code[part.owners[mask & (commonest[files[part.owners]] != number)]] = number + 1
    finer = _refined(files, code)
    if finer.max() < max(count, _MOST_FILES):
        return finer, said
    return files, [mask & (code[part.owners] == 0) for part, mask in zip(parts, said, strict=True)]
