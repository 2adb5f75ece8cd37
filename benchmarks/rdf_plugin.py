"""gramsim as an rdflib store against rdflib's Memory store: single look-ups, `serialize` and pySHACL.

Run `python -m benchmarks.rdf_plugin`.
"""

import argparse
import importlib.util
import random
import tempfile
from functools import partial
from pathlib import Path
from time import perf_counter

import rdflib

from .harness import markdown_table, median_seconds, save

E = rdflib.Namespace("http://example.org/")
PROLOGUE = f"@prefix : <{E}> . @prefix sh: <{rdflib.SH}> . @prefix xsd: <{rdflib.XSD}> .\n"
SHAPES = """
:PersonShape a sh:NodeShape ; sh:targetClass :Person ;
  sh:property [ sh:path :name ; sh:minCount 1 ; sh:maxCount 1 ; sh:datatype xsd:string ] ,
              [ sh:path :age ; sh:minInclusive 0 ; sh:maxInclusive 98 ] ,
              [ sh:path :knows ; sh:class :Person ] .
"""
NAME, KNOWS, PERSON, TYPE = E.name, E.knows, E.Person, rdflib.RDF.type
LOOK_UPS = {
    "`value`": lambda graph, node: graph.value(node, NAME),
    "`objects`": lambda graph, node: set(graph.objects(node, KNOWS)),
    "`subjects`": lambda graph, node: set(graph.subjects(KNOWS, node)),
    "`predicate_objects`": lambda graph, node: set(graph.predicate_objects(node)),
    "`in`": lambda graph, node: (node, TYPE, PERSON) in graph,
}


def main():
    import gramsim

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--people", type=int, default=10_000)
    parser.add_argument("--smoke", action="store_true", help="50 people")
    arguments = parser.parse_args()
    people = 50 if arguments.smoke else arguments.people
    with tempfile.TemporaryDirectory() as folder:
        source, store = Path(folder, "people.ttl"), Path(folder, "store")
        source.write_text(turtle(people))
        gramsim.build(source, store).close()
        rows = list(measured(store, rdflib.Graph().parse(source), people))
    save("rdf_plugin", rows)
    print(markdown_table(["Work", "gramsim", "Memory", "Times as long"], ([*row, row[1] / row[2]] for row in rows)))


def turtle(people):
    rng = random.Random(1)
    return PROLOGUE + "".join(
        f':p{i} a :Person ; :name "Person {i}" ; :age {rng.randrange(100)} ; '
        f":knows {', '.join(f':p{rng.randrange(people)}' for _ in range(3))} .\n"
        for i in range(people)
    )


def measured(store, memory, people):
    """Each kind of work starts on a store that has just been opened, and looks each node up once."""

    def opened():
        graph = rdflib.Graph(store="gramsim")
        graph.open(str(store))
        return graph

    def each_once(look_up, graph):
        nodes = [E[f"p{i}"] for i in random.Random(2).sample(range(people), people)]
        start = perf_counter()
        answers = [look_up(graph, node) for node in nodes]
        return 1e6 * (perf_counter() - start) / people, answers

    opened().value(E.p0, E.name)  # loads the kernels
    for name, look_up in LOOK_UPS.items():
        (ours, found), (theirs, expected) = each_once(look_up, opened()), each_once(look_up, memory)
        require(found == expected, name)
        yield f"{name}, µs", ours, theirs
    whole = {f"`serialize` as {syntax}": partial(serialized, syntax) for syntax in ("nt", "turtle", "xml")}
    for name, work in (whole | ({"pySHACL": validated} if importlib.util.find_spec("pyshacl") else {})).items():
        graphs = opened(), memory
        require(work(graphs[0]) == work(graphs[1]), name)
        yield f"{name}, s", *(median_seconds(partial(work, graph), 0, 1) for graph in graphs)


def serialized(syntax, graph):
    return graph.serialize(format=syntax).count("Person ")


def validated(graph):
    import pyshacl

    return len(pyshacl.validate(graph, shacl_graph=rdflib.Graph().parse(data=PROLOGUE + SHAPES))[1])


def require(agrees, name):
    if not agrees:
        raise SystemExit(f"the answers differ for {name}")


if __name__ == "__main__":
    main()
