"""Procedures, and the functions that look at a graph, give what a real Neo4j with APOC gives on a random graph."""

import os
import random

import pytest

from gramsim.adapters.cypher.language import Cypher
from gramsim.adapters.cypher.procedures.registry import PROCEDURES, SHOW_COMMANDS
from gramsim.adapters.cypher.values.assemble import column_of
from gramsim.adapters.cypher.values.frame import Execution
from gramsim.adapters.cypher.values.scalars import Node
from gramsim.grammar_engine.base.context import QueryContext
from gramsim.grammar_engine.compression.compress import compress
from gramsim.loaders.base.options import LoadOptions
from gramsim.loaders.neo4j.pull import pull
from tests.adapters.cypher.expressions.evaluation import rows_of
from tests.support.cypher_rows import comparable, plain
from tests.support.graphs import make_graph

SCALE = int(os.environ.get("GRAMSIM_RANDOM_SCALE", 1))
NODES, EDGES = 24, 50
VALUES = [
    "name: 'x'",
    "size: 1.5",
    "tags: ['a']",
    "at: datetime()",
    "on: [date()]",
    "ok: true",
    "p: point({x: 1, y: 2})",
]


@pytest.fixture(scope="module", params=range(SCALE))
def cypher(request, apoc):
    """Cypher over a pull of the server. Every node and relationship has a `k` of its own."""
    rng = random.Random(request.param)

    def properties(number):
        return "{" + ", ".join([f"k: {number}", *rng.sample(VALUES, rng.randrange(3))]) + "}"

    parts = [f"(n{i}{rng.choice(['', ':A', ':A', ':B', ':A:B', ':C'])} {properties(i)})" for i in range(NODES)]
    parts += [
        f"(n{rng.randrange(NODES)})-[:{rng.choice('RST')} {properties(i)}]->(n{rng.randrange(NODES)})"
        for i in range(EDGES)
    ]
    apoc.clear()
    apoc.run("CREATE " + ", ".join([*parts, "(n0)-[:R {k: -1}]->(n0)"]))
    return Cypher(compress(pull(apoc.driver, LoadOptions())))


def call(cypher, procedure, *arguments):
    """The rows of one call."""
    catalog, run = rows_of("MATCH (n) RETURN n LIMIT 1", cypher)[0][0].catalog, Execution({}, QueryContext())
    _, columns = procedure.call(catalog, [column_of([value]) for value in arguments], 1, run)
    return [list(row) for row in zip(*[column.to_python() for column in columns.values()], strict=True)]


def bag(rows):
    return sorted(comparable([comparable(value, unordered_lists=True) for value in row]) for row in rows)


def test_columns_are_those_of_neo4j(apoc):
    listed = apoc.run("SHOW PROCEDURES YIELD name, argumentDescription, returnDescription")
    real = {name: [[(field["name"], field["type"]) for field in side] for side in sides] for name, *sides in listed}
    for procedure in PROCEDURES.values():
        ours = [[argument[:2] for argument in procedure.arguments], list(procedure.types.items())]
        assert procedure.name.startswith("gramsim.") or ours == real[procedure.name]
    with apoc.driver.session() as session:
        for name, command in SHOW_COMMANDS.items():
            assert list(command.shown) == session.run(f"SHOW {name}").keys()
            assert list(command.outputs) == session.run(f"SHOW {name} YIELD *").keys()


def test_every_built_in_function_is_listed(apoc, cypher):
    ours = {name for name, *_ in call(cypher, SHOW_COMMANDS["functions"])}
    real = {name for (name,) in apoc.run("SHOW FUNCTIONS YIELD name")}
    assert ours <= real
    assert {name for name in real - ours if not name.startswith("apoc.")} == {"graph.byElementId", "graph.byName"}


@pytest.mark.parametrize(
    "name",
    ["db.ping", "db.labels", "db.relationshipTypes", "db.schema.nodeTypeProperties", "db.schema.relTypeProperties"],
)
def test_listing(apoc, cypher, name):
    assert bag(call(cypher, PROCEDURES[name.lower()])) == bag(apoc.run(f"CALL {name}()"))


def test_counts(apoc, cypher):
    """Neo4j keeps the keys that are no longer in use."""
    ours, real = call(cypher, PROCEDURES["apoc.meta.stats"])[0], apoc.run("CALL apoc.meta.stats()")[0]
    assert ours[:2] + ours[3:-1] == real[:2] + real[3:-1]
    keys = apoc.run(
        "MATCH (n) OPTIONAL MATCH (n)-[r]->() UNWIND keys(n) + coalesce(keys(r), []) AS k RETURN DISTINCT k"
    )
    assert call(cypher, PROCEDURES["db.propertykeys"]) == sorted(keys)
    assert call(cypher, PROCEDURES["db.info"])[0][:2] == apoc.run("CALL db.info()")[0][:2]


def test_meta_data(apoc, cypher):
    """APOC does not see the relationships of nodes without labels, so it may miss a property of theirs."""
    ours, real = call(cypher, PROCEDURES["apoc.meta.data"]), apoc.run("CALL apoc.meta.data({sample: -1, maxRels: -1})")
    assert set(bag(real)) <= set(bag(ours))
    assert all(row[-1] == "relationship" != row[6].lower() for row in ours if bag([row])[0] not in bag(real))


def test_schema_as_a_graph(apoc, cypher):
    joined = "MATCH (a)-[r]->(b) UNWIND labels(a) AS x UNWIND labels(b) AS y RETURN DISTINCT x, type(r), y"
    for name in ("db.schema.visualization", "apoc.meta.graph"):
        ((nodes, links),) = call(cypher, PROCEDURES[name])
        ((real_nodes, real_links),) = apoc.run(f"CALL {name}()")
        assert bag(plain(node)[1:] for node in nodes) == bag([sorted(n.labels), dict(n)] for n in real_nodes)
        real = {(link.start_node["name"], link.type, link.end_node["name"]): dict(link) for link in real_links}
        ends = [[part[0] for part in link.catalog.graph.runs.ends_of([link.number])] for link in links]
        labels = [[plain(Node(nodes[0].catalog, int(end)))[1][0] for end in pair] for pair in ends]
        ours = {(x, plain(link)[1], y): plain(link)[2] for link, (x, y) in zip(links, labels, strict=True)}
        assert sorted(map(list, ours)) == sorted(apoc.run(joined))
        assert ours == {key: real[key] for key in ours}


def test_schema_as_a_map():
    graph = make_graph({1: (["A"], {"k": 1}), 2: ["B"], 3: ["B"]}, [(1, "A", 2, {"w": [1]}), (1, "A", 3)])
    ((found,),) = call(Cypher(compress(graph)), PROCEDURES["apoc.meta.schema"])
    described = {"w": {"type": "LIST", "array": True, "existence": False, "indexed": False}}
    assert found["A (RELATIONSHIP)"] == {"type": "relationship", "count": 2, "properties": described}
    assert found["A"]["properties"] == {"k": {"type": "INTEGER", "indexed": False, "unique": False, "existence": False}}
    link = {"count": 2, "properties": described}
    assert found["A"]["relationships"] == {"A": link | {"direction": "out", "labels": ["B"]}}
    assert found["B"]["relationships"] == {"A": link | {"direction": "in", "labels": ["A"]}}
    assert (found["A"]["count"], found["B"]["count"]) == (1, 2)


def random_settings(rng):
    choices = {
        "relationshipFilter": ["", ">", "<", "R", "R>|<S", "S>|T>", "Unknown", "<R|T|Unknown>"],
        "labelFilter": ["+A", "-B", "/C", ">B", "A|C", "+A|/B", "-A:B|>C|+A", "+*", ">A|/B|-C", "Unknown"],
        "maxLevel": [-1, 0, 1, 2, 3],
        "minLevel": [0, 1],
        "filterStartNode": [True, False],
        "optional": [True],
    }
    settings = {key: rng.choice(values) for key, values in choices.items() if rng.random() < 0.4}
    lists = {
        key: 12 if "allow" in key else 3 for key in ("endNodes", "terminatorNodes", "allowlistNodes", "blacklistNodes")
    }
    return settings, {key: rng.sample(range(NODES), size) for key, size in lists.items() if rng.random() < 0.2}


def test_subgraphs(apoc, cypher):
    rng, ids = random.Random(0), dict(apoc.run("MATCH (n) RETURN n.k, elementId(n)"))
    for _ in range(150):
        (settings, lists), starts = random_settings(rng), [ids[k] for k in rng.sample(range(NODES), rng.randint(1, 2))]
        settings |= {key: [ids[k] for k in keys] for key, keys in lists.items()}
        real = apoc.run("CALL apoc.path.subgraphNodes($s, $c) YIELD node RETURN node.k", s=starts, c=settings)
        ours = call(cypher, PROCEDURES["apoc.path.subgraphnodes"], starts, settings)
        assert bag([node and plain(node)[2]["k"]] for (node,) in ours) == bag(real), settings
        settings.pop("optional", None)
        real = apoc.run("CALL apoc.path.subgraphAll($s, $c)", s=starts, c=settings)
        ours = call(cypher, PROCEDURES["apoc.path.subgraphall"], starts, settings)
        assert bag([[plain(item)[2]["k"] for item in items] for items in row] for row in ours) == bag(
            [[item["k"] for item in items] for items in row] for row in real
        )


@pytest.mark.parametrize(
    "query",
    [
        "MATCH (n)-[r]->() RETURN id(n), elementId(n), id(r), elementId(r)",
        "MATCH ()-[r]->() WITH r ORDER BY r DESC LIMIT 5 RETURN r.k",
        "MATCH (n) UNWIND ['', 'R', 'R>', '<S', 'R|<T', 'X', '>'] AS t RETURN n.k, t, apoc.node.degree(n, t)",
        "MATCH (n) RETURN n.k, apoc.node.degree(n), apoc.node.degree.in(n), apoc.node.degree.out(n, 'R')",
        "MATCH (n) WITH collect(n) AS l RETURN apoc.text.join([n IN apoc.coll.sortNodes(l, 'k') | '' + n.k], '')",
        "MATCH (n) RETURN apoc.map.submap(n, ['k', 'name'], [0, '-']), apoc.any.property(n, 'size')",
        "MATCH (n)-[r]->(m) WHERE all(x IN [n, r, m] WHERE size(keys(x)) = 1) RETURN apoc.convert.toJson(r)",
    ],
)
def test_function_on_a_graph(apoc, cypher, query):
    assert bag(rows_of(query, cypher)) == bag(apoc.run(query))
