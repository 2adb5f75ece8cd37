"""A version with changes laid over it answers as the graph does when it is built anew."""

import gc
import random
import weakref

import pytest

from gramsim.adapters.cypher.language import Cypher
from gramsim.adapters.server.bolt.records import blocks
from gramsim.adapters.server.bolt.values import Dialect
from gramsim.adapters.store_version import StoreVersion
from gramsim.grammar_engine.base.switches import SHORTCUTS, forbidden
from gramsim.grammar_engine.changes import delta, logs, pieces
from gramsim.grammar_engine.changes.overlay import lay_over
from gramsim.grammar_engine.changes.recorder import Recorder
from gramsim.grammar_engine.compression.compress import compress
from gramsim.grammar_engine.store import index_folder, stored_properties
from gramsim.grammar_engine.store.save import save
from tests.adapters.cypher.random_paths import random_path
from tests.adapters.cypher.random_queries import random_query
from tests.adapters.cypher.twins import SCALE, texts
from tests.support.changing import PREFIX, Database, batch_of
from tests.support.cypher_rows import plain, request

pytestmark = pytest.mark.filterwarnings("ignore::gramsim.grammar_engine.base.errors.GramsimWarning")

AS_ON_A_LARGE_GRAPH = ["changes_joined_to_their_property", "search_for_few_matches", "cypher_few_rows_by_summaries"]
FEATURES = [
    "MATCH (n) RETURN id(n), elementId(n), labels(n), keys(n), properties(n), apoc.node.degree(n)",
    "MATCH (a)-[r]->(b) RETURN id(r), elementId(r), type(r), properties(r), id(startNode(r)), id(endNode(r)), r:U|R",
    "MATCH (n) RETURN count(n)",
    "MATCH (n:A) RETURN count(*)",
    "MATCH ()-[r:R]->() RETURN count(r)",
    "MATCH ()-[r]->() RETURN type(r), count(*)",
    "MATCH (a)-[:R]->(b) RETURN a.name, count(*), sum(b.n), count(DISTINCT b.name)",
    "MATCH (n) WHERE id(n) IN [0, 1, 5, 9, 11, 12, 13] RETURN n",
    f"MATCH (n) WHERE elementId(n) = '{PREFIX}3' RETURN n",
    "MATCH (a), (b) WHERE id(a) < id(b) AND a.name = b.name RETURN a.id, b.id",
    "MATCH (n) WHERE n.name STARTS WITH 'a' OR n.name CONTAINS 'é' OR n.fresh = 1 RETURN n.id",
    "MATCH (n) WHERE n.name <> 'b' AND n.x IS NULL RETURN n.id",
    "MATCH (n) WHERE n.name IN ['aa', 'd', 1, null] OR n.x = 1 RETURN n.id, n.n, n.fresh",
    "MATCH (a)-[:R]->(b)-[:S|U]-(c)--(a) RETURN a.id, count(*)",
    "MATCH (n:D|!%) RETURN n.id, n:$('D')",
    "MATCH (n) WITH n ORDER BY n.name DESC, n.id LIMIT 4 RETURN collect(n.id)",
    "MATCH (n) WITH n ORDER BY n.n, n.id LIMIT 4 RETURN collect(n.id)",
    "MATCH (a)-[:R*2..4]->(b) RETURN count(DISTINCT a), count(*)",
    "MATCH (a)-[:S*2..]->(b) RETURN DISTINCT a.id",
    "MATCH p = allShortestPaths((a:A)-[*]-(b:!A)) RETURN p",
    "MATCH p = SHORTEST 2 (a:B)-[:R|S|U]->+(b) RETURN a.id, b.id, length(p)",
    "MATCH (a:A) CALL apoc.path.subgraphNodes(a, {labelFilter: '-C', maxLevel: 2}) YIELD node RETURN a.id, node.id",
    "CALL db.labels()",
    "CALL db.relationshipTypes()",
    "CALL db.schema.nodeTypeProperties()",
    "CALL db.schema.relTypeProperties()",
    "CALL apoc.meta.stats() YIELD nodeCount, relCount, labels, relTypes RETURN *",
    "CALL apoc.meta.data()",
]


@pytest.fixture(autouse=True)
def small_limits(monkeypatch):
    """So that a few changes fill several tiers, split blocks and use up the room."""
    monkeypatch.setattr(logs, "TIER_SIZES", (8, 2))
    monkeypatch.setattr(pieces, "_ROWS_PER_PIECE", 2)
    monkeypatch.setattr(delta, "_LEAST_ROOM", 2)
    monkeypatch.setattr("gramsim.adapters.cypher.operators.top._FEW_CANDIDATES", 0)
    monkeypatch.setattr("gramsim.grammar_engine.graph.value_index._FIRST_PART", 1)


def rows(cypher, text, ordered=False):
    batches = cypher.records(request(text)).batches
    found = (row for batch in batches for row in zip(*(map(plain, c.to_python()) for c in batch), strict=True))
    return texts(found, ordered)


def versions(seed, count, size=12):
    """Each changed version, with the same graph built anew. They share their plans."""
    database = Database(seed, size)
    version = Cypher(graph := compress(database.graph()))
    for _ in range(count):
        for _ in range(database.rng.randint(1, 4)):
            graph = lay_over(graph, batch_of(*[database.transaction() for _ in range(database.rng.randint(1, 2))]))
        yield Cypher(graph, plans=version.plans), Cypher(compress(database.graph(), rules=False), plans=version.plans)


@pytest.mark.parametrize("seed", range(4 * SCALE))
def test_each_reading_feature(seed):
    """Old versions are asked after newer ones too."""
    pairs = list(versions(seed, 3))
    for changed, rebuilt in pairs[1], pairs[2], pairs[0]:
        for text in FEATURES:
            with forbidden(*AS_ON_A_LARGE_GRAPH * (seed % 2)):
                assert rows(changed, text) == rows(rebuilt, text), text


@pytest.mark.parametrize("seed", range(4 * SCALE))
def test_random_queries_with_each_shortcut_forbidden_in_turn(seed):
    rng, names, turn = random.Random(seed), sorted(SHORTCUTS), 24 * seed
    for changed, rebuilt in versions(100 + seed, 4, size=5 if seed % 2 else 12):
        for _ in range(6):
            turn += 1
            path = random_path(turn)
            queries = [random_query(f"changed {turn}")]
            # A large graph has too many trails, and a condition may keep or drop whichever path was chosen.
            if changed._catalog.graph.counts[1] <= 8 and not (path.has_ties and " WHERE " in path.text):
                queries.append((f"{path.text} RETURN a, b, {'length(p)' if path.has_ties else 'p'}", False))
            for text, ordered in queries:
                expected = rows(rebuilt, text, ordered)
                assert rows(changed, text, ordered) == expected, text
                with forbidden(*(chosen := {names[turn % len(names)], *AS_ON_A_LARGE_GRAPH * rng.randint(0, 1)})):
                    assert rows(Cypher(changed._catalog.graph), text, ordered) == expected, (text, chosen)


@pytest.mark.parametrize("size", [0, 20])
def test_over_a_store_that_is_read_in_sections(size, tmp_path, monkeypatch):
    monkeypatch.setattr(index_folder, "FEWEST_KEPT", 1)
    monkeypatch.setattr(stored_properties, "FEWEST_IN_SECTIONS", 1)
    monkeypatch.setattr(stored_properties, "SMALLEST_SECTION", 2)
    database = Database(5, size=size)
    save(database.graph(), tmp_path / "g.gram", True)
    version = StoreVersion(tmp_path / "g.gram")
    version.warm()
    for _ in range(8):
        version = version.changed(batch_of(database.transaction()))
    rebuilt = Cypher(compress(database.graph()), plans=version.plans)
    for text in FEATURES:
        assert rows(version.cypher, text) == rows(rebuilt, text), text


def test_bolt_sends_the_same_records():
    text = "MATCH p = (a)-[r]->(b) RETURN a, r, p ORDER BY r.id"
    for pair in versions(7, 3):
        sent = [blocks(cypher.records(request(text)).batches, Dialect()) for cypher in pair]
        assert b"".join(block.data for block in sent[0]) == b"".join(block.data for block in sent[1])


def test_labels_come_in_the_order_of_the_source(tmp_path):
    database = Database(0)
    database.nodes[f"{PREFIX}99"] = {"A", "B", "C"}, {"id": 99}
    save(database.graph(), tmp_path / "g.gram", True)
    stored, text = StoreVersion(tmp_path / "g.gram"), "MATCH (n {id: 99}) RETURN labels(n) AS l, n"
    recorder = Recorder()
    recorder.update_node(f"{PREFIX}99", ["AA", "D"], ["C"])
    later = stored.changed(recorder.finish())
    ordered = later.changed(Recorder().finish({"label_order": ["B", "AA", "D", "A"]}))
    for version, expected in (stored, "B A C"), (later, "B D A AA"), (ordered, "B AA D A"):
        (row,) = version.table(request(text)).to_pylist()
        assert row["l"] == row["n"]["labels"] == expected.split()


def test_an_old_version_is_freed_without_the_collector(tmp_path):
    database = Database(5)
    save(database.graph(), tmp_path / "g.gram", True)
    version, left = StoreVersion(tmp_path / "g.gram"), []
    version.warm()
    paths = ["MATCH p = shortestPath((a:A)-[*]-(b:B)) WHERE a <> b RETURN p", "MATCH p = (a)-[*..2]->(a) RETURN p"]
    gc.disable()
    try:
        for turn in range(3):
            version = version.changed(batch_of(database.transaction()))
            for text in [*FEATURES, *paths, *(random_query(f"freed {turn} {n}").text for n in range(10))]:
                version.table(request(text))
            left += map(weakref.ref, (version, version.graph, version.cypher._catalog, version.graph.index.blocks))
        version = version.changed(batch_of(database.transaction()))
        assert [held() for held in left] == [None] * len(left)
    finally:
        gc.enable()
