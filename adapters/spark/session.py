"""Starts a SparkSession for the command line."""

from __future__ import annotations

import os
import shutil
import sys
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from ...grammar_engine.base.errors import GramsimError, UsageError

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

_LOOPBACK = "127.0.0.1"


@contextmanager
def start_session(master: str, settings: Mapping[str, str] | None = None) -> Iterator[SparkSession]:
    """A session on `master`, stopped on leaving. A local master listens on loopback only."""
    if not find_spec("pyspark") or not find_spec("pandas"):
        raise UsageError("Spark needs an extra: pip install 'gramsim[spark]'")
    if not shutil.which("java") and "JAVA_HOME" not in os.environ:
        raise UsageError("Spark needs Java 17 or later, and there is no java on the PATH and no JAVA_HOME")
    from py4j.protocol import Py4JError  # type: ignore[import-untyped]
    from pyspark.errors import PySparkException
    from pyspark.sql import SparkSession

    warnings.filterwarnings("ignore", "PySpark does not yet fully support pandas")  # only Arrow batches are used
    quiet = {"spark.ui.enabled": "false", "spark.ui.showConsoleProgress": "false", "spark.log.level": "OFF"}
    local = _prepare_local() if master.startswith("local") else {}
    builder = SparkSession.builder.master(master).appName("gramsim").config(map={**quiet, **local, **(settings or {})})
    try:
        session = builder.getOrCreate()
    except (Py4JError, PySparkException) as error:
        raise GramsimError(f"cannot start Spark on {master}: {first_cause(error)}") from error
    try:
        yield session
    finally:
        session.stop()


def require_classic(spark: SparkSession) -> SparkSession:
    """`spark`, if it is a session that can keep shards on its executors, which Spark Connect cannot."""
    if not type(spark).__module__.startswith("pyspark.sql.") or ".connect." in type(spark).__module__:
        raise UsageError(f"spark is a pyspark SparkSession without Spark Connect, not a {type(spark).__name__}")
    return spark


def first_cause(error: Exception) -> str:
    """The line of a Spark error that says the most, without its stack traces."""
    lines = [line.strip() for line in str(error).splitlines() if line[:1].strip()]
    causes = [line for line in lines if "Error: " in line or "Exception: " in line]
    return (causes[-1:] or lines[:1] or [type(error).__name__])[0].lstrip(": ")[:500]


def _prepare_local() -> dict[str, str]:
    """The settings for this machine. Executors from a pip install also need variables that nothing else sets."""
    import pyspark

    os.environ.setdefault("SPARK_LOCAL_IP", _LOOPBACK)
    os.environ.setdefault("SPARK_LOCAL_HOSTNAME", _LOOPBACK)
    os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
    for jar in Path(pyspark.__file__).with_name("jars").glob("spark-core_*.jar"):
        os.environ.setdefault("SPARK_SCALA_VERSION", jar.name.removeprefix("spark-core_").partition("-")[0])
    return {"spark.driver.bindAddress": _LOOPBACK, "spark.driver.host": _LOOPBACK}
