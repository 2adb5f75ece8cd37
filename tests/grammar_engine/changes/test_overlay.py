import random
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gramsim.grammar_engine.base.bitset import Bitset
from gramsim.grammar_engine.base.errors import UsageError
from gramsim.grammar_engine.changes import delta, logs, pieces
from gramsim.grammar_engine.changes.batch import Changes
from gramsim.grammar_engine.changes.joined_pool import JoinedPool
from gramsim.grammar_engine.changes.overlay import lay_over
from gramsim.grammar_engine.compression.compress import compress
from gramsim.grammar_engine.graph.pattern import Edge
from gramsim.grammar_engine.graph.run_index import BLOCK_FIELDS
from gramsim.grammar_engine.simulation.adjacent import adjacent, degrees
from gramsim.grammar_engine.simulation.links import edges_between
from gramsim.grammar_engine.simulation.neighbours import hop_of
from gramsim.grammar_engine.simulation.steps import image, is_hierarchy
from gramsim.grammar_engine.values.kinds import kind_of, to_arrow
from gramsim.grammar_engine.values.pool import RANKED_KINDS, ValuePool
from tests.support.changing import Database, batch_of, state_of
from tests.support.graph_strategies import SCALARS
from tests.support.graphs import make_graph


@pytest.fixture(autouse=True)
def small_limits(monkeypatch):
    monkeypatch.setattr(logs, "TIER_SIZES", (16, 4))
    monkeypatch.setattr(pieces, "_ROWS_PER_PIECE", 4)
    monkeypatch.setattr(delta, "_LEAST_ROOM", 2)


@pytest.mark.parametrize("seed", range(15))
def test_every_version_keeps_its_state(seed):
    database = Database(seed)
    graph, versions = compress(database.graph()), []
    for _ in range(15):
        graph = lay_over(graph, batch_of(database.transaction()))
        versions.append((graph, state_of(database.graph()), (len(database.nodes), len(database.edges))))
    database.rng.shuffle(versions)
    for graph, state, counts in versions[:6]:
        assert (state_of(graph.expand()), graph.counts) == (state, counts)


def test_a_replay_changes_nothing_and_a_version_may_have_two_successors():
    database = Database(3)
    first, second = (batch_of(*[database.transaction() for _ in range(8)]) for _ in range(2))
    graph = lay_over(compress(database.graph()), first)
    for _ in range(2):
        assert state_of(lay_over(graph, second).expand()) == state_of(database.graph())


def runs_of_every_shape(rng):
    nodes = {f"{label}{i}": [label] for label, count in zip("hab", (5, 700, 700), strict=True) for i in range(count)}
    edges = [(f"a{i}", "R", f"h{i // 150}") for i in range(700)] + [(f"a{i}", "S", f"b{i}") for i in range(700)]
    edges += [(f"b{i}", "R", f"h{j}") for i in range(700) for j in (0, 1) if i % 300 > 40 * j]
    edges += [(f"a{rng.randrange(700)}", "T", f"a{rng.randrange(700)}") for _ in range(2000)]
    return replace(make_graph(nodes, edges), edge_ids=np.arange(len(edges))), list(nodes), dict(enumerate(edges))


def check_index(graph, edges, rng):
    names, nodes = graph.ids.values.to_pylist(), graph.all_nodes.indices()
    for number, name in enumerate(graph.edge_types):
        pattern = Edge(0, 1, (number,))
        expected = sorted((edge, s, d) for edge, (s, kind, d) in edges.items() if kind == name)

        def named(numbers, sources, targets):
            ids = graph.edge_ids_of(numbers).tolist()
            return sorted((edge, names[s], names[d]) for edge, s, d in zip(ids, sources, targets, strict=True))

        for along in True, False:
            hop = hop_of(graph, pattern, along)
            (far, numbers), near = adjacent(hop, nodes), nodes.repeat(degrees(hop, nodes))
            assert named(numbers, *((near, far) if along else (far, near))) == expected
            for size in 3, 500, len(nodes):
                some = rng.sample(nodes.tolist(), size)
                reached = image(graph, pattern, Bitset.of(np.array(some), graph.node_count), backward=not along)
                assert set(reached.indices()) == set(far[np.isin(near, some)])
        sources, targets, numbers = edges_between(graph, pattern, graph.all_nodes, graph.all_nodes)
        assert named(numbers, sources, targets) == expected


@pytest.mark.parametrize("seed", range(2))
def test_the_index_holds_just_the_edges_of_its_version(seed):
    rng = random.Random(seed)
    plain, nodes, edges = runs_of_every_shape(rng)
    graph, versions = compress(plain), []
    assert set(graph.index.blocks[BLOCK_FIELDS::BLOCK_FIELDS]) == {0, 1, 2, 3}  # the forms
    for turn in range(6):
        dead = rng.sample(sorted(edges), rng.choice([1, 30, 300]))
        nodes.append(f"n{turn}")
        new = {edge: (rng.choice(nodes), rng.choice("RSTU"), rng.choice(nodes)) for edge in dead[: len(dead) // 3]}
        calls = [("create_node", nodes[-1]), *[("delete_edge", edge) for edge in dead]]
        calls += [("create_edge", edge, name, s, d) for edge, (s, name, d) in new.items()]
        gone = nodes.pop(rng.randrange(len(nodes)) if turn else 2)
        edges = {edge: ends for edge, ends in edges.items() if edge not in dead} | new
        edges = {edge: ends for edge, ends in edges.items() if gone not in ends}
        graph = lay_over(graph, batch_of(calls, [("delete_node", gone)]))
        versions.append((graph, edges))
    for place in 0, 1, 4, 2, 5:
        check_index(*versions[place], rng)


def test_a_new_edge_may_close_a_cycle():
    chain = make_graph(dict.fromkeys("abc", []), [("a", "R", "b"), ("b", "R", "c")])
    longer = lay_over(compress(chain), batch_of([("create_node", "d"), ("create_edge", 7, "R", "d", "a")]))
    branched = lay_over(longer, batch_of([("create_edge", 8, "R", "d", "c")]))
    closed = lay_over(branched, batch_of([("create_edge", 9, "R", "c", "d")]))
    looped = lay_over(closed, batch_of([("create_edge", 10, "R", "c", "c")]))
    assert [is_hierarchy(graph, (0,)) for graph in (longer, branched, closed)] == [True, True, False]
    assert (closed.runs.types_with_loops, looped.runs.types_with_loops) == (set(), {0})


def test_threads_read_versions_while_later_ones_are_made():
    database = Database(11, size=30)
    graph = compress(database.graph())

    def check(version, state):
        sources, targets, edges = edges_between(version, Edge(0, 1, None), version.all_nodes, version.all_nodes)
        assert sorted(version.edge_ids_of(edges)) == [edge[0] for edge in state[1]]
        assert state_of(version.expand()) == state

    with ThreadPoolExecutor(3) as pool:
        checks = []
        for _ in range(40):
            graph = lay_over(graph, batch_of(database.transaction()))
            checks.append(pool.submit(check, graph, state_of(database.graph())))
        for checked in checks:
            checked.result()


@settings(max_examples=40)
@given(st.one_of(*(st.lists(values, min_size=2, max_size=8) for values in SCALARS)), st.data())
def test_a_joined_pool_ranks_as_a_whole_one(values, data):
    kind, cut = kind_of(values[0]), data.draw(st.integers(1, len(values) - 1))
    if kind in RANKED_KINDS:
        array = to_arrow(kind, values + values[:1])
        joined, whole = JoinedPool(kind, array, first=ValuePool(kind, array[:cut])), ValuePool(kind, array)
        assert joined.ranking.ranks.tolist() == whole.ranking.ranks.tolist()
        assert repr(joined.ranking.distinct.values.to_pylist()) == repr(whole.ranking.distinct.values.to_pylist())


def test_changes_that_do_not_fit_the_graph_are_refused():
    plain = make_graph({"a": []}, [("a", "R", "a")])
    graph = lay_over(compress(plain), batch_of([]))
    with pytest.raises(UsageError, match="by text"):
        lay_over(graph, batch_of([("create_node", 1)]))
    with pytest.raises(UsageError, match="name edges by their ids"):
        lay_over(graph, Changes.of(plain))
    with pytest.raises(UsageError, match="only over a property graph"):
        lay_over(compress(replace(plain, metadata={"model": "rdf"})), batch_of([]))
    assert lay_over(graph, batch_of([("delete_edge", 0)])).counts == (1, 0)
