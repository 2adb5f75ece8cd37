"""The Cypher that makes changes, on nodes that have been found. Values are parameters, so repeating one is harmless."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...grammar_engine.base.arrays import AnyInts, Ints
from ...grammar_engine.base.errors import WriteError
from ...grammar_engine.graph.properties import Property
from ...loaders.neo4j.names import quote
from ..base.changes import LabelChange, PropertyChange, RelationshipMerge
from .parameters import parameter_list, value_expression

SEEK = "UNWIND range(0, size($ids) - 1) AS i MATCH (n) WHERE id(n) = $ids[i]"
SEEK_ENDS = f"{SEEK} WITH i, n MATCH (m) WHERE id(m) = $ends[i]"


@dataclass(eq=False)
class Statement:
    """Takes `$ids`, and `$ends` if it joins nodes, and returns how many of those rows it found."""

    seek: str
    clauses: list[str] = field(default_factory=list)
    columns: list[Property] = field(default_factory=list)

    @property
    def text(self) -> str:
        rows = "*" if self.seek == SEEK else "DISTINCT i"  # MERGE gives a row for each relationship that it finds
        return " ".join([self.seek, *self.clauses, f"RETURN count({rows})"])

    def value(self, values: Property) -> str:
        """The expression for row i's value, which becomes one more parameter."""
        self.columns.append(values)
        return value_expression(values, f"$v{len(self.columns) - 1}[i]")

    def parameters(self, owners: AnyInts) -> dict[str, Any]:
        return {f"v{number}": parameter_list(values, owners) for number, values in enumerate(self.columns)}


def node_statements(changes: Sequence[LabelChange | PropertyChange]) -> list[tuple[Ints, Statement]]:
    """Statements in order, each with its nodes, ascending. Neighbouring changes to the same nodes share one."""
    found: list[tuple[Ints, Statement]] = []
    for change in changes:
        nodes = np.sort(change.nodes)
        if not found or not np.array_equal(found[-1][0], nodes):
            found.append((nodes, Statement(SEEK)))
        statement = found[-1][1]
        if isinstance(change, LabelChange):
            statement.clauses.append(f"{'REMOVE' if change.remove else 'SET'} n:{quote(change.label)}")
        elif change.remove:
            statement.clauses.append(f"REMOVE n.{quote(change.key)}")
        else:
            statement.clauses.append(f"SET n.{quote(change.key)} = {statement.value(change.values)}")
    return found


def merge_statement(merge: RelationshipMerge) -> Statement:
    for key, values in merge.properties.items():
        if len(values) < len(merge.sources):
            raise WriteError(f"MERGE cannot give a {merge.type} relationship a null {key}; nothing was written")
    statement = Statement(SEEK_ENDS)
    fields = ", ".join(f"{quote(key)}: {statement.value(values)}" for key, values in merge.properties.items())
    relationship = f":{quote(merge.type)}" + (f" {{{fields}}}" if fields else "")
    statement.clauses.append(f"MERGE (n)-[{relationship}]-{'>' if merge.directed else ''}(m)")
    return statement
