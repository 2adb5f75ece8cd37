"""Answers rdflib's `query()` on the grammar. Only a query that has no text is left to rdflib."""

from collections.abc import Iterator, Mapping
from functools import cache, lru_cache, partial
from typing import Any

import pyarrow as pa
from rdflib import Graph, URIRef, Variable
from rdflib.plugins.sparql.algebra import traverse
from rdflib.query import Result

from ...grammar_engine.base.context import QueryContext
from ...grammar_engine.base.errors import UnsupportedError
from ...grammar_engine.graph.compressed import CompressedGraph
from ..base.request import Request
from ..sparql.language import Sparql
from ..sparql.terms.lexicon import Aliases
from .rdflib_terms import rdflib_rows
from .spelling import usable_prefixes
from .store_triples import Scope, View


class StoreQueries:
    def __init__(self, graph: CompressedGraph, aliases: Aliases) -> None:
        self._prefixes = graph.metadata["prefixes"]
        self._engine = lru_cache(maxsize=64)(partial(_engine, graph, aliases))

    def answer(
        self, query: Any, prefixes: Mapping[str, Any], bindings: Mapping[str, Any], scope: Scope, base: str | None
    ) -> Result:
        """`query` is a text or what `prepareQuery` made of one. Bare algebra raises NotImplementedError."""
        if hasattr(query, "_original_args"):
            query, prefixes, base = query._original_args
            prefixes = {**_default_prefixes(), **(prefixes or {})}
        if not isinstance(query, str):
            _refuse_outside_sources(query)
            raise NotImplementedError
        params = {str(name): value for name, value in bindings.items()}
        request = Request(self._prologue(query, prefixes, base) + query, params, QueryContext(), terms=True)
        return _result(self._engine(scope).query(request))

    def _prologue(self, text: str, prefixes: Mapping[str, Any], base: str | None) -> str:
        """What the text needs beyond the data's own prefixes, on its first line so that errors keep their lines."""
        needed = {
            prefix: str(namespace)
            for prefix, namespace in prefixes.items()
            if f"{prefix}:" in text and self._prefixes.get(prefix) != str(namespace)
        }
        declarations = [f"PREFIX {prefix}: <{namespace}> " for prefix, namespace in usable_prefixes(needed).items()]
        return "".join([f"BASE {URIRef(base).n3()} " if base else "", *declarations])


def _engine(graph: CompressedGraph, aliases: Aliases, scope: Scope) -> Sparql:
    if isinstance(scope, str):
        return Sparql(graph, default=scope, aliases=aliases)
    return Sparql(graph, union=scope is View.UNION, aliases=aliases)


@cache
def _default_prefixes() -> dict[str, Any]:
    return dict(Graph().namespaces())


def _result(tables: Iterator[pa.Table]) -> Result:
    table = pa.concat_tables(tables)
    result = Result(table.schema.metadata[b"form"].decode().upper())
    if result.type == "ASK":
        result.askAnswer = table["ask"][0].as_py()
    elif result.type == "SELECT":
        names = result.vars = [Variable(name) for name in table.column_names]
        rows = rdflib_rows(table.columns) if names else [()] * table.num_rows
        result.bindings = [
            {name: term for name, term in zip(names, row, strict=True) if term is not None} for row in rows
        ]
    else:
        result.graph = Graph()
        result.graph += rdflib_rows(table.columns)
    return result


def _refuse_outside_sources(query: Any) -> None:
    """rdflib would fetch what FROM names, and call what SERVICE names."""

    def check(part: Any) -> None:
        if getattr(part, "name", None) in ("DatasetClause", "ServiceGraphPattern"):
            raise UnsupportedError("this query is left to rdflib, which would open what its FROM or SERVICE names")

    traverse(query.algebra, visitPre=check)
