"""What stands around a command's work: its status lines, its snapshot and its login."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING, Any, TypeVar

from ...grammar_engine.base.errors import GramsimError
from .. import stores
from ..base.imports import keep_pandas_out
from .failures import causes

if TYPE_CHECKING:
    from ..snapshot import Snapshot

Result = TypeVar("Result")


@contextmanager
def working(master: str | None = None, warnings: str = "show") -> Iterator[Any]:
    """A context in which warnings and progress reach standard error. It gives a SparkSession if `master` names one."""
    from .status import showing_status

    if master is None:
        keep_pandas_out()
    with showing_status(warnings == "error"):
        if master is None:
            yield None
            return
        from ..spark.session import start_session

        with start_session(master) as spark:
            yield spark


@contextmanager
def opened(store: str, master: str | None = None, warnings: str = "show") -> Iterator[Snapshot]:
    """`working`, with a store open."""
    with working(master, warnings) as spark, closing(stores.open(store, spark=spark)) as snapshot:
        yield snapshot


def with_login(work: Callable[[str | None], Result]) -> Result:
    """The result of `work(password)`. The user is asked for one only if Neo4j refuses to go on without it."""
    try:
        return work(None)
    except GramsimError as error:
        refused = any(type(cause).__name__ == "AuthError" for cause in causes(error))
        if not refused or os.environ.get("NEO4J_PASSWORD") or not _can_ask():
            raise
    from getpass import getpass

    try:
        password = getpass("Neo4j password: ")
    except EOFError:
        raise KeyboardInterrupt from None
    return work(password)


def _can_ask() -> bool:
    return any(stream is not None and stream.isatty() for stream in (sys.stdin, sys.stderr))
