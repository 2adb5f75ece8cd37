"""The syntax tree of a Cypher statement.

Nodes are immutable and compare by structure. `at`, the offset in the text where a node starts, is for errors only.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeVar, dataclass_transform

T = TypeVar("T")


@dataclass_transform(frozen_default=True, field_specifiers=(field,))
def _node(cls: type[T]) -> type[T]:
    return dataclass(frozen=True)(cls)


@_node
class Syntax:
    at: int = field(default=0, compare=False, kw_only=True, repr=False)


class Expression(Syntax):
    """Anything that has a value."""


@_node
class Literal(Expression):
    """A minus sign before a number is part of it."""

    value: bool | int | float | str | None

    def __eq__(self, other: object) -> bool:  # 1, 1.0 and true are three literals
        return isinstance(other, Literal) and repr(self.value) == repr(other.value)

    def __hash__(self) -> int:
        return hash(self.value)


@_node
class Parameter(Expression):
    name: str


@_node
class Variable(Expression):
    """Names that the planner makes up start with a space."""

    name: str


@_node
class ListOf(Expression):
    items: tuple[Expression, ...]


@_node
class MapOf(Expression):
    keys: tuple[str, ...]
    values: tuple[Expression, ...]


@_node
class MapProjection(Expression):
    """`n {.a, b: 1, c, .*}`. The entries `.a` and `c` arrive spelled out, as `a: n.a` and `c: c`."""

    subject: Expression
    keys: tuple[str, ...]
    values: tuple[Expression, ...]
    all_properties: bool


@_node
class Lookup(Expression):
    """`subject.key`"""

    subject: Expression
    key: str


@_node
class Index(Expression):
    subject: Expression
    index: Expression


@_node
class Slice(Expression):
    subject: Expression
    start: Expression | None
    end: Expression | None


@_node
class Unary(Expression):
    operator: str  # NOT, -, +, IS NULL or IS NOT NULL
    operand: Expression


@_node
class Binary(Expression):
    """The operator is one of + - * / % ^ || = <> < <= > >= =~ IN, STARTS WITH, ENDS WITH and CONTAINS.

    A chain such as `a < b < c` arrives as `a < b AND b < c`.
    """

    operator: str
    left: Expression
    right: Expression


@_node
class Logical(Expression):
    operator: str  # AND, OR or XOR
    operands: tuple[Expression, ...]  # two or more


@_node
class Call(Expression):
    """A function or an aggregate. `count(*)` is `count` with no arguments."""

    name: str  # in lower case, with its namespace: `tolower`, `duration.between`
    arguments: tuple[Expression, ...]
    distinct: bool = False


@_node
class Case(Expression):
    """With a subject, each of `whens` is a value to compare it with; without, a condition."""

    subject: Expression | None
    whens: tuple[Expression, ...]
    thens: tuple[Expression, ...]
    otherwise: Expression | None


@_node
class Comprehension(Expression):
    """`[variable IN source WHERE where | result]`"""

    variable: str
    source: Expression
    where: Expression | None
    result: Expression | None


@_node
class Quantifier(Expression):
    kind: str  # all, any, none or single
    variable: str
    source: Expression
    where: Expression


@_node
class Reduce(Expression):
    """`reduce(accumulator = initial, variable IN source | step)`"""

    accumulator: str
    initial: Expression
    variable: str
    source: Expression
    step: Expression


@_node
class Labels(Syntax):
    """A label or type expression. The operator is `name`, `%` (any), `!`, `&` or `|`.

    With `$all` or `$any`, the names are the `value` of an expression.
    """

    operator: str
    operands: tuple[Labels, ...] = ()
    name: str = ""
    value: Expression | None = None


@_node
class HasLabels(Expression):
    """`subject:A|B`, on a node or a relationship."""

    subject: Expression
    labels: Labels


@_node
class Subquery(Expression):
    """`EXISTS {}`, `COUNT {}` or `COLLECT {}`, by `kind` in lower case.

    A pattern predicate arrives as an `exists` that is `bare`, and a pattern comprehension as a `collect`.
    """

    kind: str
    query: Query
    bare: bool = False


@_node
class NodePattern(Syntax):
    variable: str | None
    labels: Labels | None
    properties: MapOf | None
    where: Expression | None


@_node
class RelationshipPattern(Syntax):
    variable: str | None
    types: Labels | None
    properties: MapOf | None
    where: Expression | None
    direction: str  # right, left or both
    hops: tuple[int, int | None] | None  # least and most
    quantified: bool = False  # written as `-[r]->{1,3}`, where `r` is one relationship inside the brackets


@_node
class Repetition(Syntax):
    """A quantified path in parentheses. It stands between two nodes, as a relationship does."""

    path: PathPattern
    hops: tuple[int, int | None]


class Selector(NamedTuple):
    """Keeps the `count` shortest paths between each pair of ends, or with `groups` all of the `count` least lengths.

    `shortestPath()` and `allShortestPaths()` are `legacy`: they heed the WHERE of their MATCH while they search.
    """

    count: int  # type: ignore[assignment]
    groups: bool
    legacy: bool = False


@_node
class PathPattern(Syntax):
    """Where a repetition is written with no node beside it, an anonymous one has been put in."""

    variable: str | None
    nodes: tuple[NodePattern, ...]
    relationships: tuple[RelationshipPattern | Repetition, ...]  # one fewer than nodes
    selector: Selector | None = None
    conditions: tuple[Expression, ...] = ()  # those inside parentheses, which apply before the selector
    inner_variable: str | None = None  # the path's name in those conditions


class Clause(Syntax):
    """One step of a query."""


@_node
class Match(Clause):
    paths: tuple[PathPattern, ...]
    where: Expression | None
    optional: bool = False


@_node
class Unwind(Clause):
    source: Expression
    variable: str


@_node
class Item(Syntax):
    expression: Expression
    name: str  # the alias, or else the expression as it was written
    aliased: bool = True


@_node
class SortKey(Syntax):
    expression: Expression
    descending: bool


@_node
class Projection(Clause):
    """WITH, or RETURN if it is `final`."""

    items: tuple[Item, ...]
    final: bool = False
    star: bool = False
    distinct: bool = False
    order: tuple[SortKey, ...] = ()
    skip: Expression | None = None
    limit: Expression | None = None
    where: Expression | None = None


@_node
class SetLabel(Clause):
    """One label of a SET or a REMOVE."""

    subject: Variable
    label: str
    remove: bool


@_node
class SetProperty(Clause):
    """One property of a SET. REMOVE arrives as setting null."""

    subject: Variable
    key: str
    value: Expression


@_node
class Merge(Clause):
    path: PathPattern


@_node
class Delete(Clause):
    """One node, relationship or path of a DELETE."""

    subject: Expression
    detach: bool


@_node
class Finish(Clause):
    """Ends a query that gives no rows."""


@_node
class CallSubquery(Clause):
    """`CALL (imports) { query }`. Without the parentheses, each branch imports by a first WITH."""

    query: Query
    imports: tuple[Variable, ...] | None
    imports_all: bool
    optional: bool


@_node
class CallProcedure(Clause):
    """`CALL name(arguments) YIELD items WHERE where`, or a SHOW command."""

    name: str
    arguments: tuple[Expression, ...] | None  # None takes them from the parameters
    items: tuple[Item, ...] | None  # None where there is no YIELD, and none for `YIELD *`
    where: Expression | None
    optional: bool = False
    is_show: bool = False
    only: tuple[str, bool | str] | None = None  # a column and its value, as in SHOW RANGE INDEXES


@_node
class Query(Syntax):
    """One list of clauses, or several joined by UNION."""

    branches: tuple[tuple[Clause, ...], ...]
    distinct: bool = False  # UNION rather than UNION ALL
    mode: str = "run"  # or explain, or profile
    language: int | None = None  # the version of Cypher that its prefix names
    options: tuple[str, ...] = ()  # as `key=value`, in lower case
    constructs: frozenset[str] = frozenset()  # for `releases.py`


AGGREGATES = frozenset(
    {"count", "sum", "avg", "min", "max", "collect", "stdev", "stdevp", "percentilecont", "percentiledisc"}
)


def children(node: Syntax) -> Iterator[Syntax]:
    """The nodes directly below `node`."""
    pending = list(vars(node).values())[::-1]
    while pending:
        value = pending.pop()
        if isinstance(value, Syntax):
            yield value
        elif isinstance(value, tuple):
            pending += value[::-1]


def walk(node: Syntax, *, subqueries: bool = True) -> Iterator[Syntax]:
    """`node` and every node below it, parents first."""
    pending = [node]
    while pending:
        node = pending.pop()
        yield node
        if subqueries or not isinstance(node, Subquery):
            pending += list(children(node))[::-1]


def map_children(node: T, change: Callable[[Any], Any]) -> T:
    """A copy of `node` with `change` applied to each node directly below it."""

    def visit(value: Any) -> Any:
        if type(value) is tuple:
            return tuple(map(visit, value))
        return change(value) if isinstance(value, Syntax) else value

    return replace(node, **{name: visit(value) for name, value in vars(node).items()})  # type: ignore[type-var]


def is_aggregate(node: Syntax) -> bool:
    """Whether `node` is itself a call of an aggregate function."""
    return isinstance(node, Call) and node.name in AGGREGATES


def variables_in(node: Syntax) -> frozenset[str]:
    """The variables that `node` may read from outside itself. For a subquery, that is every name that it mentions."""
    if isinstance(node, Variable):
        return frozenset([node.name])
    if isinstance(node, Comprehension | Quantifier | Reduce):
        outer = [node.source, node.initial] if isinstance(node, Reduce) else [node.source]
        local = {node.variable, node.accumulator} if isinstance(node, Reduce) else {node.variable}
        inner = [variables_in(child) - local for child in children(node)]
        return frozenset().union(*inner, *map(variables_in, outer))
    found = frozenset().union(*map(variables_in, children(node)))
    if isinstance(node, NodePattern | RelationshipPattern | PathPattern) and node.variable:
        return found | {node.variable}
    return found
