"""Does one of each kind of work on small graphs, so that each kernel is called with the types that it gets in use."""

import random
from pathlib import Path
from tempfile import TemporaryDirectory

import pyarrow as pa

import gramsim
from gramsim.adapters.base.request import Request
from gramsim.adapters.neo4j.digests import digests
from gramsim.adapters.store_version import StoreVersion
from gramsim.grammar_engine.base.context import QueryContext
from gramsim.grammar_engine.base.switches import forbidden
from gramsim.grammar_engine.changes.recorder import Recorder

PATTERNS = (
    "(a:Person)-[:LIKES]->(:Post)-[:HAS_TAG]->(b:Tag {name: 'Tag1'})",
    "(a)-[:KNOWS]->(b)-[:KNOWS]->()-[:KNOWS]->(a)",
    "(a {name: 'Person1'})-[:KNOWS*1..3]-(b)",
    "(a)-[:LIKES]->()<-[:LIKES]-(b) WHERE a.age < b.age AND NOT (a)-[:KNOWS]->(b)",
    "(a)-[k:KNOWS]->(b) WHERE k.since > 2010 AND b.age > 30",
    "(a:Post)-[:NEXT]->(b)-[:NEXT]->(a)",
)
RETURNS = ("a, b", "DISTINCT a.name", "count(*)", "a.name, count(b), sum(b.age) ORDER BY a.name")
CYPHER = (
    "MATCH (a:Person)-[:KNOWS*]-(b) RETURN count(DISTINCT a)",
    "MATCH (a:Person {name: 'Person1'})-[k:KNOWS]-(b) OPTIONAL MATCH (b)-[:LIKES]->(c) RETURN k.since, count(c)",
    "MATCH p = shortestPath((:Person {name: 'Person1'})-[:KNOWS*]-(:Person {name: 'Person2'})) RETURN p",
    "MATCH p = allShortestPaths((:Person)-[*]->(:Tag {name: 'Tag1'})) RETURN count(p), sum(length(p))",
    "MATCH p = allShortestPaths((:Person)-[*]->(:Tag {name: 'Tag1'})) UNWIND nodes(p) AS n RETURN DISTINCT n.name",
    "MATCH (a:Person), (b:Tag {name: 'Tag1'}) WITH a, b LIMIT 999 MATCH p = allShortestPaths((a)-[*]-(b)) "
    "UNWIND nodes(p) AS n RETURN DISTINCT a.name, n.name",
    "MATCH p = SHORTEST 2 (:Person {name: 'Person1'})-[:KNOWS]-+(:Person {name: 'Person2'}) RETURN p",
)
IN_BULK = (
    "MATCH (a)-[:KNOWS]->(b)-[:KNOWS]->()-[:KNOWS]->(a) RETURN count(DISTINCT a)",
    "MATCH (a)-[:KNOWS]->(b)-[:LIKES]->() RETURN a, b.age, count(*), sum(b.age), avg(b.age / 2.0), max(b.name)",
    "UNWIND range(1, 5000) AS n WITH n ORDER BY n RETURN n % 2, collect(n)[0]",
)
SPARQL = (
    "SELECT * { ?a :knows+ ?b OPTIONAL { ?b :age ?age } FILTER (?age > 30) } ORDER BY ?age LIMIT 5",
    "SELECT ?a (COUNT(*) AS ?n) { ?a :likes/:has_tag :Tag1 ; :name ?name } GROUP BY ?a",
    "SELECT * { :Person1 (:likes/^:likes)+ ?b }",
    "SELECT DISTINCT ?b { :Person1 (:knows|^:knows)* ?b . ?b a :Person BIND (STR(?b) AS ?text) }",
)


def warm_up() -> None:
    with TemporaryDirectory() as scratch:
        folder = _write_sources(Path(scratch))
        with gramsim.build(folder / "triples.ttl", folder / "triples.gram") as snapshot:
            for query in SPARQL:
                snapshot.query(query)
        _run_cypher(folder, compress=True)
        _lay_changes_over(folder / "tables.gram")
    digests("string", pa.array(["what a write to Neo4j compares"], pa.large_string()))


def run_ahead() -> None:
    """For a second core: the work that `warm_up` comes to last, with as little as possible of what it does first."""
    with TemporaryDirectory() as scratch:
        _run_cypher(_write_sources(Path(scratch)), compress=False)


def _run_cypher(folder: Path, compress: bool) -> None:
    with gramsim.build(folder / "tables", folder / "tables.gram", compress=compress) as snapshot:
        for pattern in PATTERNS:
            snapshot.match(pattern).nodes("a")
            for returned in RETURNS:
                snapshot.query(f"MATCH {pattern} RETURN {returned}")
        for query in CYPHER:
            snapshot.query(query)
        with forbidden("paths_from_both_ends"):  # only a large graph has pairs that are worth one shared search
            snapshot.query(CYPHER[2])
        with forbidden("search_for_few_matches", "cypher_few_rows_by_summaries"):  # as on a large graph
            for query in IN_BULK:
                snapshot.query(query)
            snapshot.query("MATCH (a:Person) RETURN a.age, count(*)")


def _lay_changes_over(store: Path) -> None:
    recorder = Recorder()
    recorder.create_node("new", ["Person"], {"name": "new", "age": 1})
    recorder.create_edge(1 << 20, "KNOWS", "new", "Person1")
    recorder.delete_node("Person2")
    text = "MATCH (a:Person)-[:KNOWS]->(b) WHERE a.age > 0 RETURN labels(a), a.name, a.age"
    StoreVersion(store).changed(recorder.finish()).table(Request(text, {}, QueryContext()))


def _write_sources(folder: Path) -> Path:
    """One small social graph, as CSV files and as Turtle."""
    rng, sizes = random.Random(0), {"Person": 300, "Post": 900, "Tag": 20}
    nodes = [(f"{label}{i}", label, rng.randrange(90)) for label, size in sizes.items() for i in range(size)]
    edges = [(f"Post{i}", f"Post{i + 1}", "NEXT") for i in range(sizes["Post"] - 1)]
    for source, name, target in ("Person", "KNOWS", "Person"), ("Person", "LIKES", "Post"), ("Post", "HAS_TAG", "Tag"):
        for _ in range(3 * sizes[source]):
            edges.append((f"{source}{rng.randrange(sizes[source])}", f"{target}{rng.randrange(sizes[target])}", name))
    texts = {
        "tables/nodes.csv": ["name:ID,:LABEL,age:int", *(f"{name},{label},{age}" for name, label, age in nodes)],
        "tables/edges.csv": [
            ":START_ID,:END_ID,:TYPE,since:int",
            *(f"{','.join(edge)},{rng.randrange(2000, 2020)}" for edge in edges),
        ],
        "triples.ttl": [
            "@prefix : <urn:example:> .",
            *(f':{name} a :{label} ; :name "{name}" ; :age {age} .' for name, label, age in nodes),
            *(f":{source} :{name.lower()} :{target} ." for source, target, name in edges),
        ],
    }
    (folder / "tables").mkdir()
    for name, lines in texts.items():
        (folder / name).write_text("\n".join([*lines, ""]))
    return folder
