"""What a checked statement may read: the one analysis behind the server's routing and the checks of a write.

Every answer may name too much, and never too little.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from ..functions.registry import Reads as Declared
from ..functions.registry import function_named
from ..syntax import tree as s
from . import logical as op
from .logical import Resolved, declared, defined_by, parts
from .scope import Names

_ENTITIES = ("node", "relationship", "path")
_HOLDERS = (*_ENTITIES, "list", "map", None)  # the types of result that may be or hold an entity
_PASSING_AGGREGATES = ("collect", "min", "max")
_GIVING_NAMES = ("keys", "labels", "properties")  # lists and maps that hold no entity


@dataclass(frozen=True)
class Reads:
    """For `labels` and `types`, None stands for anything. Names of functions and procedures are in lower case."""

    labels: tuple[s.Labels | None, ...]  # of each node that it may bind
    types: tuple[s.Labels | None, ...]
    keys: frozenset[str] | None  # None if it may read any property
    procedures: frozenset[str]  # a SHOW command is `show` and its subject
    functions: frozenset[str]
    reads_clock: bool
    reads_zone: bool  # the default time zone
    reads_chance: bool
    clock_parameters: frozenset[str]  # with a map in one of these, it may read the clock

    @property
    def apoc(self) -> frozenset[str]:
        return frozenset(name for name in self.functions | self.procedures if name.startswith("apoc."))

    def given(self, params: Mapping[str, Any]) -> "Reads":
        """What it may read with these parameters."""
        is_now = self.clock_parameters and any(isinstance(params.get(name), Mapping) for name in self.clock_parameters)
        return replace(self, reads_clock=True) if is_now else self

    def within(
        self, labels: Collection[str] | None, types: Collection[str] | None, keys: Collection[str] | None
    ) -> bool:
        """Whether a snapshot of only these labels, types and property keys holds all that it may read. None is all."""
        return (
            (labels is None or all(_implies(tested, labels) for tested in self.labels))
            and (types is None or all(_implies(tested, types) for tested in self.types))
            and (keys is None or (self.keys is not None and self.keys <= set(keys)))
        )


class Read(NamedTuple):
    """A property is read from some node, after the first `place` operations."""

    key: str | None  # None for any
    variable: str | None  # the node's, if it has one outside subqueries and loops
    place: int


class Analysis:
    """Follows values through the variables of a statement, each of which is defined once."""

    def __init__(self, query: Resolved, names: Names) -> None:
        self._query, self._names, self._parts = query, names, list(parts(query))
        self._operations = query.branches[0].operations
        self.places = {  # of the first branch's operation that defines each variable
            name: place for place, one in [*enumerate(self._operations)][::-1] for name in defined_by(one)
        }
        self._sources = {name: values for part in self._parts for name, values in _definitions(part)}
        self._holders = {name for name, kind in names.kinds.items() if kind != "value" and name not in self._sources}
        self._holders |= {name for name, kind in names.kinds.items() if kind in _ENTITIES}
        while more := {n for n, v in self._sources.items() if n not in self._holders and any(map(self._may_hold, v))}:
            self._holders |= more

    def reads(self) -> Reads:
        """All that the statement may read."""
        calls = [part for part in self._parts if isinstance(part, s.Call)]
        procedures = [part for part in self._parts if isinstance(part, op.CallProcedure)]
        steps = [step for part in self._parts if isinstance(part, op.Match) for step in part.relationships]
        flags = declared(calls)
        anything = [None] * (Declared.GRAPH in flags or any(called.procedure.outputs for called in procedures))
        keys = {key for part in self._parts for key, _ in self._keys_in(part)}
        returned = (s.Variable(name) for branch in self._query.branches for name in branch.columns.values())
        moments = [moment for call in calls for moment in _moments_in(call)]
        parameters = [moment for moment in moments if isinstance(moment, s.Parameter)]
        return Reads(
            (*self._labels(), *(anything or [None] * any(step.hops for step in steps))),
            (*(step.types for step in steps), *anything),
            None if anything or None in keys or any(map(self._may_hold, returned)) else frozenset(map(str, keys)),
            frozenset(called.name for called in procedures),
            frozenset(call.name for call in calls),
            bool(flags & Declared.CLOCK) or any(self._may_be_now(one) for one in moments if one not in parameters),
            bool(flags & Declared.ZONE),
            bool(flags & Declared.CHANCE),
            frozenset(parameter.name for parameter in parameters),
        )

    def behind(self, values: Iterable[s.Expression]) -> set[Read]:
        """The node properties that expressions are computed from, if they are evaluated after all the operations.

        Conditions that only choose rows do not count, except in a subquery.
        """
        pending: list[tuple[object, int]] = [(value, len(self._operations)) for value in values]
        found, seen, kinds = set(), set(), self._names.kinds
        while pending:
            source, place = pending.pop()
            for part in parts(source):
                for key, subject in self._keys_in(part):
                    name = subject.name if isinstance(subject, s.Variable) else ""
                    is_outer = self.places.get(name, place) < place and kinds[name] == "node"
                    found |= (
                        {Read(key, name if is_outer else None, place)} if kinds.get(name) != "relationship" else set()
                    )
                if isinstance(part, s.Variable) and part.name in self.places and part.name not in seen:
                    seen.add(part.name)
                    if kinds[part.name] not in _ENTITIES:
                        pending.append((self._influences(part.name), self.places[part.name]))
        return found

    def may_vary(self, place: int) -> bool:
        """Whether two plans for the operations before `place` may differ: by chance, a limit or a choice of paths."""
        before = self._operations[:place]
        return bool(declared(before) & Declared.CHANCE) or any(
            (isinstance(part, op.OrderLimit) and (part.skip or part.limit)) or isinstance(part, s.Selector)
            for part in parts(before)
        )

    def may_see(self, node: s.Syntax, update: op.Update) -> bool:
        """Whether the value of `node` itself, apart from its operands, may depend on what `update` changes."""
        if isinstance(node, s.Subquery) or (isinstance(node, s.Call) and Declared.GRAPH in declared(node)):
            return True
        keys = [key for key, subject in self._keys_in(node) if self._names.kind_of(subject) != "relationship"]
        if isinstance(update, s.SetLabel):
            is_tested = isinstance(node, s.Labels) and (node.name == update.label or node.operator == "%")
            return is_tested or (isinstance(node, s.Call) and (node.name == "labels" or bool(keys)))
        return isinstance(update, s.SetProperty) and (None in keys or update.key in keys)

    def _labels(self) -> Iterator[s.Labels | None]:
        """A node is judged in the pattern that first binds it."""
        known = set(self._sources)
        for part in self._parts:
            if isinstance(part, op.Match):
                yield from (op.all_of(tests) for name, tests in part.nodes.items() if name not in known)
                known |= part.nodes.keys()

    def _keys_in(self, part: object) -> list[tuple[str | None, s.Expression]]:
        """The key that `part` itself reads, or None for any, and from what, where that may be an entity."""
        reads: list[tuple[str | None, s.Expression]] = []
        match part:
            case s.Lookup(subject, key) | s.Index(subject, s.Literal(str(key))):
                reads = [(key, subject)]
            case s.Index(subject, index) if not isinstance(index, s.Literal) and self._names.kind_of(subject) != "list":
                reads = [(None, subject)]
            case s.MapProjection(subject, all_properties=True):
                reads = [(None, subject)]
            case s.Call(name, arguments) if (function := function_named(name)) and function.reads & Declared.PROPERTIES:
                reads = [(None, argument) for argument in arguments]
            case op.CallProcedure(_, arguments):
                reads = [(None, argument) for argument in arguments]
        return [read for read in reads if self._may_hold(read[1])]

    def _may_hold(self, value: s.Syntax) -> bool:
        """Whether a value may be a node, a relationship or a path, or hold one."""
        match value:
            case s.Variable(name):
                return name in self._holders
            case s.Lookup(subject) | s.Index(subject) if self._names.kind_of(subject) in _ENTITIES:
                return False
            case s.Unary() | s.Logical() | s.HasLabels() | s.Quantifier():
                return False
            case s.Binary(operator) if operator not in ("+", "||"):
                return False
            case s.Call(name) if name in _GIVING_NAMES or (name in s.AGGREGATES and name not in _PASSING_AGGREGATES):
                return False
            case s.Call(name) if (function := function_named(name)) and function.result not in _HOLDERS:
                return False
            case s.MapProjection(subject, _, values):
                is_map = value.all_properties and self._names.kind_of(subject) not in _ENTITIES
                return any(map(self._may_hold, (subject, *values) if is_map else values))
            case s.Subquery(kind, query):
                return kind == "collect" and any(map(self._may_hold, _returned(query, None)))
        return any(map(self._may_hold, s.children(value)))

    def _may_be_now(self, moment: s.Expression | None) -> bool:
        """Whether the argument of a temporal function is missing, or may be a map that holds only a zone."""
        match moment:
            case s.MapOf(keys):
                return {key.lower() for key in keys} <= {"timezone"}
            case s.Literal() | s.Binary():
                return False
            case s.Lookup(subject):
                return self._names.kind_of(subject) not in _ENTITIES
            case s.Call(name) if function := function_named(name):
                return function.result in ("map", None)
        return True

    def _influences(self, name: str) -> list[object]:
        """What a variable of the first branch depends on."""
        place = self.places[name]
        match operation := self._operations[place]:
            case op.Match() | op.OptionalMatch():
                return []
            case op.Group(keys):  # even a count depends on the lists that made its rows, and on their grouping
                making = [one for one in self._operations[:place] if isinstance(one, op.Unwind | op.CallSubquery)]
                return [*self._sources[name], *making, *map(s.Variable, keys)]
            case op.Project() | op.Unwind():
                return [*self._sources[name]]
        return [operation]


def _definitions(part: object) -> Iterable[tuple[str, list[s.Expression]]]:
    """The variables that `part` computes, each with the expressions whose values it takes."""
    match part:
        case op.Project(values) | op.Group(_, values):
            return [(name, [value]) for name, value in values.items()]
        case op.Unwind(name, source) | s.Comprehension(name, source) | s.Quantifier(_, name, source):
            return [(name, [source])]
        case s.Reduce(total, initial, name, source, step):
            return [(total, [initial, step]), (name, [source])]
        case op.CallSubquery(query, outputs):
            return [(name, _returned(query, column)) for column, name in outputs.items()]
    return []


def _returned(query: Any, column: str | None) -> list[s.Expression]:
    branches: list[op.Branch] = query.branches
    return [s.Variable(name) for one in branches for key, name in one.columns.items() if column in (key, None)]


def _moments_in(call: s.Call) -> list[s.Expression | None]:
    """For a function that reads the clock by default, the temporal value that it is given, or None."""
    function = function_named(call.name)
    if function is None or not function.reads & Declared.CLOCK_BY_DEFAULT:
        return []
    is_truncating = call.name.endswith(".truncate")  # its first argument is a unit
    return [*call.arguments[is_truncating : is_truncating + 1]] or [None]


def _implies(tested: s.Labels | None, names: Collection[str]) -> bool:
    """Whether all that passes the test has one of these names."""
    if tested is None or tested.operator not in ("name", "&", "|"):
        return False
    if tested.operator == "name":
        return tested.name in names
    return (any if tested.operator == "&" else all)(_implies(operand, names) for operand in tested.operands)
