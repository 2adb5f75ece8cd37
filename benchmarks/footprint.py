"""What a snapshot of the social network costs: the time to build it, its size, and the start of a command."""

import shutil
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterable
from pathlib import Path
from time import perf_counter

import gramsim
from benchmarks.cypher_cases import published_cases
from benchmarks.data_sets import SNB, data_folder
from benchmarks.harness import DATA, markdown_table, median_seconds
from benchmarks.peers.neo4j_peer import benchmark_server
from benchmarks.peers.snb_tables import parquet_bytes
from benchmarks.rdf_sets import build as build_rdf
from benchmarks.sparql_workloads import own_queries, public_queries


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
            ["with its index files, after LDBC's reads, MB", _after(store, _ldbc_reads()), "", ""],
            *_wordnet_sizes(folder / "wordnet"),
            ["a whole `gramsim match`, s", match, "importing numba and pyarrow", imports],
            ["`gramsim --help`, s", _seconds(program, "--help"), "importing numba and pyarrow", imports],
        ]
    print(markdown_table([source.name, "gramsim", "Compared with", "That takes"], rows))


def _ldbc_reads() -> list[tuple[str, dict]]:
    return [(case.query, case.params) for case in published_cases() if case.data == SNB]


def _wordnet_sizes(store: Path) -> list[list]:
    queries = own_queries() + public_queries("sparql") + public_queries("published-sparql")
    if not (DATA / "rdf-wordnet").exists():
        return []
    build_rdf("rdf-wordnet", store).close()
    workload = [(query["query"], {}) for query in queries if query["data"] == "rdf-wordnet"]
    return [
        ["rdf-wordnet, MB", _megabytes(store.iterdir()), "", ""],
        ["rdf-wordnet with its index files, after its queries, MB", _after(store, workload), "", ""],
    ]


def _after(store: Path, workload: list[tuple[str, dict]]) -> float:
    """The megabytes of a store with the index files that these queries leave."""
    with gramsim.open(store) as snapshot, warnings.catch_warnings(action="ignore"):
        for text, params in workload:
            snapshot.query(text, params)
    return _megabytes(store.rglob("*"))


def _megabytes(paths: Iterable[Path]) -> float:
    return sum(path.stat().st_size for path in paths if path.is_file()) / 1e6


def _seconds(*command: str | Path) -> float:
    def call() -> None:
        subprocess.run(command, check=True, capture_output=True)

    call()  # it may compile kernels
    return median_seconds(call, budget=2.0, most=5)


if __name__ == "__main__":
    main()
