"""Shortest paths, path selectors and quantified paths agree with a real Neo4j. Among ties, any real path will do."""

import random
from collections import Counter
from itertools import product
from math import comb

import networkx as nx
import pytest

from gramsim.adapters.cypher.language import Cypher
from gramsim.grammar_engine.base.context import Trace
from gramsim.grammar_engine.base.errors import QueryError, QueryTimeoutError, ResultTooLargeError
from gramsim.grammar_engine.base.memory import BUDGET
from gramsim.grammar_engine.base.switches import SHORTCUTS, forbidden
from gramsim.grammar_engine.compression.compress import compress
from tests.adapters.cypher.random_paths import random_path
from tests.adapters.cypher.twins import SCALE, numbered_graph, texts, twin
from tests.support.cypher_rows import answer, request
from tests.support.graphs import make_graph

pytestmark = pytest.mark.filterwarnings("ignore::gramsim.grammar_engine.base.errors.GramsimWarning")
IDS = "a.id, b.id, [e IN nodes(p) | e.id], [e IN relationships(p) | e.id]"


def over(count, edges):
    nodes = {number: ([], {"id": number}) for number in range(count)}
    return Cypher(compress(make_graph(nodes, [(one, "R", other) for one, other in edges])))


def grid(side):
    across = [(n, n + 1) for n in range(side * side) if (n + 1) % side]
    return over(side * side, across + [(n, n + side) for n in range(side * side - side)])


@pytest.mark.parametrize("number", range(2 * SCALE))
def test_random_paths(number, neo4j_server):
    cypher = twin(numbered_graph(number, range(4, 8), range(7, 11)), neo4j_server)
    for seed in range(1000 * number, 1000 * number + 25):
        text, every, has_ties, inner = random_path(seed)
        whole = ", ".join([IDS, *inner])
        theirs = neo4j_server.run(f"{every if has_ties else text} RETURN {whole}")
        ours = answer(cypher, f"{text} RETURN {whole}")[1]
        if has_ties:
            assert not Counter(texts([row for row in ours if row[2]], False)) - Counter(texts(theirs, False)), text
            lengths = neo4j_server.run(f"{text} RETURN a.id, b.id, length(p)")
        else:
            assert texts(ours, False) == texts(theirs, False), text
            lengths = [[a, b, nodes and len(nodes) - 1] for a, b, nodes, *_ in theirs]
        assert Counter((a, b, nodes and len(nodes) - 1) for a, b, nodes, *_ in ours) == Counter(map(tuple, lengths)), (
            text
        )
        expected = {
            "RETURN a.id, b.id, length(p)": lengths,
            "RETURN count(*)": [[len(lengths)]],
            "RETURN DISTINCT b.id": {(row[1],) for row in lengths},
            "RETURN count(DISTINCT a), count(DISTINCT b)": [[len({r[i] for r in lengths} - {None}) for i in (0, 1)]],
        }
        if not has_ties:
            on_paths = {(b, node) for _, b, nodes, *_ in theirs for node in nodes or ()}
            expected["UNWIND nodes(p) AS n RETURN DISTINCT b.id, n.id"] = on_paths
            expected["UNWIND nodes(p) AS n RETURN DISTINCT n.id"] = {(node,) for _, node in on_paths}
        for ending, rows in expected.items():
            assert texts(answer(cypher, f"{text} {ending}")[1], False) == texts(rows, False), f"{text} {ending}"
        with forbidden(*SHORTCUTS):
            found = answer(cypher, f"{text} RETURN a.id AS x, b.id, length(p)")[1]
        assert texts(found, False) == texts(lengths, False), text


@pytest.mark.parametrize("arrow", ["->", "-"])
@pytest.mark.parametrize(
    "ends",
    [
        "MATCH (a), (b) WHERE a.id < 100 AND b.id >= 230",
        "MATCH (a), (b) WHERE a.id < 250 AND b.id = 299",
        "MATCH (a), (b) WHERE a.id < 150 AND b.id >= 150 AND (a.id + b.id) % 3 = 0 WITH a, b LIMIT 100000",
    ],
)
def test_many_pairs_agree_with_networkx(ends, arrow, monkeypatch):
    monkeypatch.setattr("gramsim.grammar_engine.paths.shortest._FIRST_ROWS", 2)
    monkeypatch.setattr("gramsim.grammar_engine.paths.shortest._WORK_PER_CALL", 1 << 12)
    rng = random.Random(0)
    edges = list({(rng.randrange(300), rng.randrange(300)) for _ in range(700)})
    edges = [(one, other) for one, other in edges if one < other or (other, one) not in edges]
    cypher, graph = over(300, edges), (nx.DiGraph if arrow == "->" else nx.Graph)(edges)
    pairs = [(a, b) for a, b in answer(cypher, f"{ends} RETURN a.id, b.id")[1] if a in graph and b in graph]
    paths = {a: dict(nx.single_source_all_shortest_paths(graph, a)) for a in {a for a, _ in pairs}}
    expected = {(a, b): paths[a][b] for a, b in pairs if b in paths[a]}

    def rows(function, ending):
        return sorted(answer(cypher, f"{ends} MATCH p = {function}((a)-[*]{arrow}(b)) {ending}")[1])

    assert rows("shortestPath", "RETURN a.id, b.id, length(p)") == sorted(
        (*k, len(v[0]) - 1) for k, v in expected.items()
    )
    assert rows("allShortestPaths", "RETURN a.id, b.id, count(p)") == sorted((*k, len(v)) for k, v in expected.items())
    listed = "RETURN [n IN nodes(p) | n.id]"
    assert rows("allShortestPaths", listed) == sorted((path,) for found in expected.values() for path in found)
    chosen = rows("shortestPath", listed)
    assert len(chosen) == len(expected) and all(path in expected[path[0], path[-1]] for (path,) in chosen)


def test_lengths_counts_and_nodes_list_no_paths():
    cypher, text = grid(30), "MATCH p = allShortestPaths(({id: 0})-[*]->({id: 899}))"
    assert answer(cypher, f"{text} RETURN length(p), count(*)")[1] == [(58, comb(58, 29))]
    assert answer(cypher, f"{text} UNWIND nodes(p) AS n RETURN count(DISTINCT n)")[1] == [(900,)]
    assert len(cypher.match(request(f"{text} UNWIND nodes(p) AS n")).sets["n"]) == 900
    assert len(cypher.changes(request(f"{text} UNWIND nodes(p) AS n SET n:OnPath"))[0].nodes) == 900
    assert len(answer(cypher, f"{text} RETURN p LIMIT 3")[1]) == 3
    asked = request(f"{text} RETURN count(*)")
    trace = asked.context.trace = Trace()
    list(cypher.query(asked))
    assert "searched 1 of 1 pairs from both ends" in [step.detail for step in trace.steps]


def test_a_count_that_does_not_fit_is_an_error():
    with pytest.raises(QueryError, match="64-bit"):
        answer(grid(40), "MATCH p = allShortestPaths(({id: 0})-[*]->({id: 1599})) RETURN count(p)")


@pytest.mark.parametrize(
    "text",
    [
        "MATCH p = shortestPath((a {name: 'Ada'})-[*]->(b)) RETURN p",
        "MATCH (a:Order) MATCH p = allShortestPaths((a)-[*]-(a)) RETURN p",
        "MATCH (a:Person) RETURN shortestPath((a)-[*]-(a))",
        "MATCH p = shortestPath((a:Person)-[*0..]->(a)) WHERE length(p) > 0 RETURN p",
        "MATCH p = shortestPath((a:Person)-[*]->(b)) WITH * WHERE a <> b RETURN p",
    ],
)
def test_one_node_at_both_ends_is_an_error_as_in_neo4j(cypher, text):
    with pytest.raises(QueryError, match="same node"):
        answer(cypher, text)


def test_a_dead_end_does_not_make_the_search_explode():
    """Node 0 hangs from a clique by one edge, so no trail comes back to it, although every walk can."""
    cypher = over(14, [(0, 1), *((one, other) for one in range(1, 14) for other in range(1, one))])
    rows = answer(cypher, "MATCH p = SHORTEST 2 ({id: 0})--+(b WHERE b.id < 3) RETURN b.id, length(p)")[1]
    assert sorted(rows) == [(1, 1), (1, 4), (2, 2), (2, 3)]


@pytest.mark.parametrize(
    "text",
    [
        "MATCH p = shortestPath(({id: 0})-[*]-({id: 99})) WHERE length(p) % 2 = 1 RETURN p",
        "MATCH ({id: 0})((x)--()--(y))+(b) RETURN count(*)",
        "MATCH p = SHORTEST 1000 GROUPS ({id: 0})--+({id: 99}) RETURN count(*)",
    ],
)
def test_a_search_that_explodes_obeys_the_limits(text):
    with pytest.raises(QueryTimeoutError):
        list(grid(10).query(request(text, timeout=0.3)))


def test_listed_paths_obey_the_memory_limit(monkeypatch):
    asked = request("MATCH p = allShortestPaths(({id: 0})-[*]->({id: 899})) RETURN collect(p)")
    monkeypatch.setattr(BUDGET, "chosen", 1 << 24)
    with pytest.raises(ResultTooLargeError):
        asked.context.call(lambda: list(grid(30).query(asked)))


def test_a_shortest_path_from_zero_hops_may_be_a_cycle(neo4j_server):
    nodes, edges = {n: ([], {"id": n}) for n in range(5)}, [(0, 1), (1, 2), (2, 0), (2, 3), (1, 0), (4, 4)]
    cypher = twin(make_graph(nodes, [(one, "R", other) for one, other in edges]), neo4j_server)
    for function, arrow, condition in product(
        ["shortestPath", "allShortestPaths"], ["->", "-"], ["length(p) > 0", "any(n IN nodes(p) WHERE n.id = 2)"]
    ):
        text = (
            f"MATCH (a), (b) MATCH p = {function}((a)-[*0..]{arrow}(b)) WHERE {condition} RETURN a.id, b.id, length(p)"
        )
        assert texts(answer(cypher, text)[1], False) == texts(neo4j_server.run(text), False), text
