"""A checked query as a list of simple operations. Every variable has a name of its own, so none is ever shadowed."""

from dataclasses import dataclass, field
from typing import NamedTuple

from ..syntax.tree import Call, Expression, Labels, Logical, SetLabel, SetProperty, SortKey, Syntax, Variable, walk


class RelationshipPattern(NamedTuple):
    """A relationship of a pattern, between the node variables on its left and on its right."""

    name: str
    left: str
    right: str
    types: Labels | None
    direction: str
    hops: tuple[int, int | None] | None
    scope: int | None  # the relationships of one MATCH share it


@dataclass(frozen=True)
class Match:
    """One MATCH, or several in a row. Its relationships are always new variables; its nodes may be bound already."""

    nodes: dict[str, tuple[Labels, ...]]
    relationships: tuple[RelationshipPattern, ...]
    conditions: tuple[Expression, ...]
    paths: dict[str, tuple[str, tuple[RelationshipPattern, ...]]]  # each named path's first node and the rest
    at: int = 0

    @property
    def variables(self) -> frozenset[str]:
        return frozenset([*self.nodes, *(relationship.name for relationship in self.relationships), *self.paths])

    def __add__(self, other: "Match") -> "Match":
        nodes = {name: self.nodes.get(name, ()) + other.nodes.get(name, ()) for name in self.nodes | other.nodes}
        relationships, conditions = self.relationships + other.relationships, self.conditions + other.conditions
        return Match(nodes, relationships, conditions, self.paths | other.paths, self.at)


class OptionalMatch(NamedTuple):
    """OPTIONAL MATCH. The variable `marker` is null exactly where nothing matched."""

    match: Match
    marker: str


class Unwind(NamedTuple):
    """UNWIND."""

    name: str
    source: Expression


class Project(NamedTuple):
    values: dict[str, Expression]


class Filter(NamedTuple):
    conditions: tuple[Expression, ...]


class Group(NamedTuple):
    """One row for each combination of `keys`. With no aggregates it is DISTINCT."""

    keys: tuple[str, ...]
    aggregates: dict[str, Call]


class OrderLimit(NamedTuple):
    """ORDER BY, SKIP and LIMIT."""

    order: tuple[SortKey, ...]
    skip: Expression | None
    limit: Expression | None


class Connect(NamedTuple):
    """MERGE of a relationship."""

    source: Variable
    target: Variable
    type: str
    directed: bool
    properties: dict[str, Expression]


Operation = Match | OptionalMatch | Unwind | Project | Filter | Group | OrderLimit
Update = SetLabel | SetProperty | Connect


@dataclass
class Branch:
    """The clauses between two UNIONs."""

    operations: list[Operation] = field(default_factory=list)
    columns: dict[str, str] = field(default_factory=dict)  # the variable behind each name in scope at the end
    updates: list[Update] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Resolved(Syntax):
    """A checked query. In a subquery it takes the place of the syntax, and shows a tree walk only its `imports`."""

    branches: list[Branch]
    distinct: bool
    imports: tuple[Variable, ...] = ()

    __eq__, __hash__ = object.__eq__, object.__hash__


def conjuncts(condition: Expression) -> list[Expression]:
    """The conditions that `condition` joins with AND."""
    if isinstance(condition, Logical) and condition.operator == "AND":
        return [part for operand in condition.operands for part in conjuncts(operand)]
    return [condition]


def is_random(expression: Expression) -> bool:
    """Whether two equal rows may give it different values."""
    return any(isinstance(node, Call) and node.name in ("rand", "randomuuid") for node in walk(expression))
