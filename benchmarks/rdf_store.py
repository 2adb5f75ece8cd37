"""Store sizes against sorted triple tables in Parquet, and the cost of a build against rdflib's parse.

Run `python -m benchmarks.rdf_store`.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from time import perf_counter

from .harness import geometric_mean, markdown_table, save
from .rdf_sets import BASE, SETS, build, files_of, shown, triples_of

GRAMSIM = "from gramsim.adapters.cli.main import main; main()"
RDFLIB = f"""
import gzip, os, pathlib, rdflib, sys
graph = rdflib.Graph()
for path in map(pathlib.Path, sys.argv[1:]):
    graph.parse(gzip.open(path), format=rdflib.util.guess_format(path.stem), publicID={BASE!r})
os._exit(0)  # freeing the graph is no part of parsing
"""


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["build", "sizes"])
    parser.add_argument("--data", choices=SETS, help="one set, in place of rdf-wordnet (build) and all (sizes)")
    arguments, results = parser.parse_args(), {}
    with tempfile.TemporaryDirectory() as folder:
        # Builds come first: a child's peak memory starts from its parent's.
        if arguments.only != "sizes":
            results["build"] = build_costs(arguments.data or "rdf-wordnet", Path(folder))
            show_build(results["build"])
        if arguments.only != "build":
            results["sizes"] = [sizes(name, Path(folder)) for name in ([arguments.data] if arguments.data else SETS)]
            show_sizes(results["sizes"])
    for part, result in results.items():
        save(f"rdf_{part}", result)


def build_costs(name, folder):
    """Whole processes, imports included. gramsim runs twice, so that its kernels are cached the second time."""
    files = files_of(name)
    command = [GRAMSIM, "build", *files, "--base", BASE, "-o"]
    run(*command, folder / "warm-up")
    return {"data": name, "gramsim": run(*command, folder / "build"), "rdflib": run(RDFLIB, *files)}


def run(program, *arguments):
    start = perf_counter()
    child = subprocess.Popen([sys.executable, "-c", program, *map(str, arguments)], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    child.returncode = os.waitstatus_to_exitcode(status)
    if child.returncode:
        raise SystemExit(f"this failed with status {child.returncode}: {program}")
    return {
        "seconds": perf_counter() - start,
        "megabytes": usage.ru_maxrss / (1024 if sys.platform == "linux" else 2**20),
    }


def sizes(name, folder):
    """The table holds each distinct triple in N-Triples spelling, with blank node labels as short as gramsim's."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    blanks = {}

    def spelled(term):
        text = str(term)
        return blanks.setdefault(text, f"_:b{len(blanks)}") if text.startswith("_:") else text

    rows = sorted({(spelled(quad.subject), str(quad.predicate), spelled(quad.object)) for quad in triples_of(name)})
    table = folder / f"{name}.parquet"
    pq.write_table(pa.table(dict(zip("spo", zip(*rows, strict=True), strict=True))), table, compression="zstd")
    build(name, folder / name).close()
    store, index = (
        sum(path.stat().st_size for path in (folder / name).glob(files) if path.is_file())
        for files in ("*", ".index/*")
    )
    return {"data": name, "triples": len(rows), "store": store, "table": table.stat().st_size, "index": index}


def show_build(costs):
    ours, theirs = costs["gramsim"], costs["rdflib"]
    rows = [[measure, ours[measure], theirs[measure], ours[measure] / theirs[measure]] for measure in ours]
    print(markdown_table([f"Build {shown(costs['data'])}", "gramsim", "rdflib", "Ratio"], rows), end="\n\n")


def show_sizes(found):
    rows = [
        [shown(s["data"]), s["triples"], s["store"], s["table"], s["store"] / s["table"], s["index"]] for s in found
    ]
    rows.append(["geometric mean", "", "", "", geometric_mean(row[4] for row in rows), ""])
    print(markdown_table(["Set", "Triples", "Store bytes", "Table bytes", "Ratio", "Index files, bytes"], rows))


if __name__ == "__main__":
    main()
