"""Generates a graph on which the benchmarks' own SPARQL queries for a public set have answers.

Each of their basic patterns is written out many times over, with random nodes for its variables.
"""

import gzip
import random

from .sparql_workloads import building_queries, own_queries

COPIES = 3000
WORDS = ("unfold", "undo", "river", "stone", "north", "paper")


def write_stand_in(folder, name):
    rng, lines = random.Random(name), set()
    queries = [*own_queries(), *building_queries()]
    for query in [query for query in queries if query["data"] == name] or queries[:3]:
        for triples in patterns_of(query["query"]):
            for _ in range(COPIES):
                lines.update(instance(triples, rng))
    folder.mkdir(parents=True)
    (folder / "generated.nt.gz").write_bytes(gzip.compress("".join(sorted(lines)).encode(), 1))


def patterns_of(text):
    from gramsim.adapters.sparql.syntax import algebra
    from gramsim.adapters.sparql.syntax.translate import translate

    return [op.triples for op in algebra.walk(translate(text, {}).where) if isinstance(op, algebra.Bgp)]


def instance(triples, rng):
    """The lines of one match, or of most of one. A variable that is only an object of a few may be a literal."""
    ends = [end for triple in triples for end in (triple.subject, triple.object)]
    subjects, chosen = {triple.subject for triple in triples}, {}

    def term(slot):
        if not isinstance(slot, str):
            return f"<{slot.text}>" if slot.space == "iri" else f'"{slot.text}"{slot.space * (slot.space[0] == "@")}'
        number = rng.randrange(10 * COPIES)
        word = f'"{rng.choice(WORDS)} {number}"'
        integer = f'"{number % 200 - 100}"^^<http://www.w3.org/2001/XMLSchema#integer>'
        is_leaf = slot not in subjects and ends.count(slot) == 1
        node = f"<http://example.org/generated/{number}>"
        return chosen.setdefault(slot, rng.choice([node, node, word, integer]) if is_leaf else node)

    for subject, predicate, value in triples:
        if isinstance(predicate, str):
            verb = "<http://example.org/generated/note>"
        else:
            verb = f"<{rng.choice(sorted(predicate.forward))}>" if hasattr(predicate, "forward") else term(predicate)
        if rng.random() < 0.9:
            yield f"{term(subject)} {verb} {term(value)} .\n"
