"""Answers, refusals, warnings and limits, on graphs small enough to check by eye."""

import json
from concurrent.futures import ThreadPoolExecutor
from itertools import permutations
from pathlib import Path

import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gramsim.adapters.base import parsing
from gramsim.adapters.cypher.language import Cypher
from gramsim.adapters.cypher.operators.batches import BATCH_ROWS
from gramsim.grammar_engine.base import errors, memory
from gramsim.grammar_engine.base.context import Trace
from gramsim.grammar_engine.compression.compress import compress
from tests.adapters.cypher.random_queries import mutated_query
from tests.support.cypher_rows import request
from tests.support.graphs import make_graph

ERRORS = {"syntax": errors.QuerySyntaxError, "unsupported": errors.UnsupportedError, "query": errors.QueryError}


def cases(name):
    return json.loads(Path(__file__).with_name(name).read_text())


def rows(cypher, text, params=None, **options):
    table = pa.concat_tables(cypher.query(request(text, params, **options)))
    return [list(row.values()) for row in table.to_pylist()]


def ids(graph, found):
    return {name: sorted(graph.ids.values.take(nodes.indices()).to_pylist()) for name, nodes in found.sets.items()}


@pytest.fixture(scope="module")
def clique():
    """Far more trails than could ever be listed."""
    nodes = {number: (["N"], {"n": number}) for number in range(30)}
    return Cypher(compress(make_graph(nodes, [(a, "R", b) for a, b in permutations(nodes, 2)])))


@pytest.mark.parametrize("case", cases("answers.json"), ids=lambda case: case["about"])
def test_answer(cypher, case):
    assert rows(cypher, case["query"]) == case["rows"]


@pytest.mark.parametrize(("text", "kind", "place", "reason"), cases("refusals.json"))
def test_refusal_names_its_cause_and_place(cypher, text, kind, place, reason):
    with pytest.raises(errors.QueryError) as caught:
        rows(cypher, text)
    assert type(caught.value) is ERRORS[kind]
    assert reason in caught.value.reason
    assert caught.value.offset == max(text.find(place), 0)


def test_syntax_error_shows_a_caret(cypher):
    with pytest.raises(errors.QuerySyntaxError) as caught:
        rows(cypher, "MATCH (a)\nWHERE a.age > > 1 RETURN a")
    assert str(caught.value).splitlines() == [
        "line 2, column 15: unexpected '>'; expected an expression",
        "  WHERE a.age > > 1 RETURN a",
        "                ^",
    ]


@pytest.mark.parametrize(
    "text",
    [
        "RETURN " + "(" * 100_000,
        "RETURN " + "NOT " * 5_000 + "true",
        "RETURN 1" + " + 1" * 5_000,
        "MATCH (a)" + "-->()" * 200 + " RETURN a",
        "WITH 1 AS a " * 100 + "RETURN a",
        "RETURN '" + "x" * 1_000_000 + "'",
        "RETURN [" + "1," * 50_000 + "1]",
    ],
    ids=["brackets", "prefixes", "chain", "pattern", "clauses", "length", "tokens"],
)
def test_past_a_limit_is_refused(cypher, text):
    with pytest.raises(errors.UnsupportedError, match="limit"):
        rows(cypher, text)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("RETURN 1" + " + 1" * 90, 91),
        ("RETURN size(" + "[" * 40 + "]" * 40 + ")", 1),
        ("RETURN " + " OR ".join(["false"] * 2_000), False),
        ("MATCH (a)" + "-->()" * 199 + " RETURN count(*)", 0),
        ("WITH 0 AS a " + "UNWIND [a + 1] AS b WITH max(b) AS a " * 49 + "RETURN a", 49),
        ("MATCH (a) WHERE " + "EXISTS { (a)-->() WHERE " * 20 + "true" + "}" * 20 + " RETURN count(*)", 4),
    ],
    ids=["chain", "brackets", "alternatives", "pattern", "clauses", "subqueries"],
)
def test_within_the_limits_is_answered(cypher, text, value):
    assert rows(cypher, text) == [[value]]


@pytest.mark.filterwarnings("ignore")
@given(st.binary(min_size=3, max_size=12))
def test_a_damaged_query_gets_an_answer_or_an_error_with_a_place(small, data):
    text = mutated_query(data)
    try:
        assert rows(Cypher(small), text, {"p": 1}) is not None
    except errors.QueryError as error:
        assert 0 <= error.offset <= len(text)


@pytest.mark.parametrize(
    ("pattern", "message"),
    [
        ("(a:Persn)", "no label Persn; did you mean Person?"),
        ("(a)-[:knows]->()", "no relationship type knows; did you mean KNOWS?"),
        ("(a {nme: 'Ada'})", "no node property nme; did you mean name?"),
        ("(a)-[r]->() WHERE r.sinse > 1", "no relationship property sinse; did you mean since?"),
    ],
)
def test_unknown_name_matches_nothing_and_warns_on_every_call(cypher, pattern, message):
    for _ in range(2):
        with pytest.warns(errors.GramsimWarning) as caught:
            assert not cypher.match(request(pattern)).sets["a"]
        assert [str(warning.message) for warning in caught] == [f"the graph has {message}"]


def test_a_cached_plan_takes_new_parameters_from_several_threads(cypher):
    text = "UNWIND $names AS name MATCH (p {name: name})-[:KNOWS]->(q) RETURN q.name, COUNT { (q)--() } LIMIT $n"
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda name: rows(cypher, text, {"names": [name], "n": 1}), ["Ada", "Bo", "Cy"] * 20))
    assert found == [[["Bo", 2]], [["Cy", 2]], [["Ada", 2]]] * 20


def test_match_gives_the_named_nodes_in_written_order(small, cypher):
    found = cypher.match(request("(b)<-[r:KNOWS]-(a)<--() WHERE a.age + b.age > $least", {"least": 66}))
    assert list(ids(small, found).items()) == [("b", ["Ada", "Cy"]), ("a", ["Bo", "Cy"])]
    assert found.exact


def test_simulation_warns_of_a_condition_that_it_leaves_out(small, cypher):
    with pytest.warns(errors.GramsimWarning, match="leaves out"):
        found = cypher.match(request("(a)-[:KNOWS]->(b) WHERE a.age > b.age AND a.age < 40", semantics="simulation"))
    assert ids(small, found)["a"] == ["Ada", "Bo"]
    assert not found.exact


def test_an_empty_result_keeps_its_columns_and_types(cypher):
    text = "MATCH (p:Person) WHERE p.age > $least RETURN p.name AS name, p.age AS age, count(*) AS n"
    (full,), (empty,) = (cypher.query(request(text, {"least": least})) for least in (0, 99))
    assert (empty.num_rows, empty.schema) == (0, full.schema)


def test_distinct_ends_need_no_trails(clique):
    assert rows(clique, "MATCH ({n: 0})-[*0..15]->(b) RETURN count(DISTINCT b)") == [[30]]


def test_limit_stops_a_search_that_would_never_end(clique):
    assert len(rows(clique, "MATCH (a)-[*]->(b) RETURN a.n LIMIT 7")) == 7
    assert len(rows(clique, "MATCH p = (a)-[*]->(b) RETURN DISTINCT length(p) LIMIT 1")) == 1


def test_timeout_stops_it_too(clique):
    with pytest.raises(errors.QueryTimeoutError):
        rows(clique, "MATCH p = (a)-[*..9]->(b) RETURN sum(length(p))", timeout=0.2)


def test_rows_stream_in_bounded_tables_and_counts_build_none(clique):
    pattern = "MATCH (a), (), (), (), (), (), (), (), (), ()"
    assert rows(clique, f"{pattern} RETURN count(*)") == [[30**10]]
    assert next(clique.query(request(f"{pattern} RETURN a.n"))).num_rows <= 2 * BATCH_ROWS


def test_ordering_more_than_memory_holds_is_refused(clique, monkeypatch):
    monkeypatch.setattr(memory, "memory_allowance", lambda: 2**24)
    with pytest.raises(errors.ResultTooLargeError):
        rows(clique, "MATCH (a), (b), (c), (d), (e) RETURN a.n, b.n, c.n, d.n ORDER BY e.n")


def test_trace_has_every_stage(cypher):
    asked = request("MATCH (a WHERE a.age > 30)-->(b)-->()-->(a) RETURN b.name ORDER BY b.age")
    trace = asked.context.trace = Trace()
    list(cypher.query(asked))
    assert {"parse", "filter", "sharpen", "search", "rows"} <= {step.stage for step in trace.steps}
    assert trace.search_reasons


def test_parser_tables_are_not_kept_where_others_could_write(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert Path(parsing._private_file("tables")).parent == tmp_path / "gramsim"
    (tmp_path / "gramsim").chmod(0o777)
    assert parsing._private_file("tables") is False
    (tmp_path / "file").touch()
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "file"))
    assert parsing._private_file("tables") is False


def test_dashes_and_arrows_from_outside_ascii_count_only_in_a_relationship(cypher):
    assert rows(cypher, "MATCH (a:Person)\u2014[:KNOWS]\u2013\uff1e() RETURN count(a) - 1") == [[2]]
    for operation in ("2 \u2014 1", "\u2013 1", "1 \uff1c 2"):
        with pytest.raises(errors.QuerySyntaxError, match="only be part of a relationship"):
            rows(cypher, f"RETURN {operation}")


def test_the_status_procedure_needs_a_server(cypher):
    with pytest.raises(errors.QueryError, match="gramsim serve"):
        rows(cypher, "CALL gramsim.status()")
