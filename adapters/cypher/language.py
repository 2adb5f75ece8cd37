"""Cypher over one graph: the entry point of this package."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import lru_cache
from typing import Any, NamedTuple, TypeVar

import pyarrow as pa

from ...grammar_engine.base.errors import QueryError, QuerySyntaxError, suggest
from ...grammar_engine.base.switches import Shortcut
from ...grammar_engine.graph.compressed import CompressedGraph
from ...grammar_engine.graph.pattern import Pattern
from ..base.changes import Change
from ..base.parsing import too_deep
from ..base.request import Found, Request
from .binder.logical import Resolved
from .binder.reads import Reads, find_reads
from .binder.resolve import resolve, returns_rows
from .binder.scope import Names
from .catalog import Catalog
from .operators.stage import Environment
from .planner.answers import RowsPlan, SetsPlan
from .planner.subqueries import compile_subquery
from .syntax import tree as s
from .syntax.parse import parse
from .syntax.templates import Template
from .values.columns import Column
from .values.frame import Execution

T = TypeVar("T")

_CACHED_PLANS = 128
_SHARE = Shortcut("cypher_shared_plans")
_parse = lru_cache(1)(parse)  # a new text is read for its template and then for its plan


class _Prepared(NamedTuple):
    plan: Any
    names: Names
    syntax: s.Query
    template: Template | None  # of the text that was planned, if the plan serves others too


class Records:
    """A query's rows as Cypher values, for a server. Nothing runs before `batches` is read."""

    def __init__(self, prepared: _Prepared, batches: Iterator[list[Column]]) -> None:
        self.names: list[str] = prepared.plan.names
        self.mode = prepared.syntax.mode
        self.batches = iter(()) if self.mode == "explain" else batches
        self._prepared = prepared

    @property
    def reads(self) -> Reads:
        return self._prepared.plan.environment.once(Reads, lambda: find_reads(self._prepared.syntax))  # type: ignore[no-any-return]


class Cypher:
    """Implements `Language`. A plan holds no result, and serves all queries that differ only in compared values."""

    def __init__(self, graph: CompressedGraph, catalog: Catalog | None = None) -> None:
        self._catalog = catalog or Catalog(graph)
        self._prepared = lru_cache(_CACHED_PLANS)(self._prepare)
        self._queries = lru_cache(_CACHED_PLANS)(self._prepare_query)
        self._shared = lru_cache(_CACHED_PLANS)(self._prepare_shared)

    def match(self, request: Request) -> Found:
        """The nodes at each named node variable of a bare pattern, or of reading clauses."""
        plan, run = self._start(request, "match")
        found: Found = plan.found(run, request.semantics)
        return found

    def query(self, request: Request) -> Iterator[pa.Table]:
        """The rows that Neo4j would give."""
        prepared, run, own = self._start_query(request)
        is_explained = prepared.syntax.mode == "explain" and request.context.trace is None
        return _with_own_errors(prepared.plan.tables(run, is_explained), prepared, own)

    def records(self, request: Request) -> Records:
        """The rows of `query`, before they become Arrow."""
        prepared, run, own = self._start_query(request)
        return Records(prepared, _with_own_errors(prepared.plan.batches(run), prepared, own))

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
        prepared = self._prepared(request.text, use)
        return prepared.plan, self._run(prepared, request)

    def _start_query(self, request: Request) -> tuple[_Prepared, Execution, Template | None]:
        prepared, values, own = self._queries(request.text)
        if own is None or prepared.template is None:
            return prepared, self._run(prepared, request), None
        try:
            return prepared, self._run(prepared, request._replace(params={**request.params, **values})), own
        except QueryError as error:
            raise own.moved(error, prepared.template) from None

    def _prepare_query(self, text: str) -> tuple[_Prepared, Mapping[str, Any], Template | None]:
        template = Template.of(text)
        if len(template.pieces) > 1 and _SHARE.allowed:
            with suppress(RecursionError):
                holes = _liftable(template)
                if holes and (prepared := self._shared(template.only(holes))):
                    return prepared, template.values(holes), template
        return self._prepared(text, "query"), {}, None

    def _prepare_shared(self, template: Template) -> _Prepared | None:
        """None where the holes, which were chosen for a like text, do not fit this one."""
        fits = template.liftable(_parse(template.text)) == template.holes
        return self._prepare(template.text, "query", template) if fits else None

    def _run(self, prepared: _Prepared, request: Request) -> Execution:
        names = prepared.names
        for name, offset in names.parameters.items():
            if name not in request.params and prepared.syntax.mode != "explain":
                hint = suggest(name, (known for known in map(str, request.params) if not known.startswith(" ")))
                raise QueryError(f"the parameter ${name} has no value{hint}", names.text, offset)
        for warning in names.warnings:
            request.context.warn(warning)
        if request.context.trace is not None:
            request.context.trace.add("parse", "Cypher: parsed, checked and planned")
        run = Execution(request.params, request.context, self._catalog)
        run.moment, run.zone, run.release, run.language = request.now, request.zone, request.release, request.language
        return run

    def _prepare(self, text: str, use: str, template: Template | None = None) -> _Prepared:
        names = Names(text, self._catalog, _procedures)
        try:
            syntax = _parse(text) if template is None else template.lifted(_parse(text))
            query = resolve(syntax, names)
            _require_use(syntax, query, use, names)
            return _Prepared(_plan(Environment(names, compile_subquery), syntax, query, use), names, syntax, template)
        except RecursionError:  # within the limits, but called from deep in the caller's own stack
            raise too_deep(text, 0) from None


@lru_cache(_CACHED_PLANS)
def _liftable(template: Template) -> tuple[int, ...]:
    return template.liftable(_parse(template.text))


def _with_own_errors(items: Iterator[T], prepared: _Prepared, own: Template | None) -> Iterator[T]:
    """A shared plan's errors quote the text that it was made for, which may be another user's."""

    def moved(own: Template, planned: Template) -> Iterator[T]:
        try:
            yield from items
        except QueryError as error:
            raise own.moved(error, planned) from None

    return items if own is None or prepared.template is None else moved(own, prepared.template)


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
        names.warnings["the pattern has no named node to report; name one, as in (p:Person)"] = None
    return SetsPlan(environment, query, variables)
