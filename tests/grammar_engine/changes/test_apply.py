import pickle
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings

from gramsim.grammar_engine.changes import apply
from gramsim.grammar_engine.changes.apply import apply_changes
from gramsim.grammar_engine.changes.batch import CREATE, DELETE, MERGE, Changes
from gramsim.grammar_engine.changes.recorder import Recorder
from gramsim.grammar_engine.graph.plain import Ids
from tests.support.changing import Database, batch_of, state_of
from tests.support.graph_strategies import graphs
from tests.support.graphs import describe, make_graph


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr(apply, "_AT_ONCE", 5)


@pytest.mark.parametrize("seed", range(40))
def test_transactions_give_one_state_however_they_are_batched(seed):
    database = Database(seed)
    start = stepped = database.graph()
    transactions, joined = [database.transaction() for _ in range(10)], Recorder()
    for first in range(0, 10, 2):
        changes = pickle.loads(pickle.dumps(batch_of(*transactions[first : first + 2])))
        stepped = apply_changes(stepped, changes).graph
        joined.add(changes)
    expected = state_of(database.graph())
    assert state_of(stepped) == expected
    assert state_of(apply_changes(start, batch_of(*transactions)).graph) == expected
    assert state_of(apply_changes(start, joined.finish()).graph) == expected


@pytest.mark.parametrize("seed", range(40))
def test_a_replay_mends_a_graph_that_was_read_during_the_transactions(seed):
    database, transactions, states = Database(seed), [], []
    for _ in range(12):
        states.append((dict(database.nodes), dict(database.edges)))
        transactions.append(database.transaction())
    expected, rng = state_of(database.graph()), database.rng
    names, numbers = (sorted({name for state in states for name in state[side]}) for side in (0, 1))
    database.nodes = {name: node for name in names if (node := rng.choice(states)[0].get(name))}
    read = {number: rng.choice(states)[1].get(number) for number in numbers}
    database.edges = {n: edge for n, edge in read.items() if edge and {edge[0], edge[2]} <= database.nodes.keys()}
    graph = database.graph()
    assert state_of(apply_changes(graph, batch_of(*transactions)).graph) == expected
    for first in range(0, 12, 4):
        graph = apply_changes(graph, batch_of(*transactions[first : first + 4])).graph
    assert state_of(graph) == expected


@settings(max_examples=30)
@given(graphs())
def test_merging_a_graph_into_itself_changes_nothing(graph):
    graph = replace(graph, edge_ids=np.arange(graph.edge_count))
    merged, nodes, edges = apply_changes(graph, pickle.loads(pickle.dumps(Changes.of(graph, MERGE, MERGE))))
    assert describe(merged) == describe(graph)
    assert nodes == edges == (0, 0, 0, 0)


def test_edges_without_ids_are_named_by_type_and_ends():
    old = make_graph({"a": (["A"], {"v": 1, "w": 1}), "b": ["B"]}, [("a", "R", "b"), ("a", "R", "b"), ("b", "R", "a")])
    new = make_graph({"a": (["X"], {"v": 2}), "b": [], "c": []}, [("a", "R", "b"), *[("a", "R", "c", {"k": 1})] * 2])

    graph, nodes, edges = apply_changes(old, Changes.of(new, MERGE, MERGE))
    assert (nodes, edges) == ((1, 1, 0, 0), (1, 0, 0, 0))
    assert describe(graph)[0]["", "a"] == (("A", "X"), (("v", "2"), ("w", "1")))
    assert apply_changes(old, Changes.of(new, MERGE, CREATE)).edges == (3, 0, 0, 0)
    graph, _, edges = apply_changes(old, Changes.of(new, MERGE, DELETE))
    assert edges == (0, 0, 2, 2)
    assert list(describe(graph)[1]) == [(("", "b"), "R", ("", "a"), ())]


@pytest.mark.parametrize(("new", "expected"), [(["7", "8"], [7, 8]), (["7", "07"], ["7", "07"]), (["x"], ["7", "x"])])
def test_integer_ids_become_text_only_if_they_must(new, expected):
    old = replace(make_graph({7: []}), ids=Ids(pa.array([7]), ("",), np.zeros(1, np.int32)))
    assert apply_changes(old, Changes.of(make_graph(dict.fromkeys(new, [])))).graph.ids.values.to_pylist() == expected


def test_a_value_without_a_kind_is_refused():
    with pytest.raises(ValueError, match="the property v cannot hold a value of the class dict"):
        batch_of([("create_node", "a", [], {"v": {}})])
