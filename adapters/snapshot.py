"""An open store: what Python callers and the command line ask their questions of."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import pyarrow as pa

from ..grammar_engine.base.errors import UsageError
from ..grammar_engine.graph.pattern import Semantics
from ..grammar_engine.store.open import read_manifest
from .base.locations import StorePath, is_store_target, store_path
from .base.request import Params, make_request
from .reports.matches import Matches
from .store_version import StoreVersion, is_sparql

if TYPE_CHECKING:
    from ..grammar_engine.graph.compressed import CompressedGraph
    from .reports.explain import Explanation
    from .reports.info import Info
    from .reports.subgraph import Names, Parallel
    from .reports.write_report import WriteReport
    from .updating.difference import Difference
    from .updating.draft import Draft


class Snapshot:
    """A graph as it was when its store was built. Get one from `gramsim.open` or `gramsim.build`.

    One snapshot serves any number of threads, and keeps answering while its store is replaced. In every method the
    language is recognised from the text, `params` fills `$name`, and `timeout` is in seconds.
    """

    def __init__(self, store: str | os.PathLike[str]) -> None:
        self._path = store_path(store).absolute()
        self._version: StoreVersion | None = StoreVersion(Path(store))
        self._driver: Any = None  # the caller's own Neo4j driver, if the store was built from one

    @property
    def path(self) -> Path:
        """The store's folder."""
        return self._path

    def match(
        self,
        pattern: str,
        params: Params = None,
        *,
        semantics: Semantics = "exact",
        timeout: float | None = None,
        since: Snapshot | StorePath | None = None,
    ) -> Matches:
        """The nodes that take part in a pattern, for each of its variables.

        `pattern` is a bare Cypher pattern, `MATCH ... WHERE ...`, or a SPARQL query or its WHERE part. With `since`,
        an earlier snapshot or store, each variable has only the nodes that did not stand at it there.
        """
        version, request = self._current(), make_request(pattern, params, timeout, semantics)
        found = request.context.call(version.language(pattern).match, request)
        if since is not None:
            from .updating.difference import newly_found

            earlier = since if isinstance(since, Snapshot) else Snapshot(since)
            with nullcontext() if earlier is since else earlier:
                found = newly_found(earlier._current(), version.graph, found, request)
        return Matches(version.graph, found, semantics)

    def query(
        self, query: str, params: Params = None, *, terms: bool = False, timeout: float | None = None
    ) -> pa.Table:
        """The rows of a Cypher or SPARQL query. With `terms`, SPARQL values keep datatypes and language tags."""
        version, request = self._current(), make_request(query, params, timeout, terms=terms)
        return request.context.call(version.table, request)

    def batches(
        self, query: str, params: Params = None, *, terms: bool = False, timeout: float | None = None
    ) -> Iterator[pa.Table]:
        """The rows of `query` as they are found, in one or more tables of one schema. They need not fit in memory."""
        version, request = self._current(), make_request(query, params, timeout, terms=terms)
        return request.context.iterate(request.context.call(version.tables, request))

    def explain(
        self, text: str, params: Params = None, *, semantics: Semantics = "exact", timeout: float | None = None
    ) -> Explanation:
        """How a pattern or a query was answered, step by step. It is run to find that out."""
        from .reports.explain import explain

        request = make_request(text, params, timeout, semantics)
        return request.context.call(explain, self._current().language(text), request)

    def write(
        self,
        statement: str,
        params: Params = None,
        *,
        to: Any = None,
        in_place: bool = False,
        dry_run: bool = False,
        replace: bool = False,
        keys: Sequence[str] = (),
        strict: bool = False,
        batch_size: int | None = None,
        lock_timeout: float | None = None,
        semantics: Semantics = "exact",
        timeout: float | None = None,
        database: str | None = None,
        username: str | None = None,
        password: str | None = None,
    ) -> WriteReport:
        """Match on the snapshot and write to its source, to `to`, or with `in_place` into its own store.

        `to` is a new store, whose name ends in .gram. For a Cypher SET, REMOVE or MERGE it may also be Neo4j (a URI or
        a driver); for a SPARQL INSERT an RDF file, an rdflib graph or an update endpoint. Only with `in_place` does
        this snapshot change. `timeout` limits the matching, not the writing.

        A Neo4j transaction takes at most `batch_size` nodes, and locked nodes are tried for `lock_timeout` seconds.
        With `strict`, a write that has skipped a node ends in a WriteError, whose `report` says what was written.
        """
        from .reports.write_report import WriteOptions

        version, request = self._current(), make_request(statement, params, timeout, semantics)
        login = {"database": database, "username": username, "password": password}
        keys = (keys,) if isinstance(keys, str) else tuple(keys)
        options = WriteOptions(
            to=self._driver if to is None else to,
            dry_run=dry_run,
            replace=replace,
            keys=keys,
            batch_size=batch_size,
            lock_timeout=lock_timeout,
            **login,
        )
        if in_place and to is not None:
            raise UsageError("--in-place and --to do not go together")
        if in_place or is_store_target(to):
            from .updating.statements import run_statement

            options.refuse_for_a_store(is_sparql(statement))
            return self._change(lambda draft: run_statement(draft, request, replaces=replace), to, dry_run)
        if is_sparql(statement):
            from .rdf.write import write_triples

            return write_triples(version.graph, request, options)
        from .neo4j.write import write_changes

        report = write_changes(version.graph, request.context.call(version.cypher.changes, request), options)
        if strict:
            report.require_complete()
        return report

    def update(
        self,
        source: Any = None,
        *,
        delete: Any = None,
        to: StorePath | None = None,
        dry_run: bool = False,
        again: bool = False,
        **options: Any,
    ) -> WriteReport:
        """Delete what `delete` names, add what `source` holds, replace the store, and answer from the new one.

        Both are whatever `build` reads, and `options` override those of the build. With `to`, a new store is written
        and this one stays. Files that the store has taken before are left out, unless `again`.
        """
        from ..loaders.base.options import options_of
        from .updating.from_sources import take_sources

        given = options_of(options)
        return self._change(lambda draft: take_sources(draft, source, delete, given), to, dry_run, again)

    def diff(self, newer: Snapshot | StorePath) -> Difference:
        """What was added, removed and changed from this snapshot to a newer one, or to the store at a path."""
        from .updating.difference import difference

        return difference(self._graph, (newer if isinstance(newer, Snapshot) else Snapshot(newer))._graph)

    def to_scipy(
        self, labels: Names = None, *, types: Names = None, weight: str | None = None, parallel: Parallel = "sum"
    ) -> tuple[Any, pa.Array]:
        """As `Matches.to_scipy`, for the nodes with one of `labels`, or for all."""
        from .reports.subgraph import Subgraph, nodes_with

        graph = self._graph
        return Subgraph(graph, nodes_with(graph, labels), types).to_scipy(weight, parallel)

    def to_networkx(
        self, labels: Names = None, *, types: Names = None, weight: str | None = None, properties: bool = True
    ) -> Any:
        """As `Matches.to_networkx`, for the nodes with one of `labels`, or for all."""
        from .reports.subgraph import Subgraph, nodes_with

        graph = self._graph
        return Subgraph(graph, nodes_with(graph, labels), types).to_networkx(weight, properties)

    def export(
        self,
        target: Any,
        format: str | None = None,
        *,
        query: str | None = None,
        params: Params = None,
        asserted: bool = False,
        **login: Any,
    ) -> None:
        """Write the whole graph in a form that `build` reads back, or load it into an empty Neo4j database.

        `format` is csv, parquet, nt, nq or ttl; by default it follows from `target` and the kind of graph.
        `login` is `database`, `username` and `password`. With `query`, a CONSTRUCT or a DESCRIBE, only its triples
        are written, to a file that they replace, and also as trig, rdf or jsonld. `asserted` leaves out the
        triples that `infer` added.
        """
        from ..loaders.base.options import options_of
        from .export.dispatch import export

        if query is None:
            export(self._graph, target, format, options_of(login), asserted=asserted)
            return
        if asserted:
            raise UsageError("a query sees the inferred triples too, so `asserted` does not apply to its export")
        from .rdf.constructed import export_constructed

        options_of(login).only((), "the triples of a query")
        export_constructed(self.batches(query, params, terms=True), target, format)

    def refresh(self, *, force: bool = False, driver: Any = None, **options: Any) -> bool:
        """Read the source again if it has changed, replace the store, and answer from the new one. True if so.

        `driver` is the caller's own Neo4j driver, and `options` override those of the build. A store that `update` or
        `write` has changed needs `force`, and loses those changes.
        """
        from ..loaders.base.options import options_of
        from .updating.refresh import refresh_store

        self._current()
        is_replaced = refresh_store(self._path, options_of(options), driver or self._driver, force=force)
        self._reopen()
        return is_replaced

    def info(self, *, links: bool = True) -> Info:
        """Counts, the schema, and where the bytes go. Finding the `links` between labels takes a pass over the runs."""
        from .reports.info import describe

        return describe(self._current().store, links)

    def grammar(self) -> Iterator[str]:
        """The lines of the grammar, in the notation of Böttcher, Hartel and Peeters."""
        from ..grammar_engine.graph.suffixes import grammar_text

        return grammar_text(self._graph)

    def draw(
        self,
        pattern: str,
        output: str | os.PathLike[str] | None = None,
        params: Params = None,
        *,
        sample: int = 20,
        semantics: Semantics = "exact",
        timeout: float | None = None,
    ) -> str:
        """A self-contained HTML page, also written to `output` if that is given.

        It shows the pattern with its counts, up to `sample` real matches, the schema and the most used rules.
        """
        from .draw.page import draw

        version, request = self._current(), make_request(pattern, params, timeout, semantics)
        return request.context.call(draw, version.store, version.language(pattern), request, sample, output)

    def close(self) -> None:
        """Let go of the store's files. Read what you need from its `Matches` first."""
        version, self._version = self._version, None
        if version is not None:
            version.store.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __reduce__(self) -> tuple[type[Snapshot], tuple[Path]]:
        """Another process gets the path, and opens whatever store is there by then."""
        return Snapshot, (self._path,)

    def __repr__(self) -> str:
        if self._version is None:
            return f"<Snapshot {self._path.name}: closed>"
        return f"<Snapshot {self._path.name}: {self._graph.node_count:,} nodes, {self._graph.edge_count:,} edges>"

    def _repr_html_(self) -> str | None:
        return None if self._version is None else self.info()._repr_html_()

    def _change(
        self, work: Callable[[Draft], None], to: StorePath | None, dry_run: bool, again: bool = False
    ) -> WriteReport:
        from .updating.draft import change_store

        target = self._path if to is None else store_path(to)
        report = change_store(self._current().store, self._path, target, work, dry_run=dry_run, again=again)
        if target.resolve() == self._path.resolve() and not dry_run:
            self._reopen()
        return report

    def _reopen(self) -> None:
        """Answer from the store as it is now. Calls that are under way keep the state that they began with."""
        if read_manifest(self._path) != self._current().store.manifest:
            self._version = StoreVersion(self._path)

    @property
    def _graph(self) -> CompressedGraph:
        return self._current().graph

    def _current(self) -> StoreVersion:
        version = self._version
        if version is None:
            raise UsageError("the snapshot is closed; open it again with gramsim.open")
        return version
