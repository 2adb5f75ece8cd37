"""Which node properties a value is computed from, through any number of WITH, UNWIND, aggregates and subqueries.

The answer may name too many, never too few. Conditions that only choose rows do not count, except in a subquery.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import is_dataclass
from typing import NamedTuple

from ..binder.logical import Filter, Group, Match, Operation, OptionalMatch, OrderLimit, Project, Resolved, Unwind
from ..binder.scope import Names
from ..syntax import tree as s

_ENTITIES = ("node", "relationship", "path")
# Besides those with a namespace, the functions that can take a node as a map.
_READ_MAPS = {
    "properties",
    "keys",
    "isempty",
    "point",
    "date",
    "time",
    "datetime",
    "localtime",
    "localdatetime",
    "duration",
}
_GIVE_NO_NODE = {"count", "size", "length", "id", "elementid", "labels", "type", "sum", "avg", "keys", "properties"}


class Read(NamedTuple):
    """A property is read from some node, after the first `place` operations."""

    key: str | None  # None for any
    variable: str | None  # the node's, if it has one outside subqueries and loops
    place: int


class PropertyReads:
    """The flow of values through the operations of one branch."""

    def __init__(self, operations: Sequence[Operation], names: Names) -> None:
        self._names, self._end = names, len(operations)
        self.places: dict[str, int] = {}  # of the operation that defines each variable
        self._sources: dict[str, list[object]] = {}  # what each variable's value is computed from
        self._influences: dict[str, list[object]] = {}  # what else an aggregate depends on
        unwound: list[object] = []
        for place, operation in enumerate(operations):
            defined: dict[str, list[object]]
            match operation:
                case Match():
                    defined = {name: [] for name in operation.variables}
                case OptionalMatch(match, marker):
                    defined = {name: [] for name in (*match.variables, marker)}
                case Project(values):
                    defined = {name: [value] for name, value in values.items()}
                case Unwind(name, source):
                    defined = {name: [source]}
                    unwound.append(source)
                case Group(keys, calls):  # even a count depends on the lists that made its rows, and on their grouping
                    defined = {name: [call] for name, call in calls.items()}
                    self._influences |= {name: [*unwound, *map(s.Variable, keys)] for name in calls}
                case Filter() | OrderLimit():
                    defined = {}
                case _:  # whatever else it is, each variable that it names first may depend on all of it
                    defined = {
                        part: [operation] for part in _parts(operation) if isinstance(part, str) and part in names.kinds
                    }
                    unwound += [operation] if any(isinstance(part, Resolved) for part in _parts(operation)) else []
            for name in defined.keys() - self.places.keys():
                self.places[name], self._sources[name] = place, defined[name]
        self._learn_loops(operations)

    def of(self, values: Iterable[s.Expression]) -> set[Read]:
        """The reads behind expressions that are evaluated after all the operations."""
        pending: list[tuple[object, int]] = [(value, self._end) for value in values]
        found, seen = set(), set()
        while pending:
            source, place = pending.pop()
            self._learn_loops(source)
            parts = list(_parts(source))
            is_plain = isinstance(source, s.Expression)
            if not is_plain and not any(isinstance(part, Resolved) for part in parts):  # such as a procedure
                found |= {
                    Read(None, None, place)
                    for part in parts
                    if isinstance(part, s.Variable) and self._may_hold_node(part)
                }
            for part in parts:
                for key, subject in self._reads_in(part):
                    name = subject.name if isinstance(subject, s.Variable) else None
                    is_outer = name is not None and self.places.get(name, place) < place
                    found.add(Read(key, name if is_outer and self._names.kinds[name or ""] == "node" else None, place))
                if isinstance(part, s.Variable) and part.name in self.places and part.name not in seen:
                    seen.add(part.name)
                    if self._names.kinds[part.name] not in _ENTITIES:
                        earlier = [*self._sources[part.name], *self._influences.get(part.name, ())]
                        pending += [(source, self.places[part.name]) for source in earlier]
        return found

    def _reads_in(self, part: object) -> Iterator[tuple[str | None, s.Expression]]:
        """The key that `part` itself reads, and from what, where that may be a node."""
        reads: list[tuple[str | None, s.Expression]] = []
        match part:
            case s.Lookup(subject, key) | s.Index(subject, s.Literal(str(key))):
                reads = [(key, subject)]
            case s.Index(subject, index) if not isinstance(index, s.Literal) and self._kind(subject) != "list":
                reads = [(None, subject)]
            case s.MapProjection(subject, all_properties=True):
                reads = [(None, subject)]
            case s.Call(name, arguments) if name in _READ_MAPS or "." in name:
                reads = [(None, argument) for argument in arguments]
        return (read for read in reads if self._kind(read[1]) != "relationship" and self._may_hold_node(read[1]))

    def _may_hold_node(self, value: object, seen: frozenset[str] = frozenset()) -> bool:
        match value:
            case s.Variable(name):
                if self._kind(value) in _ENTITIES or name not in self._sources:
                    return True
                return name not in seen and any(
                    self._may_hold_node(source, seen | {name}) for source in self._sources[name]
                )
            case s.Lookup(subject) | s.Index(subject) if self._kind(subject) in _ENTITIES:
                return False
            case s.Call(name) if name in _GIVE_NO_NODE:
                return False
            case s.Subquery(kind):
                return kind == "collect"
            case s.Syntax():
                return any(self._may_hold_node(child, seen) for child in s.children(value))
        return True

    def _kind(self, value: s.Expression) -> str:
        return self._names.kinds.get(value.name, "any") if isinstance(value, s.Variable) else self._names.kind_of(value)

    def _learn_loops(self, source: object) -> None:
        for part in _parts(source):
            if isinstance(part, s.Comprehension | s.Quantifier | s.Reduce):
                self._sources.setdefault(part.variable, [part.source])


def may_vary(operations: Sequence[Operation]) -> bool:
    """Whether two plans for the operations may give different rows: through chance, a limit or a choice of paths."""
    return any(
        getattr(part, "name", None) in ("rand", "randomuuid")
        or any(getattr(part, field, None) is not None for field in ("skip", "limit", "selector"))
        for part in _parts(operations)
    )


def _parts(root: object) -> Iterator[object]:
    """`root` and everything in it, subqueries included, whatever the classes of its operations."""
    pending = [root]
    while pending:
        part = pending.pop()
        yield part
        if isinstance(part, dict):
            pending += part.items()
        elif isinstance(part, list | tuple | set | frozenset):
            pending += part
        elif is_dataclass(part) and not isinstance(part, type | s.Literal):
            pending += getattr(part, "__dict__", {}).values()
