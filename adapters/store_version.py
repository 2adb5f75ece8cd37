"""One state of an open store, and the query languages over it."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import pyarrow as pa

from ..grammar_engine.base.array_cache import lazy
from ..grammar_engine.base.caches import cached
from ..grammar_engine.base.errors import UsageError
from ..grammar_engine.store.open import open_store
from .base.request import Language, Request

if TYPE_CHECKING:
    from ..grammar_engine.changes.batch import Changes
    from .cypher.language import Cypher, Plans
    from .sparql.language import Sparql


class StoreVersion:
    """One state of a store, with the plans cached for it. A call holds on to one, so a refresh cannot disturb it."""

    def __init__(self, path: Path, earlier: StoreVersion | None = None) -> None:
        """With an `earlier` version of the same graph, its plans are used again."""
        self.store = open_store(path)
        self.graph = self.store.graph
        self._plans = None if earlier is None else earlier.plans

    def changed(self, changes: Changes) -> StoreVersion:
        """A version with `changes` laid over this one's graph, in memory. The two share their store and their plans."""
        from ..grammar_engine.changes.overlay import lay_over

        version = object.__new__(StoreVersion)
        version.store, version.graph, version._plans = self.store, lay_over(self.graph, changes), self.plans
        return version

    def warm(self) -> None:
        """Build or map the indexes that the first change would wait for."""
        from ..grammar_engine.changes.overlay import prepare

        prepare(self.graph)

    @property
    def plans(self) -> Plans:
        if self._plans is None:
            from .cypher.language import Plans

            self._plans = Plans()
        return self._plans

    def language(self, text: str) -> Language:
        return self.sparql if is_sparql(text) else self.cypher

    def tables(self, request: Request) -> Iterator[pa.Table]:
        if request.terms and not is_sparql(request.text):
            raise UsageError("terms and the SPARQL result formats apply only to SPARQL queries")
        return self.language(request.text).query(request)

    def table(self, request: Request) -> pa.Table:
        tables = self.tables(request)
        held, size = [next(tables)], 0
        for table in tables:
            size = (size or held[0].nbytes) + table.nbytes
            request.context.require_memory(size, "the result")
            held.append(table)
        return held[0] if len(held) == 1 else pa.concat_tables(held)

    @lazy
    def cypher(self) -> Cypher:
        from .cypher.language import Cypher

        if self.graph.metadata.get("model") != "rdf":
            return Cypher(self.graph, plans=self.plans)
        from .rdf.catalog import RdfCatalog

        return Cypher(self.graph, RdfCatalog(self.graph), self.plans)

    @lazy
    def sparql(self) -> Sparql:
        from .sparql.language import Sparql

        return Sparql(self.graph)


@cached(1024)
def is_sparql(text: str) -> bool:
    from .base import detect_language

    return detect_language.is_sparql(text)
