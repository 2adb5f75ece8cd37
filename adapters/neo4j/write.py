"""Writes the changes of a statement to Neo4j, in batches that may each be repeated, and never to the wrong node."""

import threading
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...grammar_engine.base.arrays import Ints, as_ints, sorted_set
from ...grammar_engine.base.errors import UsageError, WriteError, warn
from ...grammar_engine.base.progress import task
from ...grammar_engine.graph.compressed import CompressedGraph
from ...loaders.neo4j.batches import overlapped
from ...loaders.neo4j.connection import connect
from ...loaders.neo4j.pull import source_uri
from ..base.changes import Change, LabelChange, PropertyChange, RelationshipMerge
from ..reports.write_report import WriteOptions, WriteReport
from .digests import is_among
from .parameters import batch_rows
from .replace import Replacement, replacements
from .statements import Statement, merge_statement, node_statements
from .target import Batch, Finder, Target, neo4j_source

_SKIPPED_SHOWN = 20


def write_changes(graph: CompressedGraph, changes: list[Change], options: WriteOptions) -> WriteReport:
    """Make the changes in the snapshot's database, or in `options.to`: nodes, then relationships, then `replace`."""
    started, source = time.perf_counter(), neo4j_source(graph)
    if options.to is None and not source:
        raise UsageError("the snapshot did not come from Neo4j; name a database with --to, and a --key for its nodes")
    writer = _Writer(graph, changes, options.replace)
    address = source_uri(source) if options.to is None else options.to
    # Only on another server, named by its URI, may the database be the default one rather than the snapshot's.
    elsewhere = isinstance(options.to, str) and options.to != source.get("uri") and bool(options.keys)
    database = options.database or (None if elsewhere else source.get("database"))
    try:
        with connect(address, database, options, WriteError, writing=not options.dry_run) as (connection, state):
            target = Target(graph, connection, state, options)
            writer.write(target)
    except WriteError as error:
        if not writer.has_begun:
            raise
        raise WriteError(f"{error}; {writer.progress()}") from None
    except KeyboardInterrupt:
        if writer.has_begun:
            warn(f"interrupted; {writer.progress()}")
        raise
    return writer.report(target, time.perf_counter() - started)


class _Writer:
    def __init__(self, graph: CompressedGraph, changes: list[Change], replace: bool) -> None:
        self._graph, self._changes = graph, changes
        self._updates = node_statements([c for c in changes if isinstance(c, LabelChange | PropertyChange)])
        self._merges = [(c, merge_statement(c)) for c in changes if isinstance(c, RelationshipMerge)]
        self._replacements = replacements(changes) if replace else []
        self._updated = _union([nodes for nodes, _ in self._updates])
        self._matched = _union([self._updated, *(ends for m, _ in self._merges for ends in (m.sources, m.targets))])
        self._found = np.full(len(self._matched), None, object)  # the element id that each was last found at
        self._totals = {"nodes": len(self._updated), "relationships": sum(len(m.sources) for m, _ in self._merges)}
        self._done = dict.fromkeys(self._totals, 0)
        self._merged, self._replaced, self._lock = 0, 0, threading.Lock()
        self._texts: list[str] = []
        self.has_begun = False

    def write(self, target: Target) -> None:
        was_undisturbed = target.is_undisturbed
        if target.journal and target.journal.notes.get("unfinished"):
            warn(f"an earlier write from this snapshot stopped after {target.journal.notes['unfinished']}")
        if target.is_source and not was_undisturbed:
            warn(f"{target.connection.name} has changed since the pull, so the matches may be out of date")
        target.announce(self._changes)
        finder = Finder(target, self._matched)
        self._texts = finder.queries() + [statement.text for _, statement in [*self._updates, *self._merges]]
        self.has_begun = not target.dry_run
        self._note_progress(target, "nodes", 0)

        self._update(target, finder)
        for merge, statement in self._merges:
            self._merge(target, finder, merge, statement)
        for replacement in self._replacements:
            self._replace(target, replacement)

        if target.journal:
            target.journal.note(unfinished=None)
        if was_undisturbed and not target.is_undisturbed:
            warn(f"{target.connection.name} has changed during the write, so the matches may be out of date")

    def progress(self) -> str:
        step = ", but not all of --replace" if self._replacements and self._done == self._totals else ""
        return f"the write got through {self._counts()}{step}, and running it again finishes the job"

    def report(self, target: Target, seconds: float) -> WriteReport:
        skipped = self._matched[~self._found.astype(bool)]
        if len(skipped):
            warn(f"skipped {len(skipped):,} of {len(self._matched):,} nodes, which {_reasons_to_skip(target)}")
        return WriteReport(
            target=target.connection.name,
            dry_run=target.dry_run,
            matched=len(self._matched),
            written=len(self._matched) - len(skipped),
            skipped=len(skipped),
            skipped_ids=tuple(map(str, self._graph.ids.values.take(skipped[:_SKIPPED_SHOWN]).to_pylist())),
            replaced=self._replaced,
            relationships=self._merged,
            relationships_skipped=self._totals["relationships"] - self._merged,
            statements=tuple(self._texts),
            seconds=seconds,
        )

    def _update(self, target: Target, finder: Finder) -> None:
        """All changes to one node are in one transaction."""

        def work(batch: Batch, rows: slice) -> int:
            nodes = self._updated[rows]
            ids = self._find(finder, batch, nodes)
            for changed, statement in self._updates:
                chosen = ids.astype(bool) & is_among(nodes, changed)
                batch.run(statement, nodes[chosen], ids=ids[chosen])
            return 0

        size = batch_rows([values for _, statement in self._updates for values in statement.columns])
        self._in_batches(target, "nodes", len(self._updated), size, work, threads=2)

    def _merge(self, target: Target, finder: Finder, merge: RelationshipMerge, statement: Statement) -> None:
        def work(batch: Batch, rows: slice) -> int:
            nodes, places = np.unique([merge.sources[rows], merge.targets[rows]], return_inverse=True)
            starts, ends = self._find(finder, batch, as_ints(nodes))[places.reshape(2, -1)]
            both = np.flatnonzero(starts.astype(bool) & ends.astype(bool))
            batch.run(statement, as_ints(both + rows.start), ids=starts[both], ends=ends[both])
            return len(both)

        # One at a time, because two batches would lock each other's nodes.
        size = batch_rows(statement.columns)
        self._merged += self._in_batches(target, "relationships", len(merge.sources), size, work, threads=1)

    def _replace(self, target: Target, replacement: Replacement) -> None:
        self._texts.append(replacement.statement.text)
        self._replaced += replacement.apply(target, self._found[np.searchsorted(self._matched, replacement.kept)])

    def _find(self, finder: Finder, batch: Batch, nodes: Ints) -> Any:
        ids = self._found[np.searchsorted(self._matched, nodes)] = finder.find(batch, nodes)
        return ids

    def _in_batches(
        self, target: Target, noun: str, count: int, size: int, work: Callable[[Batch, slice], int], threads: int
    ) -> int:
        """The sum of what `work` returns for each slice of `count` rows."""

        def commit(start: int) -> tuple[int, int]:
            rows = slice(start, min(start + size, count))
            result = target.transact(lambda batch: work(batch, rows))
            self._note_progress(target, noun, rows.stop - start)
            return result, rows.stop - start

        total = 0
        if count:
            with task(f"{'Finding' if target.dry_run else 'Writing'} {noun}", count) as advance:
                for result, rows in overlapped(commit, range(0, count, size), threads):
                    total += result
                    advance(rows)
        return total

    def _note_progress(self, target: Target, noun: str, rows: int) -> None:
        """Also in the journal, since a process that is killed outright cannot say how far it got."""
        with self._lock:
            self._done[noun] += rows
            if target.journal:
                target.journal.note(unfinished=self._counts())

    def _counts(self) -> str:
        counts = [f"{self._done[noun]:,} of {total:,} {noun}" for noun, total in self._totals.items() if total]
        return " and ".join(counts) or "0 of 0 nodes"


def _union(arrays: Sequence[Ints]) -> Ints:
    return as_ints(sorted_set(np.concatenate([np.zeros(0, np.int32), *arrays])))


def _reasons_to_skip(target: Target) -> str:
    if not target.is_source or target.is_undisturbed:
        return "the key does not find, or finds more than once"
    if not target.has_evidence:
        return "are gone or have no key; a snapshot of only some properties needs --key, or a refresh"
    return "are gone, have changed, or cannot be told from other nodes; refresh the snapshot, or use --key"
