"""The first five commands after `pip install` of the last commit, against the same commands later."""

import argparse
import os
import statistics
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter
from typing import Any

from .data_sets import data_folder
from .harness import ROOT, markdown_table

QUESTIONS = [
    ("match", "(p:Person)-[:PARTY_TO]->(c:Crime)-[:INVESTIGATED_BY]->(o:Officer)", "--count"),
    ("match", "(a:Person)-[:KNOWS]-(b:Person)-[:KNOWS]-(c:Person)-[:KNOWS]-(a)", "--count"),
    ("query", "MATCH (c:Crime)-[:OCCURRED_AT]->(:Location) RETURN c.type AS type, count(*) AS n ORDER BY n DESC, type"),
    ("query", "MATCH (p:Person)-[:KNOWS*1..2]-()-[:PARTY_TO]->(:Crime) RETURN DISTINCT p.surname ORDER BY p.surname"),
]
ROUTES = ("wheel", "git URL", "wheel without kernels")
LATER_ROUNDS = 3


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=ROUTES, help="install in this way alone")
    only = parser.parse_args().only
    with TemporaryDirectory() as scratch:
        folder = Path(scratch)
        subprocess.run(["git", "clone", "--quiet", ROOT, folder / "source"], check=True)
        subprocess.run([sys.executable, "-m", "venv", folder / "venv"], check=True)
        rows = [measure(route, folder) for route in ROUTES if only in (None, route)]
    header = ["Installed from", "Building the wheel, s", "First five commands, s", "Later, s", "Ratio"]
    print(markdown_table(header, rows))


def measure(route: str, folder: Path) -> list[Any]:
    """Builds share one kernel cache, so only the first pays for compiling. Each route's user starts with none."""
    source, wheels, home = folder / "source", folder / f"wheels of {route}", folder / f"home of {route}"
    settings = {"NUMBA_CACHE_DIR": str(folder / "builder"), "GRAMSIM_PRECOMPILE": "no" if "without" in route else ""}

    def pip(*arguments: str | Path) -> None:
        command = [folder / "venv/bin/pip", "--quiet", "--disable-pip-version-check", *arguments]
        subprocess.run(command, env=os.environ | settings, stdout=sys.stderr, check=True)

    pip("uninstall", "--quiet", "--yes", "gramsim")
    building: float | str = ""
    if route == "git URL":
        pip("install", f"git+{source.as_uri()}")
    else:
        start = perf_counter()
        pip("wheel", "--no-deps", "--wheel-dir", wheels, source)
        building = perf_counter() - start
        pip("install", *wheels.glob("*.whl"))
    home.mkdir()
    (first, answers), *later = (
        five_commands(folder / "venv/bin/gramsim", home, turn) for turn in range(1 + LATER_ROUNDS)
    )
    assert all(again == answers for _, again in later)
    usual = statistics.median(seconds for seconds, _ in later)
    return [route, building, first, usual, first / usual]


def five_commands(program: Path, home: Path, turn: int) -> tuple[float, list[bytes]]:
    """Their time together, and the answers. What they say of compiling goes to standard error."""
    store = home / f"pole-{turn}.gram"
    commands: list[list[str | Path]] = [["build", data_folder("neo4j-pole"), "-o", store]]
    commands += [[name, store, *rest, "--format", "csv"] for name, *rest in QUESTIONS]
    start, environment = perf_counter(), {"HOME": str(home)}
    printed = [subprocess.check_output([program, *command], cwd=home, env=environment) for command in commands]
    return perf_counter() - start, printed[1:]


if __name__ == "__main__":
    main()
