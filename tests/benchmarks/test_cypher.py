"""The Cypher benchmarks' own parts: generated graphs, the choice of parameters, and what is reported."""

import hashlib
from dataclasses import replace

import pytest

import gramsim
from benchmarks import __main__ as runner
from benchmarks.access_graphs import write_access_graph
from benchmarks.cypher_calls import Outcome, call_of
from benchmarks.cypher_cases import SUITES, Case, chosen_cases
from benchmarks.cypher_report import KINDS, faults, report
from benchmarks.harness import ROOT
from benchmarks.peers.gramsim_peer import GramsimPeer
from benchmarks.stand_ins import STAND_INS, write_stand_in
from tests.support.answer_rows import lines_of


@pytest.fixture(scope="module")
def peers(tmp_path_factory):
    folder, found = tmp_path_factory.mktemp("stand-ins"), {}
    for name in STAND_INS:
        write_stand_in(folder / name, name, scale=0.03 if name.startswith("snb") else 0.2)
        gramsim.build(folder / name, folder / f"{name}.gram").close()
        found[name] = GramsimPeer(folder / f"{name}.gram")
    yield found
    for peer in found.values():
        peer.close()


@pytest.mark.filterwarnings("error::gramsim.GramsimWarning")  # a label, type or property that the graph lacks
def test_the_own_queries_find_something_in_the_generated_graphs(peers):
    cases = [case for case in chosen_cases(["own", "published"], None) if not case.expected]
    empty = []
    for case in cases:
        first, second, *_ = peers[case.data].draws.of(case)
        assert (first != second) == bool(case.params), case.name
        rows = peers[case.data].timed(case.query, first)[1]
        empty += [case.name] * (not rows or not any(rows[0].values()))
    assert len(cases) > 50 and len(empty) < 0.15 * len(cases), empty


def test_values_in_the_text_are_new_on_each_call(peers):
    case = Case("c", "inline", "MATCH (m:Message {id: $id}) RETURN m", params={"id": -1}, inline=True)
    calls = [call_of(case, case.query, params) for params in peers[case.data].draws.of(case)]
    assert len({text for text, _ in calls}) == len(calls) and not any(params for _, params in calls)


def test_an_access_graph_has_its_size_and_follows_from_its_seed(tmp_path):
    def written(name, seed):
        write_access_graph(tmp_path / name, 9001, seed)
        return hashlib.sha256(b"".join(path.read_bytes() for path in sorted((tmp_path / name).iterdir()))).digest()

    assert written("a", 1) == written("b", 1) != written("c", 2)
    with gramsim.build(tmp_path / "a", tmp_path / "a.gram") as snapshot:
        assert (
            snapshot.query("MATCH (a)-[r]->(b) WHERE a <> b RETURN DISTINCT a.name, type(r), b.name").num_rows == 9001
        )


def test_ratios_are_of_the_same_calls_and_a_differing_answer_counts_for_nothing():
    fast, wrong = Case("fast", "sets", "", data="access-3000"), Case("wrong", "sets", "", data="access-3000")
    results = {
        "fast": {"gramsim": Outcome([0.001, 9, 9], ["a", "b", "c"]), "neo4j": Outcome([0.004], ["a"])},
        "wrong": {"gramsim": Outcome([0.001, 0.001], ["a", "b"]), "neo4j": Outcome([5, 5], ["a", "x"])},
    }
    assert "| node sets | Neo4j | 1 | 1 | 4 | 4 | 4 |" in report([fast, wrong], results, {})
    assert faults([fast], results) == ([], False)
    assert faults([wrong], results) == (["- Left out, since Neo4j gives another answer: wrong."], True)
    assert faults([replace(fast, expected="z")], results)[1]


def test_paths_that_tie_are_equal_only_where_that_is_asked_for():
    def path(*names):
        nodes = [{"labels": [], "properties": {"name": name}} for name in names]
        return [[{"nodes": nodes, "relationships": [{"type": "R", "properties": {}}] * (len(names) - 1)}]]

    assert lines_of(path("a", "b", "z")) != lines_of(path("a", "c", "z"))
    tied, other, longer = (lines_of(path(*names), any_path=True) for names in ("abz", "acz", "abcz"))
    assert tied == other != longer


def test_every_kind_of_query_and_every_benchmark_has_a_place_in_the_docs():
    assert {case.kind for case in chosen_cases(list(SUITES), None)} <= set(KINDS)
    for name, (_, page) in runner.BENCHMARKS.items():
        path = ROOT / "docs" / page if page else ROOT / "benchmarks" / "results" / f"{name}.md"
        assert path.read_text().count(f"<!-- {name} -->\n") == 1, name
