"""The graphs in tests/stores. Those stores were written once, in format version 1, and are never written again."""

from dataclasses import replace
from pathlib import Path

import pyarrow as pa

from gramsim.grammar_engine.base.arrays import as_ints
from gramsim.grammar_engine.graph.plain import Ids
from gramsim.grammar_engine.values.kinds import Date, DateTime, Duration, LocalDateTime, LocalTime, Point, Time, Vector
from tests.support.graphs import make_graph

STORES = Path(__file__).parents[2] / "stores"
VALUES = {
    "boolean": [True, False],
    "integer": [-(2**63), 2**63 - 1],
    "float": [float("nan"), -0.0],
    "string": ["", "Zoë\0 😀"],
    "bytes": [b"", b"\xff\x00"],
    "date": [Date(-365243219162), Date(19000)],
    "localtime": [LocalTime(0), LocalTime(86399999999999)],
    "time": [Time(1, -64800), Time(2, 3601)],
    "localdatetime": [LocalDateTime(-(2**54), 999999999), LocalDateTime(0, 0)],
    "datetime": [DateTime(1, 2, 3600, "Europe/Paris"), DateTime(-1, 0, 0)],
    "duration": [Duration(-14, 3, -5, 7), Duration(0, 0, 0, 0)],
    "point": [Point(4326, 1.5, -2.5), Point(9157, 0.0, 1.0, 2.0)],
    "vector": [Vector("i8", b"\x01\xff"), Vector("f32", b"\x3f\x80\x00\x00")],
}


def every_kind():
    """Every kind of value on nodes and edges, ids of both forms that a property repeats, and a repeated motif."""
    values = [value for pair in VALUES.values() for value in (*pair, pair)] + [[]]
    ids = [str(i) for i in range(len(values) - 3)] + ["007", "-0", "x"]
    nodes = {
        name: ([["A"], ["B"], ["A", "C"], []][i % 4], {"mixed": value, "id": name if i else "other", "rank": i})
        for i, (name, value) in enumerate(zip(ids, values, strict=True))
    }
    edges = [(ids[i], "NEXT", ids[i + 1], {"mixed": values[i]}) for i in range(len(ids) - 1) if i % 4 < 3]
    edges += [(ids[i], "HUB", "x", {"mixed": values[i]}) for i in range(3, len(ids), 4)] + [("0", "NEXT", "1")]
    return make_graph(nodes, edges)


def rdf():
    """Terms of each kind, and a named graph."""
    rdf_type, xsd = "http://www.w3.org/1999/02/22-rdf-syntax-ns#type", "http://www.w3.org/2001/XMLSchema#"
    terms = {
        ("iri", "urn:ada"): ["urn:Person"],
        ("iri", "urn:Person"): [],
        ("blank", "b0"): [],
        ("@en-GB", "36"): ["http://www.w3.org/1999/02/22-rdf-syntax-ns#langString"],
        (f"^^{xsd}integer", "36"): [f"{xsd}integer"],
        (f"^^{xsd}integer", "036"): [f"{xsd}integer"],
    }
    edges = [(0, rdf_type, 1), (0, "urn:knows", 2, {"graph": "urn:g"}), *((2, "urn:age", i) for i in (3, 4, 5))]
    spaces = tuple(sorted({space for space, _ in terms}))
    texts = pa.array([text for _, text in terms], pa.large_string())
    ids = Ids(texts, spaces, as_ints([spaces.index(space) for space, _ in terms]))
    graph = make_graph(dict(enumerate(terms.values())), edges)
    return replace(graph, ids=ids, metadata={"model": "rdf", "prefixes": {"xsd": xsd}})


KEPT = {"v1-properties": every_kind, "v1-rdf": rdf, "v1-sharded": every_kind}
KEPT |= {"v1-36e7ce2-properties": every_kind, "v1-36e7ce2-rdf": rdf}  # that release chose other encodings
