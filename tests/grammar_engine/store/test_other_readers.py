"""Other programs read every table of a store, in every encoding, and see what pyarrow sees."""

import json
import os
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import duckdb
import numpy as np
import pandas
import polars
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from gramsim.adapters.spark.session import start_session
from gramsim.grammar_engine.compression.compress import compress
from gramsim.grammar_engine.store import encoding
from gramsim.grammar_engine.store.write import write_store
from gramsim.grammar_engine.values.kinds import ARROW_TYPES
from tests.grammar_engine.store.samples import every_kind
from tests.support.graphs import random_graph

OLD_DUCKDB = os.environ.get("GRAMSIM_TEST_DUCKDB_VERSION", "1.1.3")
IN_OLD_DUCKDB = """
import json, sys, duckdb
assert duckdb.__version__ == sys.argv[1], duckdb.__version__
print(json.dumps([repr(duckdb.read_parquet(file).fetchall()) for file in sys.argv[2:]]))
"""


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """The files of two stores, and one file for each style that holds all their columns and some hard numbers."""
    folder = tmp_path_factory.mktemp("readers")
    write_store(compress(every_kind()), folder / "kinds")
    write_store(compress(random_graph(3, max_copies=900, max_extra_edges=900)), folder / "random")
    rng, rows = np.random.default_rng(0), np.arange(600)
    columns = {
        "ints": pa.array(rng.integers(-(2**31), 2**31, len(rows), np.int32)),
        "longs": pa.array(rng.integers(-(2**63), 2**63, len(rows)), mask=rows % 7 == 0),
        "wide_steps": pa.array(rng.integers(2**45, size=len(rows))),
        "floats": pa.array(rng.random(len(rows))),
        "texts": pa.array([f"urn:é{row}" for row in rows], pa.large_string(), mask=rows % 5 == 0),
    }
    for file in folder.glob("kinds/node_*.parquet"):
        values, kind = pq.read_table(file)["value"], file.name.split("-")[0].removeprefix("node_")
        columns[kind] = values.take(rows % len(values)).cast(ARROW_TYPES[kind.replace("_list", "[]")])
    table = pa.table(columns)
    for style in encoding._STYLES:
        data = encoding.encode(table.schema, [table], dict.fromkeys(columns, style), 1)
        (folder / f"{style}.parquet").write_bytes(data)
    return [str(file) for file in sorted(folder.rglob("*.parquet"))]


def rows_of(table):
    """As text, in which NaN equals itself."""
    return repr([tuple(row.values()) for row in table.to_pylist()])


def misread(files, found):
    return [Path(file).name for file, rows in zip(files, found, strict=True) if rows != rows_of(pq.read_table(file))]


def skip_outside_ci(reason):
    (pytest.fail if "CI" in os.environ else pytest.skip)(reason)


READERS = {
    "duckdb": lambda file: repr(duckdb.read_parquet(file).fetchall()),
    "polars": lambda file: repr(polars.read_parquet(file).rows()),
    "pandas": lambda file: rows_of(pa.table(pandas.read_parquet(file, dtype_backend="pyarrow"))),
}


@pytest.mark.parametrize("reader", READERS)
def test_data_frame_libraries(reader, files):
    assert not misread(files, map(READERS[reader], files))


def test_duckdb_1(files):
    """It cannot share a process with DuckDB 2, so it has a folder of its own in the user's cache."""
    folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "duckdb-releases"
    folder /= f"{OLD_DUCKDB}-{sys.implementation.cache_tag}"
    if not (folder / "duckdb").exists():
        install = ["pip", "install", "--quiet", "--only-binary", ":all:", "--target", folder, f"duckdb=={OLD_DUCKDB}"]
        if subprocess.run([sys.executable, "-m", *install]).returncode:
            skip_outside_ci(f"pip could not install DuckDB {OLD_DUCKDB}")
    done = subprocess.run(
        [sys.executable, "-c", IN_OLD_DUCKDB, OLD_DUCKDB, *files], cwd=folder, capture_output=True, text=True
    )
    assert not done.returncode, done.stderr
    assert not misread(files, json.loads(done.stdout))


def test_spark_with_its_default_reader(files, monkeypatch):
    if not (find_spec("pyspark") and shutil.which("java")):
        skip_outside_ci("Spark needs Java and the extra gramsim[spark]")
    # Each file is a slow job, and those of the styles hold every kind of column.
    files = [file for file in files if Path(file).stem in encoding._STYLES or "/random/runs-" in file]
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    settings = {"spark.driver.extraJavaOptions": "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC"}
    with start_session("local[1]", settings | {"spark.sql.codegen.wholeStage": "false"}) as spark:
        assert not misread(files, [rows_of(spark.read.parquet(file).toArrow()) for file in files])
