"""The shards that a Python worker on an executor keeps open between rounds and between queries."""

import time
from collections.abc import Mapping
from typing import Any, NamedTuple

import pyarrow as pa

from ...grammar_engine.base.bitset import Bitset
from ...grammar_engine.base.context import QueryContext
from ...grammar_engine.base.errors import DamagedStoreError, QueryTimeoutError, StoreError
from ...grammar_engine.base.memory import memory_allowance
from ...grammar_engine.graph.compressed import CompressedGraph
from ...grammar_engine.graph.pattern import Pattern
from ...grammar_engine.store.files import ShardFiles
from ...grammar_engine.store.manifest import Manifest, ShardEntry
from ...grammar_engine.store.shards import Shard
from ..base.detect_language import is_sparql
from ..base.request import Language, Request
from .folder import Location
from .node_sets import Packed, members_among, pack, set_of, unpack

_MOST_OPEN = 32  # each holds a descriptor for each of its files
_BYTES_PER_RUN, _BYTES_PER_NODE = 64, 24


class SharedContext(QueryContext):
    """Runs out by the wall clock, which is the only one that machines share."""

    def __init__(self, timeout: float | None) -> None:
        super().__init__(timeout)
        self._ends = None if timeout is None else time.time() + timeout

    def check(self) -> None:
        if self._ends is not None and time.time() > self._ends:
            raise QueryTimeoutError(f"the query timed out after {self._timeout:g} s")


class Question(NamedTuple):
    """A pattern as tasks get it."""

    token: bytes  # differs for each call, so that a shard evaluates a pattern's conditions once for all its rounds
    text: str
    params: Mapping[str, Any]
    context: QueryContext


class Assignment(NamedTuple):
    """One shard of one state of a store. `manifest` lists only the first shard, without its files."""

    folder: Location
    manifest: Manifest
    entry: ShardEntry


class OpenShard(Shard):
    """A shard with its files, its plans and the pattern that it is working on."""

    def __init__(self, assignment: Assignment) -> None:
        folder, manifest, entry = assignment
        self.files, self.total_nodes = ShardFiles(folder.name, entry, folder.open), manifest["nodes"]
        super().__init__(self.files, manifest)
        self.size = _BYTES_PER_RUN * entry["runs"] + _BYTES_PER_NODE * entry["nodes"]
        self._last: tuple[bytes, Pattern] | None = None

    def pattern(self, question: Question) -> Pattern:
        """The pattern in this shard's numbers. Its candidates are right only for the nodes that the shard owns."""
        if self._last is None or self._last[0] != question.token:
            request = Request(question.text, question.params, question.context)
            self._last = question.token, language_for(self.graph, question.text).lower(request)
        return self._last[1]

    def local(self, nodes: Packed) -> Bitset:
        """The part of a set that this shard has, in its own numbers."""
        return Bitset.of_mask(members_among(unpack(nodes, self.total_nodes), self.node_map))

    def packed(self, nodes: Bitset) -> Packed:
        """The inverse of `local`."""
        return pack(set_of(self.node_map[nodes.indices()], self.total_nodes)) if nodes else b""


def language_for(graph: CompressedGraph, text: str) -> Language:
    """The language of `text`, on `graph`."""
    if is_sparql(text):
        from ..sparql.language import Sparql

        return Sparql(graph)
    from ..cypher.language import Cypher
    from ..rdf.catalog import RdfCatalog

    return Cypher(graph, RdfCatalog(graph) if graph.metadata.get("model") == "rdf" else None)


_open: dict[tuple[Any, ...], OpenShard] = {}


def shard_of(assignment: Assignment) -> OpenShard:
    """The shard, opened and checked only if this worker does not hold it already."""
    folder, manifest, entry = assignment
    key = (folder.path, manifest["checksum"], tuple(entry.get("owns", ())))
    if key not in _open:
        _make_room(key)
        try:
            _open[key] = OpenShard(assignment)
        except DamagedStoreError:
            if folder.manifest()["checksum"] == manifest["checksum"]:
                raise
            raise StoreError(f"the store {folder.name} was replaced after it was opened; open it again") from None
    return _open[key]


def _make_room(wanted: tuple[Any, ...]) -> None:
    """Other stores go first, then the newest shard: rounds visit shards in a cycle, where the oldest is due next."""
    while _open and (
        len(_open) >= _MOST_OPEN
        or pa.total_allocated_bytes() + sum(shard.size for shard in _open.values()) > memory_allowance()
    ):
        key = next((key for key in _open if key[:2] != wanted[:2]), next(reversed(_open)))
        _open.pop(key).files.close()
