"""gramsim itself, through its public call and its command line."""

import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

import pyarrow as pa

import gramsim
from benchmarks.cypher_cases import SNB, CutOff
from benchmarks.harness import CUT_OFF, DATA, median_seconds


class GramsimPeer:
    version = gramsim.__version__

    def __init__(self, store: Path, data: str, compress: bool) -> None:
        self.snapshot = gramsim.build(DATA / data, store, compress=compress)

    def prepare(self, text: str, params: dict[str, Any]) -> None:
        """A first call under the time limit. It may compile kernels, so it is not timed."""
        try:
            self.snapshot.query(text, params, timeout=CUT_OFF)
        except gramsim.QueryTimeoutError:
            raise CutOff from None

    def run(self, text: str, params: dict[str, Any]) -> pa.Table:
        return self.snapshot.query(text, params)

    def close(self) -> None:
        self.snapshot.close()


def command_figures(store: Path, timed: bool) -> dict[str, float]:
    """The times of whole commands on the social network, with kernels cached, and the size of its store."""
    program = shutil.which("gramsim", path=str(Path(sys.executable).parent)) or "gramsim"
    commands = {
        "build": [program, "build", str(DATA / SNB), "-o", str(store)],
        "match": [program, "match", str(store), "(p:Person)-[:LIKES]->(m:Post)-[:HAS_TAG]->(t:Tag)", "--count"],
        "help": [program, "--help"],
        "imports": [sys.executable, "-c", "import numba, pyarrow.parquet"],
    }

    def seconds(command: list[str]) -> float:
        def call() -> None:
            subprocess.run(command, check=True, capture_output=True)

        call()
        return median_seconds(call, budget=2.0, most=5) if timed else float("nan")

    figures = {name: seconds(command) for name, command in commands.items()}
    return figures | {"store_bytes": sum(path.stat().st_size for path in store.rglob("*") if path.is_file())}
