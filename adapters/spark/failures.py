"""Brings gramsim's own errors from a task back to the driver, since Spark passes on only their text."""

import json
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from ...grammar_engine.base import errors
from .session import first_cause

_CARRIED = re.compile(r"RuntimeError: gramsim task error (\[.*\])")


@contextmanager
def in_task() -> Iterator[list[str]]:
    """The context of all work on an executor. Once it is left, the list that it gave holds our warnings."""
    notes: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", errors.GramsimWarning)
        try:
            yield notes
        except errors.GramsimError as error:
            raise RuntimeError(f"gramsim task error {json.dumps([type(error).__name__, *error.args])}") from None
    notes += [str(warning.message) for warning in caught if warning.category is errors.GramsimWarning]


@contextmanager
def on_driver() -> Iterator[None]:
    """The context of every Spark job: it raises what the task raised, or one line on why Spark gave up."""
    from py4j.protocol import Py4JError  # type: ignore[import-untyped]
    from pyspark.errors import PySparkException

    try:
        yield
    except (Py4JError, PySparkException) as error:
        if carried := _CARRIED.search(str(error)):
            name, *arguments = json.loads(carried[1])
            raise getattr(errors, name)(*arguments) from None
        cause = first_cause(error)
        hint = "; give the executors more memory, or build more shards" if "memory" in cause.lower() else ""
        raise errors.GramsimError(f"a Spark job failed: {cause}{hint}") from error
