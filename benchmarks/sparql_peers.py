"""SPARQL on gramsim against Oxigraph in memory and rdflib: the public workload, and as many queries again.

Run `python -m benchmarks.sparql_peers`.
"""

import argparse
import tempfile
from functools import partial
from importlib.metadata import version
from pathlib import Path

from .harness import CUT_OFF, DETAILS, geometric_mean, markdown_table, median_seconds, save, saved
from .rdf_sets import build, is_stand_in, shown
from .sparql_engines import digest, time_peer
from .sparql_workloads import own_queries, public_queries

PEERS = ("oxigraph", "rdflib")
STORES = {"gramsim": True, "no-compress": False}
SUMMARY = [("sets", "oxigraph"), ("cyclic", "oxigraph"), ("rows", "oxigraph"), ("point", "oxigraph"), ("all", "rdflib")]


def main():
    arguments = parse_arguments()
    queries = [
        q for q in all_queries() if not arguments.only or {q["name"], q["kind"], q["data"]} & set(arguments.only)
    ]
    if not queries:
        raise SystemExit("no query has such a name, kind or data set")
    figures = saved("sparql_peer_figures") or {}
    for data in dict.fromkeys(query["data"] for query in queries):
        chosen = [query for query in queries if query["data"] == data]
        time_gramsim(data, chosen)
        for peer in arguments.peers:
            known = figures.setdefault(
                f"{peer} on {shown(data)}", {}
            )  # by query text, so that an edited query is run again
            texts = [q["query"] for q in chosen if not (arguments.reuse_peers and q["query"] in known)]
            if texts:
                known |= time_peer(peer, data, texts, arguments.rdflib_jobs if peer == "rdflib" else 1)
                save("sparql_peer_figures", figures)
            for query in chosen:
                query[peer] = known[query["query"]]
    for query in queries:
        if is_stand_in(query["data"]):
            query["expected"] = query.get("oxigraph", query["no-compress"]).get("answer")
    versions = {name: version(name) for name in ("gramsim", "pyoxigraph", "rdflib")}
    save("sparql_peers_part" if arguments.only else "sparql_peers", {"versions": versions, "queries": queries})
    if not show(queries, arguments.peers):
        raise SystemExit("gramsim failed a query or gave a wrong answer")


def parse_arguments():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--only", action="append", metavar="NAME", help="a query, a kind or a data set; may be repeated"
    )
    parser.add_argument("--reuse-peers", action="store_true", help="take the peers' figures from an earlier run")
    parser.add_argument("--peers", nargs="*", choices=PEERS, default=PEERS)
    parser.add_argument("--rdflib-jobs", type=int, default=2, help="rdflib queries that run at once, one a core")
    return parser.parse_args()


def all_queries():
    return [
        {field: entry[field] for field in ("name", "data", "kind", "query")}
        | {"origin": origin, "expected": expected(entry)}
        for origin, entries in (("public", public_queries("sparql")), ("own", own_queries()))
        for entry in entries
    ]


def expected(entry):
    return digest(entry["rows"]) if "rows" in entry else entry["sha256"]


def time_gramsim(data, queries):
    from gramsim import GramsimError

    for store, compress in STORES.items():
        with tempfile.TemporaryDirectory() as folder, build(data, Path(folder, "store"), compress=compress) as snapshot:
            for query in queries:
                try:
                    table = snapshot.query(query["query"], timeout=CUT_OFF)
                except GramsimError as error:
                    query[store] = {"seconds": CUT_OFF, "error": str(error)}
                    continue
                answer = digest(zip(*(column.to_pylist() for column in table.columns), strict=True))
                query[store] = {"seconds": median_seconds(partial(snapshot.query, query["query"])), "answer": answer}


def show(queries, peers):
    """Print the means, the losses, the answers that differ, and every time. True if all of gramsim's are right."""
    engines = [*STORES, *peers]
    rows = [
        [q["name"], q["kind"], *(milliseconds(q[name]) for name in engines), *(gain(q, peer) or "" for peer in peers)]
        for q in queries
    ]
    means = [summary_row(queries, *work) for work in SUMMARY if work[1] in peers]
    header = ["Work", "Peer", "Queries", "Times faster", "Public only", "Own only", "With --no-compress"]
    print(markdown_table(header, filter(None, means)), end="\n\n")
    if any(is_stand_in(query["data"]) for query in queries):
        print("Generated graphs stand in for public data sets that are absent.\n")
    losses = [(q["name"], peer, gain(q, peer)) for q in queries for peer in peers if (gain(q, peer) or 1) < 1]
    print(
        "\n".join(f"- Loss: {name} is {1 / ratio:.2g}× slower than {peer}" for name, peer, ratio in losses)
        or "No losses."
    )
    faults = [(q, name) for q in queries for name in engines if q[name].get("answer") != q["expected"]]
    for query, name in faults:
        if not query[name].get("cut_off"):
            print(f"- {name} on {query['name']}: {query[name].get('error', 'another answer than the expected one')}")
    header = ["Query", "Kind", *(f"{name} ms" for name in engines), *(f"× {peer}" for peer in peers)]
    print(f"\n{DETAILS}\n\n{markdown_table(header, rows)}")
    return not any(name in STORES for _, name in faults)


def summary_row(queries, kind, peer):
    """A query that the peer failed has no time, and is left out."""
    chosen = [query for query in queries if kind in ("all", query["kind"]) and gain(query, peer)]
    if not chosen:
        return None
    mean = geometric_mean(gain(query, peer) for query in chosen)
    parts = [geometric_mean(gain(q, peer) for q in chosen if q["origin"] == origin) for origin in ("public", "own")]
    plain = geometric_mean(gain(query, peer, "no-compress") for query in chosen)
    return [kind, peer, len(chosen), mean, *parts, plain]


def gain(query, peer, store="gramsim"):
    return query[peer]["seconds"] and query[peer]["seconds"] / query[store]["seconds"]


def milliseconds(result):
    return "failed" if "error" in result else "cut off" if result.get("cut_off") else result["seconds"] * 1000


if __name__ == "__main__":
    main()
