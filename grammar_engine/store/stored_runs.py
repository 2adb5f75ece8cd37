"""The runs of a store, and their index. A large store opens without reading either."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa

from ..base.array_cache import ArrayCache, Arrays, Made, lazy
from ..base.arrays import Ints, Longs
from ..base.stoppable import stoppable
from ..graph.compressed import CompressedGraph
from ..graph.pack_runs import pack_runs
from ..graph.plain import Graph
from ..graph.runs import Runs


def index_on(cache: ArrayCache, read: Callable[[], Runs]) -> Arrays:
    """The arrays of the runs' index, and those facts about the runs that most queries need."""
    return cache.arrays("edges", partial(_index, read))


class StoredRuns(Runs):
    """Runs whose columns are mapped when they are first used. Only a query for the ends of given edges does that."""

    def __init__(self, blocks: Longs, read: Callable[[], Runs], cache: ArrayCache) -> None:
        self.blocks, self.read, self._cache = blocks, read, cache

    @lazy
    def index(self) -> Arrays:
        return index_on(self._cache, self.read)

    @lazy
    def type_offsets(self) -> Ints:
        return self.index["type_offsets"]

    @lazy
    def types_with_loops(self) -> frozenset[int]:
        return frozenset(self.index["types_with_loops"].tolist())

    @lazy
    def source(self) -> Ints:
        return self._columns["source"]

    @lazy
    def target(self) -> Ints:
        return self._columns["target"]

    @lazy
    def first_edge(self) -> Ints:
        return self._columns["first_edge"]

    @lazy
    def length(self) -> Ints:
        return np.diff(self.first_edge)

    @lazy
    def _columns(self) -> Arrays:
        return self._cache.arrays("runs", partial(_columns, self.read))


def expanded(graph: CompressedGraph) -> Graph:
    """`graph.expand()` for one use: a store's runs are read for it and let go, and no index file is made of them."""
    runs = graph.runs
    plain = replace(graph, runs=runs.read() if isinstance(runs, StoredRuns) else runs).expand()
    for pool in pa.default_memory_pool(), pa.system_memory_pool():  # the second is malloc, which numpy uses too
        pool.release_unused()
    return plain


def _index(read: Callable[[], Runs]) -> Made:
    runs = read()
    looping = np.array(sorted(stoppable(lambda: runs.types_with_loops, len(runs))), np.int32)
    return {**pack_runs(runs), "type_offsets": runs.type_offsets, "types_with_loops": looping}


def _columns(read: Callable[[], Runs]) -> Made:
    runs = read()
    return {"source": runs.source, "target": runs.target, "first_edge": runs.first_edge}
