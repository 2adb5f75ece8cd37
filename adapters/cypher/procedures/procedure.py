"""What a procedure is, and how one is made from a function that gives rows of plain values."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ....grammar_engine.base.arrays import Longs
from ..catalog import Catalog
from ..values.assemble import column_of
from ..values.columns import Column, Constant
from ..values.frame import Execution
from ..values.scalars import mismatch

Output = tuple[Longs, dict[str, Column]]
"""The ascending input row of each output row, and the output columns."""


class Argument(NamedTuple):
    name: str
    type: str  # as Cypher spells it
    required: bool = True


CONFIG = Argument("config", "MAP", required=False)


class Procedure(NamedTuple):
    """`call` takes a batch of input rows, without the optional arguments that were left out at the end.

    It raises ValueError for an argument that it cannot use.
    """

    name: str
    description: str
    arguments: tuple[Argument, ...]
    types: dict[str, str]  # of each output column, in Neo4j's order and spelling
    shown: tuple[str, ...]  # the columns that are given without YIELD
    call: Callable[[Catalog, Sequence[Column], int, Execution], Output]

    @property
    def outputs(self) -> dict[str, str]:
        """Each column's kind: node, relationship, path or any."""
        entities = ("NODE", "RELATIONSHIP", "PATH")
        return {name: spelled.lower() if spelled in entities else "any" for name, spelled in self.types.items()}


def procedure(
    name: str,
    description: str,
    outputs: str,
    call: Callable[[Catalog, Sequence[Column], int, Execution], Output],
    *arguments: Argument,
) -> Procedure:
    """`outputs` is written as `name:TYPE`, with a star before each column that only YIELD gives."""
    columns = [column.split(":") for column in outputs.split()]
    types = {column.removeprefix("*"): spelled for column, spelled in columns}
    shown = tuple(column for column, _ in columns if not column.startswith("*"))
    return Procedure(name, description, arguments, types, shown, call)


def listing(
    name: str, description: str, outputs: str, rows: Callable[[Catalog, Execution], Iterable[Any]], *arguments: Argument
) -> Procedure:
    """A procedure that gives the same rows for each input row. A row is a tuple, or a dict that may omit nulls.

    Its only argument can be a map that says how to sample the graph, which the exact answer has no use for.
    """

    def call(catalog: Catalog, given: Sequence[Column], count: int, run: Execution) -> Output:
        for column in given:
            for config in [column.value] if isinstance(column, Constant) else column.to_python():
                if config is not None and type(config) is not dict:
                    raise mismatch("a map", config)
        found = [row if type(row) is dict else dict(zip(made.types, row, strict=True)) for row in rows(catalog, run)]
        places = np.tile(np.arange(len(found)), count)
        columns = {key: column_of([row.get(key) for row in found]).take(places) for key in made.types}
        return np.arange(count).repeat(len(found)), columns

    made = procedure(name, description, outputs, call, *arguments)
    return made
