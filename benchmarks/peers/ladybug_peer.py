"""Ladybug on the social network, on every core. A node is in one table there, so each label set gets a table."""

import json
import re
from collections import defaultdict
from pathlib import Path
from time import perf_counter
from typing import Any

import ladybug
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from benchmarks.cypher_calls import CUT_OFF
from benchmarks.cypher_cases import CutOff
from benchmarks.data_sets import SNB, data_folder
from benchmarks.harness import cached
from benchmarks.peers.snb_tables import snb_tables

_TYPES = {pa.int64(): "INT64", pa.string(): "STRING", pa.list_(pa.string()): "STRING[]"}


class LadybugPeer:
    version = ladybug.__version__

    def __init__(self) -> None:
        folder = cached(f"ladybug/{data_folder(SNB).name}-{self.version}", lambda scratch: _Loader(scratch).load())
        self._tables_with = json.loads((folder / "tables.json").read_text())
        self._database = ladybug.Database(str(folder / "snb"), buffer_pool_size=6 << 30, read_only=True)
        self._connection = ladybug.Connection(self._database)
        self._connection.set_query_timeout(int(CUT_OFF * 1000))

    def spelled(self, text: str) -> str:
        """The query, with a label that spans several tables as Ladybug writes that: `:Post:Comment`."""
        return re.sub(r"(\(\w*):(\w+)", lambda found: ":".join([found[1], *self._tables_with[found[2]]]), text)

    def timed(self, text: str, params: dict[str, Any]) -> tuple[float, Any]:
        try:
            start = perf_counter()
            rows = self._connection.execute(text, params).get_as_arrow().to_pylist()
            return perf_counter() - start, rows
        except RuntimeError as error:
            if "Interrupted" in str(error):
                raise CutOff from None
            raise

    def close(self) -> None:
        self._connection.close()
        self._database.close()


class _Loader:
    def __init__(self, folder: Path) -> None:
        folder.mkdir()
        self._folder, self._scratch = folder, folder / "rows.parquet"
        self._database = ladybug.Database(str(folder / "snb"), buffer_pool_size=2 << 30)
        self._connection = ladybug.Connection(self._database)
        self._tables_with: dict[str, list[str]] = defaultdict(list)

    def load(self) -> None:
        self._load_edges(self._load_nodes())
        (self._folder / "tables.json").write_text(json.dumps(self._tables_with))
        self._connection.execute("CHECKPOINT")
        self._connection.close()
        self._database.close()

    def _load_nodes(self) -> dict[str, dict[str, pa.Array]]:
        """For each id space, the ids in each of its tables."""
        spaces: dict[str, dict[str, pa.Array]] = defaultdict(dict)
        for (space, *is_edge), table in snb_tables().items():
            for labels in [] if is_edge else pc.unique(table["labels"]).to_pylist():
                name = labels.replace(";", "_")
                rows = table.filter(pc.field("labels") == labels).drop_columns(["key", "labels"])
                self._connection.execute(f"CREATE NODE TABLE {name}({', '.join(_columns(rows))}, PRIMARY KEY (id))")
                self._copy(name, rows)
                spaces[space][name] = rows["id"].combine_chunks()
                for label in labels.split(";"):
                    self._tables_with[label].append(name)
        return spaces

    def _load_edges(self, spaces: dict[str, dict[str, pa.Array]]) -> None:
        by_type: dict[str, dict[tuple[str, str], pa.Table]] = defaultdict(dict)
        for (start, edge_type, end), table in ((name, rows) for name, rows in snb_tables().items() if len(name) == 3):
            for source, source_ids in spaces[start].items():
                for target, target_ids in spaces[end].items():
                    rows = table.filter(pc.field("src").isin(source_ids) & pc.field("dst").isin(target_ids))
                    if len(rows):
                        by_type[edge_type][source, target] = rows.drop_columns("edge_type")
        for edge_type, tables in by_type.items():
            parts = [f"FROM {source} TO {target}" for source, target in tables]
            parts += _columns(next(iter(tables.values())))[2:]
            self._connection.execute(f"CREATE REL TABLE {edge_type}({', '.join(parts)})")
            for (source, target), rows in tables.items():
                self._copy(edge_type, rows, f"(from='{source}', to='{target}')")

    def _copy(self, name: str, rows: pa.Table, options: str = "") -> None:
        pq.write_table(rows, self._scratch)
        self._connection.execute(f"COPY {name} FROM '{self._scratch.as_posix()}' {options}")


def _columns(rows: pa.Table) -> list[str]:
    return [f"`{column.name}` {_TYPES[column.type]}" for column in rows.schema]
