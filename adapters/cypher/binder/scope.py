"""What is known about a statement's names while it is being checked."""

from collections import Counter
from collections.abc import Callable, Collection, Hashable, Mapping
from typing import Any, Protocol

from ....grammar_engine.base.caches import cached
from ....grammar_engine.base.errors import QueryError, QuerySyntaxError, UnsupportedError, suggest
from ..catalog import Catalog
from ..syntax import tree as s

Scope = dict[str, str]
"""The variable behind each name that may be written at one place."""

Procedures = Callable[[bool], Mapping[str, Any]]
"""Gives the SHOW commands, or else the procedures, by their names in lower case."""

Question = Callable[..., bool]
"""Takes a catalog, and then arguments that hold nothing of the graph."""

_LISTS = (s.ListOf, s.Comprehension, s.Slice)
_UNKNOWN = (s.Parameter, s.Lookup, s.Index, s.Call, s.Case, s.Reduce)


class Names:
    """The variables of one statement, the names in it that the graph should have, and what its plan assumes.

    A variable's kind is node, relationship, path, list, value (none of those), or any (not known before it runs).
    """

    def __init__(self, text: str, procedures: Procedures = lambda is_show: {}, language: int = 5) -> None:
        self.text, self.procedures, self.language = text, procedures, language
        self.kinds: dict[str, str] = {}
        self.parameters: dict[str, int] = {}  # where each is first used
        self.warnings: list[str] = []  # whatever the graph holds
        self.never_null: set[str] = set()
        self.markers: dict[str, str] = {}  # of the OPTIONAL MATCH that binds a variable
        self.assumed: dict[tuple[Question, tuple[Hashable, ...]], bool] = {}
        self.catalog: Catalog | None = None  # answers `assume`, and is let go once the statement is planned
        self._mentions: dict[tuple[str, str, bool], int] = {}  # a name, its variable's kind, and whether it is a key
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

    def mention_labels(self, labels: s.Labels | None, kind: str) -> None:
        """Note the names in the label expression of a variable of this kind."""
        for node in s.walk(labels) if labels else ():
            if isinstance(node, s.Labels) and node.operator == "name":
                self._mentions.setdefault((node.name, kind, False), node.at)

    def mention_key(self, key: str, kind: str, at: int) -> None:
        if kind in ("node", "relationship"):
            self._mentions.setdefault((key, kind, True), at)

    def warnings_on(self, catalog: Catalog) -> list[str]:
        """With one for each name that the graph does not have. Raises QueryError for one that is ambiguous there."""
        warnings: dict[str, None] = {}
        for (name, kind, is_key), at in self._mentions.items():
            try:
                unknown = _unknown(catalog, name, kind, is_key)
            except QueryError as error:
                raise type(error)(error.reason, self.text, at) from None  # a timeout stays one
            if unknown:
                warnings[_lacking(unknown[0], name, tuple(unknown[1]))] = None
        return [*warnings, *self.warnings]

    def assume(self, question: Question, *arguments: Hashable) -> bool:
        """An answer about the graph that the plan depends on. A version that answers otherwise gets a new plan.

        False must be safe on any graph, since that is the answer for the parts that are planned on first use.
        """
        if self.catalog is not None and (question, arguments) not in self.assumed:
            self.assumed[question, arguments] = question(self.catalog, *arguments)
        return self.assumed.get((question, arguments), False)

    def hold_on(self, catalog: Catalog) -> bool:
        """Whether the plan's assumptions hold on this version."""
        return all(question(catalog, *arguments) == answer for (question, arguments), answer in self.assumed.items())

    def invalid(self, reason: str, at: int) -> QuerySyntaxError:
        return QuerySyntaxError(reason, self.text, at)

    def unsupported(self, what: str, at: int) -> UnsupportedError:
        return UnsupportedError(f"{what} is not supported", self.text, at)


def _unknown(catalog: Catalog, name: str, kind: str, is_key: bool) -> tuple[str, Collection[str]] | None:
    """For a name that the graph lacks: what it was taken for, and the names of that sort that there are."""
    if is_key and kind == "node":
        return ("node property", catalog.node_keys()) if catalog.node_property(name) is None else None
    if is_key:
        return ("relationship property", catalog.edge_keys()) if catalog.edge_property(name) is None else None
    if (kind != "relationship" and len(catalog.label_sets_with(name))) or (
        kind != "node" and len(catalog.types_named(name))
    ):
        return None
    return ("relationship type", catalog.type_names()) if kind == "relationship" else ("label", catalog.label_names())


@cached(256)
def _lacking(what: str, name: str, known: tuple[str, ...]) -> str:
    """Each version would look for the nearest name again."""
    return f"the graph has no {what} {name}{suggest(name, known)}"


Known = Mapping[s.Expression, s.Expression] | None


class ExpressionResolver(Protocol):
    """What the checks of patterns and projections need of the resolver that calls them."""

    names: Names
    outer: Scope
    imports: list[str]  # the outer variables that a WITH carries along as grouping keys

    def expression(self, node: s.Expression, scope: Scope, known: Known = None) -> s.Expression: ...

    def value(self, node: s.Expression, scope: Scope, known: Known = None) -> s.Expression: ...

    def condition(self, node: s.Expression, scope: Scope, known: Known = None) -> s.Expression: ...
