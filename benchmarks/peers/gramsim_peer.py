"""gramsim itself, through its public calls alone, so that an earlier release can stand in its place."""

import hashlib
from functools import cache
from pathlib import Path
from time import perf_counter
from typing import Any

import gramsim
from benchmarks.cypher_calls import CUT_OFF, Draws
from benchmarks.cypher_cases import CutOff
from benchmarks.data_sets import data_folder
from benchmarks.harness import cached


def store_of(data: str, compress: bool = True) -> Path:
    """A cached store. It is built again when the code that compresses or writes stores has changed."""
    folder = data_folder(data)
    name = f"gramsim/{folder.name}{'' if compress else '-plain'}-{_code_digest()}"

    def make(scratch: Path) -> None:
        scratch.mkdir()
        gramsim.build(folder, scratch / "store", compress=compress).close()

    return cached(name, make) / "store"


class GramsimPeer:
    version = gramsim.__version__

    def __init__(self, store: Path) -> None:
        self.snapshot = gramsim.open(store)
        self.draws = Draws(lambda text: self.snapshot.query(text).to_pylist())

    def timed(self, text: str, params: dict[str, Any]) -> tuple[float, Any]:
        try:
            start = perf_counter()
            rows = self.snapshot.query(text, params, timeout=CUT_OFF).to_pylist()
            return perf_counter() - start, rows
        except gramsim.QueryTimeoutError:
            raise CutOff from None

    def close(self) -> None:
        self.snapshot.close()


@cache
def _code_digest() -> str:
    from gramsim import grammar_engine

    engine = Path(grammar_engine.__file__).parent
    paths = sorted(path for name in ("compression", "store") for path in (engine / name).rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()[:10]
