"""Chooses how a MATCH is answered: what it does with the earlier rows, and how little it asks of the engine."""

from enum import Enum
from typing import NamedTuple

from ....grammar_engine.base.switches import Shortcut
from ..binder.logical import is_random
from ..syntax import tree as s
from .lower import Lowering
from .match_output import MatchOutput
from .stage import SORTED, Demand, Facts, variables_of

_RESTRICT = Shortcut("cypher_rows_as_candidates")
_SETS = Shortcut("cypher_sets_for_rows")
_TOP = Shortcut("cypher_first_by_index")


class Input(Enum):
    """What becomes of the rows of the earlier clauses."""

    CONSTANTS = "with at most one earlier row"
    RESTRICTION = "among the nodes that the earlier rows name"
    JOIN = "joined with the earlier rows"


class Answer(Enum):
    """What the engine gives."""

    EXISTENCE = "whether there is a match"
    COUNT = "the number of matches"
    SETS = "each variable's set of nodes"
    DISTINCT_ROWS = "the distinct matches"
    ROWS = "the matches with their counts"


class Strategy(NamedTuple):
    input: Input
    answer: Answer
    output: MatchOutput
    conditions: list[s.Expression]  # left to test on rows
    carried: frozenset[str]  # the earlier variables that go on
    counted: bool  # whether it matters how often a row occurs
    is_top: bool  # the matches are found in the order of an index, until there are enough
    unique: frozenset[str] | None  # as in `Facts`

    @property
    def name(self) -> str:
        return f"{self.answer.value}, {self.input.value}" + (", in the order of an index" if self.is_top else "")


def choose_strategy(lowering: Lowering, before: Facts, demand: Demand) -> Strategy:
    """The least work that gives the later stages what they demand."""
    own, bound = lowering.match.variables, before.bound & lowering.numbers.keys()
    counted = demand.counted or any(map(is_random, lowering.residual))
    source = _input(lowering, before, demand, counted)
    joins = source is Input.JOIN
    # A join finds equivalent values, among them null and NaN, so its equalities are tested again.
    conditions = lowering.residual + [key.condition for key in lowering.keys if joins]
    used = demand.variables | variables_of(conditions)
    # Trails that are not asked for would all be counted before the first row came.
    output = MatchOutput(lowering, used | bound if joins else used, all_trails=demand.limit is not None and counted)
    answer = _answer(output, counted, bool(conditions), demand.separately and not joins)
    runs_once = source is Input.CONSTANTS or (source is Input.RESTRICTION and not lowering.keys)
    unique = frozenset(output.nodes) if answer is Answer.SETS and len(output.nodes) == 1 and runs_once else None
    is_top = demand.top is not None and source is Input.CONSTANTS and not bound and _TOP.allowed
    return Strategy(source, answer, output, conditions, used - own, counted, is_top, unique)


def _input(lowering: Lowering, before: Facts, demand: Demand, counted: bool) -> Input:
    if before.single:
        return Input.CONSTANTS
    bound = before.bound & lowering.numbers.keys()
    carries = (demand.variables | variables_of(lowering.residual)) - lowering.match.variables - before.constants
    if carries or len(bound) + len(lowering.keys) != 1 or before.order == SORTED or not _RESTRICT.allowed:
        return Input.JOIN
    return Input.RESTRICTION if not counted or (bound and before.unique == bound) else Input.JOIN


def _answer(output: MatchOutput, counted: bool, is_tested: bool, separately: bool) -> Answer:
    if not (output.nodes or output.relationships):
        return Answer.COUNT if counted else Answer.EXISTENCE
    if counted:
        return Answer.ROWS
    only_nodes = not (output.relationships or output.paths or is_tested)
    is_enough = only_nodes and (len(output.nodes) == 1 or separately)
    return Answer.SETS if is_enough and _SETS.allowed else Answer.DISTINCT_ROWS
