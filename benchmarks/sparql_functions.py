"""Each built-in function and cast of SPARQL on generated rows with distinct values, against Oxigraph in memory.

Run `python -m benchmarks.sparql_functions`.
"""

import argparse
import random
import tempfile
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path

import pyoxigraph

from .harness import DETAILS, geometric_mean, markdown_table, median_seconds, save

PROLOGUE = "PREFIX : <http://example.org/> PREFIX xsd: <http://www.w3.org/2001/XMLSchema#> "
WORDS = ("alder", "Birch", "cedar", "Douglas fir", "elm", "Föhre", "ginkgo", "hazel", "ivy", "juniper")


def each(names):
    return [f"{name}(?o)" for name in names.split()]


CALLS = {
    "text": [
        *each("STR STRLEN UCASE LCASE ENCODE_FOR_URI LANG DATATYPE isIRI isBlank isLiteral isNumeric BOUND"),
        *each("MD5 SHA1 SHA256 SHA384 SHA512 xsd:string"),
        *(f"{name}(?o, 'a')" for name in ("CONTAINS", "STRSTARTS", "STRENDS", "STRBEFORE", "STRAFTER", "CONCAT")),
        *("xsd:integer(STRSTARTS(?o, 'a'))", "SUBSTR(?o, 2, 5)", "REGEX(?o, 'e.m')", r"REGEX(?o, '\\belm\\b')"),
        *("REPLACE(?o, 'e+', '-')", "STRLANG(?o, 'en')", "STRDT(?o, :kind)", "LANGMATCHES(LANG(?o), 'en')"),
        *(
            "sameTerm(?o, 'a')",
            "COALESCE(?none, ?o)",
            "IF(?o < 'c', 1, ?o)",
            "BNODE()",
            "RAND()",
            "NOW()",
            "UUID()",
            "STRUUID()",
        ),
    ],
    "digits": [*each("xsd:integer xsd:decimal xsd:double xsd:float"), "IRI(CONCAT('http://example.org/', ?o))"],
    "integer": [*each("ABS xsd:string xsd:double xsd:decimal xsd:boolean"), "?o * 2 + 1", "?o IN (1, 2, 3)"],
    "decimal": [*each("ABS CEIL FLOOR ROUND xsd:integer xsd:double xsd:string"), "?o * 1.5"],
    "double": each("ROUND xsd:integer xsd:decimal xsd:float xsd:string"),
    "moment": each("YEAR MONTH DAY HOURS MINUTES SECONDS TZ TIMEZONE xsd:date xsd:time xsd:string"),
    "stamp": each("xsd:dateTime"),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=200_000)
    parser.add_argument("--smoke", action="store_true", help="200 rows, measured once")
    arguments = parser.parse_args()
    rows, budget = (200, 0) if arguments.smoke else (arguments.rows, 0.2)
    results = [result for kind in CALLS for result in measured(kind, rows, budget)]
    save("sparql_functions", results)
    gains = {f"`{result['call']}` on {result['kind']}": result["oxigraph"] / result["gramsim"] for result in results}
    summary = [len(gains), rows, geometric_mean(gains.values()), min(gains.values())]
    print(markdown_table(["Functions and casts", "Rows", "× Oxigraph", "The worst"], [summary]), end="\n\n")
    losses = [f"{name} ({gain:.2g}×)" for name, gain in gains.items() if gain < 1]
    print(f"Slower than Oxigraph: {', '.join(losses) or 'none'}.")
    table = [
        [name, 1000 * r["gramsim"], 1000 * r["oxigraph"], gains[name]] for name, r in zip(gains, results, strict=True)
    ]
    print(f"\n{DETAILS}\n\n{markdown_table(['Call', 'gramsim ms', 'Oxigraph ms', '×'], table)}")
    if wrong := [result["call"] for result in results if not result["agrees"]]:
        raise SystemExit(f"the answers differ for {', '.join(wrong)}")


def turtle(kind, rows):
    rng = random.Random(kind)

    def value(i):
        stamp = f'"{(datetime(2000, 1, 1) + timedelta(seconds=3001 * i)).isoformat()}{rng.choice(["Z", "+02:00"])}"'
        return {
            "text": f'"{rng.choice(WORDS)} {i} {rng.choice(WORDS)}"',
            "digits": f'"{7 * i}"',
            "integer": 7 * i - rows,
            "decimal": f"{i - rows // 2}.{rng.randrange(100)}",
            "double": f"{rng.uniform(-1000, 1000)}e0",
            "moment": f"{stamp}^^xsd:dateTime",
            "stamp": stamp,
        }[kind]

    return PROLOGUE + "".join(f":s{i} :v {value(i)} .\n" for i in range(rows))


def query_of(call):
    return f"{PROLOGUE} SELECT (COUNT({call}) AS ?n) {{ ?s :v ?o }}"


def measured(kind, rows, budget):
    import gramsim

    text, peer = turtle(kind, rows), pyoxigraph.Store()
    peer.bulk_load(text, pyoxigraph.RdfFormat.TURTLE)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "data.ttl").write_text(text, encoding="utf-8")
        with gramsim.build(Path(folder, "data.ttl"), Path(folder, "store")) as snapshot:
            for call in CALLS[kind]:
                ours, theirs = partial(snapshot.query, query_of(call)), partial(count_in, peer, query_of(call))
                yield {
                    "kind": kind,
                    "call": call,
                    "agrees": ours()["n"][0].as_py() == theirs(),
                    "gramsim": median_seconds(ours, budget, 3),
                    "oxigraph": median_seconds(theirs, budget, 1),
                }


def count_in(peer, text):
    count = next(peer.query(text))[0]
    return count and int(count.value)


if __name__ == "__main__":
    main()
