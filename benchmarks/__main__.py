"""Runs benchmarks, each in a process of its own, and puts their tables and plots into docs/ and benchmarks/results/."""

import argparse
import os
import re
import subprocess
import sys
from time import perf_counter

from .harness import DETAILS, RESULTS, ROOT

# Each benchmark's command, and the page that shows its tables between two comments that name it. One without a
# page has all its tables in benchmarks/results.
BENCHMARKS = {
    "cypher": (["cypher_peers", "own"], "benchmarks.md"),
    "published": (["cypher_peers", "published"], "benchmarks.md"),
    "paths": (["cypher_peers", "paths"], "benchmarks.md"),
    "path-growth": (["path_growth"], None),
    "functions": (["cypher_functions"], None),
    "server": (["server"], "benchmarks.md"),
    "server-soak": (["server", "--soak", "600"], None),
    "footprint": (["footprint"], "benchmarks.md"),
    "first-use": (["first_use"], None),
    "sparql": (["sparql_peers"], "benchmarks.md"),
    "sparql-first-run": (["sparql_first_run"], "benchmarks.md"),
    "sparql-functions": (["sparql_functions"], None),
    "rdf-plugin": (["rdf_plugin"], None),
    "rdf": (["rdf_store"], None),
    "transfer": (["neo4j_transfer"], None),
    "simulation": (["simulation"], "benchmarks.md"),
    "scale": (["scale"], None),
    "large-stores": (["large_stores"], None),
    "updating": (["updating"], "benchmarks.md"),
    "delta": (["delta"], "benchmarks.md"),
    "new-versions": (["new_versions"], None),
    "following": (["following"], "benchmarks.md"),
    "many-clients": (["many_clients"], "benchmarks.md"),
    "inference": (["inference"], "benchmarks.md"),
    "heavy": (["heavy"], "benchmarks.md"),
    "spark-traffic": (["spark", "traffic"], "spark.md"),
    "spark-sizes": (["spark", "sizes"], "spark.md"),
}


def main() -> int | str:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"some of {', '.join(BENCHMARKS)}; all by default")
    parser.add_argument("--saved", action="store_true", help="run nothing; publish the last output, even of a failure")
    options = parser.parse_args()
    if unknown := [name for name in options.names if name not in BENCHMARKS]:
        parser.error(f"there is no benchmark called {unknown[0]}")
    failed = []
    for name in options.names or BENCHMARKS:
        output = RESULTS / f"{name}.md"
        if output.exists() if options.saved else run(name):
            publish(name, output.read_text())
        else:
            failed.append(name)
    return f"failed, and left out of the docs: {', '.join(failed)}" if failed else 0


def run(name: str) -> bool:
    (module, *arguments), _ = BENCHMARKS[name]
    # An installed package has its bytecode, so whole commands are timed with it.
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONDONTWRITEBYTECODE"}
    command, start = [sys.executable, "-m", f"benchmarks.{module}", *arguments], perf_counter()
    done = subprocess.run(command, cwd=ROOT, env=environment, stdout=subprocess.PIPE, text=True)
    print(f"{done.stdout}\n{name} took {perf_counter() - start:.0f} s", flush=True)
    if done.stdout.strip():
        RESULTS.mkdir(parents=True, exist_ok=True)
        (RESULTS / f"{name}.md").write_text(done.stdout)
    return done.returncode == 0


def publish(name: str, output: str) -> None:
    """The summary goes into the benchmark's section of its page, and the details into a file of their own."""
    from .plots import PLOTS

    summary, _, details = (part.strip() for part in output.partition(DETAILS))
    page, own = BENCHMARKS[name][1], ROOT / "benchmarks" / "results" / f"{name}.md"
    if page is None:
        summary = f"{summary}\n\n{details}".strip()
    elif details:
        own.write_text(f"# `python -m benchmarks {name}`\n\n{details}\n")
        summary += f"\n\n[All figures](../benchmarks/results/{name}.md)"
    if name in PLOTS:
        PLOTS[name](ROOT / "docs" / f"{name}.png")
        summary += f"\n\n![The times of the {name} benchmark]({name}.png)"
    path = own if page is None else ROOT / "docs" / page
    section = re.compile(rf"(<!-- {name} -->\n).*?(<!-- end -->)", re.DOTALL)
    path.write_text(section.sub(lambda found: f"{found[1]}\n{summary}\n\n{found[2]}", path.read_text()))


if __name__ == "__main__":
    sys.exit(main())
