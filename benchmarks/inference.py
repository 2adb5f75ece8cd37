"""Inference: the build against reasonable, its growth with the data, the store's size, and LUBM against Oxigraph."""

import argparse
import gzip
import re
import tempfile
import tomllib
import warnings
from functools import partial
from pathlib import Path
from time import perf_counter

import pyoxigraph as ox

import gramsim

from .harness import DATA, DETAILS, geometric_mean, markdown_table, median_seconds, save

ONTOLOGIES = DATA / "rdf-ontologies"
ROUNDS = 3


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--copies", type=int, nargs=2, default=(10, 100), help="of LUBM, to compare")
    parser.add_argument("--smoke", action="store_true", help="one department, one building, and no repeats")
    arguments = parser.parse_args()
    departments = sorted((DATA / "rdf-lubm1").glob("*.gz"))[: 1 if arguments.smoke else None]
    buildings = ["Brick-1.1", "VM3A", "ARC", "HART"][: 2 if arguments.smoke else None]
    rounds = 1 if arguments.smoke else ROUNDS
    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings(action="ignore"):
        folder = Path(scratch)
        ontology, university = n_triples([ONTOLOGIES / "univ-bench.owl"]), n_triples(departments)
        (folder / "LUBM.nt").write_bytes(ontology + university)
        (folder / "Brick.nt").write_bytes(n_triples(ONTOLOGIES / "brick" / f"{name}.ttl.gz" for name in buildings))
        results = {
            "builds": {name: against_reasonable(folder / f"{name}.nt", rounds) for name in ("LUBM", "Brick")},
            "queries": against_oxigraph(folder / "LUBM.gram", 0.01 if arguments.smoke else 0.4),
            "copies": [
                of_copies(folder, ontology, university, n) for n in ((1, 2) if arguments.smoke else arguments.copies)
            ],
        }
    save("inference", results)
    show(results)
    assert not any(one["lacking"] for one in results["builds"].values()), "reasonable found types that gramsim did not"
    if not arguments.smoke:
        assert [query["rows"] for query in results["queries"]] == list(lubm_queries().values())


def lubm_queries():
    """Each text with its published count."""
    file = tomllib.loads(Path(__file__).with_name("lubm_queries.toml").read_text())
    return {file["prologue"] + pattern: count for count, pattern in file["queries"]}


def n_triples(paths):
    def quads(path):
        text = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
        syntax = ox.RdfFormat.TURTLE if ".ttl" in path.suffixes else ox.RdfFormat.RDF_XML
        return ox.parse(text, syntax, base_iri=f"http://example.org/{path.name}", rename_blank_nodes=True)

    return b"".join(ox.serialize(quads(path), format=ox.RdfFormat.N_TRIPLES) for path in paths)


def best_seconds(call, rounds):
    """The least of several times, after a run that warms the process; and the last result."""
    result, times = call(), []
    for _ in range(rounds):
        del result
        start = perf_counter()
        result = call()
        times.append(perf_counter() - start)
    return min(times), result


def build(source, **options):
    with gramsim.build(source, source.with_suffix(".gram" if options else ".plain"), **options) as store:
        return store.info(links=False)


def against_reasonable(source, rounds):
    """reasonable's time includes handing over its triples, which `reason` does; ours includes writing the store."""
    import reasonable

    def theirs():
        reasoner = reasonable.PyReasoner()
        reasoner.load_file(str(turtle))
        return reasoner.reason()

    (turtle := source.with_suffix(".ttl")).symlink_to(source)  # it knows a file by its suffix
    seconds, info = best_seconds(partial(build, source, infer="owl-rl"), rounds)
    peer_seconds, triples = best_seconds(theirs, rounds)
    with gramsim.open(source.with_suffix(".gram")) as store:
        table = store.query("SELECT ?x ?c { ?x a ?c FILTER (isIRI(?x) && isIRI(?c)) }")
    ours = memberships(zip(*table.to_pydict().values(), strict=True))
    typed = (
        (s, o) for s, p, o in triples if p.endswith("-ns#type") and {type(s).__name__, type(o).__name__} == {"URIRef"}
    )
    lacking = len(memberships(typed) - ours)  # it has fewer of the rules, so gramsim may find more
    counts = {"asserted": info.edges - info.inferred, "inferred": info.inferred}
    sizes = {"bytes": info.bytes, "plain": build(source).bytes}
    return {**counts, "seconds": seconds, "reasonable": peer_seconds, **sizes, "lacking": lacking}


def memberships(pairs):
    """Without the W3C's own classes, of which each reasoner says other trivial things."""
    return {(str(thing), str(kind)) for thing, kind in pairs if not kind.startswith("http://www.w3.org/")}


def of_copies(folder, ontology, university, count):
    """Each copy is a university of its own. Those that people have their degrees from stay shared, as in LUBM."""
    pieces = re.split(rb"(?<=University)0(?=\.edu)", university)
    with open(source := folder / f"copies{count}.nt", "wb") as file:
        file.write(ontology)
        for copy in range(count):
            file.write(str(copy).encode().join(pieces))
    times = []
    for _ in range(1 if count > 20 else ROUNDS):
        start = perf_counter()
        info = build(source, infer="owl-rl")
        times.append(perf_counter() - start)
    source.unlink()
    return {"copies": count, "triples": info.edges, "seconds": min(times)}


def against_oxigraph(path, budget):
    """Oxigraph gets the exported closure, in memory. Both sides deliver every value of every row."""
    peer, results = ox.Store(), []

    def theirs(text):
        return [tuple(row) for row in peer.query(text)]

    with gramsim.open(path) as store:
        store.export(closure := path.with_name("closure.nt"))
        peer.bulk_load(path=closure)
        peer.optimize()
        for text in lubm_queries():
            table, names = store.query(text), [variable.value for variable in peer.query(text).variables]
            rows = sorted(zip(*(table[name].to_pylist() for name in names), strict=True))
            assert rows == sorted(tuple(term.value for term in row) for row in theirs(text)), text
            seconds = [median_seconds(partial(run, text), budget) for run in (store.query, theirs)]
            results.append({"rows": len(rows), "seconds": seconds[0], "oxigraph": seconds[1]})
    return results


def show(results):
    builds, queries, (few, many) = results["builds"], results["queries"], results["copies"]
    rows = [
        [f"build of {name} with `owl-rl`, × reasonable", one["reasonable"] / one["seconds"]]
        for name, one in builds.items()
    ]
    growth = (many["seconds"] / many["triples"]) / (few["seconds"] / few["triples"])
    rows.append([f"time a triple at {many['copies']} copies of LUBM, over that at {few['copies']}", growth])
    rows += [
        [f"bytes of {name} with inference, over those without", one["bytes"] / one["plain"]]
        for name, one in builds.items()
    ]
    gain = geometric_mean(query["oxigraph"] / query["seconds"] for query in queries)
    rows.append(["LUBM's 14 queries, repeated, × Oxigraph (geometric mean)", gain])
    tables = [
        markdown_table(["Measure", "Ratio"], rows),
        DETAILS,
        markdown_table(
            ["Data", "Asserted", "Inferred", "Build, s", "reasonable, s", "Bytes", "Bytes without", "Types missed"],
            [[name, *one.values()] for name, one in builds.items()],
        ),
        markdown_table(["Copies of LUBM", "Triples", "Build, s"], [list(one.values()) for one in (few, many)]),
        markdown_table(
            ["Query", "Rows", "gramsim, ms", "Oxigraph, ms"],
            [[n, one["rows"], 1e3 * one["seconds"], 1e3 * one["oxigraph"]] for n, one in enumerate(queries, 1)],
        ),
    ]
    print("\n\n".join(tables))


if __name__ == "__main__":
    main()
