"""The operators that give triples: the templates of CONSTRUCT and of updates, and DESCRIBE."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ....grammar_engine.base.arrays import AnyInts, Mask, as_ints, sorted_set
from ....grammar_engine.base.bitset import Bitset
from ....grammar_engine.graph.pattern import Edge, Pattern
from ....grammar_engine.search.match import find_rows
from ..expressions.text_columns import fresh
from ..operators.joins import Partner
from ..operators.lower import types_among
from ..operators.streams import Distinct
from ..solutions import Demand, Execution, Given, Operator, Solutions, chunks, collect
from ..syntax import algebra as a
from ..terms.lexicon import Lexicon
from ..terms.terms import BLANK, IRI, Term
from .plan import Planner

QUAD = a.Quad._fields
TRIPLE = SUBJECT, PREDICATE, OBJECT = QUAD[:3]
_GRAPH = QUAD[3]
DELETES = "deletes"


def plan_template(planner: Planner, query: a.Query, op: a.Op) -> Operator:
    """The distinct triples of a CONSTRUCT, or the distinct quads of an update; those to go bind DELETES."""
    slots = [slot for quad in (*query.deleted, *query.template) for slot in quad]
    blanks = tuple({slot: None for slot in slots if isinstance(slot, Term) and slot.space == BLANK})
    inner = planner.plan(op, Demand(a.names_in(slots), distinct=not blanks))
    names = frozenset([*QUAD, DELETES] if query.deleted else QUAD)
    return Distinct(_Filled(inner, query.template, query.deleted, blanks), names, names, eager=False)


def without_stored(quads: Operator, lexicon: Lexicon) -> Operator:
    """Those of some quads that the store lacks."""
    return _Unstored(quads, lexicon)


def plan_description(planner: Planner, query: a.Query, op: a.Op) -> Operator:
    names = a.names_in(query.outputs)
    about = planner.plan(a.Bgp((a.Triple(*TRIPLE),)), Demand(frozenset(TRIPLE)))
    constants = [slot for slot in query.outputs if isinstance(slot, Term)]
    return _Description(planner.plan(op, Demand(names, True)), constants, about)


@dataclass
class _Filled(Operator):
    """A line of the template is left out where a variable is unbound or a term cannot stand in its place."""

    inner: Operator
    template: Sequence[a.Quad]
    deleted: Sequence[a.Quad]
    blanks: Sequence[Term]

    def solutions(self, run: Execution, given: Given = ()) -> Iterator[Solutions]:
        for batch in self.inner.solutions(run):
            for table in batch.listed() if self.blanks else [batch]:
                made = {blank: fresh("bnode", table.count).numbers(run.terms) for blank in self.blanks}
                for quad in self.template:
                    run.context.check()
                    yield self._line(run, quad, table, made)
                for quad in self.deleted:
                    run.context.check()
                    line = self._line(run, quad, table, made)
                    yield Solutions(line.count, line.columns | {DELETES: line.columns[SUBJECT]})

    def _line(self, run: Execution, quad: a.Quad, table: Solutions, made: dict[Term, AnyInts]) -> Solutions:
        def column(slot: a.Slot) -> AnyInts:
            if isinstance(slot, str):
                return table.column(slot)
            return made[slot] if slot in made else run.terms.numbers([slot]).repeat(table.count)

        columns = {name: column(slot) for name, slot in zip(QUAD, quad, strict=True) if slot is not None}
        is_valid = (columns[OBJECT] >= 0) & _is_among(run, columns[PREDICATE], IRI)
        for name in columns.keys() & {SUBJECT, _GRAPH}:
            is_valid &= _is_among(run, columns[name], IRI, BLANK)
        return Solutions(table.count, columns).where(is_valid)


@dataclass
class _Unstored(Operator):
    inner: Operator
    lexicon: Lexicon

    def solutions(self, run: Execution, given: Given = ()) -> Iterator[Solutions]:
        stored = Partner(_Stored(self.lexicon), frozenset(QUAD))
        for table in chunks(self.inner.solutions(run)):
            # The default graph gets a number here, since an unbound graph would agree with every other.
            keyed = Solutions(table.count, table.columns | {_GRAPH: table.column(_GRAPH) + 1})
            yield table.where(~stored.found(run, keyed))


@dataclass
class _Stored(Operator):
    """The store's quads among the given subjects, predicates and objects. Graph numbers are one higher here."""

    lexicon: Lexicon

    def solutions(self, run: Execution, given: Given = ()) -> Iterator[Solutions]:
        lexicon, graph, (sought,) = self.lexicon, self.lexicon.graph, given
        ends = tuple(Bitset.of(sought.columns[name], graph.node_count) for name in (SUBJECT, OBJECT))
        edge = Edge(0, 1, tuple(sorted(types_among(lexicon, sought.columns[PREDICATE]))))
        names, positions = np.append(lexicon.graph_names + 1, 0), lexicon.quad_graphs[1]
        for rows in find_rows(graph, Pattern((SUBJECT, OBJECT), ends, (edge,)), [0, 1], [0], run.context):
            edges = rows.edges[0]
            graphs = names[positions[edges]] if len(positions) else np.zeros(rows.count, np.int32)
            columns = rows.nodes[0], lexicon.predicates[graph.runs.types_of(edges)], rows.nodes[1], graphs
            yield Solutions(rows.count, dict(zip(QUAD, columns, strict=True)))


@dataclass
class _Description(Operator):
    """The triples about some resources, and about the blank nodes that those lead to."""

    inner: Operator
    constants: Sequence[Term]
    about: Operator

    def solutions(self, run: Execution, given: Given = ()) -> Iterator[Solutions]:
        found = collect(self.inner.solutions(run), "DESCRIBE", fold=True)
        seen = subjects = sorted_set(np.concatenate([run.terms.numbers(self.constants), *found.columns.values()]))
        while len(subjects := subjects[subjects >= 0]):
            table = collect(self.about.solutions(run, (Solutions(len(subjects), {SUBJECT: subjects}),)), "DESCRIBE")
            yield table
            objects = table.column(OBJECT)
            subjects = as_ints(np.setdiff1d(objects[_is_among(run, objects, BLANK)], seen))
            seen = np.concatenate([seen, subjects])


def _is_among(run: Execution, numbers: AnyInts, *wanted: str) -> Mask:
    spaces, places = run.terms.spaces(numbers)
    return np.array([*(space in wanted for space in spaces), False])[places]
