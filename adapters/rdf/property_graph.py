"""Says a property graph in RDF, with nothing lost. docs/rdf.md has the mapping."""

import base64
import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any
from urllib.parse import quote

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...grammar_engine.base.arrays import AnyInts, as_ints, offsets_of, spread
from ...grammar_engine.base.relational import group_rows
from ...grammar_engine.graph.plain import Graph
from ...grammar_engine.graph.properties import Property
from ...grammar_engine.values.kinds import Vector, to_python
from ...grammar_engine.values.text import format_value
from ...loaders.rdf.model import RDF, XSD
from .spelling import joined, spell_strings

PREFIXES = {name: f"urn:gramsim:{name}:" for name in ("label", "type", "property", "kind", "source")}

Statements = tuple[pa.Array, pa.Array | str, pa.Array]
"""Subjects, predicates (or the one that they share) and objects, all spelled as in N-Triples."""

_BATCH = 1 << 16
_TEXT = pa.large_string()
_DATE, _CLOCK, _OFFSET = r"\d{4}-\d\d-\d\d", r"\d\d:\d\d:\d\d(\.\d+)?", r"(Z|[+-]((0\d|1[0-3]):\d\d|14:00))"
_XSD_FORMS = {
    "date": ("date", _DATE),
    "localtime": ("time", _CLOCK),
    "time": ("time", _CLOCK + _OFFSET),
    "localdatetime": ("dateTime", f"{_DATE}T{_CLOCK}"),
    "datetime": ("dateTime", f"{_DATE}T{_CLOCK}{_OFFSET}"),
    "duration": ("duration", r"P[^-]*"),
    "bytes": ("base64Binary", ".*"),
}
"""The XSD datatype of a kind, for the values whose text has the form that XSD allows."""


def as_statements(graph: Graph) -> Iterator[Statements]:
    """The graph's triples, in batches."""
    spaces = pa.array([quote(space, safe="") + ":" if space else "" for space in graph.ids.spaces], _TEXT)
    nodes = joined("<urn:gramsim:node:", spaces.take(graph.ids.space), _quoted(graph.ids.values.cast(_TEXT)), ">")
    yield from _nodes(graph, nodes)
    yield from _properties(graph.node_properties, nodes)
    yield from _relationships(graph, nodes)


def _nodes(graph: Graph, nodes: pa.Array) -> Iterator[Statements]:
    labels = _names("label", [label for labels in graph.label_sets for label in labels])
    sizes = as_ints([len(labels) for labels in graph.label_sets])
    id_kind = "integer" if pa.types.is_integer(graph.ids.values.type) else "string"
    for batch in _batches(np.arange(graph.node_count)):
        yield nodes.take(batch), f"<{PREFIXES['source']}sourceId>", _literals(id_kind, graph.ids.values.take(batch))
        label_set = graph.node_label_set[batch]
        places = spread(offsets_of(sizes)[label_set], sizes[label_set])
        yield nodes.take(np.repeat(batch, sizes[label_set])), f"<{RDF}type>", labels.take(places)


def _relationships(graph: Graph, nodes: pa.Array) -> Iterator[Statements]:
    """One triple cannot hold properties or be there twice, so such relationships are reified as well."""
    types = _names("type", graph.edge_types)
    groups, first = group_rows([graph.source, graph.edge_type, graph.target])
    for edges in _batches(first):
        yield nodes.take(graph.source[edges]), types.take(graph.edge_type[edges]), nodes.take(graph.target[edges])
    reified = np.bincount(groups)[groups] > 1
    for found in graph.edge_properties.values():
        for part in found.parts:
            reified[part.owners] = True
    numbers = pa.array(np.arange(graph.edge_count), mask=~reified).cast(_TEXT)
    names = joined("<urn:gramsim:relationship:", numbers, ">")
    for edges in _batches(np.flatnonzero(reified)):
        yield names.take(edges), f"<{RDF}subject>", nodes.take(graph.source[edges])
        yield names.take(edges), f"<{RDF}predicate>", types.take(graph.edge_type[edges])
        yield names.take(edges), f"<{RDF}object>", nodes.take(graph.target[edges])
    yield from _properties(graph.edge_properties, names)


def _properties(properties: Mapping[str, Property], owners: pa.Array) -> Iterator[Statements]:
    for key, found in properties.items():
        predicate = _names("property", [key])[0].as_py()
        for part in found.parts:
            for rows in _batches(np.arange(len(part.owners))):
                yield owners.take(part.owners[rows]), predicate, _literals(part.kind, part.values.take(rows))


def _literals(kind: str, values: pa.Array) -> pa.Array:
    if kind == "string":
        return spell_strings(values)
    if kind in ("integer", "boolean"):
        return joined('"', values.cast(_TEXT), f'"^^<{XSD}{kind}>')
    if kind == "float":
        texts = pc.replace_substring(pc.replace_substring(values.cast(_TEXT), "inf", "INF"), "nan", "NaN")
        return joined('"', pc.replace_substring(texts, "-NaN", "NaN"), f'"^^<{XSD}double>')
    texts = pa.array(map(_text, to_python(kind, values)), _TEXT)
    datatypes = pa.scalar(PREFIXES["kind"] + kind.replace("[]", "-list"), _TEXT)
    if kind in _XSD_FORMS:
        name, form = _XSD_FORMS[kind]
        datatypes = pc.if_else(pc.match_substring_regex(texts, f"^{form}$"), pa.scalar(XSD + name, _TEXT), datatypes)
    return joined(spell_strings(texts), "^^<", datatypes, ">")


def _text(value: Any) -> str:
    if isinstance(value, list):
        items = [item if isinstance(item, bool | int | float | str) else _text(item) for item in value]
        return json.dumps(items, ensure_ascii=False)
    if isinstance(value, Vector):
        return f"{value.element}:{_text(value.data)}"
    return base64.b64encode(value).decode() if isinstance(value, bytes) else format_value(value)


def _names(role: str, names: Sequence[str]) -> pa.Array:
    return joined(f"<{PREFIXES[role]}", _quoted(pa.array(names, _TEXT)), ">")


def _quoted(texts: pa.Array) -> pa.Array:
    """With all but ASCII letters, digits and `_.~-` percent-encoded."""
    needy = pc.match_substring_regex(texts, r"[^A-Za-z0-9_.~-]")
    encoded = [quote(text, safe="") for text in texts.filter(needy).to_pylist()]
    return pc.replace_with_mask(texts, needy, pa.array(encoded, _TEXT))


def _batches(numbers: AnyInts) -> Iterator[AnyInts]:
    return (numbers[start : start + _BATCH] for start in range(0, len(numbers), _BATCH))
