"""The literals under one predicate as a Cypher property."""

import re
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...grammar_engine.base.arrays import Ints, Longs, offsets_of, sorted_set
from ...grammar_engine.graph.plain import Ids
from ...grammar_engine.graph.properties import Property
from ...grammar_engine.values.kinds import to_arrow
from ...grammar_engine.values.text import parse_value
from ...loaders.rdf.model import XSD

_INTEGERS = """integer long int short byte nonNegativeInteger positiveInteger nonPositiveInteger negativeInteger
    unsignedLong unsignedInt unsignedShort unsignedByte"""
_KINDS = (
    dict.fromkeys(_INTEGERS.split(), "integer")
    | dict.fromkeys(("decimal", "double", "float"), "float")
    | {"boolean": "boolean", "date": "date", "time": "time", "dateTime": "datetime", "dateTimeStamp": "datetime"}
    | dict.fromkeys(("duration", "dayTimeDuration", "yearMonthDuration"), "duration")
)
_KIND_OF_SPACE = {f"^^{XSD}{name}": kind for name, kind in _KINDS.items()}
_FORMS = {
    "integer": r"^[+-]?0*\d{1,19}$",
    "float": r"^([+-]?((\d+\.?\d*|\.\d+)([eE][+-]?\d+)?|INF)|NaN)$",
    "boolean": r"^(true|false|1|0)$",
}
_OFFSET = re.compile(r"(Z|[+-]\d\d:\d\d)\Z")


def property_of(ids: Ids, subjects: Ints, literals: Ints) -> Property:
    """A subject with one literal gets its value. One with several gets a list, of their texts if their kinds differ."""
    pairs = sorted_set(subjects.astype(np.int64) << 32 | literals)  # a triple may be in several graphs
    owners, counts = np.unique(pairs >> 32, return_counts=True)
    terms = ids.take(pairs.astype(np.int32))
    owner_of = np.repeat(np.arange(len(owners)), counts)
    settled = np.zeros(len(owners), np.bool_)
    pieces = []
    for kind, rows, values in _typed(terms):
        whole = np.bincount(owner_of[rows], minlength=len(owners)) == counts
        kept = whole[owner_of[rows]]
        pieces += _pieces(kind, owners[owner_of[rows[kept]]], values.filter(kept))
        settled |= whole
    rest = ~settled[owner_of]
    return Property.of(pieces + _pieces("string", owners[owner_of[rest]], terms.values.filter(rest)))


def _pieces(kind: str, owners: Longs, values: pa.Array) -> list[tuple[str, Longs, pa.Array]]:
    """Scalars and lists from values with ascending owners. A list is sorted, as RDF gives it no order."""
    distinct, counts = np.unique(owners, return_counts=True)
    alone = np.repeat(counts == 1, counts)
    items = pa.table({"owner": owners[~alone], "value": values.filter(~alone)}).flatten()
    order = pc.sort_indices(items, [(name, "ascending") for name in items.column_names])
    lists = pa.LargeListArray.from_arrays(offsets_of(counts[counts > 1]), values.filter(~alone).take(order))
    return [(kind, owners[alone], values.filter(alone)), (f"{kind}[]", distinct[counts > 1], lists)]


def _typed(terms: Ids) -> Iterator[tuple[str, Longs, pa.Array]]:
    """For each kind but strings, the rows that hold a well-formed value of it, and those values."""
    kinds = np.array([_KIND_OF_SPACE.get(space, "string") for space in terms.spaces])
    for kind in sorted(set(kinds[np.unique(terms.space)].tolist()) - {"string"}):
        rows = np.flatnonzero((kinds == kind)[terms.space])
        texts = terms.values.take(rows)
        for found, values in _plain(kind, texts) if kind in _FORMS else _temporal(kind, texts):
            yield found, rows[values.is_valid().to_numpy(zero_copy_only=False)], values.drop_null()


def _plain(kind: str, texts: pa.Array) -> Iterator[tuple[str, pa.Array]]:
    texts = pc.if_else(pc.match_substring_regex(texts, _FORMS[kind]), pc.utf8_ltrim(texts, "+"), None)
    if kind == "integer":
        wide = texts.cast(pa.decimal128(38, 0))
        least, most = (pa.scalar(limit).cast(wide.type) for limit in (-(2**63), 2**63 - 1))
        fits = pc.and_(pc.greater_equal(wide, least), pc.less_equal(wide, most))
        yield kind, pc.if_else(fits, wide, None).cast(pa.int64())
    else:
        yield kind, texts.cast(pa.float64() if kind == "float" else pa.bool_())


def _temporal(kind: str, texts: pa.Array) -> Iterator[tuple[str, pa.Array]]:
    encoded = texts.dictionary_encode()
    by_kind: dict[str, list[object]] = defaultdict(lambda: [None] * len(encoded.dictionary))
    for number, text in enumerate(encoded.dictionary.to_pylist()):
        found = "local" + kind if kind.endswith("time") and not _OFFSET.search(text) else kind
        try:
            by_kind[found][number] = parse_value(found, text)
        except ValueError:
            continue  # it stays a string
    for found, values in by_kind.items():
        yield found, to_arrow(found, values).take(encoded.indices)
