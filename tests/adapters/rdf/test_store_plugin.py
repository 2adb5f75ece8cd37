"""The rdflib store, against rdflib's own store in memory."""

from collections import Counter
from itertools import product

import pytest
import rdflib
from rdflib import BNode, Dataset, Graph, Literal, Namespace
from rdflib.compare import isomorphic
from rdflib.plugins.sparql import CUSTOM_EVALS, prepareQuery
from rdflib.plugins.sparql.algebra import translateQuery
from rdflib.plugins.sparql.parser import parseQuery

import gramsim
from gramsim.adapters.rdf import store_triples
from gramsim.adapters.rdf.store import SnapshotStore
from gramsim.grammar_engine.base.errors import UnsupportedError, UsageError, WriteError
from tests.support.rdf import saved, serving

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::gramsim.GramsimWarning")

E = Namespace("http://e/")
DATA = """@prefix e: <http://e/> . @prefix schema: <http://schema.org/> .
e:a a e:A ; e:p e:a, e:b, 1, "x"@en-GB, [ e:q "y" ] . e:b e:p e:c ; e:q 2.5 ; schema:name "B" .
e:g { e:a e:p e:b . e:c e:p e:d } e:h { e:c e:p e:d ; e:q 1 }"""
QUERIES = [
    "SELECT * { ?s e:p ?o OPTIONAL { ?o e:q ?v } }",
    "SELECT ?s (COUNT(*) AS ?n) { ?s ?p ?o } GROUP BY ?s",
    "SELECT ?o { e:a e:p+ ?o }",
    "SELECT ?s { ?s rdf:type ?c ; e:missing ?o }",
    "ASK { e:b e:q 2.5 }",
    "CONSTRUCT { ?o e:r ?s } { ?s e:p ?o FILTER isIRI(?o) }",
]


@pytest.fixture(scope="module")
def memory():
    dataset = Dataset()
    dataset.parse(data=DATA, format="trig")
    return dataset


@pytest.fixture(scope="module")
def path(memory, tmp_path_factory):
    with gramsim.build(memory, tmp_path_factory.mktemp("plugin") / "store") as snapshot:
        return snapshot.path


def opened(path, kind=Graph, **options):
    graph = kind(store="gramsim", **options)
    graph.open(str(path))
    return graph


def as_algebra(query):
    return translateQuery(parseQuery(query), initNs={"e": E})


def answer(result):
    return Counter(frozenset(row.asdict().items()) for row in result) if result.type == "SELECT" else Counter(result)


@pytest.mark.parametrize("edges_per_search", [1e-9, 4096], ids=["searched", "listed"])
def test_every_triple_pattern(memory, path, edges_per_search, monkeypatch):
    monkeypatch.setattr(store_triples, "_EDGES_PER_SEARCH", edges_per_search)
    monkeypatch.setattr(store_triples, "_MANY", 2)
    dataset = opened(path, Dataset)
    pairs = [(opened(path), memory.default_graph), *((dataset.graph(n), Graph(memory.store, n)) for n in (E.g, E.no))]
    terms = [None, E.a, E.c, E.no, Literal(1), Literal("x", lang="EN-gb"), next(memory.subjects(E.q, Literal("y")))]
    for ours, theirs in pairs:
        assert len(ours) == len(theirs)
        for pattern in product(terms, [None, E.p, E.no], terms):
            assert Counter(ours.triples(pattern)) == Counter(theirs.triples(pattern)), pattern
    assert set(opened(path).objects(E.a, E.p * "+")) == set(memory.default_graph.objects(E.a, E.p * "+"))


def test_literals_that_rdflib_respells_are_found(tmp_path):
    typed = {
        "dateTime": "2020-01-01T00:00:00Z 2020-01-01T00:00:00+00:00 2020-01-01T00:00:00.500Z",
        "double": "1e3 1000.0 1.0E3 INF",
        "integer": "007 7 +8",
        "decimal": "1.50 +1.5",
        "boolean": "1 false",
        "duration": "PT60M",
        "hexBinary": "0aFF",
    }
    literals = [f'"{text}"^^<{rdflib.XSD[name]}>' for name, texts in typed.items() for text in texts.split()]
    lines = [f"e:s{i} e:v {literal} . e:all e:w {literal} . e:top e:p e:s{i} ." for i, literal in enumerate(literals)]
    (tmp_path / "data.ttl").write_text("@prefix e: <http://e/> . " + "\n".join(lines))
    gramsim.build(tmp_path / "data.ttl", tmp_path / "store").close()
    ours, theirs = opened(tmp_path / "store"), Graph().parse(tmp_path / "data.ttl")
    for value in set(theirs.objects(E.all, E.w)):
        assert (E.all, E.w, value) in ours
        for pattern in product([None, E.all, E.s0], [None, E.v], [value]):
            assert Counter(ours.triples(pattern)) == Counter(theirs.triples(pattern))
        for query in ("SELECT ?s ?o { ?s e:v ?o }", "SELECT DISTINCT ?s { ?s (e:p/e:v)+ ?o }"):
            found, expected = (answer(graph.query(query, initBindings={"o": value})) for graph in (ours, theirs))
            assert found == expected
    assert all(triple in ours for triple in ours)
    assert str(ours.value(E.s0, E.v)) == "2020-01-01T00:00:00Z"


def test_a_dataset_sees_each_graph(memory, path):
    dataset, union = opened(path, Dataset), opened(path, Dataset, default_union=True)
    assert Counter(dataset.quads()) == Counter(memory.quads())
    assert {graph.identifier for graph in dataset.graphs()} == {graph.identifier for graph in memory.graphs()}
    assert {graph.identifier for graph in dataset.store.contexts((E.c, E.p, E.d))} == {E.g, E.h}
    assert Counter(union.triples((None, None, None))) == Counter({quad[:3] for quad in memory.quads()})
    assert len(union) == len(memory)
    assert sorted(dataset.serialize(format="nquads").split("\n")) == sorted(
        memory.serialize(format="nquads").split("\n")
    )
    assert len(union.query("SELECT * { ?s e:p ?o }")) == 7
    for query in ("SELECT * { GRAPH ?g { ?s e:p ?o } }", "SELECT * { ?s e:p ?o }"):
        assert answer(dataset.query(query)) == answer(memory.query(query))
        assert answer(dataset.graph(E.g).query("SELECT * { ?s ?p ?o }")) == answer(
            memory.graph(E.g).query("SELECT * { ?s ?p ?o }")
        )


@pytest.mark.parametrize("syntax", ["turtle", "nt", "xml", "json-ld"])
def test_serialize(memory, path, syntax):
    assert isomorphic(Graph().parse(data=opened(path).serialize(format=syntax), format=syntax), memory.default_graph)


@pytest.mark.parametrize("query", QUERIES)
def test_queries_run_on_the_grammar(memory, path, query, monkeypatch):
    monkeypatch.delattr(SnapshotStore, "triples")
    for form in (query, prepareQuery(query, initNs={"e": E})):
        assert answer(opened(path).query(form)) == answer(memory.default_graph.query(form))


def test_bindings_prefixes_and_base(memory, path):
    graph = opened(path)
    for query, options in [
        ("SELECT ?s ?o { ?s e:p ?o }", {"initBindings": {"s": E.b}}),
        ("SELECT * { ?s e:p ?o }", {"initBindings": {rdflib.Variable("o"): Literal(1)}}),
        ("SELECT ?o { ?s e:p ?o }", {"initBindings": {"s": E.b, "unused": E.a}}),
        ("SELECT ?v { ?s e:q ?v }", {"initBindings": {"s": next(memory.subjects(E.q, Literal("y")))}}),
        ("SELECT * { ?s mine:q ?o }", {"initNs": {"mine": E}}),
        ("SELECT * { ?s <q> ?o }", {"base": "http://e/"}),
        ("DESCRIBE e:b", {}),
        (as_algebra(QUERIES[0]), {}),
    ]:
        found = answer(graph.query(query, **options))
        assert found and found == answer(memory.default_graph.query(query, **options)), query


def test_terms_and_prefixes_are_as_in_the_file(tmp_path):
    text = '@prefix schema: <http://schema.org/> . <a:s> schema:name 007, "x"@en-GB .'
    with gramsim.build(saved(tmp_path, "a.ttl", text), tmp_path / "store") as snapshot:
        graph = Graph(store=SnapshotStore(snapshot))
    for values in (graph.objects(), (row.o for row in graph.query("SELECT ?o { ?s schema:name ?o }"))):
        assert sorted((str(value), value.language) for value in values) == [("007", None), ("x", "en-GB")]
    assert "@prefix schema: <http://schema.org/> ." in graph.serialize(format="turtle")


def test_a_graph_sees_named_graphs_where_there_is_nothing_else(tmp_path):
    gramsim.build(
        saved(tmp_path, "a.nq", "<a:s> <a:p> <a:o> <a:g> .\n<a:s> <a:p> <a:o> <a:h> ."), tmp_path / "s"
    ).close()
    graph = opened(tmp_path / "s")
    assert (len(graph), len(list(graph)), len(graph.query("SELECT * { ?s ?p ?o }"))) == (1, 1, 1)


def test_no_query_opens_what_it_names(path, tmp_path):
    file = saved(tmp_path, "mine.nt", "<a:s> <a:p> <a:o> .").as_uri()
    with serving(lambda *_: (200, {"Content-Type": "text/turtle"}, b"<a:s> <a:p> <a:o> .")) as (url, seen):
        for graph, form, query in product(
            [opened(path), opened(path, Dataset).graph(E.g)],
            [str, as_algebra],
            [
                f"SELECT * FROM <{url}> {{ ?s ?p ?o }}",
                f"SELECT * FROM <{file}> {{ ?s ?p ?o }}",
                f"DESCRIBE <a:s> FROM <{url}>",
                f"SELECT * {{ SERVICE <{url}> {{ ?s ?p ?o }} }}",
                f"SELECT * {{ FILTER EXISTS {{ SERVICE <{url}> {{ ?s ?p ?o }} }} }}",
                f"SELECT * {{ {{ SELECT * {{ OPTIONAL {{ SERVICE SILENT <{url}> {{ ?s ?p ?o }} }} }} }} }}",
            ],
        ):
            try:
                assert not any(graph.query(form(query)))
            except UnsupportedError as error:
                assert "SERVICE" in str(error) or "never opens" in str(error)
    assert seen == []


def test_it_is_read_only_and_leaves_rdflib_alone(path):
    graph, triple = opened(path), (BNode(), E.p, E.a)
    for change in (lambda: graph.add(triple), lambda: graph.remove(triple), lambda: graph.update("CLEAR ALL")):
        with pytest.raises(WriteError, match="read-only"):
            change()
    graph.query(QUERIES[0])
    assert (CUSTOM_EVALS, rdflib.NORMALIZE_LITERALS, rdflib.plugins.sparql.SPARQL_LOAD_GRAPHS) == ({}, True, True)
    graph.close()
    with pytest.raises(UsageError, match="not open"):
        len(graph)
