"""DuckDB in memory, on every core, with one table for each CSV file."""

import threading
from time import perf_counter
from typing import Any

import duckdb

from benchmarks.cypher_calls import CUT_OFF
from benchmarks.cypher_cases import CutOff
from benchmarks.peers.snb_tables import snb_tables


class DuckDbPeer:
    version = duckdb.__version__

    def __init__(self) -> None:
        self._connection = duckdb.connect(config={"autoinstall_known_extensions": False})
        for name, table in snb_tables().items():
            self._connection.from_arrow(table).create("_".join(name))
        self._connection.execute("ANALYZE")

    def timed(self, text: str, params: dict[str, Any]) -> tuple[float, Any]:
        timer = threading.Timer(CUT_OFF, self._connection.interrupt)
        timer.start()
        try:
            start = perf_counter()
            rows = self._connection.execute(text, params).fetchall()
            return perf_counter() - start, rows
        except duckdb.InterruptException:
            raise CutOff from None
        finally:
            timer.cancel()

    def close(self) -> None:
        self._connection.close()
