import pickle
import shutil
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import pytest
from hypothesis import given
from hypothesis import strategies as st

import gramsim
from gramsim.adapters.reports import schema
from gramsim.grammar_engine.base import memory
from gramsim.grammar_engine.compression.compress import compress
from tests.support.command_fixtures import EXAMPLES
from tests.support.graphs import make_graph, random_graph

FANS = "(p:Person)-[:LIKES]->(:Post)-[:HAS_TAG]->(t:Tag {name: $n})"
MANY_ROWS = "MATCH (a), (b), (c), (d), (e) RETURN a.name, b.name, c.name, d.name, e.name"


@pytest.fixture
def snapshot(social):
    with gramsim.open(social) as opened:
        yield opened


def test_every_public_name_loads():
    assert all(getattr(gramsim, name).__doc__ for name in gramsim.__all__)
    assert not hasattr(gramsim, "Snapshots")


def test_matches_give_counts_ids_and_nodes(snapshot):
    matches = snapshot.match(FANS, params={"n": "Jazz"})
    assert (matches.variables, matches.counts, matches.exact, bool(matches)) == (
        ("p", "t"),
        {"p": 4, "t": 1},
        True,
        True,
    )
    assert sorted(matches.ids("p").to_pylist()) == ["bola", "dmitri", "efua", "farid"]
    assert matches.nodes("p")["_id"].to_pylist() == matches.ids("p").to_pylist()
    tag = {"_id": "jazz", "_space": "Tag", "_labels": ["Tag"], "id": "jazz", "name": "Jazz"}
    assert matches.nodes("t").to_pylist() == [tag]
    assert matches.nodes("t", ["age"])["age"].to_pylist() == [None]


def test_no_match_gives_empty_sets(snapshot):
    matches = snapshot.match(FANS, {"n": "Opera"})
    assert (bool(matches), matches.count("p"), len(matches.ids("p")), matches.nodes("p").num_rows) == (False, 0, 0, 0)


def test_a_property_never_hides_a_fixed_column(stored):
    snapshot = gramsim.open(stored(make_graph({"a": (["A"], {"_id": 7})})))
    assert snapshot.match("(n)").nodes("n").to_pylist() == [{"_id": "a", "_labels": ["A"], "properties._id": 7}]


def test_an_rdf_store_takes_both_languages(library):
    snapshot = gramsim.open(library)
    in_sparql = snapshot.match("?b a :Mystery ; :author ?a").ids("?a")
    assert in_sparql == snapshot.match("(:Mystery)-[:author]->(a)").ids("a")
    assert sorted(in_sparql.to_pylist()) == [f"http://example.org/library/{name}" for name in ("ines", "tomas")]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: s.match("(person)").count("persn"), "no node variable persn; did you mean person"),
        (lambda s: s.match("(p)").nodes("p", ["nmae"]), "did you mean name"),
        (lambda s: s.match("(p)", semantics="strong"), "exact, dual or simulation"),
        (lambda s: s.match("(p)", timeout=0), "above 0"),
        (lambda s: s.match(None), "is text"),
        (lambda s: s.query("RETURN $n", [1]), "mapping"),
        (lambda s: s.query("RETURN 1", terms=True), "only to SPARQL"),
        (lambda s: s.refresh(delimeter=";"), "did you mean delimiter"),
        (lambda s: gramsim.build("x.csv", "x.gram", shards=2), "Spark"),
        (lambda s: (s.close(), s.close(), s.query("RETURN 1")), "closed"),
    ],
)
def test_wrong_usage_is_named(snapshot, call, message):
    with pytest.raises(gramsim.UsageError, match=message):
        call(snapshot)


def test_a_result_that_outgrows_memory_is_refused_but_streams(snapshot, monkeypatch):
    monkeypatch.setattr(memory, "memory_allowance", lambda: 30 << 20)
    with pytest.raises(gramsim.ResultTooLargeError, match="LIMIT"):
        snapshot.query(MANY_ROWS)
    assert sum(table.num_rows for table in snapshot.batches(f"{MANY_ROWS} LIMIT 2000000")) == 2_000_000


def test_running_out_of_memory_is_a_query_error(snapshot, monkeypatch):
    def exhausted(language, request):
        raise MemoryError
        yield

    monkeypatch.setattr("gramsim.adapters.cypher.language.Cypher.query", exhausted)
    for call in (snapshot.query, snapshot.explain, lambda text: list(snapshot.batches(text))):
        with pytest.raises(gramsim.ResultTooLargeError):
            call("RETURN 1")


def test_threads_share_a_snapshot_while_it_is_refreshed(tmp_path):
    shutil.copytree(EXAMPLES / "social", tmp_path / "source")
    snapshot = gramsim.build(tmp_path / "source", tmp_path / "s.gram", compress=False)
    before = snapshot.match("(t:Tag)")
    assert snapshot.refresh() is False
    with open(tmp_path / "source" / "tags.csv", "a") as tags:
        tags.write("opera,Opera,Tag\n")
    with ThreadPoolExecutor(4) as pool:
        answers = pool.map(lambda _: snapshot.query("MATCH (t:Tag) RETURN t.name").num_rows, range(200))
        assert snapshot.refresh() is True
        assert set(answers) <= {4, 5}
    assert (len(before.ids("t")), snapshot.match("(t:Tag)").count("t")) == (4, 5)
    assert snapshot.info().runs == snapshot.info().edges


def test_a_snapshot_can_be_sent_to_another_process(snapshot):
    assert pickle.loads(pickle.dumps(snapshot)).match("(c:City)").count("c") == 3


def test_explain_tells_a_search_from_none(snapshot):
    tree = snapshot.explain(FANS, {"n": "Jazz"})
    assert (tree.search_reasons, tree.counts) == ((), {"p": 4, "t": 1})
    assert ("p", 8, 4) in [(found.variable, found.before, found.after) for found in tree.variables]
    cycle = snapshot.explain("MATCH (a)-[:KNOWS]->(b)-[:KNOWS]->()-[:KNOWS]->(a) RETURN a.name, b.name")
    assert cycle.rows == 6
    assert cycle.search_reasons
    assert "6 rows" in str(cycle)


def test_info_counts_what_the_files_hold(snapshot):
    info = snapshot.info()
    assert info.labels == {"Post": 12, "Person": 8, "Tag": 4, "City": 3, "Moderator": 2}
    assert info.types == {"LIKES": 16, "HAS_TAG": 14, "WROTE": 12, "KNOWS": 10, "LIVES_IN": 8}
    assert (info.node_properties["age"], info.node_properties["languages"]) == ({"integer": 7}, {"string[]": 8})
    assert info.edge_properties == {"since": {"integer": 10}}
    assert (
        info.bytes == sum(info.bytes_by_part.values()) == sum(file.stat().st_size for file in snapshot.path.iterdir())
    )


@given(st.integers(0, 10**6))
def test_the_schema_from_runs_equals_that_from_edges(seed):
    graph = random_graph(seed, max_copies=20)
    labels = [graph.label_sets[number] for number in graph.node_label_set]
    edges = zip(graph.source, graph.edge_type, graph.target, strict=True)
    expected = Counter((labels[source], graph.edge_types[kind], labels[target]) for source, kind, target in edges)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(schema, "_RUNS_AT_ONCE", 7)
        assert {
            (link.source, link.type, link.target): link.edges for link in schema.links_of(compress(graph))
        } == expected


def test_notebook_tables_keep_data_as_text(stored):
    markup = "<img src=x>"
    snapshot = gramsim.open(stored(make_graph({markup: ([markup], {markup: 1})}, [(markup, markup, markup)])))
    for shown in (snapshot, snapshot.match("(n)"), snapshot.explain(f"(`{markup}`)")):
        assert markup not in shown._repr_html_()
        assert "&lt;img src=x&gt;" in shown._repr_html_()
