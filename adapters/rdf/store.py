"""A snapshot as a read-only rdflib store, registered under the name `gramsim`."""

from collections.abc import Generator, Iterator, Mapping
from itertools import groupby
from operator import itemgetter
from typing import Any, NoReturn

from rdflib import BNode, Graph, URIRef
from rdflib.graph import DATASET_DEFAULT_GRAPH_ID
from rdflib.plugins.stores.memory import SimpleMemory
from rdflib.query import Result
from rdflib.store import VALID_STORE, Store

from ...grammar_engine.base.caches import BoundedDict
from ...grammar_engine.base.errors import UsageError, WriteError
from ...grammar_engine.store.open import open_store
from ..base.locations import store_path
from .store_query import StoreQueries
from .store_terms import StoreTerms
from .store_triples import Scope, StoreTriples, View

_MOST_SCOPES = 1 << 16


class SnapshotStore(Store):
    """Open it with the path of a store, or with a Snapshot.

    A Graph with no identifier sees what SPARQL takes as the default graph; a Dataset sees each graph apart.
    """

    context_aware = graph_aware = True

    def __init__(self, configuration: Any = None, identifier: Any = None) -> None:
        self._opened: tuple[Any, StoreTriples, StoreQueries] | None = None
        self._prefixes = SimpleMemory()
        super().__init__(configuration, identifier)

    def open(self, configuration: Any, create: bool = False) -> int:
        if create:
            _refuse_change()
        store = open_store(store_path(getattr(configuration, "path", configuration)))
        if store.graph.metadata.get("model") != "rdf":
            store.close()
            raise UsageError(f"{store.path} holds a property graph; export it as nt and build a store from that")
        self.close()
        terms = StoreTerms(store.graph)
        self._opened = store, StoreTriples(store.graph, terms), StoreQueries(store.graph, terms.respelled_as)
        self._scopes, self._contexts = (
            BoundedDict[Any, Any](_MOST_SCOPES, make=self._scope_of),
            list(map(self._context, self._triples.graph_names())),
        )
        for prefix, namespace in store.graph.metadata["prefixes"].items():
            self.bind(prefix, URIRef(namespace))
        return VALID_STORE

    def close(self, commit_pending_transaction: bool = False) -> None:
        opened, self._opened = self._opened, None
        if opened:
            opened[0].close()

    def triples(self, triple_pattern: Any, context: Any = None) -> Iterator[Any]:
        triples = self._opened[1] if self._opened else self._triples
        scope, contexts = self._scopes[getattr(context, "identifier", context)], self._contexts
        found = triples.matching(triple_pattern, scope)
        if len(contexts) == 1:
            for triple, _ in found:
                yield triple, iter(contexts)
        else:
            for triple, places in groupby(found, itemgetter(0)):
                yield triple, iter([contexts[position] for _, position in places])

    def __len__(self, context: Any = None) -> int:
        return self._triples.count(self._scope(context))

    def contexts(self, triple: Any = None) -> Generator[Graph, None, None]:
        if triple is None or triple == (None, None, None):
            positions = list(range(len(self._triples.graph_names())))
        else:
            positions = [position for _, position in self._triples.matching(triple, View.UNION)]
        yield from map(self._contexts.__getitem__, dict.fromkeys(positions))

    def query(self, query: Any, initNs: Mapping[str, Any], initBindings: Any, queryGraph: Any, **more: Any) -> Result:
        """Answers on the grammar. For what only rdflib can answer it raises NotImplementedError, as rdflib expects."""
        scope = View.UNION if queryGraph == "__UNION__" else self._scope(queryGraph)
        return self._parts[2].answer(query, initNs, initBindings, scope, more.get("base"))

    def bind(self, prefix: str, namespace: URIRef, override: bool = True) -> None:
        self._prefixes.bind(prefix, namespace, override)

    def prefix(self, namespace: URIRef) -> str | None:
        return self._prefixes.prefix(namespace)

    def namespace(self, prefix: str) -> URIRef | None:
        return self._prefixes.namespace(prefix)

    def namespaces(self) -> Iterator[tuple[str, URIRef]]:
        return self._prefixes.namespaces()

    def add_graph(self, graph: Graph) -> None:
        """A Dataset calls this whenever it is asked for a graph. An unknown graph is empty, and stays so."""

    def add(self, *_: Any, **__: Any) -> None:
        _refuse_change()

    addN = remove = remove_graph = update = destroy = add

    @property
    def _parts(self) -> tuple[Any, StoreTriples, StoreQueries]:
        if self._opened is None:
            raise UsageError("the store is not open; call graph.open(path) first")
        return self._opened

    @property
    def _triples(self) -> StoreTriples:
        return self._parts[1]

    def _scope(self, context: Any) -> Scope:
        return self._scope_of(getattr(context, "identifier", context))

    def _scope_of(self, name: Any) -> Scope:
        if name is None:
            return View.UNION
        if name == DATASET_DEFAULT_GRAPH_ID:
            return View.DEFAULT
        stored = f"_:{name}" if isinstance(name, BNode) else str(name)
        # rdflib names a Graph that was given no identifier with a new blank node.
        if isinstance(name, BNode) and not self._triples.has_graph(stored):
            return View.DEFAULT if self._triples.has_graph(None) else View.UNION
        return stored

    def _context(self, name: str | None) -> Graph:
        if name is None:
            return Graph(self, DATASET_DEFAULT_GRAPH_ID)
        return Graph(self, BNode(name[2:]) if name.startswith("_:") else URIRef(name))


def _refuse_change() -> NoReturn:
    raise WriteError("a gramsim store is read-only; change its source and refresh it")
