"""Runs the operations of a SPARQL update in order. Each sees what those before it have done."""

import os
from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...grammar_engine.base.arrays import AnyInts, as_ints
from ...grammar_engine.base.errors import QueryError, suggest
from ...grammar_engine.compression.compress import compress
from ...grammar_engine.graph.compressed import CompressedGraph
from ...grammar_engine.graph.plain import Graph, Ids
from ...loaders.rdf.model import GRAPH_KEY
from ..base.request import Request
from ..rdf.spelling import UNESCAPED_IRI
from ..sparql.language import Sparql
from ..sparql.syntax import algebra as a
from ..sparql.terms.terms import BLANK, Term, ids_of
from .draft import Draft, completed
from .triples import graph_names, quads_of, some_quads, warn_of_invalid_iris, with_quads


def run_update(draft: Draft, request: Request) -> None:
    """Change `draft` as the update says."""
    _Update(draft, request).run()


class _Update:
    def __init__(self, draft: Draft, request: Request) -> None:
        self._draft, self._request = draft, request
        # Whether the default graph is the union is settled once, or emptying it would let later operations see all.
        self._is_union = _is_all_named(draft.stored)
        self._sparql: Sparql | None = Sparql(draft.stored, union=self._is_union)
        self._operations = self._sparql.operations(request)
        self._empty_graphs: set[str] = set()  # a store records none, but they last until the update ends

    def run(self) -> None:
        self._warn_of_unused_parameters()
        for operation in _with_data_joined(self._operations):
            self._request.context.check()
            if isinstance(operation, a.GraphOperation):
                self._on_graphs(operation)
            elif isinstance(operation, a.Data):
                quads = quads_of(*_columns(operation.quads))
                self._change(*((quads, None) if operation.deletes else (None, self._checked(quads))))
            else:
                if self._sparql is None:
                    self._sparql = Sparql(compress(completed(self._draft.graph), plain=True), union=self._is_union)
                deleted, inserted = (quads_of(*columns) for columns in self._sparql.changes(operation, self._request))
                self._change(deleted, self._checked(inserted))
        if self._is_union and self._draft.tally.edges_added and not _is_all_named(self._draft.graph):
            self._request.context.warn(
                "the store now has triples outside named graphs, and a query without GRAPH or FROM sees only those"
            )

    def _change(self, deleted: Graph | None, added: Graph | None) -> None:
        self._empty_graphs |= _names_in(deleted) if deleted else set()
        graph, tally = with_quads(self._draft.graph, deleted, added)
        if self._is_union and deleted and not tally.edges_removed and graph_names(deleted).null_count:
            self._request.context.warn(
                "nothing was deleted: the store's triples are all in named graphs, so DELETE needs GRAPH ?g { }"
            )
        elif (
            deleted
            and deleted.edge_count
            and not (tally.total or (added and added.edge_count))
            and "inference" in graph.metadata
        ):
            self._request.context.warn(
                "nothing was deleted: only asserted triples can be, and an inferred one goes with what it follows from"
            )
        if tally.total:
            self._draft.become(graph, tally)
            self._sparql = None

    def _checked(self, quads: Graph) -> Graph:
        warn_of_invalid_iris(quads, UNESCAPED_IRI)
        return quads

    def _on_graphs(self, operation: a.GraphOperation) -> None:
        graph, (verb, name, destination, silent, at) = self._draft.graph, operation
        known = _names_in(graph) | self._empty_graphs
        if isinstance(name, Term) and (name.text in known) == (verb == "CREATE"):
            if silent:
                return
            reason = f"the store has no graph <{name.text}>{suggest(name.text, sorted(known)[:1000])}"
            reason = f"the store has a graph <{name.text}> already" if verb == "CREATE" else reason
            raise QueryError(f"{reason} ({verb} SILENT would pass over that)", self._request.text, at)
        if isinstance(name, Term) and verb == "CREATE":
            self._empty_graphs.add(name.text)
        elif destination is None:
            self._change(some_quads(graph, _edges_in(graph, name)), None)
        elif destination != name:
            edges, text = _edges_in(graph, name), destination.text if isinstance(destination, Term) else None
            gone = {"ADD": [edges[:0]], "COPY": [], "MOVE": [edges]}[verb]
            gone += [] if verb == "ADD" else [_edges_in(graph, destination)]
            copies = some_quads(graph, edges, pa.repeat(pa.scalar(text, pa.large_string()), len(edges)))
            self._change(some_quads(graph, np.concatenate(gone)), copies)
            self._empty_graphs |= {text} if text else set()
        if verb in ("DROP", "MOVE") and name not in ("DEFAULT", destination):
            self._empty_graphs -= {name.text} if isinstance(name, Term) else known

    def _warn_of_unused_parameters(self) -> None:
        written = {name for one in self._operations if isinstance(one, a.Query) for name in one.written}
        for name in (str(name).lstrip("?$") for name in self._request.params):
            if name not in written:
                self._request.context.warn(
                    f"the update has no variable ?{name} for that parameter{suggest(name, written)}"
                )


def _with_data_joined(operations: Sequence[a.Operation]) -> Iterator[a.Operation]:
    """Each change takes a pass over the graph, so a row of INSERT DATA, or of DELETE DATA, becomes one."""
    for deletes, row in groupby(operations, lambda one: one.deletes if isinstance(one, a.Data) else None):
        if deletes is None:
            yield from row
        else:
            yield a.Data(tuple(quad for one in row if isinstance(one, a.Data) for quad in one.quads), deletes)


def _columns(quads: Sequence[a.Quad]) -> Iterator[Ids]:
    """Written quads as columns of terms. Their blank nodes are new ones."""
    mark = f"n{os.urandom(16).hex()}"

    def term(slot: a.Slot | None) -> Term:
        if not isinstance(slot, Term):
            return Term("", "")
        return Term(mark + slot.text.encode().hex(), BLANK) if slot.space == BLANK else slot

    for place in range(4):
        ids, is_absent = ids_of([term(quad[place]) for quad in quads]), [quad[place] is None for quad in quads]
        yield Ids(pc.if_else(pa.array(is_absent, pa.bool_()), None, ids.values), ids.spaces, ids.space)


def _is_all_named(graph: Graph | CompressedGraph) -> bool:
    return len(graph.edge_properties.get(GRAPH_KEY, ())) == graph.edge_count > 0


def _names_in(graph: Graph) -> set[str]:
    column = graph.edge_properties.get(GRAPH_KEY)
    return set(pc.unique(column.parts[0].values).to_pylist()) if column else set()


def _edges_in(graph: Graph, name: Term | str) -> AnyInts:
    if name == "ALL":
        return np.arange(graph.edge_count)
    names = graph_names(graph)
    if isinstance(name, Term):
        return as_ints(pc.indices_nonzero(pc.equal(names, name.text)))
    return as_ints(pc.indices_nonzero(names.is_valid() if name == "NAMED" else names.is_null()))
