"""What is known about a statement's names while it is being checked."""

from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Protocol

from ....grammar_engine.base.errors import QueryError, QuerySyntaxError, UnsupportedError, suggest
from ..catalog import Catalog
from ..syntax import tree as s

Scope = dict[str, str]
"""The variable behind each name that may be written at one place."""

Procedures = Callable[[bool], Mapping[str, Any]]
"""Gives the SHOW commands, or else the procedures, by their names in lower case."""

_LISTS = (s.ListOf, s.Comprehension, s.Slice)
_UNKNOWN = (s.Parameter, s.Lookup, s.Index, s.Call, s.Case, s.Reduce)


class Names:
    """The variables of one statement, and the labels, types and keys in it that the graph does not have.

    A variable's kind is node, relationship, path, list, value (none of those), or any (not known before it runs).
    """

    def __init__(self, text: str, catalog: Catalog, procedures: Procedures = lambda is_show: {}) -> None:
        self.text, self.catalog, self.procedures = text, catalog, procedures
        self.kinds: dict[str, str] = {}
        self.parameters: dict[str, int] = {}  # where each is first used
        self.warnings: dict[str, None] = {}
        self.never_null: set[str] = set()
        self.markers: dict[str, str] = {}  # of the OPTIONAL MATCH that binds a variable
        self._declared = Counter[str]()

    def declare(self, written: str | None, kind: str) -> str:
        """A new variable, named as it was written unless that name is taken."""
        self._declared[kind] += 1
        name = written if written and not written.startswith(" ") else f" {kind} {self._declared[kind]}"
        while name in self.kinds:
            name += f" {len(self.kinds)}"
        self.kinds[name] = kind
        return name

    def kind_of(self, expression: s.Expression) -> str:
        if isinstance(expression, s.Variable):
            return self.kinds[expression.name]
        if isinstance(expression, _LISTS):
            return "list"
        may_be_list = isinstance(expression, s.Subquery) or getattr(expression, "operator", "") in ("+", "||")
        return "any" if may_be_list or isinstance(expression, _UNKNOWN) or expression == s.Literal(None) else "value"

    def require_kind(self, variable: str, kind: str, written: str, at: int) -> None:
        if self.kinds[variable] not in (kind, "any"):
            raise self.invalid(f"{written} is a {self.kinds[variable]}, but is used here as a {kind}", at)

    def check_labels(self, labels: s.Labels | None, kind: str) -> None:
        """Note the unknown names in the label expression of a variable of this kind."""
        for node in s.walk(labels) if labels else ():
            if not isinstance(node, s.Labels) or node.operator != "name":
                continue
            with self._placed(node.at):
                is_label = kind != "relationship" and len(self.catalog.label_sets_with(node.name))
                if is_label or (kind != "node" and len(self.catalog.types_named(node.name))):
                    continue
            if kind == "relationship":
                self._unknown("relationship type", node.name, self.catalog.type_names())
            else:
                self._unknown("label", node.name, self.catalog.label_names())

    def check_key(self, key: str, kind: str, at: int) -> None:
        """Note a property key that no node, or no relationship, has."""
        with self._placed(at):
            if kind == "node" and self.catalog.node_property(key) is None:
                self._unknown("node property", key, self.catalog.node_keys())
            elif kind == "relationship" and self.catalog.edge_property(key) is None:
                self._unknown("relationship property", key, self.catalog.edge_keys())

    def invalid(self, reason: str, at: int) -> QuerySyntaxError:
        return QuerySyntaxError(reason, self.text, at)

    def unsupported(self, what: str, at: int) -> UnsupportedError:
        return UnsupportedError(f"{what} is not supported", self.text, at)

    def _unknown(self, what: str, name: str, known: Collection[str]) -> None:
        self.warnings[f"the graph has no {what} {name}{suggest(name, known)}"] = None

    @contextmanager
    def _placed(self, at: int) -> Iterator[None]:
        """A catalog may refuse a name as ambiguous, but does not know where it stands."""
        try:
            yield
        except QueryError as error:
            raise QueryError(error.reason, self.text, at) from None


Known = Mapping[s.Expression, s.Expression] | None


class ExpressionResolver(Protocol):
    """What the checks of patterns and projections need of the resolver that calls them."""

    names: Names
    outer: Scope
    imports: list[str]  # the outer variables that a WITH carries along as grouping keys

    def expression(self, node: s.Expression, scope: Scope, known: Known = None) -> s.Expression: ...

    def value(self, node: s.Expression, scope: Scope, known: Known = None) -> s.Expression: ...

    def condition(self, node: s.Expression, scope: Scope, known: Known = None) -> s.Expression: ...
