"""What several test files put into a database, and how they read it back without gramsim."""

import json
import time
import warnings
from collections import Counter
from contextlib import contextmanager
from pathlib import Path

VALUES = json.loads((Path(__file__).parent / "neo4j_values.json").read_text(encoding="utf-8"))
ODD_NAMES = ["a`b", "``", "a\\user", "\\u0060) DETACH DELETE n //", 'it\'s "so"', "%s {x} $y", "a.b+c", " ü\n😀"]


def quoted(name):
    return "`" + name.replace("\\", "\\u005C").replace("`", "``") + "`"


def create_values(db):
    """For each value a node with it under `v`, and a self-loop with the same; `i` is its place in VALUES."""
    expressions = ", ".join(expression for expression, _ in VALUES)
    query = f"""WITH [{expressions}] AS vs UNWIND range(0, size(vs) - 1) AS i
        CREATE (n:V {{i: i, v: vs[i]}})-[:R {{i: i, v: vs[i]}}]->(n)"""
    db.run(query, bytes=b"\x00\xff", noBytes=b"")


def create_people(db, *names):
    db.run("UNWIND $names AS name CREATE (:Person {name: name, age: 30})", names=names)


def names_with(db, label):
    return sorted(name for (name,) in db.run("MATCH (n) WHERE $label IN labels(n) RETURN n.name", label=label))


def contents(db):
    """As `describe` gives a graph, through the driver's own objects; for plain values."""

    def facts(entity):
        return tuple(sorted((key, repr(value)) for key, value in entity.items()))

    nodes = {("", n.element_id): (tuple(sorted(n.labels)), facts(n)) for (n,) in db.run("MATCH (n) RETURN n")}
    found = [r for (r,) in db.run("MATCH ()-[r]->() RETURN r")]
    return nodes, Counter((("", r.start_node.element_id), r.type, ("", r.end_node.element_id), facts(r)) for r in found)


def reuse_ids(db, successors):
    """Delete the nodes with these element ids, and give each id to a new node with the given (labels, properties)."""
    db.run(f"MATCH (n) WHERE {db.element_id} IN $ids DETACH DELETE n", ids=list(successors))
    waiting, deadline = set(successors), time.monotonic() + 120
    while waiting:
        assert time.monotonic() < deadline, "Neo4j did not reuse the ids"
        time.sleep(0.1)
        [[made]] = db.run(f"UNWIND range(1, 2000) AS i CREATE (n:Spare) RETURN collect({db.element_id})")
        waiting.difference_update(made)
    for element_id, (labels, properties) in successors.items():
        query = f"MATCH (n) WHERE {db.element_id} = $id REMOVE n:Spare SET n = $properties, n:{':'.join(labels)}"
        db.run(query, id=element_id, properties=properties)
    db.run("MATCH (n:Spare) DELETE n")


@contextmanager
def told():
    """Gives a list that holds, after the block, the text of its warnings."""
    messages = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            yield messages
        finally:
            messages += [str(found.message) for found in caught if found.category.__name__ == "GramsimWarning"]
