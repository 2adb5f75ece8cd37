"""What a snapshot of the social network costs: the time to build it, its size, and the start of a command."""

import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path
from time import perf_counter

from benchmarks.data_sets import SNB, data_folder
from benchmarks.harness import markdown_table, median_seconds
from benchmarks.peers.neo4j_peer import benchmark_server
from benchmarks.peers.snb_tables import parquet_bytes


def main() -> None:
    program, source = shutil.which("gramsim", path=str(Path(sys.executable).parent)) or "gramsim", data_folder(SNB)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        store, server = folder / "store", benchmark_server(folder / "neo4j")
        build = _seconds(program, "build", source, "-o", store)
        size = _megabytes(store.iterdir())
        match = _seconds(program, "match", store, "(p:Person)-[:LIKES]->(m:Post)-[:HAS_TAG]->(t:Tag)", "--count")
        imports = _seconds(sys.executable, "-c", "import numba, pyarrow.parquet")
        start = perf_counter()
        server.import_csv(source)
        rows = [
            ["build from CSV, s", build, "`neo4j-admin database import`", perf_counter() - start],
            ["size on disk, MB", size, "Neo4j's store, without indexes and logs", server.store_bytes() / 1e6],
            ["size on disk, MB", size, "the tables as Parquet with zstd", parquet_bytes(folder / "parquet") / 1e6],
            ["with its index files, after a match, MB", _megabytes(store.rglob("*")), "", ""],
            ["a whole `gramsim match`, s", match, "importing numba and pyarrow", imports],
            ["`gramsim --help`, s", _seconds(program, "--help"), "importing numba and pyarrow", imports],
        ]
    print(markdown_table([source.name, "gramsim", "Compared with", "That takes"], rows))


def _megabytes(paths: Iterable[Path]) -> float:
    return sum(path.stat().st_size for path in paths if path.is_file()) / 1e6


def _seconds(*command: str | Path) -> float:
    def call() -> None:
        subprocess.run(command, check=True, capture_output=True)

    call()  # it may compile kernels
    return median_seconds(call, budget=2.0, most=5)


if __name__ == "__main__":
    main()
