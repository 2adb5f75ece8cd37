"""Runs one of each kind of work on the example graphs, so that numba's cache holds the kernels."""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import gramsim

PATTERNS = (
    "(a:Person)-[:LIKES]->(:Post)-[:HAS_TAG]->(b:Tag {name: 'Mozart'})",
    "(a)-[:KNOWS]->(b)-[:KNOWS]->()-[:KNOWS]->(a)",
    "(a)-[:KNOWS*1..3]-(b)",
    "(a)-[:LIVES_IN]->()<-[:LIVES_IN]-(b) WHERE a.age < b.age AND NOT (a)-[:KNOWS]->(b)",
)
RETURNS = ("a, b", "DISTINCT a.name", "count(*)", "a.name, count(b) ORDER BY a.name")

examples = Path(sys.argv[1])
with TemporaryDirectory() as folder:
    with gramsim.build(examples / "social", Path(folder, "social.gram")) as snapshot:
        for pattern in PATTERNS:
            snapshot.match(pattern).nodes("a")
            for returned in RETURNS:
                snapshot.query(f"MATCH {pattern} RETURN {returned}")
    with gramsim.build(examples / "library.ttl", Path(folder, "library.gram")) as snapshot:
        snapshot.query("SELECT * { ?book a/rdfs:subClassOf* :Book OPTIONAL { ?book :pages ?pages } }")
