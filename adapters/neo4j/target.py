"""The database that a write goes to, and how a snapshot's nodes are found in it."""

import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from typing import Any, TypeVar

import neo4j
import numpy as np
from numpy.typing import NDArray

from ...grammar_engine.base.arrays import Ints, Mask
from ...grammar_engine.base.errors import WriteError
from ...grammar_engine.graph.compressed import CompressedGraph
from ...loaders.neo4j.connection import Connection, Overtaken, retried
from ...loaders.neo4j.names import Key
from ...loaders.neo4j.state import State
from ..base.changes import Change, LabelChange, PropertyChange
from ..reports.write_report import WriteOptions
from .commit_chain import Custody
from .digests import is_among
from .journal import Journal
from .keys import KeyLookup, check_key, lookups_for, read_constraints
from .node_identity import Evidence, alterations
from .statements import Statement

Result = TypeVar("Result")
ElementIds = NDArray[Any]  # of str, or None for a node that was not found


class Target:
    """Raises WriteError unless the database is the snapshot's own, or is named together with a key."""

    def __init__(self, graph: CompressedGraph, connection: Connection, state: State, options: WriteOptions) -> None:
        self.graph, self.connection, self.dry_run = graph, connection, options.dry_run
        source = neo4j_source(graph)
        self.is_source = source.get("database_id") == state.database_id
        named = [Key.parse(text) for text in options.keys]
        if not self.is_source and (options.to is None or not named):
            raise WriteError(
                f"{connection.name} is not the database that the snapshot came from, so its ids mean other nodes; "
                "to write there, name it with --to and say what identifies a node with --key"
            )
        for key in named:
            check_key(graph, key)
        self.journal = Journal(source["pull_id"], kept=not options.dry_run) if self.is_source else None
        self.custody = self.journal and Custody(connection, state, source, self.journal)
        # Without all of a node's properties, agreeing on some is no evidence of being the same node.
        self.has_evidence = self.is_source and "properties" not in source["options"]
        constraints = read_constraints(connection)
        pulled = [Key.parse(text) for text in source["options"].get("keys", ())] if self.is_source else []
        self._named = lookups_for(graph, named, constraints)
        self._others = lookups_for(graph, [*pulled, *constraints] if self.is_source else [], constraints)

    @property
    def is_undisturbed(self) -> bool:
        """Whether nobody else has committed anything since the pull."""
        return bool(self.custody and self.custody.unbroken)

    def lookups(self, undisturbed: bool) -> list[KeyLookup]:
        """The keys to try, in order. In an undisturbed database a constraint would find the very same ids."""
        lookups = self._named if undisturbed else [*self._named, *self._others]
        return [lookup for lookup in lookups if not (self.journal and lookup.is_altered_by(self.journal.names))]

    def announce(self, changes: Sequence[Change]) -> None:
        """Get ready for changes that are about to be written."""
        if self.journal:
            self.journal.record(*alterations(self.graph, changes))
        else:
            self._refuse_to_alter_keys({change.key for change in changes if isinstance(change, PropertyChange)})
        if self.is_undisturbed and not self.dry_run:
            for procedure, name in dict.fromkeys(token for change in changes for token in _tokens(change)):
                self._create_token(procedure, name)

    def transact(self, work: Callable[["Batch"], Result]) -> Result:
        """Do `work` in one transaction, again if need be. In a dry run its statements are not sent."""

        def attempt() -> Result:
            with self.connection.session() as session, session.begin_transaction() as transaction:
                batch = Batch(self, transaction, self.is_undisturbed)
                result = work(batch)
                with self.custody.commit(session, batch.undisturbed) if self.custody else nullcontext():
                    transaction.commit()
                return result

        return retried(attempt)

    def _refuse_to_alter_keys(self, written: set[str]) -> None:
        for key in sorted(written & {key for lookup in self._named for key in lookup.properties}):
            raise WriteError(f"{key} cannot be both written and the --key: a second run would find other nodes")

    def _create_token(self, procedure: str, name: str) -> None:
        """A name's first use is committed apart from its transaction, and would pass for somebody else's commit."""

        def attempt() -> None:
            with self.connection.session() as session, self.custody.commit(session) if self.custody else nullcontext():
                session.run(f"{self.connection.prefix}CALL {procedure}($name)", name=name).consume()

        retried(attempt)


class Batch:
    """One transaction. If it takes the database to be `undisturbed`, that is checked before it commits."""

    def __init__(self, target: Target, transaction: neo4j.Transaction, undisturbed: bool) -> None:
        self._target, self.transaction, self.undisturbed = target, transaction, undisturbed

    def run(self, statement: Statement, owners: Ints, **ids: ElementIds) -> None:
        """Run a statement on nodes that were found. `owners` select its values."""
        if self._target.dry_run or not len(owners):
            return
        params = statement.parameters(owners) | {name: column.tolist() for name, column in ids.items()}
        if self.transaction.run(self._target.connection.prefix + statement.text, params).value()[0] < len(owners):
            if self._target.custody:  # somebody has deleted a node
                self._target.custody.unbroken = False
            raise Overtaken


class Finder:
    """Finds any of the ascending `nodes`: by key where one applies, else by element id if that is still the node's."""

    def __init__(self, target: Target, nodes: Ints) -> None:
        self._target, self._nodes, self._lock = target, nodes, threading.Lock()
        self._evidence: Evidence | None = None

    def queries(self) -> list[str]:
        """The look-ups by key that will run before the statements."""
        return [lookup.text for lookup, _ in self._keyed(self._nodes, self._target.is_undisturbed)]

    def find(self, batch: Batch, nodes: Ints) -> ElementIds:
        """The present element id of each of the ascending `nodes`."""
        target = self._target
        found, by_id = np.full(len(nodes), None, object), np.ones(len(nodes), bool)
        for lookup, served in self._keyed(nodes, batch.undisturbed):
            found[served] = lookup.find(batch.transaction, target.connection.prefix, nodes[served])
            by_id &= ~served
        if not batch.undisturbed and by_id.any():
            by_id[by_id] = target.has_evidence and self._checker().confirm(batch.transaction, nodes[by_id])
        if by_id.any():
            found[by_id] = target.graph.ids.values.take(nodes[by_id]).to_numpy(zero_copy_only=False)
        return found

    def _keyed(self, nodes: Ints, undisturbed: bool) -> Iterator[tuple[KeyLookup, Mask]]:
        """Each key that is the first to apply to some of `nodes`, and to which."""
        left = np.ones(len(nodes), bool)
        sets = set(np.unique(self._target.graph.label_sets_of(nodes)).tolist())
        for lookup in self._target.lookups(undisturbed):
            if lookup.serves_any_of(sets) and (served := left & is_among(nodes, lookup.nodes)).any():
                left &= ~served
                yield lookup, served

    def _checker(self) -> Evidence:
        target = self._target
        with self._lock:
            if self._evidence is None:
                assert target.journal
                self._evidence = Evidence(target.graph, self._nodes, target.journal, target.connection.prefix)
            return self._evidence


def neo4j_source(graph: CompressedGraph) -> Mapping[str, Any]:
    """What the store says of the database that it was pulled from; nothing if it came from elsewhere."""
    source: Mapping[str, Any] = graph.metadata.get("source") or {}
    return source if source.get("kind") == "neo4j" else {}


def _tokens(change: Change) -> list[tuple[str, str]]:
    if isinstance(change, LabelChange):
        return [("db.createLabel", change.label)] if len(change.nodes) and not change.remove else []
    if isinstance(change, PropertyChange):
        return [("db.createProperty", change.key)] if len(change.nodes) and not change.remove else []
    names = [("db.createRelationshipType", change.type), *(("db.createProperty", key) for key in change.properties)]
    return names if len(change.sources) else []
