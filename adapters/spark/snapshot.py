"""A store whose shards stay open on Spark's executors."""

import os
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cached_property
from itertools import chain
from typing import Any, Self

import pyarrow as pa
from pyspark.sql import SparkSession

from ...grammar_engine.base.arrays import as_ints
from ...grammar_engine.base.buffers import strings_of
from ...grammar_engine.base.context import require_memory
from ...grammar_engine.base.errors import GramsimWarning, UnsupportedError, UsageError, warn
from ...grammar_engine.compression.compress import compress
from ...grammar_engine.graph.compressed import CompressedGraph
from ...grammar_engine.graph.pattern import Semantics
from ...grammar_engine.graph.plain import Graph, Ids
from ...grammar_engine.search.search_reasons import has_cycle
from ...grammar_engine.store.manifest import file_entries
from ..base.detect_language import is_sparql
from ..base.request import Found, Params, Request, make_request
from .cluster import Cluster, Traffic
from .executor import Question, SharedContext, language_for
from .folder import Location
from .matches import SparkMatches
from .node_sets import set_of
from .outline import NeedsWholeGraph, Outline
from .rounds import Simulation
from .session import require_classic
from .survivors import Subgraph, surviving_subgraph, whole_graph


class SparkSnapshot:
    """Get one from `gramsim.open` or `gramsim.build` with `spark=`. Its methods take what those of `Snapshot` take."""

    def __init__(self, spark: SparkSession, store: str | os.PathLike[str]) -> None:
        self._cluster, self._is_closed = Cluster(require_classic(spark), Location.of(store)), False

    def match(
        self, pattern: str, params: Params = None, *, semantics: Semantics = "exact", timeout: float | None = None
    ) -> SparkMatches:
        """The nodes that take part in a pattern. Where `exact` needs a search, the driver runs it on what survives."""
        request, traffic = self._request(pattern, params, timeout, semantics), Traffic()
        outline = self._outline(request)
        found = self._simulated(request, outline, traffic)
        if found is None:
            subgraph = self._subgraph(request, outline.relaxed if semantics == "exact" else None, outline, traffic)
            with _on_part_of_the_graph(not subgraph.is_whole):
                local = language_for(subgraph.graph, pattern).match(request)
            size = self._cluster.node_count
            sets = {name: set_of(subgraph.numbers[nodes.indices()], size) for name, nodes in local.sets.items()}
            found = Found(sets, local.exact)
        return SparkMatches(self._cluster, found, semantics, traffic)

    def query(
        self, query: str, params: Params = None, *, terms: bool = False, timeout: float | None = None
    ) -> pa.Table:
        """The rows of a query, which the driver finds in the subgraph that survives dual simulation."""
        tables, size = [], 0
        for table in self.batches(query, params, terms=terms, timeout=timeout):
            require_memory(size := size + table.nbytes, "the result")
            tables.append(table)
        return pa.concat_tables(tables)

    def batches(
        self, query: str, params: Params = None, *, terms: bool = False, timeout: float | None = None
    ) -> Iterator[pa.Table]:
        """The rows of `query` as they are found."""
        request = self._request(query, params, timeout)._replace(terms=terms)
        if terms and not is_sparql(query):
            raise UsageError("terms and the SPARQL result formats apply only to SPARQL queries")
        outline = self._outline(request)
        subgraph = self._subgraph(request, outline.relaxed, outline, Traffic())
        with _on_part_of_the_graph(not subgraph.is_whole):
            tables = language_for(subgraph.graph, query).query(request)
            return chain([next(tables)], tables)

    def close(self) -> None:
        """End the use of this snapshot. The SparkSession stays as it is."""
        if not self._is_closed:
            self._is_closed = True
            self._cluster.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __repr__(self) -> str:
        manifest, name = self._cluster.manifest, os.path.basename(self._cluster.folder.path)
        counts = f"{manifest['nodes']:,} nodes, {manifest['edges']:,} edges, {self._cluster.shard_count} shards"
        return f"<SparkSnapshot {name}: {counts}>"

    def _request(self, text: str, params: Params, timeout: float | None, semantics: Semantics = "exact") -> Request:
        if self._is_closed:
            raise UsageError("the snapshot is closed; open it again with gramsim.open")
        return make_request(text, params, timeout, semantics)._replace(context=SharedContext(timeout))

    def _outline(self, request: Request) -> Outline:
        """Also finds most errors in the text before any job is started."""
        language_for(self._empty, request.text)
        if is_sparql(request.text):
            from .relax_sparql import outline
        else:
            from .relax_cypher import outline
        manifest = self._cluster.manifest
        keys = [key for file in file_entries(manifest) for key in file.get("keys", ())]
        in_named_graphs = sum(key["rows"] for key in keys) if manifest["metadata"].get("model") == "rdf" else 0
        found = outline(request, self._empty)
        # Where only some triples are in named graphs, no shard can tell by itself what the default graph is.
        return Outline(None, None, {}) if 0 < in_named_graphs < manifest["edges"] else found

    def _simulated(self, request: Request, outline: Outline, traffic: Traffic) -> Found | None:
        """The sets that simulation on the shards gives, or None where it cannot give those that were asked for."""
        semantics = request.semantics
        try:
            with _on_part_of_the_graph(True):
                pattern = language_for(self._empty, request.text).lower(request)
        except UnsupportedError:
            if semantics != "exact":  # raises again if one machine has no such simulation either
                with _on_part_of_the_graph(True):
                    language_for(self._empty, request.text).match(request)
            return None
        has_joins = bool(pattern.comparisons or pattern.absent)
        if outline.reported is None or (semantics == "exact" and (has_joins or has_cycle(pattern))):
            return None
        try:
            simulation = Simulation(self._cluster, _question(request, request.text, request.params), traffic)
        except NeedsWholeGraph:
            return None
        simulation.run(dual=semantics != "simulation")
        is_exact = not all(simulation.sets) or (
            semantics != "simulation" and simulation.dual_is_exact and not has_joins
        )
        if semantics == "exact" and not is_exact:
            return None
        for note in simulation.notes:
            warn(note)
        if has_joins and not is_sparql(request.text):
            warn(f"{semantics} semantics leaves out the conditions that join variables; exact semantics applies them")
        sets = dict(zip(simulation.shape.names, simulation.sets, strict=True))
        return Found({name: sets[found] for name, found in outline.reported.items() if found in sets}, is_exact)

    def _subgraph(self, request: Request, texts: list[str] | None, outline: Outline, traffic: Traffic) -> Subgraph:
        """What survives dual simulation of these patterns, or with None the whole graph."""
        if texts is not None:
            with suppress(NeedsWholeGraph):
                questions = [_question(request, text, outline.relaxed_params) for text in texts]
                simulations = [Simulation(self._cluster, question, traffic) for question in questions]
                for simulation in simulations:
                    simulation.run(dual=True)
                for note in dict.fromkeys(note for simulation in simulations for note in simulation.notes):
                    warn(note)
                return surviving_subgraph(self._cluster, simulations, traffic)
        return whole_graph(self._cluster, traffic)

    @cached_property
    def _empty(self) -> CompressedGraph:
        """A graph to check a text against, which needs nothing from the shards."""
        none, metadata = as_ints([]), self._cluster.manifest["metadata"]
        return compress(Graph((), none, Ids(strings_of([]), (), none), (), none, none, none, metadata=metadata))


def _question(request: Request, text: str, params: Mapping[str, Any]) -> Question:
    return Question(os.urandom(16), text, dict(params), request.context)


@contextmanager
def _on_part_of_the_graph(is_part: bool) -> Iterator[None]:
    """A name that a part of the graph lacks need not be unknown. The shards say which ones are."""
    with warnings.catch_warnings():
        if is_part:
            warnings.filterwarnings("ignore", "the graph has no |no triple has |nothing has the class ", GramsimWarning)
        yield
