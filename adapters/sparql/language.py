"""SPARQL over one graph. A text is parsed and planned once; each call then only runs the plan."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
import pyarrow as pa

from ...grammar_engine.base.buffers import arrow_of
from ...grammar_engine.base.caches import cached, text_bytes
from ...grammar_engine.base.context import running_query
from ...grammar_engine.base.errors import UnsupportedError, UsageError, suggest
from ...grammar_engine.graph.compressed import CompressedGraph
from ...grammar_engine.graph.pattern import Pattern
from ...grammar_engine.graph.plain import Ids
from ..base.request import Found, Request
from .operators.aggregates import Counts
from .operators.columns import schema_of, tables
from .planner.matching import Matcher
from .planner.plan import Planner
from .planner.substitute import substitute
from .planner.templates import DELETES, QUAD, TRIPLE, plan_description, plan_template, without_stored
from .solutions import Demand, Execution, Operator, collect
from .syntax import algebra as a
from .syntax.translate import NO_QUERY
from .syntax.translate_update import translate_any, translate_update
from .terms.dataset import DEFAULT, UNION, Graphs
from .terms.lexicon import Aliases, Lexicon
from .terms.parameters import Fixed, fixed_terms
from .terms.terms import IRI, RDF, XSD, Term, graph_name

_PREFIXES = {
    "rdf": RDF,
    "rdfs": "http://www.w3.org/2000/01/rdf-schema#",
    "owl": "http://www.w3.org/2002/07/owl#",
    "xsd": XSD,
}
_ASK = schema_of((("ask", pa.bool_()),), "ask")

_CACHED_PLANS, _CACHED_BYTES = 256, 32 << 20
_BYTES_PER_CHARACTER = 50  # of a text, once it is planned


class Sparql:
    """The default graph is the triples outside named graphs or, where there are none, all triples.

    `union` forces all triples or only those outside; `default` puts one named graph, by its stored name, in its place.
    """

    def __init__(
        self,
        graph: CompressedGraph,
        union: bool | None = None,
        default: str | None = None,
        aliases: Aliases | None = None,
    ) -> None:
        if graph.metadata.get("model") != "rdf":
            raise UsageError("this store holds a property graph, which takes Cypher; SPARQL needs one built from RDF")
        self._lexicon = Lexicon(graph, aliases)
        forced = None if union is None else UNION if union else DEFAULT
        self._graphs = Graphs(self._lexicon, forced if default is None else graph_name(default))
        self._prefixes = prefixes_of(graph)
        remember = cached(_CACHED_PLANS, _CACHED_BYTES, partial(text_bytes, per_character=_BYTES_PER_CHARACTER))
        self._translated, self._prepared = remember(self._translate), remember(self._prepare)

    def match(self, request: Request) -> Found:
        """The nodes at each variable of the WHERE part that stands as a subject or an object."""
        prepared, run = self._start(request)
        with _bounded_nesting():
            found = prepared.matcher.match(run, request.semantics)
        prepared.report()
        return found

    def lower(self, request: Request) -> Pattern:
        """The engine's pattern for the WHERE part, before simulation."""
        prepared, run = self._start(request)
        with _bounded_nesting():
            pattern = prepared.matcher.pattern(run)
        prepared.report()
        return pattern

    def query(self, request: Request) -> Iterator[pa.Table]:
        """The result of a SELECT, ASK, CONSTRUCT or DESCRIBE, in at least one table."""
        prepared, run = self._start(request)
        if prepared.query.form == "update":
            raise UnsupportedError(NO_QUERY)
        form, plan = prepared.query.form, prepared.plan
        prepared.report()
        if form == "ask":
            return iter([pa.Table.from_arrays([arrow_of(np.array([plan.exists(run)]))], schema=_ASK)])
        if prepared.counts is not None and not request.terms:
            columns = [arrow_of(np.array([counted.count(run)], np.int64)) for counted in prepared.counts[0]]
            return iter([pa.Table.from_arrays(columns, schema=prepared.counts[1])])
        names, form = (prepared.selected, form) if form == "select" else (TRIPLE, "construct")
        return tables(run, lambda: plan.solutions(run), names, form, request.terms)

    def operations(self, request: Request) -> tuple[a.Operation, ...]:
        """The operations of an update, in order."""
        if request.semantics != "exact":
            raise UsageError("an update fills its template from exact matches; a simulation has no solutions for it")
        with _bounded_nesting():
            return translate_update(request.text, self._prefixes)

    def inserts(self, request: Request) -> Iterator[pa.Table]:
        """The distinct quads of an `INSERT {} WHERE {}` that the graph lacks, as terms. The default graph is null."""
        match self.operations(request):
            case [a.Query(deleted=()) as query]:
                prepared = _Prepared(query, fixed_terms(request.params), self._lexicon, self._graphs)
            case _:
                raise UnsupportedError(
                    "a file, an endpoint or an rdflib graph takes one INSERT { } WHERE { } only; "
                    "any other update goes into a store, with --in-place or --to NEW.gram"
                )
        run, plan = Execution(self._lexicon, request.context), without_stored(prepared.plan, self._lexicon)
        prepared.report()
        return tables(run, lambda: plan.solutions(run), QUAD, "construct", True)

    def changes(self, query: a.Query, request: Request) -> tuple[list[Ids], list[Ids]]:
        """The columns of the quads that one operation deletes and of those that it inserts, from one evaluation."""
        fixed = tuple(pair for pair in fixed_terms(request.params) if pair[0] in query.written)
        query = replace(
            query, default_graphs=self._present(query.default_graphs), named_graphs=self._present(query.named_graphs)
        )
        prepared, run = _Prepared(query, fixed, self._lexicon, self._graphs), Execution(self._lexicon, request.context)
        found = collect(prepared.plan.solutions(run), "the changes of the update")
        prepared.report()
        deletes = found.column(DELETES) >= 0
        deleted, inserted = ([run.terms.ids(found.column(name)[rows]) for name in QUAD] for rows in (deletes, ~deletes))
        return deleted, inserted

    def _present(self, names: tuple[Term, ...] | None) -> tuple[Term, ...] | None:
        """WITH may name a graph that the update itself is to fill."""
        return names and tuple(name for name in names if name in self._graphs.positions or name in (DEFAULT, UNION))

    def _start(self, request: Request) -> tuple["_Prepared", Execution]:
        prepared = self._prepared(request.text, fixed_terms(request.params) if request.params else (), request.dataset)
        run = Execution(self._lexicon, request.context)
        run.note("parse", "SPARQL")
        return prepared, run

    def _translate(self, text: str) -> a.Query:
        with _bounded_nesting():
            return translate_any(text, self._prefixes)

    def _prepare(self, text: str, fixed: Fixed, dataset: tuple[tuple[str, ...], tuple[str, ...]] | None) -> "_Prepared":
        query = self._translated(text)
        if dataset is not None:
            default, named = (tuple(Term(iri, IRI) for iri in iris) for iris in dataset)
            query = replace(query, default_graphs=default, named_graphs=named)
        return _Prepared(query, fixed, self._lexicon, self._graphs)


class _Prepared:
    """A query with its parameters, and its plans, each made on first use."""

    def __init__(self, query: a.Query, fixed: Fixed, lexicon: Lexicon, graphs: Graphs) -> None:
        self.query, self._fixed = query, dict(fixed)
        self.selected = tuple(slot for slot in query.outputs if isinstance(slot, str))
        self._warnings = {
            f"the query has no variable ?{name} for that parameter{suggest(name, query.written)}": None
            for name in self._fixed
            if name not in query.written
        }
        default, named = graphs.dataset(query.default_graphs, query.named_graphs)
        self._planner = Planner(lexicon, graphs, named, default, self._warnings.setdefault)

    def report(self) -> None:
        """Give the warnings that planning has found."""
        for message in tuple(self._warnings):
            running_query().warn(message)

    @cached_property
    def matcher(self) -> Matcher:
        return Matcher(self._planner, self.query, self._fixed)

    @cached_property
    def plan(self) -> Operator:
        with _bounded_nesting():
            return self._plan()

    @cached_property
    def counts(self) -> tuple[list[Operator], pa.Schema] | None:
        """For a SELECT of nothing but counts, what to count for each column, and the schema."""
        plan = self.plan
        if not isinstance(plan, Counts) or self.query.form != "select" or set(self.selected) != set(plan.plans):
            return None
        schema = schema_of(tuple((name, pa.int64()) for name in self.selected), "select")
        return [plan.plans[name] for name in self.selected], schema

    def _plan(self) -> Operator:
        query, op = self.query, self.query.op
        if query.form != "select" and self._fixed:
            op = a.Project(op, (*a.in_scope(op), *self._fixed))  # so that a template sees the parameters
        op = substitute(op, self._fixed, everywhere=True) if self._fixed else op
        op = op.inner if isinstance(op, a.Project) else op  # nothing above it could see the other variables
        if query.form == "select":
            return self._planner.plan(op, Demand(frozenset(self.selected)))
        if query.form == "ask":
            return self._planner.plan(op, Demand(frozenset(), True, 1))
        build = plan_description if query.form == "describe" else plan_template
        return build(self._planner, query, op)


def prefixes_of(graph: CompressedGraph) -> dict[str, str]:
    """The prefixes that a query may use without declaring them."""
    return _PREFIXES | dict(graph.metadata.get("prefixes", {}))


@contextmanager
def _bounded_nesting() -> Iterator[None]:
    try:
        yield
    except RecursionError:
        raise UnsupportedError("the query is nested too deeply") from None
