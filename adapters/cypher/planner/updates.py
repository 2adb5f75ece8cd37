"""The plan behind `write`: works out on the snapshot what SET, REMOVE, MERGE and DELETE ask for."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from ....grammar_engine.base.arrays import Ints, as_ints, sorted_set
from ....grammar_engine.base.bitset import Bitset
from ....grammar_engine.base.context import running_query
from ....grammar_engine.base.errors import QueryError
from ....grammar_engine.base.weighted_rows import ALL_ROWS
from ....grammar_engine.graph.pattern import Semantics
from ...base.changes import Change, Deletion, LabelChange, PropertyChange, Reads, RelationshipMerge
from ..binder.logical import Connect, Filter, Resolved, Update, is_random
from ..binder.reads import Analysis, Read
from ..expressions.results import to_property
from ..operators.batches import gathered, unweighted
from ..operators.stage import Demand, Environment, Facts, Stage, variables_of
from ..syntax import tree as s
from ..values.assemble import entity_numbers, pieces_of
from ..values.columns import Column, Constant, Nodes, Numbers, Paths, Relationships
from ..values.frame import UNIT, Execution, Frame
from ..values.keys import group
from ..values.scalars import EvaluationError, described
from .answers import SetsPlan
from .plan import plan_operations


class ChangesPlan:
    """Gives one change for each item of a statement, in order, also where nothing matched."""

    def __init__(self, environment: Environment, query: Resolved) -> None:
        self.environment, self.names, self.query = environment, environment.names, query
        self.updates = query.branches[0].updates
        self.flow = Analysis(query, self.names)
        self._refuse_reading_own_changes()
        self.variables = variables_of(part for update in self.updates for part in _parts(update))
        self.is_random = any(is_random(value) for update in self.updates for value in _values(update))
        self.joining = [update for update in self.updates if len(variables_of(_parts(update))) > 1]
        counted = self.is_random or any(map(_builds_on_itself, self.updates))
        demand = Demand(self.variables, counted, separately=not (self.joining or counted))
        self.reads = [self.flow.behind(_values(update)) for update in self.updates]
        self.overlaps = {
            (subject.name, read.variable, read.place): self._plan_overlap(subject.name, read)
            for update, reads in zip(self.updates, self.reads, strict=True)
            for subject in _subjects(update)
            for read in reads
        }
        self.stage = plan_operations(environment, query.branches[0].operations, Facts(), demand)
        self.evaluators = [list(map(environment.evaluator, _values(update))) for update in self.updates]

    def changes(self, run: Execution, semantics: Semantics) -> list[Change]:
        frames = self._rows(run) if semantics == "exact" else self._simulated(run, semantics)
        return [self._change(number, frame, run, semantics == "exact") for number, frame in enumerate(frames)]

    def _rows(self, run: Execution) -> Iterable[Frame]:
        found = (frame.only(self.variables)._replace(weights=frame.weights) for frame in self.stage((UNIT,), run))
        nothing = Frame(dict.fromkeys(self.variables, Constant(None, 0)), 0)
        return [next(gathered(unweighted(found) if self.is_random else found, ALL_ROWS), nothing)] * len(self.updates)

    def _simulated(self, run: Execution, semantics: Semantics) -> Iterator[Frame]:
        if self.joining or any(isinstance(update, Connect | s.Delete) for update in self.updates):
            what = f"with {semantics} semantics, which gives no rows, MERGE, DELETE or a value from another variable"
            raise self.names.unsupported(what, _parts((self.joining or self.updates)[0])[0].at)
        found = SetsPlan(self.environment, self.query, {name: name for name in self.variables}).found(run, semantics)
        for update in self.updates:
            (name,) = variables_of(_parts(update))
            yield Frame({name: Nodes(run.catalog, found.sets[name].indices())}, len(found.sets[name]))

    def _change(self, number: int, frame: Frame, run: Execution, is_exact: bool) -> Change:
        update = self.updates[number]
        with self.environment.compiler.errors_at(_parts(update)[0].at):
            if isinstance(update, s.Delete):
                found = list(_entities(self.evaluators[number][0](frame, run)))
                return Deletion(_numbers(found, Nodes), _numbers(found, Relationships), update.detach)
            if isinstance(update, Connect):
                return replace(
                    self._merge(update, number, frame, run), reads=self._own_reads(number, frame, run, is_exact)
                )
            frame = frame.keep(_nodes(frame, update.subject) >= 0)
            if isinstance(update, s.SetProperty):
                return replace(
                    self._set(update, number, frame, run), reads=self._own_reads(number, frame, run, is_exact)
                )
            nodes = Bitset.of(_nodes(frame, update.subject), run.catalog.graph.node_count)
            return LabelChange(update.label, nodes.indices(), update.remove)

    def _set(self, update: s.SetProperty, number: int, frame: Frame, run: Execution) -> PropertyChange:
        """Of a node's rows the last one wins, as in Neo4j."""
        nodes, values = _nodes(frame, update.subject), self.evaluators[number][0](frame, run)
        owners, from_end = np.unique(nodes[::-1], return_index=True)
        has_repeats = len(owners) < frame.count
        if _builds_on_itself(update) and (has_repeats or (frame.weights is not None and (frame.weights > 1).any())):
            reason = f"a node matches more than once, and its {update.key} depends on itself; add WITH DISTINCT"
            raise QueryError(reason, self.names.text, update.at)
        if has_repeats and len(group([Numbers(nodes.astype(np.int64)), values])[1]) > len(owners):
            running_query().warn(
                f"some nodes get several values for {update.key}, and keep the last; aggregate to choose one"
            )
        kept = to_property(values.take(frame.count - 1 - from_end), as_ints(owners))
        is_copy = update.value == s.Lookup(update.subject, update.key)
        return PropertyChange(update.key, as_ints(owners), kept, update.value == s.Literal(None), is_copy=is_copy)

    def _merge(self, update: Connect, number: int, frame: Frame, run: Execution) -> RelationshipMerge:
        ends = np.stack([_nodes(frame, update.source), _nodes(frame, update.target)])
        values = [evaluate(frame, run) for evaluate in self.evaluators[number]]
        if (ends < 0).any() or any((nulls := column.nulls()) is not None and nulls.any() for column in values):
            reason = "MERGE cannot take null as a node or as a property's value"
            raise QueryError(reason, self.names.text, update.source.at)
        alike = (ends if update.directed else np.sort(ends, axis=0)).astype(np.int64)
        _, first = group([Numbers(alike[0]), Numbers(alike[1]), *values])
        owners = np.arange(len(first), dtype=np.int32)
        properties = [to_property(column.take(first), owners) for column in values]
        by_key = dict(zip(update.properties, properties, strict=True))
        return RelationshipMerge(update.type, ends[0][first], ends[1][first], by_key, update.directed)

    def _own_reads(self, number: int, frame: Frame, run: Execution, is_exact: bool) -> Reads:
        """For each property, the changed nodes that may be the very node that it was read from."""
        found: dict[str | None, list[Ints]] = {}
        for subject in _subjects(self.updates[number]):
            for read in self.reads[number]:
                nodes = _nodes(frame, subject)
                if read.variable in frame.columns and read.place == len(self.query.branches[0].operations):
                    nodes = nodes[nodes == _nodes(frame, s.Variable(read.variable))]
                elif is_exact and (stage := self.overlaps[subject.name, read.variable, read.place]):
                    both = [_nodes(rows, s.Variable(read.variable or "")) for rows in stage((UNIT,), run)]
                    nodes = nodes[np.isin(nodes, np.concatenate([nodes[:0], *both]))]
                if len(nodes):
                    found.setdefault(read.key, []).append(nodes)
        return {key: as_ints(sorted_set(np.concatenate(nodes))) for key, nodes in found.items()}

    def _plan_overlap(self, subject: str, read: Read) -> Stage | None:
        """A stage for the rows in which a property is read from the changed node under another name.

        Without one, every changed node is taken to be such a node.
        """
        operations = self.query.branches[0].operations
        before = operations[: read.place]
        if read.variable in (None, subject) or self.flow.may_vary(read.place):
            return None
        assert read.variable
        if self.flow.places[subject] < read.place:
            before.append(Filter((s.Binary("=", s.Variable(subject), s.Variable(read.variable)),)))
        return plan_operations(self.environment, before, Facts(), Demand(frozenset([read.variable]), counted=False))

    def _refuse_reading_own_changes(self) -> None:
        """Values come from the snapshot, where Neo4j would see what the statement has changed so far."""
        for place, update in enumerate(self.updates):
            for node in (node for value in _values(update) for node in s.walk(value)):
                if any(self.flow.may_see(node, earlier) for earlier in self.updates[:place]):
                    raise self.names.unsupported("reading what the same statement has already changed", node.at)


def _values(update: Update) -> list[s.Expression]:
    if isinstance(update, Connect):
        return list(update.properties.values())
    if isinstance(update, s.Delete):
        return [update.subject]
    return [update.value] if isinstance(update, s.SetProperty) else []


def _subjects(update: Update) -> list[s.Variable]:
    if isinstance(update, s.Delete):
        return []
    return [update.source, update.target] if isinstance(update, Connect) else [update.subject]


def _parts(update: Update) -> list[s.Expression]:
    return [*_subjects(update), *_values(update)]


def _builds_on_itself(update: Update) -> bool:
    """Whether setting it twice may differ from setting it once. A default, as in coalesce(n.x, 0), does not."""
    if not isinstance(update, s.SetProperty):
        return False
    own, value = s.Lookup(update.subject, update.key), update.value
    is_default = isinstance(value, s.Call) and value.name == "coalesce" and value.arguments[:1] == (own,)
    return not is_default and any(node == own for node in s.walk(value))


def _entities(column: Column) -> Iterator[Column]:
    """The nodes and relationships among the values of a DELETE."""
    for _, piece in pieces_of(column):
        if isinstance(piece, Paths):
            yield from (piece.nodes.flat(), piece.relationships.flat())
        elif isinstance(piece, Nodes | Relationships):
            yield piece
        else:
            raise EvaluationError(f"DELETE takes a node, a relationship or a path, not {described(piece.kind)}")


def _numbers(columns: list[Column], kind: type[Nodes | Relationships]) -> Ints:
    found = [entity_numbers(column, kind) for column in columns if column.kind == kind.kind]
    return as_ints(sorted_set(np.concatenate([as_ints([]), *found])))


def _nodes(frame: Frame, variable: s.Variable) -> Ints:
    return entity_numbers(frame.columns[variable.name], Nodes)
