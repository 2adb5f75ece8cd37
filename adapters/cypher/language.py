"""Cypher over one version of a graph: the entry point of this package."""

from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import suppress
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, TypeVar
from weakref import WeakKeyDictionary, ref

import pyarrow as pa

from ...grammar_engine.base.caches import cached
from ...grammar_engine.base.errors import QueryError, QuerySyntaxError, suggest
from ...grammar_engine.base.switches import Shortcut
from ...grammar_engine.graph.compressed import CompressedGraph
from ...grammar_engine.graph.pattern import Pattern
from ..base.changes import Change
from ..base.parsing import too_deep
from ..base.request import Found, Request
from .binder.logical import Resolved
from .binder.reads import Analysis, Reads
from .binder.resolve import resolve, returns_rows
from .binder.scope import Names
from .catalog import Catalog
from .operators.stage import Environment
from .planner.answers import RowsPlan, SetsPlan
from .planner.describe import PlanNode
from .planner.subqueries import compile_subquery
from .syntax import tree as s
from .syntax.parse import parse
from .syntax.releases import Release, rejected_by
from .syntax.templates import Template
from .values.columns import Column
from .values.frame import Execution

T = TypeVar("T")

_CACHED_PLANS, _CACHED_BYTES = 256, 16 << 20
_BYTES_PER_CHARACTER = 250  # of a plan and its syntax tree, at most
_FIRST_WITH_25 = (2025, 6)
_SHARE = Shortcut("cypher_shared_plans")


class _Purpose(NamedTuple):
    """What a plan depends on, beside its text."""

    use: str  # query, match or write
    language: int
    checks_cuts: bool


class _Planned:
    """A statement's plan. It serves each version of the graph on which its assumptions hold."""

    def __init__(self, statement: "_Statement", catalog: Catalog) -> None:
        text, syntax, (use, language, checks_cuts) = statement.text, statement.syntax, statement.purpose
        self.syntax, self.names = syntax, Names(text, _procedures, syntax.language or language)
        self.query = resolve(syntax, self.names)
        self.names.warnings_on(catalog)  # an ambiguous name is refused here, where its place is known
        _require_use(syntax, self.query, use, self.names)
        self.names.catalog = catalog
        self.plan = _plan(Environment(self.names, compile_subquery, checks_cuts), syntax, self.query, use)
        self.names.catalog = None
        self.rejections: dict[Release, str | None] = {}
        self._quiet_on: Callable[[], object] = lambda: None  # the stored graph of a version that had all the names

    def warnings_on(self, catalog: Catalog) -> list[str]:
        """Changes take no name away, so the later versions of a graph need no new look."""
        if self._quiet_on() is catalog.graph.base:
            return []
        if not (warnings := self.names.warnings_on(catalog)):
            self._quiet_on = ref(catalog.graph.base)
        return warnings

    @cached_property
    def reads(self) -> Reads:
        return Analysis(self.query, self.names).reads()


class _Statement:
    """A parsed text, and its latest plan. With a `template`, it serves the texts that differ only in its holes."""

    def __init__(self, text: str, purpose: _Purpose, template: Template | None = None) -> None:
        self.text, self.purpose, self.template = text, purpose, template
        self.syntax = _parse(text) if template is None else template.lifted(_parse(text))
        self._planned: _Planned | None = None

    def planned(self, catalog: Catalog) -> _Planned:
        planned = self._planned
        if planned is None or (planned.names.assumed and not planned.names.hold_on(catalog)):
            planned = self._planned = _Planned(self, catalog)
        return planned


_Found = tuple[_Statement, Mapping[str, Any], Template | None]
"""A statement, and if it is shared: the values in the caller's holes, and the caller's own template."""


class Plans:
    """The statements that were run lately. They hold nothing of a graph, so all its versions share them."""

    def __init__(self) -> None:
        remember = cached(_CACHED_PLANS, _CACHED_BYTES, _plan_bytes)
        self.find, self.shared = remember(self._find), remember(_shared)

    def _find(self, text: str, use: str, language: int, checks_cuts: bool) -> _Found:
        purpose, template = _Purpose(use, language, checks_cuts), Template.of(text)
        if use == "query" and len(template.pieces) > 1 and _SHARE.allowed:
            with suppress(RecursionError):
                holes = _liftable(template)
                if holes and (statement := self.shared(template.only(holes), purpose)):
                    return statement, template.values(holes), template
        return _Statement(text, purpose), {}, None


class Records:
    """A query's rows as Cypher values, for a server. Nothing runs before `batches` is read."""

    def __init__(self, planned: _Planned, run: Execution, batches: Iterator[list[Column]]) -> None:
        self.names: list[str] = planned.plan.names
        self.mode, self.language = planned.syntax.mode, planned.names.language
        self.batches = iter(()) if self.mode == "explain" else batches
        self._planned, self._run = planned, run

    @property
    def reads(self) -> Reads:
        return self._planned.reads.given(self._run.params)

    def rejected_by(self, release: Release) -> str | None:
        """A construct, a hint or an option for which this release of Neo4j may reject the statement."""
        planned = self._planned
        if release not in planned.rejections:
            planned.rejections[release] = rejected_by(release, planned.syntax, planned.reads.functions)
        return planned.rejections[release]

    @property
    def plan(self) -> PlanNode:
        described: PlanNode = self._planned.plan.describe()
        return described


class Cypher:
    """Implements `Language` on one version of a graph. The next version should be given this one's `plans`."""

    def __init__(self, graph: CompressedGraph, catalog: Catalog | None = None, plans: Plans | None = None) -> None:
        self._catalog, self.plans = catalog or Catalog(graph), plans or Plans()
        self._bound = WeakKeyDictionary[_Statement, tuple[_Planned, list[str], dict[Hashable, Any]]]()

    def match(self, request: Request) -> Found:
        """The nodes at each named node variable of a bare pattern, or of reading clauses."""
        plan, run = self._start(request, "match")
        found: Found = plan.found(run, request.semantics)
        return found

    def query(self, request: Request) -> Iterator[pa.Table]:
        """The rows that Neo4j would give."""
        planned, run, templates = self._prepare(request, "query")
        tables = planned.plan.tables(run, planned.syntax.mode == "explain" and request.context.trace is None)
        return tables if templates is None else _with_own_errors(tables, *templates)

    def records(self, request: Request) -> Records:
        """The rows of `query`, before they become Arrow."""
        planned, run, templates = self._prepare(request, "query")
        batches = planned.plan.batches(run)
        return Records(planned, run, batches if templates is None else _with_own_errors(batches, *templates))

    def lower(self, request: Request) -> Pattern:
        """The engine's pattern for a `match` text. Its form does not depend on what the graph holds."""
        plan, run = self._start(request, "match")
        pattern: Pattern = plan.pattern(run)
        return pattern

    def changes(self, request: Request) -> list[Change]:
        """What a statement with SET, REMOVE, MERGE or DELETE asks for."""
        plan, run = self._start(request, "write")
        changes: list[Change] = plan.changes(run, request.semantics)
        return changes

    def _start(self, request: Request, use: str) -> tuple[Any, Execution]:
        planned, run, _ = self._prepare(request, use)
        return planned.plan, run

    def _prepare(self, request: Request, use: str) -> tuple[_Planned, Execution, tuple[Template, Template] | None]:
        """If the plan is shared, also the templates of the request's text and of the plan's."""
        try:
            statement, values, own = self.plans.find(request.text, use, request.language, request.refuses_open_cuts)
            if own is None or statement.template is None:
                return *self._bind(statement, request.params, request), None
            try:
                return *self._bind(statement, {**request.params, **values}, request), (own, statement.template)
            except QueryError as error:
                raise own.moved(error, statement.template) from None
        except RecursionError:  # within the limits, but called from deep in the caller's own stack
            raise too_deep(request.text, 0) from None

    def _bind(self, statement: _Statement, params: Mapping[str, Any], request: Request) -> tuple[_Planned, Execution]:
        context, bound = request.context, self._bound.get(statement)
        if bound is None:
            planned = statement.planned(self._catalog)
            bound = self._bound[statement] = planned, planned.warnings_on(self._catalog), {}
        run = Execution(params, context)
        run.catalog = self._catalog
        planned, warnings, run.bindings = bound
        for name, offset in planned.names.parameters.items():
            if name not in params and planned.syntax.mode != "explain":
                hint = suggest(name, (known for known in map(str, params) if not known.startswith(" ")))
                raise QueryError(f"the parameter ${name} has no value{hint}", statement.text, offset)
        if planned.names.language == 25 and context.release is None:
            context.release = _FIRST_WITH_25  # so that a function refuses what has changed since Neo4j 5
        for warning in warnings:
            context.warn(warning)
        if context.trace is not None:
            context.trace.add("parse", "Cypher: parsed, checked and planned")
        return planned, run


def _plan_bytes(text: str | Template, *_: object) -> int:
    return _BYTES_PER_CHARACTER * len(text if isinstance(text, str) else text.text)


_parse = lru_cache(1)(parse)  # a new text is read for its template and then for its plan


@cached(_CACHED_PLANS, size_of=lambda template: 4 * len(template.text))
def _liftable(template: Template) -> tuple[int, ...]:
    return template.liftable(_parse(template.text))


def _shared(template: Template, purpose: _Purpose) -> _Statement | None:
    """None where the holes, which were chosen for a like text, do not fit this one."""
    fits = template.liftable(_parse(template.text)) == template.holes
    return _Statement(template.text, purpose, template) if fits else None


def _with_own_errors(items: Iterator[T], own: Template, planned: Template) -> Iterator[T]:
    """A shared plan's errors quote the text that it was made for, which may be another user's."""
    try:
        yield from items
    except QueryError as error:
        raise own.moved(error, planned) from None


def _procedures(is_show: bool) -> Mapping[str, Any]:
    from .procedures.registry import PROCEDURES, SHOW_COMMANDS

    return SHOW_COMMANDS if is_show else PROCEDURES


def _require_use(syntax: s.Query, query: Resolved, use: str, names: Names) -> None:
    if syntax.mode == "explain" and use != "query":
        raise names.unsupported(
            f"EXPLAIN in `{use}`, which has {'--dry-run' if use == 'write' else '`explain`'} for it,", 0
        )
    for clauses, branch in zip(syntax.branches, query.branches, strict=True):
        updates = [clause for clause in clauses if isinstance(clause, s.SetLabel | s.SetProperty | s.Merge | s.Delete)]
        if updates and use != "write":
            raise names.unsupported(f"a change to the graph in `{use}`, rather than `write`,", updates[0].at)
        if use == "write" and not updates:
            raise QueryError(
                "`write` needs SET, REMOVE, MERGE or DELETE; to read rows, use `query`", names.text, clauses[-1].at
            )
        if use == "query" and not branch.is_ended:
            reason = "a query must end in RETURN; for the nodes of a pattern, use `match`"
            raise QuerySyntaxError(reason, names.text, len(names.text.rstrip()))
    if use != "query" and len(syntax.branches) > 1:
        raise names.unsupported(f"UNION in `{use}`", syntax.branches[1][0].at)


def _plan(environment: Environment, syntax: s.Query, query: Resolved, use: str) -> Any:
    if use == "query":
        return RowsPlan(environment, query)
    if use == "write":
        from .planner.updates import ChangesPlan

        return ChangesPlan(environment, query)
    names, (clauses,), (branch,) = environment.names, syntax.branches, query.branches
    variables = {name: variable for name, variable in branch.columns.items() if names.kinds[variable] == "node"}
    if returns_rows(clauses) and len(variables) < len(branch.columns):
        raise QueryError("`match` gives nodes only; for other columns, use `query`", names.text, clauses[-1].at)
    if not variables:
        names.warnings.append("the pattern has no named node to report; name one, as in (p:Person)")
    return SetsPlan(environment, query, variables)
