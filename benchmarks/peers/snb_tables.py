"""The social network's CSV files as Arrow tables, read without gramsim."""

from functools import cache
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet as pq

from benchmarks.data_sets import SNB, data_folder

_ROLES = {"ID": "key", "LABEL": "labels", "START_ID": "src", "END_ID": "dst", "TYPE": "edge_type"}


@cache
def snb_tables() -> dict[tuple[str, ...], pa.Table]:
    """Node tables by (space,) and edge tables by (start space, type, end space). Ids are integers."""
    paths = sorted(data_folder(SNB).glob("*.csv*"))
    return {tuple(path.name.split(".")[0].split("-")[1:]): _read(path) for path in paths}


def parquet_bytes(folder: Path) -> int:
    """The size of the tables as Parquet with zstd and otherwise default settings."""
    folder.mkdir()
    for name, table in snb_tables().items():
        pq.write_table(table, folder / f"{'_'.join(name)}.parquet", compression="zstd")
    return sum(path.stat().st_size for path in folder.iterdir())


def _read(path: Path) -> pa.Table:
    table, columns = pyarrow.csv.read_csv(path), {}
    for header, column in zip(table.column_names, table.columns, strict=True):
        name, _, declared = header.partition(":")
        listed = pc.split_pattern(column, ";") if declared.endswith("[]") else column
        columns[name or _ROLES[declared.partition("(")[0]]] = listed
    return pa.table(columns)
