"""The database that a write goes to, what identifies nodes in it, and its transactions."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from typing import Any, TypeVar

import neo4j

from ...grammar_engine.base.arrays import Ints, Longs
from ...grammar_engine.base.errors import WriteError
from ...grammar_engine.graph.compressed import CompressedGraph
from ...loaders.neo4j.connection import Connection, Overtaken, retried
from ...loaders.neo4j.names import Key
from ...loaders.neo4j.state import State, bookmark_of
from ..base.changes import Change, LabelChange, PropertyChange, RelationshipMerge
from ..reports.write_report import WriteOptions
from .batcher import Batcher
from .commit_chain import Custody
from .journal import Journal
from .keys import KeyLookup, check_key, lookups_for, read_constraints
from .node_identity import alterations
from .statements import Statement
from .transactions import Limits, Rows, Transactions

Result = TypeVar("Result")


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
        self._transactions = Transactions(connection)
        self.batcher = Batcher(self._transactions, options.batch_size, options.lock_timeout)
        self.last_bookmark = state.bookmark  # no earlier than this write's last commit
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

    def transact(
        self, limits: Limits, undisturbed: bool, work: Callable[["Batch"], Result], committed: Callable[[Result], None]
    ) -> None:
        """Try `work` in one transaction. If it took the database to be `undisturbed`, that is checked at the commit."""

        @contextmanager
        def around_commit(session: neo4j.Session) -> Iterator[None]:
            with self.custody.commit(session, undisturbed) if self.custody else nullcontext():
                yield
            self.last_bookmark = bookmark_of(session)

        self._transactions.run(limits, lambda rows: work(Batch(self, rows)), committed, around_commit)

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
    """One transaction."""

    def __init__(self, target: Target, rows: Rows) -> None:
        self._target, self.rows, self.dry_run = target, rows, target.dry_run

    def run(self, statement: Statement, owners: Ints, **ids: Longs) -> None:
        """Run a statement on nodes that were found, unless this is a dry run. `owners` select its values."""
        if self.dry_run or not len(owners):
            return
        params = statement.parameters(owners) | {name: column.tolist() for name, column in ids.items()}
        if self.rows(statement.text, **params)[0][0] < len(owners):
            if self._target.custody:  # somebody has deleted a node
                self._target.custody.unbroken = False
            raise Overtaken


def neo4j_source(graph: CompressedGraph) -> Mapping[str, Any]:
    """What the store says of the database that it was pulled from; nothing if it came from elsewhere."""
    source: Mapping[str, Any] = graph.metadata.get("source") or {}
    return source if source.get("kind") == "neo4j" else {}


def _tokens(change: Change) -> list[tuple[str, str]]:
    if isinstance(change, LabelChange):
        return [("db.createLabel", change.label)] if len(change.nodes) and not change.remove else []
    if isinstance(change, PropertyChange):
        return [("db.createProperty", change.key)] if len(change.nodes) and not change.remove else []
    assert isinstance(change, RelationshipMerge)
    names = [("db.createRelationshipType", change.type), *(("db.createProperty", key) for key in change.properties)]
    return names if len(change.sources) else []
