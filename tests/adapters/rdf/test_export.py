"""Exports of RDF stores, and of property graphs as RDF."""

import base64
import json
import re
from collections import Counter, defaultdict
from urllib.parse import unquote

import pyoxigraph as ox
import pytest
import rdflib

from gramsim.adapters.rdf import export
from gramsim.adapters.rdf.export import export_rdf
from gramsim.grammar_engine.base.errors import WriteError
from gramsim.grammar_engine.compression.compress import compress
from gramsim.grammar_engine.values.kinds import Date, DateTime, Duration, LocalDateTime, LocalTime, Point, Time, Vector
from gramsim.grammar_engine.values.text import parse_value
from tests.support.graphs import describe, make_graph, random_graph
from tests.support.rdf import XSD, canonical, nquads, read, saved

pytestmark = pytest.mark.filterwarnings("ignore::gramsim.grammar_engine.base.errors.GramsimWarning")

RDF = "http://www.w3.org/1999/02/22-rdf-syntax-ns#"
TURTLE = """@prefix : <http://e/> . @prefix x: <http://www.w3.org/2001/XMLSchema#> .
:a a :A, :B ; :p 01, "1.0E0"^^x:double, "a\\r\\n\\"b\\\\"@en-GB, [ :p <http://e/a.> ], <http://e/-x>, <http://e/> ."""


@pytest.mark.parametrize("batch", [1, 3, 100])
def test_turtle_keeps_prefixes_and_every_spelling(batch, tmp_path, monkeypatch):
    monkeypatch.setattr(export, "_BATCH", batch)
    export_rdf(compress(read(saved(tmp_path, "a.ttl", TURTLE))), tmp_path / "out.ttl", "ttl")
    text = (tmp_path / "out.ttl").read_text()
    assert canonical(text, ox.RdfFormat.TURTLE) == canonical(TURTLE, ox.RdfFormat.TURTLE)
    assert all(part in text for part in ("@prefix : <http://e/> .", '"01"^^x:integer', "@en-GB"))
    assert len(rdflib.Graph().parse(tmp_path / "out.ttl")) == 9


@pytest.mark.parametrize(
    ("name", "text", "format", "message"),
    [
        ("a.nq", "<a:s> <a:p> <a:o> <a:g> .", "nt", "named graph.*export as nq"),
        ("a.nq", "<a:s> <a:p> <a:o> <a:g> .", "ttl", "named graph.*export as nq"),
        ("a.nt", "<a:s> <a:p> <o> .", "ttl", "relative IRI <o>"),
        ("a.jsonld", '{"a:p": {"@value": "x", "@language": "en_US"}}', "nq", "language tag 'en_US'"),
    ],
)
def test_what_a_format_cannot_say_is_refused(name, text, format, message, tmp_path):
    with pytest.raises(WriteError, match=message):
        export_rdf(compress(read(saved(tmp_path, name, text))), tmp_path / "out", format)
    assert not (tmp_path / "out").exists()


def value_of(text, kind):
    if kind.endswith("-list"):
        return [value_of(item, kind[:-5]) if isinstance(item, str) else item for item in json.loads(text)]
    if kind == "vector":
        return Vector(text.split(":")[0], base64.b64decode(text.split(":")[1]))
    if kind in ("time", "dateTime"):
        kind = kind.lower() if re.search(r":.*[Z+-]", text) else "local" + kind.lower()
    plain = {"string": str, "integer": int, "double": float, "boolean": "true".__eq__}
    plain["bytes"] = plain["base64Binary"] = base64.b64decode
    return plain[kind](text) if kind in plain else parse_value(kind, text)


def property_graph_of(text):
    """The mapping of the manual, backward."""
    ids, labels, values, links, reified = {}, defaultdict(list), defaultdict(dict), set(), defaultdict(dict)
    for quad in ox.parse(text, ox.RdfFormat.N_QUADS):
        subject, predicate, value = quad.subject.value, quad.predicate.value, quad.object.value
        name = unquote(predicate.rpartition(":")[2])
        if predicate == "urn:gramsim:source:sourceId":
            ids[subject] = value
        elif predicate == RDF + "type":
            labels[subject].append(unquote(value.removeprefix("urn:gramsim:label:")))
        elif predicate.startswith(RDF):
            reified[subject][predicate.removeprefix(RDF)] = value
        elif predicate.startswith("urn:gramsim:type:"):
            links.add((subject, predicate, value))
        else:
            kind = quad.object.datatype.value.removeprefix(XSD).removeprefix("urn:gramsim:kind:")
            values[subject][name] = value_of(value, kind)
    edges = [(ends["subject"], ends["predicate"], ends["object"], values[name]) for name, ends in reified.items()]
    assert {edge[:3] for edge in edges} <= links
    edges += [(*link, {}) for link in links - {edge[:3] for edge in edges}]
    return make_graph(
        {ids[node]: (labels[node], values[node]) for node in ids},
        [(ids[s], unquote(p.removeprefix("urn:gramsim:type:")), ids[o], found) for s, p, o, found in edges],
    )


SCALARS = [
    *(True, -(2**63), 0.1, 1e300, 5e-324, -0.0, float("inf"), float("-inf"), float("nan"), 'a"\\\n\0😀', "", b"\0\xff"),
    *(Date(1), Date(10**7), LocalTime(1), Time(0, 3600), Time(0, -61), LocalDateTime(5, 6), DateTime(1, 2, 0)),
    *(DateTime(1, 2, 3600, "Europe/Paris"), Duration(14, 2, 3, 4), Duration(1, -2, 3, 4), Duration(0, 0, 0, 0)),
    *(Point(7203, 1.0, 2.5), Point(4979, 1.0, 2.0, 3.0), Vector("i8", b"\1\2")),
]
AWKWARD = make_graph(
    {
        "a b:c>": (["L `x`", "é"], {f"k {i}": value for i, value in enumerate(SCALARS)}),
        "007": (["%41"], {f"k {i}": [value, value] for i, value in enumerate(SCALARS)} | {"none": []}),
        "": [],
    },
    [("007", "T#", "007"), ("007", "T#", "007"), ("007", "T#", "a b:c>", {"w": 1}), ("a b:c>", "U", "007")],
)


@pytest.mark.parametrize("format", ["nt", "ttl"])
def test_a_property_graph_loses_nothing(format, tmp_path):
    for graph in [AWKWARD, make_graph({}), *map(random_graph, range(10))]:
        export_rdf(compress(graph), tmp_path / f"out.{format}", format)
        rebuilt = property_graph_of(nquads(read(tmp_path / f"out.{format}", strict=True)))
        assert describe(rebuilt) == describe(graph)


def test_only_parallel_relationships_and_those_with_properties_are_reified():
    predicates = Counter(quad.predicate.value for quad in ox.parse(nquads(AWKWARD), ox.RdfFormat.N_QUADS))
    assert (predicates[RDF + "subject"], predicates["urn:gramsim:type:T%23"]) == (3, 2)
