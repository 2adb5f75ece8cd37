"""Writes the changes of a statement to Neo4j, in batches that may each be repeated, and never to the wrong node."""

import os
import time
from collections.abc import Sequence

import numpy as np

from ...grammar_engine.base.arrays import Ints, Longs, as_ints, sorted_set
from ...grammar_engine.base.errors import UnsupportedError, UsageError, WriteError, warn
from ...grammar_engine.base.progress import Advance, task
from ...grammar_engine.graph.compressed import CompressedGraph
from ...loaders.neo4j.connection import connect, is_out_of_memory, may_pass
from ...loaders.neo4j.pull import known_bookmarks, source_uri
from ..base.changes import Change, Deletion, LabelChange, PropertyChange, RelationshipMerge
from ..reports.write_report import WriteOptions, WriteReport
from .digests import is_among
from .finder import Finder, Search, Skip
from .journal import with_last_write
from .parameters import value_sizes
from .replace import Replacement, replacements
from .skips import Skips
from .statements import Statement, merge_statement, node_statements
from .target import Batch, Target, neo4j_source
from .transactions import Limits

_SKIPPED_SHOWN = 20
_AGAIN = ", and running it again finishes the job"


def write_changes(graph: CompressedGraph, changes: list[Change], options: WriteOptions) -> WriteReport:
    """Make the changes in the snapshot's database, or in `options.to`: nodes, then relationships, then `replace`."""
    started, source = time.perf_counter(), neo4j_source(graph)
    if any(isinstance(change, Deletion) for change in changes):
        raise UnsupportedError("DELETE is not supported in Neo4j, only in a store: give --in-place or --to NEW.gram")
    if isinstance(options.to, os.PathLike) or (isinstance(options.to, str) and "://" not in options.to):
        raise UsageError("a Cypher write goes to a Neo4j URI, such as neo4j://HOST, or to a store, such as NEW.gram")
    if options.to is None and not source:
        is_changed = graph.metadata.get("source", {}).get("origin", {}).get("kind") == "neo4j"
        reason = "was changed, and is no longer a copy of its database" if is_changed else "did not come from Neo4j"
        raise UsageError(
            f"the snapshot {reason}; name a database with --to, and a --key for its nodes, "
            "or write into a store with --in-place or --to NEW.gram"
        )
    writer = _Writer(graph, changes, options.replace)
    address = source_uri(source) if options.to is None else options.to
    # Only on another server, named by its URI, may the database be the default one rather than the snapshot's.
    elsewhere = isinstance(options.to, str) and options.to != source.get("uri") and bool(options.keys)
    database = options.database or (None if elsewhere else source.get("database"))
    since = known_bookmarks(with_last_write(source)) if source and not elsewhere else []
    try:
        with connect(address, database, options, WriteError, not options.dry_run, since) as (connection, state):
            target = Target(graph, connection, state, options)
            writer.write(target)
    except WriteError as error:
        if not writer.has_begun:
            raise
        raise WriteError(f"{error}; {writer.progress()}{_remedy(error.__context__)}") from None
    except KeyboardInterrupt:
        if writer.has_begun:
            warn(f"interrupted; {writer.progress()}{_AGAIN}")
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
        self._ids = np.full(len(self._matched), -1)  # where each was last looked for
        self._skips = Skips(graph, self._matched)
        self._totals = {"nodes": len(self._updated), "relationships": sum(len(m.sources) for m, _ in self._merges)}
        self._done = dict.fromkeys(self._totals, 0)
        self._merged = self._replaced = self._not_replaced = 0
        self._texts: list[str] = []
        self.has_begun = False

    def write(self, target: Target) -> None:
        was_undisturbed = target.is_undisturbed
        if target.journal and target.journal.notes.get("unfinished"):
            warn(f"an earlier write from this snapshot stopped after {target.journal.notes['unfinished']}")
        if target.is_source and not was_undisturbed:
            warn(f"{target.connection.name} has changed since the pull, so the matches may be out of date")
        target.announce(self._changes)
        finder = Finder(target, self._matched, self._changes)
        self._texts = finder.queries() + [statement.text for _, statement in [*self._updates, *self._merges]]
        self.has_begun = not target.dry_run
        self._note_progress(target, "nodes", 0)

        self._update(target, finder)
        for merge, statement in self._merges:
            self._merge(target, finder, merge, statement)
        for replacement in self._replacements:
            self._replace(target, replacement)

        if target.journal:
            target.journal.note(unfinished=None, write_bookmark=target.last_bookmark)
        if was_undisturbed and not target.is_undisturbed:
            warn(f"{target.connection.name} has changed during the write, so the matches may be out of date")

    def progress(self) -> str:
        step = ", but not all of --replace" if self._replacements and self._done == self._totals else ""
        return f"the write got through {self._counts()}{step}"

    def report(self, target: Target, seconds: float) -> WriteReport:
        skipped, locked = self._skips.nodes(), self._skips.nodes(Skip.LOCKED)
        keys = self._skips.suggested_keys(target.journal.names) if target.journal and len(skipped) else []
        if len(skipped):
            warn(self._skips.explanation(keys))
        return WriteReport(
            target=target.connection.name,
            dry_run=target.dry_run,
            matched=len(self._matched),
            written=len(self._matched) - len(skipped),
            skipped=len(skipped),
            skipped_ids=self._first_ids(skipped),
            locked=len(locked),
            locked_ids=self._first_ids(locked),
            suggested_keys=tuple(keys),
            replaced=self._replaced,
            replace_skipped=self._not_replaced,
            relationships=self._merged,
            relationships_skipped=self._totals["relationships"] - self._merged,
            statements=tuple(self._texts),
            seconds=seconds,
        )

    def _update(self, target: Target, finder: Finder) -> None:
        """All changes to one node are in one transaction."""
        if not len(self._updated):
            return

        def attempt(rows: slice, limits: Limits) -> None:
            search = self._locate(finder, self._updated[rows])

            def work(batch: Batch) -> None:
                finder.confirm(batch, search, locks_in_order=len(self._updates) == 1)
                for changed, statement in self._updates:
                    chosen = search.found & is_among(search.nodes, changed)
                    batch.run(statement, search.nodes[chosen], ids=search.ids[chosen])

            def committed(_: None) -> None:
                finder.own_values.committed(search.places[search.found], search.undisturbed)
                self._count(target, search, "nodes", rows, advance)

            target.transact(limits, search.undisturbed, work, committed)

        written = [values for _, statement in self._updates for values in statement.columns]
        sizes = self._sizes(finder, self._updated) + value_sizes(written, self._updated)
        with task(f"{'Finding' if target.dry_run else 'Writing'} nodes", len(sizes)) as advance:
            self._skips.add_locked(self._updated[target.batcher.run(sizes, attempt, threads=2)])

    def _merge(self, target: Target, finder: Finder, merge: RelationshipMerge, statement: Statement) -> None:
        if not len(merge.sources):
            return
        ends = np.stack([merge.sources, merge.targets])
        # A node whose changes were left out gets no relationship either, and one that stayed locked is not waited for.
        pending = as_ints(np.flatnonzero(~is_among(ends, self._skips.nodes()).any(axis=0)))
        self._done["relationships"] += len(merge.sources) - len(pending)

        def attempt(rows: slice, limits: Limits) -> None:
            chosen = pending[rows]
            search = self._locate(finder, as_ints(np.unique(ends[:, chosen])))
            order = np.argsort(search.nodes)
            places = order[np.searchsorted(search.nodes[order], ends[:, chosen])]

            def work(batch: Batch) -> int:
                finder.confirm(batch, search, locks_in_order=False)
                both = search.found[places].all(axis=0)
                batch.run(statement, chosen[both], ids=search.ids[places[0, both]], ends=search.ids[places[1, both]])
                return int(both.sum())

            def committed(count: int) -> None:
                self._merged += count
                self._count(target, search, "relationships", rows, advance)

            target.transact(limits, search.undisturbed, work, committed)

        sizes = self._sizes(finder, ends[:, pending]).sum(axis=0) + value_sizes(statement.columns, pending)
        with task(f"{'Finding' if target.dry_run else 'Writing'} relationships", len(sizes)) as advance:
            # One batch at a time, because two would want each other's nodes.
            locked = pending[target.batcher.run(sizes, attempt, joins_nodes=True)]
        self._skips.add_locked(_locked_ends(ends, locked, pending))

    def _replace(self, target: Target, replacement: Replacement) -> None:
        self._texts.append(replacement.statement.text)
        removed, skipped = replacement.apply(target, self._ids[np.searchsorted(self._matched, replacement.kept)])
        self._replaced, self._not_replaced = self._replaced + removed, self._not_replaced + skipped

    def _locate(self, finder: Finder, nodes: Ints) -> Search:
        search = finder.locate(nodes)
        self._ids[search.places] = search.ids
        return search

    def _sizes(self, finder: Finder, nodes: Ints) -> Longs:
        sizes: Longs = finder.sizes()[np.searchsorted(self._matched, nodes)]
        return sizes

    def _count(self, target: Target, search: Search, noun: str, rows: slice, advance: Advance) -> None:
        self._skips.add(search)
        self._note_progress(target, noun, rows.stop - rows.start)
        advance(rows.stop - rows.start)

    def _note_progress(self, target: Target, noun: str, rows: int) -> None:
        """Also in the journal, since a process that is killed outright cannot say how far it got."""
        self._done[noun] += rows
        if target.journal:
            target.journal.note(unfinished=self._counts(), write_bookmark=target.last_bookmark)

    def _first_ids(self, nodes: Ints) -> tuple[str, ...]:
        return tuple(map(str, self._graph.ids.values.take(nodes[:_SKIPPED_SHOWN]).to_pylist()))

    def _counts(self) -> str:
        counts = [f"{self._done[noun]:,} of {total:,} {noun}" for noun, total in self._totals.items() if total]
        return " and ".join(counts) or "0 of 0 nodes"


def _union(arrays: Sequence[Ints]) -> Ints:
    return as_ints(sorted_set(np.concatenate([np.zeros(0, np.int32), *arrays])))


def _locked_ends(ends: Ints, locked: Ints, tried: Ints) -> Ints:
    """The ends of the locked relationships, less those that another relationship of the write shows to be free."""
    ends_of_locked, free = ends[:, locked], sorted_set(ends[:, np.setdiff1d(tried, locked)].ravel())
    suspect = ~is_among(ends_of_locked, free)
    return as_ints(ends_of_locked[suspect | ~suspect.any(axis=0)])


def _remedy(cause: BaseException | None) -> str:
    if cause and is_out_of_memory(cause):
        return ", and a single node was too much: give the server more transaction memory"
    return _AGAIN if cause and may_pass(cause) else ""
