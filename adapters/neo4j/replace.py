"""Takes a label or a property off the nodes that a statement no longer matches.

Only nodes that are found as the snapshot's lose it. Of any other node, the snapshot cannot say whether it matches.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...grammar_engine.base.arrays import AnyInts, Ints, Longs, as_ints
from ...grammar_engine.base.errors import warn
from ...grammar_engine.base.progress import task
from ...loaders.neo4j.batches import in_background
from ...loaders.neo4j.connection import retried
from ...loaders.neo4j.ids import integer_ids
from ...loaders.neo4j.names import quote
from ..base.changes import Change, LabelChange, PropertyChange, replaced_by
from .digests import is_among
from .finder import Finder, Skip
from .statements import Statement, node_statements
from .target import Batch, Target
from .transactions import Limits

_NO_NODES = np.zeros(0, np.int32)


class Replaced(NamedTuple):
    removed: int
    skipped: int  # nodes of the snapshot that should have lost it, but were locked or could not be recognised


@dataclass(frozen=True, eq=False)
class Replacement:
    """The removal of one label or property from all nodes but the ascending `kept`."""

    removal: LabelChange | PropertyChange
    kept: Ints

    @property
    def statement(self) -> Statement:
        return node_statements([self.removal])[0][1]

    def apply(self, target: Target, kept_ids: Longs) -> Replaced:
        """`kept_ids` are where the kept nodes were found, or should have been."""
        holders = np.setdiff1d(in_background(retried, lambda: self._holders(target)).result(), kept_ids)
        before, missed = len(holders), np.zeros(0, np.int64)
        if len(holders) and target.is_source:
            at_old_id = np.flatnonzero(is_among(integer_ids(target.graph.ids.values), holders))
            holders, missed = self._remove(target, at_old_id, holders)
        if len(holders) and (lookups := target.lookups(target.is_undisturbed)):  # a key may find a node at another id
            keyed = np.concatenate([lookup.nodes for lookup in lookups])
            holders, also_missed = self._remove(target, keyed, np.setdiff1d(holders, missed))
            holders, missed = np.union1d(holders, missed), np.union1d(missed, also_missed)
        if len(missed):
            warn(f"--replace left {self._name} on {len(missed):,} nodes that stayed locked or could not be recognised")
        if strangers := len(holders) - len(missed):
            warn(f"--replace left {self._name} on {strangers:,} nodes that are not known to be in the snapshot")
        return Replaced(before - len(holders), len(missed))

    @property
    def _name(self) -> str:
        return f":{self.removal.label}" if isinstance(self.removal, LabelChange) else self.removal.key

    def _holders(self, target: Target) -> Longs:
        if isinstance(self.removal, LabelChange):
            match = f"MATCH (n:{quote(self.removal.label)})"
        else:
            match = f"MATCH (n) WHERE n.{quote(self.removal.key)} IS NOT NULL"
        with target.connection.session() as session:
            records = session.run(f"{target.connection.prefix}{match} RETURN id(n)")
            return np.fromiter((record[0] for record in records), np.int64)

    def _remove(self, target: Target, candidates: AnyInts, holders: Longs) -> tuple[Longs, Longs]:
        """Take it off the candidates that are among `holders`. Gives the holders left, and those of them missed."""
        nodes = as_ints(np.setdiff1d(candidates, self.kept))
        changes = [replace(self.removal, nodes=nodes)]
        target.announce(changes)
        finder, statement = Finder(target, nodes, changes), self.statement
        tried, removed = np.full(len(nodes), -1), np.full(len(nodes), -1)

        def attempt(rows: slice, limits: Limits) -> None:
            search = finder.locate(nodes[rows])
            tried[search.places] = search.ids
            search.skip(np.flatnonzero(~is_among(search.ids, holders)), Skip.GONE)  # only holders are locked

            def work(batch: Batch) -> None:
                finder.confirm(batch, search, locks_in_order=True)
                batch.run(statement, search.nodes[search.found], ids=search.ids[search.found])

            def committed(_: None) -> None:
                removed[search.places[search.found]] = search.ids[search.found]
                finder.own_values.committed(search.places[search.found], search.undisturbed)
                advance(len(search.nodes))

            target.transact(limits, search.undisturbed, work, committed)

        with task(f"Replacing {self._name}", len(nodes)) as advance:
            target.batcher.run(finder.sizes(), attempt)
        left = np.setdiff1d(holders, removed)
        return left, np.intersect1d(left, tried)


def replacements(changes: Sequence[Change]) -> list[Replacement]:
    """One for each label and property that the changes set."""
    return [Replacement(removal, kept) for removal, kept in replaced_by(changes)]
