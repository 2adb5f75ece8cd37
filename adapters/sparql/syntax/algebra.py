"""A query after parsing: SPARQL's algebra, with variables as strings and constants as terms.

A variable that the user did not name starts with a space.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import wraps
from itertools import chain
from typing import Literal, NamedTuple, TypeAlias

from ..terms.terms import Term

Slot: TypeAlias = str | Term
Names: TypeAlias = frozenset[str]
Hops: TypeAlias = tuple[int, int | None]


@dataclass(frozen=True)
class Call:
    """An operator, a built-in function in lower case, or a cast by its datatype's IRI."""

    name: str
    arguments: tuple["Expression", ...]


@dataclass(frozen=True, eq=False)
class Exists:
    pattern: "Op"


Expression: TypeAlias = str | Term | Call | Exists


@dataclass(frozen=True)
class Link:
    """A path that one pattern edge can follow. Each direction lists its predicates, or those it leaves out."""

    forward: Names | None
    backward: Names | None = None
    negated: bool = False
    hops: Hops | None = None


class Triple(NamedTuple):
    subject: Slot
    predicate: Slot | Link
    object: Slot


@dataclass(frozen=True)
class Bgp:
    triples: tuple[Triple, ...] = ()
    graph: str | None = None  # a variable for the one named graph that holds all the triples


@dataclass(frozen=True)
class Reach:
    """A repeated path that is no Link. `step` binds START and END to the ends of one repetition."""

    subject: Slot
    step: "Op"
    object: Slot
    hops: Hops


START, END = " start", " end"
CLASSES = "classes"


def any_class(iris: Iterable[str]) -> Term:
    """An object of rdf:type that stands for several classes. Only the planner makes one."""
    return Term(" ".join(iris), CLASSES)


@dataclass(frozen=True)
class Values:
    names: tuple[str, ...]
    rows: tuple[tuple[Term | None, ...], ...]


@dataclass(frozen=True)
class Join:
    parts: tuple["Op", ...]


@dataclass(frozen=True)
class Union:
    parts: tuple["Op", ...]


@dataclass(frozen=True)
class LeftJoin:
    inner: "Op"
    right: "Op"
    conditions: tuple[Expression, ...]


@dataclass(frozen=True)
class Minus:
    inner: "Op"
    right: "Op"


@dataclass(frozen=True)
class Filter:
    inner: "Op"
    conditions: tuple[Expression, ...]


@dataclass(frozen=True)
class Extend:
    inner: "Op"
    name: str
    expression: Expression


@dataclass(frozen=True)
class InGraph:
    inner: "Op"
    graph: Slot


class Aggregate(NamedTuple):
    """`function` is an aggregate's name in lower case, or `rows` for COUNT(*)."""

    name: str
    function: str
    arguments: tuple[str, ...]
    distinct: bool
    separator: str = " "


@dataclass(frozen=True)
class Group:
    inner: "Op"
    keys: tuple[str, ...]
    aggregates: tuple[Aggregate, ...]


@dataclass(frozen=True)
class Order:
    inner: "Op"
    keys: tuple[tuple[str, bool], ...]  # a variable, and whether it descends
    top: int | None = None  # only so many of the first rows are read


@dataclass(frozen=True)
class Project:
    inner: "Op"
    names: tuple[str, ...]


@dataclass(frozen=True)
class Distinct:
    inner: "Op"


@dataclass(frozen=True)
class Slice:
    inner: "Op"
    offset: int
    limit: int | None


Op: TypeAlias = (
    Bgp | Reach | Values | Join | Union | LeftJoin | Minus | Filter | Extend | InGraph
    | Group | Order | Project | Distinct | Slice
)  # fmt: skip


class Quad(NamedTuple):
    """A line of a template. A blank term in it stands for a new blank node in each solution."""

    subject: Slot
    predicate: Slot
    object: Slot
    graph: Slot | None = None


@dataclass(frozen=True)
class Query:
    form: Literal["select", "ask", "construct", "describe", "update"]
    op: Op
    where: Op  # the WHERE part alone, which `match` answers
    written: tuple[str, ...]  # all named variables, in the order in which they first appear
    outputs: tuple[Slot, ...] = ()  # what is selected or described
    template: tuple[Quad, ...] = ()
    default_graphs: tuple[Term, ...] | None = None  # None for the store's own
    named_graphs: tuple[Term, ...] | None = None
    deleted: tuple[Quad, ...] = ()  # what an update deletes; it inserts its `template`


class Data(NamedTuple):
    """INSERT DATA or DELETE DATA. The quads hold no variables."""

    quads: tuple[Quad, ...]
    deletes: bool


class GraphOperation(NamedTuple):
    """An operation on whole graphs. A graph is an IRI, or one of the words DEFAULT, NAMED and ALL."""

    verb: Literal["CLEAR", "DROP", "CREATE", "ADD", "MOVE", "COPY"]
    graph: Term | str
    destination: Term | str | None
    silent: bool
    at: int


Operation: TypeAlias = Query | Data | GraphOperation


def names_in(slots: Iterable[object]) -> Names:
    """The variables among `slots`."""
    return frozenset([slot for slot in slots if isinstance(slot, str)])


def _remembered(function: Callable[[Op], Names]) -> Callable[[Op], Names]:
    """Keeps the result in the operator, which never changes. The planner asks again at each level above it."""
    key = function.__name__

    @wraps(function)
    def remembering(op: Op) -> Names:
        found: Names | None = op.__dict__.get(key)
        if found is None:
            found = op.__dict__[key] = function(op)
        return found

    return remembering


@_remembered
def in_scope(op: Op) -> Names:
    """The variables that a solution of `op` may bind."""
    match op:
        case Bgp():
            return names_in(chain([op.graph], *op.triples))
        case Reach():
            return names_in([op.subject, op.object])
        case Values() | Project():
            return frozenset(op.names)
        case Join() | Union():
            return frozenset().union(*map(in_scope, op.parts))
        case LeftJoin():
            return in_scope(op.inner) | in_scope(op.right)
        case Extend():
            return in_scope(op.inner) | {op.name}
        case InGraph():
            return in_scope(op.inner) | names_in([op.graph])
        case Group():
            return frozenset([*op.keys, *(aggregate.name for aggregate in op.aggregates)])
    return in_scope(op.inner)


@_remembered
def certain(op: Op) -> Names:
    """The variables that every solution of `op` binds."""
    match op:
        case Bgp() | Reach():
            return in_scope(op)
        case Values():
            return frozenset(name for i, name in enumerate(op.names) if all(row[i] for row in op.rows))
        case Join():
            return frozenset().union(*map(certain, op.parts))
        case Union():
            return frozenset.intersection(*map(certain, op.parts))
        case Extend(expression=Term()):
            return certain(op.inner) | {op.name}
        case InGraph():
            return certain(op.inner) | names_in([op.graph])
        case Group():
            return certain(op.inner) & frozenset(op.keys)
        case Project():
            return certain(op.inner) & frozenset(op.names)
    return certain(op.inner)


def expressions_of(op: Op) -> tuple[Expression, ...]:
    """The expressions that `op` itself evaluates."""
    if isinstance(op, Filter | LeftJoin):
        return op.conditions
    return (op.expression,) if isinstance(op, Extend) else ()


def walk(op: Op) -> Iterator[Op]:
    """`op` and all operators below it, without those inside EXISTS or a repeated path."""
    yield op
    if isinstance(op, Join | Union):
        for part in op.parts:
            yield from walk(part)
    elif not isinstance(op, Bgp | Reach | Values):
        yield from walk(op.inner)
        if isinstance(op, LeftJoin | Minus):
            yield from walk(op.right)


def subexpressions(expression: Expression) -> list[Expression]:
    """`expression` and all expressions in it, without those inside EXISTS."""
    found = [expression]
    for part in found:
        if isinstance(part, Call):
            found += part.arguments
    return found


def mentioned(*expressions: Expression) -> Names:
    """Every variable that the expressions read, also inside EXISTS."""
    names: set[str] = set()
    for expression in expressions:
        for part in subexpressions(expression):
            if isinstance(part, str):
                names.add(part)
            elif isinstance(part, Exists):
                names |= _all_names(part.pattern)
    return frozenset(names)


@_remembered
def _all_names(op: Op) -> Names:
    return frozenset().union(*(in_scope(part) | mentioned(*expressions_of(part)) for part in walk(op)))


def is_volatile(expression: Expression) -> bool:
    """Whether `expression` gives another value each time, and so must be evaluated for each solution."""
    return any(
        isinstance(part, Call) and not part.arguments and part.name in ("rand", "uuid", "struuid", "bnode")
        for part in subexpressions(expression)
    )


def join(parts: Iterable[Op]) -> Op:
    """The join of `parts`, flat, with all their triple patterns in one Bgp."""
    flat: list[Op] = []
    for part in parts:
        for piece in part.parts if isinstance(part, Join) else [part]:
            for i, other in enumerate(flat):
                if isinstance(piece, Bgp) and isinstance(other, Bgp) and piece.graph == other.graph:
                    flat[i] = Bgp(other.triples + piece.triples, other.graph)
                    break
            else:
                flat += [] if isinstance(piece, Bgp) and not piece.triples and not piece.graph else [piece]
    return Join(tuple(flat)) if len(flat) > 1 else flat[0] if flat else Bgp()
