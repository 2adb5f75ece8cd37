"""A checked query as a list of simple operations. Every variable has a name of its own, so none is ever shadowed."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ..functions.registry import Reads, function_named
from ..syntax.tree import (
    Call,
    Delete,
    Expression,
    Labels,
    Logical,
    Selector,
    SetLabel,
    SetProperty,
    SortKey,
    Syntax,
    Variable,
    variables_in,
)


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
    searches: tuple["PathSearch", ...] = ()  # their ends are among `nodes`

    @property
    def variables(self) -> frozenset[str]:
        own = frozenset([*self.nodes, *(relationship.name for relationship in self.relationships), *self.paths])
        return own.union(*(search.variables for search in self.searches))

    def __add__(self, other: "Match") -> "Match":
        nodes = {name: self.nodes.get(name, ()) + other.nodes.get(name, ()) for name in self.nodes | other.nodes}
        relationships, conditions = self.relationships + other.relationships, self.conditions + other.conditions
        return Match(
            nodes, relationships, conditions, self.paths | other.paths, self.at, self.searches + other.searches
        )


class Segment(NamedTuple):
    """A part of a searched path: `body`, from its `left` node to its `right`, between `least` and `most` times."""

    body: Match
    left: str
    right: str
    least: int
    most: int | None
    groups: dict[str, str] | None  # for each list variable, the body's variable; None if the body's own are visible

    @property
    def variables(self) -> frozenset[str]:
        return self.body.variables if self.groups is None else frozenset(self.groups)


@dataclass(frozen=True)
class PathSearch:
    """A path with a selector, or else a quantified path in parentheses, between two node variables."""

    start: str
    end: str
    segments: tuple[Segment, ...]
    selector: Selector | None
    edges: str  # a variable for the list of all its relationships
    length: str
    nodes: str  # a variable for the list of its nodes, which only one UNWIND may read
    scope: int
    at: int
    paths: tuple[str, ...] = ()
    conditions: tuple[Expression, ...] = ()  # on the whole path, which apply before the selector

    @property
    def variables(self) -> frozenset[str]:
        """What it binds, other than its ends."""
        own = frozenset([self.edges, self.length, self.nodes, *self.paths])
        return own.union(*(segment.variables for segment in self.segments)) - {self.start, self.end}

    @property
    def is_legacy(self) -> bool:
        return self.selector is not None and self.selector.legacy

    @property
    def needs(self) -> frozenset[str]:
        """The variables that its conditions read, and that must be bound before it runs."""
        whole = variables_of(self.conditions) - self.variables - {self.start, self.end}
        return whole.union(*(variables_of(part.body.conditions) - part.body.variables for part in self.segments))


class FindPaths(NamedTuple):
    """One search of a MATCH as an operation. `ends` has those that are not bound yet, with their own conditions."""

    search: PathSearch
    ends: Match
    conditions: tuple[Expression, ...]  # on the ends and on earlier variables


class BuildPath(NamedTuple):
    """A named path whose parts were found by several operations."""

    name: str
    start: str
    steps: tuple[str, ...]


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


class KeepFirst(NamedTuple):
    """May drop a row if `count` others that agree with it on `keys` come before it by `order`. It need not."""

    keys: tuple[Expression, ...]
    order: SortKey
    count: int  # type: ignore[assignment]


class CheckCut(NamedTuple):
    """Fails if `cut` would part two rows that tie in its order. It drops no row itself."""

    cut: OrderLimit
    at: int


class Union(NamedTuple):
    """UNION ALL, as a step of a plan. The binder keeps the branches apart."""


class Connect(NamedTuple):
    """MERGE of a relationship."""

    source: Variable
    target: Variable
    type: str
    directed: bool
    properties: dict[str, Expression]


class CallSubquery(NamedTuple):
    """`CALL { }`. `outputs` has a new variable for each of its columns."""

    query: "Resolved"
    outputs: dict[str, str]
    optional: bool


class CallProcedure(NamedTuple):
    """`outputs` has the procedure's column for each new variable."""

    procedure: Any
    arguments: tuple[Expression, ...]
    outputs: dict[str, str]
    at: int
    conditions: tuple[Expression, ...] = ()
    optional: bool = False
    name: str = ""  # in lower case; a SHOW command is `show` and its subject


Reading = Match | OptionalMatch | FindPaths | BuildPath | CallSubquery | CallProcedure
Operation = Reading | Unwind | Project | Filter | Group | OrderLimit | KeepFirst | CheckCut
Update = SetLabel | SetProperty | Connect | Delete


@dataclass
class Branch:
    """The clauses between two UNIONs."""

    operations: list[Operation] = field(default_factory=list)
    columns: dict[str, str] = field(default_factory=dict)  # the variable behind each name in scope at the end
    updates: list[Update] = field(default_factory=list)
    is_ended: bool = False  # by RETURN or FINISH, or as a procedure call or a command that stands alone


@dataclass(frozen=True, eq=False)
class Resolved(Syntax):
    """A checked query. In a subquery it takes the place of the syntax, and shows a tree walk only its `imports`."""

    branches: list[Branch]
    distinct: bool
    imports: tuple[Variable, ...] = ()

    __eq__, __hash__ = object.__eq__, object.__hash__


def defined_by(operation: Operation) -> frozenset[str]:
    """The variables that an operation binds, or may find bound."""
    match operation:
        case Match():
            return operation.variables
        case OptionalMatch(match, marker):
            return match.variables | {marker}
        case FindPaths(search):
            return search.variables | {search.start, search.end}
        case CallSubquery(_, outputs):
            return frozenset(outputs.values())
        case CallProcedure(_, _, outputs):
            return frozenset(outputs)
        case Unwind(name) | BuildPath(name):
            return frozenset([name])
        case Project(values) | Group(_, values):
            return frozenset(values)
    return frozenset()


def conjuncts(condition: Expression) -> list[Expression]:
    """The conditions that `condition` joins with AND."""
    if isinstance(condition, Logical) and condition.operator == "AND":
        return [part for operand in condition.operands for part in conjuncts(operand)]
    return [condition]


def all_of(tests: Iterable[Labels]) -> Labels | None:
    """One label expression for several that must all hold."""
    distinct = tuple(dict.fromkeys(tests))
    return Labels("&", distinct) if len(distinct) > 1 else distinct[0] if distinct else None


def parts(root: object) -> Iterator[object]:
    """`root` and every operation, pattern and expression in it, in the order of the text. Subqueries are included."""
    pending = [root]
    while pending:
        part = pending.pop()
        if isinstance(part, Syntax | Match | PathSearch | Branch):
            yield part
            pending += reversed(vars(part).values())
        elif isinstance(part, tuple | list):
            yield part
            pending += (part.conditions, part.arguments) if isinstance(part, CallProcedure) else part[::-1]
        elif isinstance(part, dict):
            pending += reversed(part.values())


def declared(root: object) -> Reads:
    """What the functions in `root` declare that they read. A procedure with no columns is there to fail."""
    found = Reads.NOTHING
    for part in parts(root):
        if type(part) is Call and (function := function_named(part.name)):
            found |= function.reads
        elif type(part) is CallProcedure and not part.procedure.outputs:
            found |= Reads.FAILS
    return found


def is_random(root: object) -> bool:
    """Whether two equal rows may give an expression, or one in an operation, different values."""
    return Reads.CHANCE in declared(root)


def is_guard(root: object) -> bool:
    """Whether it holds a function that is there to fail, and so must be evaluated even if its value is not used."""
    return Reads.FAILS in declared(root)


def needs_rows(root: object) -> bool:
    """Whether a condition must be tested on the whole rows of its clause, and on nothing else."""
    return bool(declared(root) & (Reads.CHANCE | Reads.FAILS))


def variables_of(expressions: Iterable[Syntax]) -> frozenset[str]:
    """The variables that any of `expressions` reads."""
    return frozenset().union(*map(variables_in, expressions))
