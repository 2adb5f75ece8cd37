"""Takes a label or a property off the nodes that a statement no longer matches.

Only nodes that are found as the snapshot's lose it. Of any other node, the snapshot cannot say whether it matches.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...grammar_engine.base.arrays import AnyInts, Ints, as_ints, sorted_set
from ...grammar_engine.base.errors import UsageError, warn
from ...grammar_engine.base.progress import task
from ...grammar_engine.graph.properties import Property
from ...loaders.neo4j.connection import retried
from ...loaders.neo4j.names import quote
from ..base.changes import Change, LabelChange, PropertyChange
from .parameters import BATCH_ROWS
from .statements import Statement, node_statements
from .target import Batch, ElementIds, Finder, Target

_NO_NODES = np.zeros(0, np.int32)


@dataclass(frozen=True, eq=False)
class Replacement:
    """The removal of one label or property from all nodes but the ascending `kept`."""

    removal: LabelChange | PropertyChange
    kept: Ints

    @property
    def statement(self) -> Statement:
        return node_statements([self.removal])[0][1]

    def apply(self, target: Target, kept_ids: ElementIds) -> int:
        """How many nodes lost it. `kept_ids` are where the kept nodes were found."""
        holders = self._holders(target).difference(kept_ids)
        before = len(holders)
        if holders and target.is_source:
            at_old_id = pc.is_in(target.graph.ids.values, pa.array(list(holders), pa.large_string()))
            self._remove(target, np.flatnonzero(at_old_id.to_numpy(zero_copy_only=False)), holders)
        if holders and (lookups := target.lookups(target.is_undisturbed)):  # a key may find a node at another id
            self._remove(target, np.concatenate([lookup.nodes for lookup in lookups]), holders)
        if holders:
            warn(f"--replace left {self._name} on {len(holders):,} nodes that are not known to be in the snapshot")
        return before - len(holders)

    @property
    def _name(self) -> str:
        return f":{self.removal.label}" if isinstance(self.removal, LabelChange) else self.removal.key

    def _holders(self, target: Target) -> set[str]:
        if isinstance(self.removal, LabelChange):
            match = f"MATCH (n:{quote(self.removal.label)})"
        else:
            match = f"MATCH (n) WHERE n.{quote(self.removal.key)} IS NOT NULL"

        def read() -> set[str]:
            with target.connection.session() as session:
                return {record[0] for record in session.run(f"{target.connection.prefix}{match} RETURN elementId(n)")}

        return retried(read)

    def _remove(self, target: Target, candidates: AnyInts, holders: set[str]) -> None:
        """Take it off the candidates that are found among `holders`, and take those out of `holders`."""
        nodes = as_ints(np.setdiff1d(candidates, self.kept))
        target.announce([replace(self.removal, nodes=nodes)])
        finder, statement = Finder(target, nodes), self.statement

        def work(chosen: Ints, batch: Batch) -> ElementIds:
            ids = finder.find(batch, chosen)
            holding = np.fromiter(map(holders.__contains__, ids), bool, len(ids))
            batch.run(statement, chosen[holding], ids=ids[holding])
            return np.compress(holding, ids)

        with task(f"Replacing {self._name}", len(nodes)) as advance:
            for start in range(0, len(nodes), BATCH_ROWS):
                chosen = nodes[start : start + BATCH_ROWS]
                holders.difference_update(target.transact(partial(work, chosen)))
                advance(len(chosen))


def replacements(changes: Sequence[Change]) -> list[Replacement]:
    """One for each label and property that the changes set."""
    labelled, keyed = defaultdict(list), defaultdict(list)
    for change in changes:
        if isinstance(change, LabelChange) and not change.remove:
            labelled[change.label].append(change.nodes)
        elif isinstance(change, PropertyChange) and not change.remove:
            keyed[change.key].append(change.nodes)
    if not labelled and not keyed:
        raise UsageError("--replace takes off what a SET puts on, and this statement sets no label or property")
    removals: list[tuple[LabelChange | PropertyChange, list[Ints]]] = [
        *((LabelChange(label, _NO_NODES, remove=True), nodes) for label, nodes in labelled.items()),
        *((PropertyChange(key, _NO_NODES, Property(()), remove=True), nodes) for key, nodes in keyed.items()),
    ]
    return [Replacement(removal, sorted_set(np.concatenate(nodes))) for removal, nodes in removals]
