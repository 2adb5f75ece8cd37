"""Runs benchmarks, each in a process of its own, and puts their tables and plots into docs/."""

import argparse
import os
import re
import subprocess
import sys

from .harness import ROOT
from .plots import PLOTS

# Each benchmark's command, and the page that shows its tables between two comments that name it.
BENCHMARKS = {
    "simulation": (["simulation"], "benchmarks.md"),
    "cypher": (["cypher_peers"], "benchmarks.md"),
    "sparql": (["sparql_peers"], "benchmarks.md"),
    "rdf": (["rdf_store"], "benchmarks.md"),
    "transfer": (["neo4j_transfer"], "benchmarks.md"),
    "scale": (["scale"], "benchmarks.md"),
    "spark-traffic": (["spark", "traffic"], "spark.md"),
    "spark-sizes": (["spark", "sizes"], "spark.md"),
}


def main() -> int | str:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"some of {', '.join(BENCHMARKS)}; all by default")
    names = parser.parse_args().names or list(BENCHMARKS)
    if unknown := [name for name in names if name not in BENCHMARKS]:
        parser.error(f"there is no benchmark called {unknown[0]}")
    failed = [name for name in names if not run(name)]
    return f"failed, and left out of the docs: {', '.join(failed)}" if failed else 0


def run(name: str) -> bool:
    (module, *arguments), page = BENCHMARKS[name]
    # An installed package has its bytecode, so whole commands are timed with it.
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONDONTWRITEBYTECODE"}
    command = [sys.executable, "-m", f"benchmarks.{module}", *arguments]
    done = subprocess.run(command, cwd=ROOT, env=environment, stdout=subprocess.PIPE, text=True)
    print(done.stdout, flush=True)
    if done.returncode:
        return False
    path, section = ROOT / "docs" / page, re.compile(rf"(<!-- {name} -->\n).*?(<!-- end -->)", re.DOTALL)
    path.write_text(section.sub(lambda found: f"{found[1]}\n{done.stdout.strip()}\n\n{found[2]}", path.read_text()))
    if name in PLOTS:
        PLOTS[name](ROOT / "docs" / f"{name}.png")
    return True


if __name__ == "__main__":
    sys.exit(main())
