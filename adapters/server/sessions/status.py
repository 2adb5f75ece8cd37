"""`CALL gramsim.status()`. Importing this module adds the procedure to those that Cypher knows."""

from collections.abc import Callable
from typing import Any

from ....grammar_engine.base.context import QueryContext
from ...cypher.catalog import Catalog
from ...cypher.procedures.procedure import listing
from ...cypher.procedures.registry import PROCEDURES
from ...cypher.values.frame import Run

NAME = "gramsim.status"
_COLUMNS = (
    "database:STRING nodes:INTEGER relationships:INTEGER ageSeconds:FLOAT lagSeconds:FLOAT current:BOOLEAN "
    "refreshes:INTEGER problem:STRING connections:INTEGER memoryBytes:INTEGER queries:LIST<MAP>"
)


class ServedContext(QueryContext):
    """The context of a query that a server runs."""

    status: Callable[[], dict[str, Any]]


def _rows(catalog: Catalog, run: Run) -> list[dict[str, Any]]:
    return [run.context.status()] if isinstance(run.context, ServedContext) else []


PROCEDURES[NAME] = listing(NAME, "The snapshot's age, and who has answered which queries.", _COLUMNS, _rows)
