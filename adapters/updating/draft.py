"""A store's graph while it is being changed, and the one way by which it gets back into a store."""

import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import asdict, replace
from pathlib import Path

from ...grammar_engine.base.arrays import Ints
from ...grammar_engine.base.errors import UsageError
from ...grammar_engine.changes.apply import Applied, apply_changes
from ...grammar_engine.changes.batch import Changes
from ...grammar_engine.compression.kept_layout import KeptLayout
from ...grammar_engine.graph.compressed import CompressedGraph
from ...grammar_engine.graph.plain import Graph
from ...grammar_engine.store.open import Store, open_store
from ...grammar_engine.store.read_shard import is_sharded
from ...grammar_engine.store.save import save
from ...grammar_engine.store.staging import changing, check_target
from ...grammar_engine.store.stored_runs import expanded
from ...loaders.inference.infer import inferred_again, only_asserted
from ..reports.write_report import WriteReport
from .history import History
from .losses import sizes_of, warn_of_losses
from .tally import Tally

_FEWEST_EDGES_TO_KEEP_LAYOUT = 500_000
_MOST_DRIFT = 0.1  # of the nodes and edges that may come and go before the layout is searched for again


def graph_to_change(stored: CompressedGraph) -> Graph:
    """What a change applies to: no inferred triples, nor a database's relationship ids, which a copy cannot keep."""
    return only_asserted(expanded(replace(stored, read_edge_ids=None)))


def completed(graph: Graph) -> Graph:
    """What queries are to see of a changed graph. Every one passes through here before it is saved or queried."""
    return inferred_again(graph)


class Draft:
    """`stored` is the graph as it was, and `graph` as it is so far."""

    def __init__(self, stored: CompressedGraph, *, again: bool = False) -> None:
        self.stored, self.history, self.tally = stored, History(stored.metadata, again=again), Tally()
        self.matched = 0
        self._graph: Graph | None = None

    @property
    def graph(self) -> Graph:
        if self._graph is None:
            self._graph = graph_to_change(self.stored)
        return self._graph

    def become(self, graph: Graph, tally: Tally) -> None:
        """`graph` keeps the order of the nodes that stay, and has the new ones after them."""
        self._graph, self.tally = graph, self.tally + tally

    def apply(self, changes: Changes, holders: Ints | None = None) -> Applied:
        """Apply a batch, in which edges are named by their numbers or their ends."""
        handed, self._graph = [self.graph], None  # so that the old edges can be freed as the new ones are made
        applied = apply_changes(handed.pop(), changes, holders)
        nodes, edges = applied.nodes, applied.edges
        tally = Tally(
            nodes_added=nodes.added,
            nodes_changed=nodes.changed,
            nodes_removed=nodes.removed,
            edges_added=edges.added,
            edges_changed=edges.changed,
            edges_removed=edges.removed,
        )
        self.become(replace(applied.graph, edge_ids=None), tally)
        return applied

    def finish(self, target: Path | None) -> None:
        """Warn of losses, and write the store unless `target` is None. The draft is spent."""
        if not self.tally.total:
            handed, layout = [self.stored.expand()] if target else [], None
        else:
            handed = [completed(self.graph)]
            layout = self._kept_layout() if handed[0] is self.graph else None
            warn_of_losses(sizes_of(self.stored), sizes_of(handed[0]))
            metadata = {**handed[0].metadata, "source": self.history.source()}
            handed[0], self._graph = replace(handed[0], metadata=metadata), None
        del self.stored  # and with it the old ids, values and index, which would add to the peak of saving
        if target:
            compressed = handed[0].metadata.get("compress", True)
            save(handed.pop(), target, compressed, layout)

    def _kept_layout(self) -> KeptLayout | None:
        """Searching for a layout is most of a build's time, and a small change to a large graph hardly alters it."""
        stored, tally = self.stored, self.tally
        removed = tally.nodes_removed + tally.edges_removed
        drift = self.history.since_layout + tally.nodes_added + tally.edges_added + removed
        is_small = stored.edge_count >= _FEWEST_EDGES_TO_KEEP_LAYOUT and drift <= _MOST_DRIFT * stored.edge_count
        layout = KeptLayout.of(stored, self.graph, has_removals=bool(removed)) if is_small else None
        self.history.since_layout = drift if layout else 0
        return layout


def change_store(
    opened: Store, path: Path, target: Path, work: Callable[[Draft], None], *, dry_run: bool, again: bool = False
) -> WriteReport:
    """Let `work` change a draft, and save that at `target`. `path` is where `opened` came from.

    In place, the draft is of whatever store is there by now, and other writers wait. So no change is lost.
    """
    started = time.perf_counter()
    in_place = target.resolve() == path.resolve()
    check_target(target)
    with ExitStack() as stack:
        if in_place:
            if not dry_run:
                stack.enter_context(changing(path))
            opened = open_store(path)
            stack.callback(opened.close)
            if is_sharded(opened.manifest):
                raise UsageError("a store that was built on Spark cannot be changed in place; name a new store")
        draft = Draft(opened.graph, again=again)
        del opened
        work(draft)
        draft.finish(None if dry_run or (in_place and not draft.tally.total) else target)
    return WriteReport(
        target=str(target),
        dry_run=dry_run,
        matched=draft.matched,
        written=draft.tally.total,
        seconds=time.perf_counter() - started,
        already_taken=tuple(draft.history.left_out),
        **asdict(draft.tally),
    )
