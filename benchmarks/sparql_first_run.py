"""The first run of a SPARQL text, and later runs, against Oxigraph in memory: LUBM, Sparqloscope and small queries.

A first run is a query's very first in a fresh copy of the store, after only the queries before it in the suite.
Run `python -m benchmarks.sparql_first_run`.
"""

import argparse
import shutil
import statistics
import tempfile
import warnings
from functools import partial
from pathlib import Path
from timeit import timeit

import gramsim

from .harness import DETAILS, geometric_mean, markdown_table, median_seconds, save
from .rdf_sets import build, shown
from .sparql_engines import INTEGER, digest, time_peer
from .sparql_workloads import building_queries, public_queries

ROUNDS = 3
SUITES = {"lubm": "LUBM", "buildings": "small application queries", "sparqloscope": "Sparqloscope"}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--suite", choices=SUITES, help="one suite, in place of all")
    parser.add_argument("--smoke", action="store_true", help="two of the small queries")
    arguments = parser.parse_args()
    queries = [
        q for q in public_queries("published-sparql") + building_queries() if arguments.suite in (None, q["suite"])
    ]
    queries = building_queries()[:2] if arguments.smoke else queries
    results = [
        result
        for data in dict.fromkeys(query["data"] for query in queries)
        for result in measured(data, [query for query in queries if query["data"] == data])
    ]
    save("sparql_first_run", results)
    show(results)
    if wrong := [result["name"] for result in results if not result["agrees"]]:
        raise SystemExit(f"the answers differ for {', '.join(wrong)}")


def measured(data, queries):
    theirs = time_peer("oxigraph", data, [query["query"] for query in queries])
    with (
        tempfile.TemporaryDirectory() as folder,
        warnings.catch_warnings(action="ignore"),  # LUBM names classes that its data lacks
    ):
        build(data, store := Path(folder, "store")).close()
        # The first round loads the parser and the kernels, and does not count.
        _, *rounds = (first_runs(shutil.copytree(store, f"{store}{n}"), queries) for n in range(1 + ROUNDS))
        with gramsim.open(store) as snapshot:
            for query, first in zip(queries, zip(*rounds, strict=True), strict=True):
                text, peer = query["query"], theirs[query["query"]]
                columns = snapshot.query(text, terms=True).columns
                answer = digest(zip(*(map(plain, column.to_pylist()) for column in columns), strict=True))
                yield {
                    **{field: query[field] for field in ("name", "suite")},
                    "data": shown(data),
                    "first": statistics.median(first),
                    "repeated": median_seconds(partial(snapshot.query, text), 0.3),
                    "oxigraph": peer["seconds"],
                    "agrees": peer.get("answer", answer) == answer,
                }


def first_runs(store, queries):
    """The seconds of each query's one run in a store that nothing has asked yet."""
    with gramsim.open(store) as snapshot:
        return [timeit(partial(snapshot.query, f"{query['query']} # {store}"), number=1) for query in queries]


def plain(term):
    return term and (int(term["value"]) if term["datatype"] == INTEGER else term["value"])


def show(results):
    def gains(result):
        return [result["oxigraph"] / result[run] for run in ("first", "repeated")]

    results, rows = [result for result in results if result["oxigraph"]], []
    for suite, title in SUITES.items():
        if chosen := [result for result in results if result["suite"] == suite]:
            means = map(geometric_mean, zip(*map(gains, chosen), strict=True))
            rows.append([title, ", ".join(dict.fromkeys(result["data"] for result in chosen)), len(chosen), *means])
    print(markdown_table(["Suite", "Data", "Queries", "First run, × Oxigraph", "Repeated, × Oxigraph"], rows))
    rows = [[r["name"], *(1000 * r[key] for key in ("first", "repeated", "oxigraph")), *gains(r)] for r in results]
    header = ["Query", "First run ms", "Repeated ms", "Oxigraph ms", "First run ×", "Repeated ×"]
    print(f"\n{DETAILS}\n\n{markdown_table(header, rows)}")


if __name__ == "__main__":
    main()
