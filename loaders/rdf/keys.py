"""Turns term keys into node ids: a text and an id space."""

import json
from collections.abc import Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...grammar_engine.base.arrays import Mask, as_ints
from ...grammar_engine.graph.plain import Ids
from .batch import substrings
from .model import BLANK, IRI, PLAIN

_QUOTED = r'^"(?:[^"\\]|\\.)*"'
_UNESCAPE_ROWS = 1 << 14


def ids_of(keys: pa.Array, tag_spellings: Mapping[str, str], *, rename_blanks: bool) -> Ids:
    """The id of each key. With `rename_blanks`, blank nodes are called b0, b1 and so on, in the order of the keys."""
    if not len(keys):
        return Ids(keys, (), as_ints([]))
    offsets = np.frombuffer(keys.buffers()[1], np.int64)[keys.offset :][: len(keys) + 1]
    starts, ends = offsets[:-1] + 1, offsets[1:] - 1
    first_bytes = np.frombuffer(keys.buffers()[2], np.uint8)[offsets[:-1]]
    blank, literal = first_bytes == ord("_"), first_bytes == ord('"')

    tails = pc.replace_substring_regex(keys.filter(literal), _QUOTED, "").dictionary_encode()
    spaces = (IRI, BLANK, *(_space_of(tail, tag_spellings) for tail in tails.dictionary.to_pylist()))
    space = as_ints(blank)
    space[literal] = tails.indices.to_numpy() + 2
    ends[literal] -= pc.binary_length(tails.dictionary).take(tails.indices).to_numpy()
    starts[blank] += 1
    ends[blank] += 1

    values = _unescaped(substrings(keys.buffers()[2], starts, ends), literal)
    if rename_blanks and blank.any():
        numbers = pa.array(np.arange(np.count_nonzero(blank))).cast(pa.large_string())
        values = pc.replace_with_mask(values, blank, pc.binary_replace_slice(numbers, 0, 0, "b"))
    return Ids(values, spaces, space)


def _space_of(tail: str, tag_spellings: Mapping[str, str]) -> str:
    if tail.startswith("@"):
        tag, dashes, direction = tail[1:].partition("--")
        return "@" + tag_spellings.get(tag, tag) + dashes + direction
    return "^^" + tail[len("^^<") : -1] if tail else PLAIN


def _unescaped(values: pa.Array, literal: Mask) -> pa.Array:
    """Every escape of canonical N-Triples is also one of JSON."""
    escaped = literal & pc.match_substring(values, "\\").to_numpy(zero_copy_only=False)
    if not escaped.any():
        return values
    texts = values.filter(escaped)
    pieces = (texts[start : start + _UNESCAPE_ROWS].to_pylist() for start in range(0, len(texts), _UNESCAPE_ROWS))
    plain = [pa.array(json.loads('["' + '","'.join(piece) + '"]'), pa.large_string()) for piece in pieces]
    return pc.replace_with_mask(values, escaped, pa.concat_arrays(plain))
