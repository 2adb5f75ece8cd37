"""DuckDB in memory, on every core, with one table for each CSV file."""

import threading
from typing import Any

import duckdb
import pyarrow as pa

from benchmarks.cypher_cases import CutOff
from benchmarks.harness import CUT_OFF
from benchmarks.peers.snb_tables import snb_tables


class DuckDbPeer:
    version = duckdb.__version__

    def __init__(self) -> None:
        self._connection = duckdb.connect(config={"autoinstall_known_extensions": False})
        self._finished: set[str] = set()
        for name, table in snb_tables().items():
            self._connection.from_arrow(table).create("_".join(name))
        self._connection.execute("ANALYZE")

    def run(self, text: str, params: dict[str, Any]) -> pa.Table:
        if text in self._finished:  # starting a timer would be part of the time
            return self._connection.execute(text, params).to_arrow_table()
        timer = threading.Timer(CUT_OFF, self._connection.interrupt)
        timer.start()
        try:
            result = self._connection.execute(text, params).to_arrow_table()
        except duckdb.InterruptException:
            raise CutOff from None
        finally:
            timer.cancel()
        self._finished.add(text)
        return result

    def close(self) -> None:
        self._connection.close()
