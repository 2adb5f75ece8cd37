"""What a caller sees beyond the solutions: columns, parameters, match, inserts, streaming and limits."""

import io
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, date, datetime

import pyoxigraph as ox
import pytest
import rdflib

from gramsim.adapters.base.detect_language import is_sparql
from gramsim.adapters.output.sparql_json import write_sparql_json
from gramsim.adapters.sparql import solutions
from gramsim.adapters.sparql.operators import columns
from gramsim.grammar_engine.base import memory
from gramsim.grammar_engine.base.context import QueryContext, Trace
from gramsim.grammar_engine.base.errors import (
    GramsimWarning,
    QueryTimeoutError,
    ResultTooLargeError,
    UnsupportedError,
    UsageError,
)
from tests.adapters.sparql import support
from tests.adapters.sparql.support import EX, ask, plain, request, store_of

PEOPLE = """
    :ann a :Person ; :age 30 ; :knows :bob ; :says "a \\"b\\"\\n\\u0001"@en, "x"^^:odd .
    :bob a :Person ; :age 41 ; :knows :cy ; :home [] .
    :cy :knows :ann, :dee . :eve :knows :fay .
"""


@pytest.fixture(scope="module")
def people(tmp_path_factory):
    return store_of(tmp_path_factory.mktemp("people"), PEOPLE)


@pytest.fixture(scope="module")
def numbers(tmp_path_factory):
    return store_of(
        tmp_path_factory.mktemp("numbers"), " ".join(f":n{i} :v {i} ; :next :n{i + 1} ." for i in range(1000))
    )


def matched(store, text, params=None, **options):
    found, ids = store.match(request(text, params, **options)), store._lexicon.graph.ids.values
    sets = {
        name: sorted(ids[i].as_py().removeprefix(EX) for i in nodes.indices()) for name, nodes in found.sets.items()
    }
    return sets, found.exact


@pytest.mark.parametrize(
    ("values", "kind", "expected"),
    [
        ("+1 '2'^^xsd:byte UNDEF", "int64", [1, 2, None]),
        ("+9007199254740993 UNDEF", "int64", [9007199254740993, None]),
        ("1 99999999999999999999", "large_string", ["1", "99999999999999999999"]),
        ("1 2.5 '-INF'^^xsd:double", "double", [1, 2.5, float("-inf")]),
        ("true '0'^^xsd:boolean", "bool", [True, False]),
        ("'2020-02-29'^^xsd:date", "date32[day]", [date(2020, 2, 29)]),
        ("'2021-02-29'^^xsd:date", "large_string", ["2021-02-29"]),
        ("'2020-01-01T10:00:00'^^xsd:dateTime", "timestamp[us]", [datetime(2020, 1, 1, 10)]),
        ("'2020-01-01T10:00:00+02:00'^^xsd:dateTime", "timestamp[us, tz=UTC]", [datetime(2020, 1, 1, 8, tzinfo=UTC)]),
        ("01 :ann 'a'@en", "large_string", ["01", f"{EX}ann", "a"]),
        ("UNDEF", "large_string", [None]),
    ],
)
def test_a_column_is_typed_where_all_of_it_is_of_one_kind(values, kind, expected, people):
    column = ask(people, f"SELECT ?x {{ VALUES ?x {{ {values} }} }}")["x"]
    assert (str(column.type), column.to_pylist()) == (kind, expected)


@pytest.mark.parametrize(("last", "kind"), [("1", "int64"), ("'a'", "large_string")])
def test_streamed_tables_share_one_schema(last, kind, numbers, monkeypatch):
    monkeypatch.setattr(columns, "_MOST_WAITING", 10)
    monkeypatch.setattr(solutions, "BATCH", 300)
    tables = list(
        numbers.query(request(f"SELECT ?x {{ {{ [] :v ?x }} UNION {{ [] :v ?x }} UNION {{ BIND({last} AS ?x) }} }}"))
    )
    assert {str(table["x"].type) for table in tables} == {kind}
    assert len(tables) > 3 and sum(table.num_rows for table in tables) == 2001


def test_small_batches_change_no_answer(numbers, monkeypatch):
    monkeypatch.setattr(solutions, "BATCH", 16)
    pairs = "{ ?a :v ?x . ?b :v ?y FILTER(?x < 200 && ?y < 300) BIND(?x + ?y AS ?sum) OPTIONAL { ?c :v ?sum } }"
    assert plain(numbers, f"SELECT (COUNT(*) AS ?n) {{ SELECT DISTINCT ?c ?sum {pairs} }}") == [(499,)]
    assert plain(numbers, f"SELECT ?sum {pairs} ORDER BY DESC(?sum) LIMIT 3") == [(498,), (497,), (497,)]
    assert plain(numbers, f"SELECT (SUM(?sum) AS ?n) {pairs}") == [(60_000 * 249,)]


def test_a_limit_stops_early_and_counts_build_no_rows(numbers):
    huge = "{ ?a :v ?x . ?b :v ?y . ?c :v ?z . ?d :v ?w }"
    assert ask(numbers, f"SELECT * {huge} LIMIT 5").num_rows == 5
    assert plain(numbers, f"SELECT (COUNT(*) AS ?n) {huge}") == [(1000**4,)]


def test_a_long_repeated_sequence(numbers):
    assert plain(numbers, "SELECT (COUNT(*) AS ?n) { :n0 (:next/:next)+ ?x }") == [(500,)]
    assert plain(numbers, "SELECT (COUNT(*) AS ?n) { ?a (:next/:next)+ ?b }") == [(500 * 500,)]


def test_a_timeout_stops_a_query(numbers):
    with pytest.raises(QueryTimeoutError):
        ask(numbers, "ASK { ?a :v ?x . ?b :v ?y . ?c :v ?z FILTER(?x + ?y + ?z < 0) }", context=QueryContext(0.05))


def test_a_sort_that_does_not_fit_is_refused(numbers, monkeypatch):
    monkeypatch.setattr(memory, "memory_allowance", lambda: 8 << 20)
    with pytest.raises(ResultTooLargeError, match="ORDER BY"):
        ask(numbers, "SELECT * { ?a :v ?x . ?b :v ?y } ORDER BY ?x")


def test_long_and_deep_queries(people):
    assert ask(people, f"ASK {{ {' '.join(f'?a :knows ?b{i} .' for i in range(150))} }}")["ask"][0].as_py()
    assert plain(people, f"ASK {{ FILTER {'(' * 99} 1 {')' * 99} }}") == [(True,)]
    assert plain(people, f"ASK {'{ ?a :age ?n OPTIONAL ' * 99} {{}} {'}' * 99}") == [(True,)]
    assert plain(people, f"SELECT ({'ABS(' * 98} -1 {')' * 98} AS ?n) {{}}") == [(1,)]
    either = " || ".join(f"?n = {i}" for i in range(35, 400))
    assert plain(people, f"SELECT ?a {{ ?a :age ?n FILTER({either}) }}") == [("bob",)]
    lines = " ".join(f":a :p {i} ." for i in range(500))
    assert ask(people, f"CONSTRUCT {{ {lines} }} {{}}").num_rows == 500
    for text, limit in [
        (f"ASK {{ FILTER {'(' * 100} 1 {')' * 100} }}", "100 levels"),
        (f"ASK {{ FILTER(1 {'+ 1' * 101}) }}", "100 levels"),
        (f"ASK {{ VALUES ?x {{ {'1 ' * 100_000} }} }}", "100,000 tokens"),
        (f"ASK {{}} {' ' * 1_000_000}", "1,000,000 characters"),
    ]:
        with pytest.raises(UnsupportedError, match=limit):
            ask(people, text)


def test_a_request_names_the_dataset(tmp_path):
    store = store_of(tmp_path, ":a :p 0 . :g { :a :p 1 } :h { :a :p 2 }")
    text = "SELECT ?o FROM :h { { ?s ?p ?o } UNION { GRAPH ?g { ?s ?p ?o } } }"
    datasets = [None, ((f"{EX}g",), ()), ((), (f"{EX}g",)), ((f"{EX}g",), (f"{EX}h",))]
    assert [ask(store, text, dataset=dataset)["o"].to_pylist() for dataset in datasets] == [[2], [1], [1], [1, 2]]


def test_a_query_does_not_import_rdflib(tmp_path):
    (tmp_path / "data.nt").write_text("<urn:a> <urn:p> <urn:b> .")
    program = """import gramsim, sys
assert gramsim.build("data.nt", "store").query("SELECT * { ?s ?p ?o }").num_rows == 1
assert "rdflib" not in sys.modules"""
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, check=True)


@pytest.mark.parametrize("who", [rdflib.URIRef(f"{EX}ann"), {"type": "uri", "value": f"{EX}ann"}])
def test_parameters_are_initial_bindings(who, people):
    assert plain(people, "SELECT $who ?x { $who :knows ?x }", {"who": who}) == [("ann", "bob")]
    assert plain(people, "CONSTRUCT { ?who :met ?x } { ?x :age 41 }", {"who": who}) == [("ann", "met", "bob")]
    assert matched(people, "?who :knows ?x", {"who": who}, semantics="dual") == ({"who": ["ann"], "x": ["bob"]}, True)


def test_parameters_stay_values(people):
    text = "SELECT ?x { ?x :age ?n FILTER(?n > $least) }"
    assert [plain(people, text, {"least": least}) for least in (35, 40.5, "1) || (true")] == [
        [("bob",)],
        [("bob",)],
        [],
    ]
    with pytest.raises(UsageError, match="least"):
        ask(people, text, {"least": [1]})


def test_unknown_names_warn(people):
    for text, params, message in [
        ("ASK { ?a :knws ?b }", None, "did you mean knows"),
        ("ASK { ?a a :Persn }", None, "did you mean Person"),
        ("ASK { ?who :knows ?b }", {"whoo": 1}, "did you mean who"),
    ]:
        with pytest.warns(GramsimWarning, match=message):
            list(people.query(request(text, params)))


def test_the_three_semantics(people):
    cycle = "{ ?a :knows ?b . ?b :knows ?a }"
    assert matched(people, cycle) == ({"a": [], "b": []}, True)
    assert matched(people, cycle, semantics="dual") == (dict.fromkeys("ab", ["ann", "bob", "cy"]), False)
    chain = "SELECT * { ?a :knows ?b . ?b :age ?n FILTER(?n > 35) }"
    assert matched(people, chain, semantics="dual") == ({"a": ["ann"], "b": ["bob"], "n": ["41"]}, True)
    sets, exact = matched(people, "?a :knows ?b . ?b a :Person", semantics="simulation")
    assert (sets, exact) == ({"a": ["ann", "cy"], "b": ["ann", "bob"]}, False)
    with pytest.raises(UnsupportedError, match="OPTIONAL"):
        matched(people, "{ ?a :knows ?b OPTIONAL { ?b :age ?n } }", semantics="dual")


def test_match_leaves_a_variable_empty_that_is_never_bound(people):
    text = "{ ?a :age [] OPTIONAL { ?a :home ?h } FILTER(!BOUND(?h)) }"
    assert matched(people, text) == ({"a": ["ann"], "h": []}, True)


def test_lower_keeps_its_shape_for_absent_terms(people):
    pattern = people.lower(request("{ ?a :nothing :nobody ; :knows+ [] }"))
    assert [name.startswith(" ") for name in pattern.names] == [False, True, True]
    assert [(edge.types == (), edge.hops) for edge in pattern.edges] == [(True, None), (False, (1, None))]


def test_lower_refuses_what_one_pattern_cannot_hold(people):
    with pytest.raises(UnsupportedError, match="condition across variables"):
        people.lower(request("{ ?a :age ?x . ?b :age ?y FILTER(?x + ?y < 0) }"))


def test_a_store_of_named_graphs_shows_their_union(tmp_path):
    data = ":g { :a :p :b } :h { :a :p :b, :c }"
    store = store_of(tmp_path, data)
    assert plain(store, "SELECT ?o { ?s ?p ?o } ORDER BY ?o") == [("b",), ("c",)]
    assert plain(store, "SELECT ?o FROM <urn:gramsim:default> { ?s ?p ?o }") == []
    assert plain(store_of(tmp_path, data, default=f"{EX}g"), "SELECT ?o { ?s ?p ?o }") == [("b",)]


def test_inserts_are_the_new_quads(tmp_path):
    store = store_of(tmp_path, ":a :p :b . :b :p :a, :c, 1 . :g { :b :q :a }")
    text = "INSERT { ?y :p ?x . GRAPH :g { ?y :q ?x . :a :p :b } } WHERE { ?x :p ?y }"
    rows = [row for table in store.inserts(request(text)) for row in support.solutions(table)]
    found = sorted(" ".join(term.value.removeprefix(EX) for term in row.values()) for row in rows)
    assert found == ["a p b g", "a q b g", "c p b", "c q b g"]


@pytest.mark.parametrize(
    "text", ["SELECT * { ?s ?p ?o OPTIONAL { ?o :age ?n } }", "SELECT ?x {}", "SELECT * {}", "SELECT * { ?s :age 1 }"]
)
def test_sparql_json_reads_back(text, people):
    stream = io.BytesIO()
    write_sparql_json(people.query(request(text, terms=True)), stream)
    read = support.oxigraph_solutions(ox.parse_query_results(stream.getvalue(), ox.QueryResultsFormat.JSON))
    assert read == support.solutions(ask(people, text, terms=True))


def test_explain_tells_of_a_fallback(people):
    trace = Trace()
    text = "ASK { ?a :age ?n FILTER EXISTS { ?b :age ?m BIND(?m - ?n AS ?gap) FILTER(?gap > 10) } }"
    assert ask(people, text, context=QueryContext(trace=trace))["ask"].to_pylist() == [True]
    assert {"parse", "fallback"} <= {step.stage for step in trace.steps}


def test_threads_share_a_store_and_rdflib_is_left_alone(numbers):
    def count(i):
        return plain(numbers, f"SELECT (COUNT(*) AS ?n) {{ ?a :v ?x FILTER(?x < {i}) {'{}' * (i % 7)} }}")

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(count, range(40))) == [[(i,)] for i in range(40)]
    assert rdflib.NORMALIZE_LITERALS


def test_the_language_is_recognised():
    sparql = [
        "# why\nselect*{}",
        "PREFIX : <a> ASK {}",
        "{ ?s ?p ?o }",
        "?s a :C",
        "ex:a ex:b ?c",
        "WITH <g> INSERT {}",
    ]
    cypher = ["MATCH (n) RETURN n", "(a)-->(b)", "WITH 1 AS x RETURN x", "base = (a)-->()", "CREATE (n)", "INSERT (n)"]
    assert [is_sparql(text) for text in sparql + cypher] == [True] * len(sparql) + [False] * len(cypher)
