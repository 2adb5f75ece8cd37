"""Chooses how a MATCH or a path search is answered. The stages only carry out what is chosen here."""

from enum import Enum
from typing import NamedTuple

from ....grammar_engine.base.switches import Shortcut
from ....grammar_engine.expansion.route import can_walk
from ..binder.logical import FindPaths, is_guard, is_random
from ..syntax import tree as s
from .look_up import LookUp
from .lower import Lowering
from .match_output import MatchOutput
from .stage import SORTED, Demand, Environment, Facts, variables_of

_RESTRICT = Shortcut("cypher_rows_as_candidates")
_SETS = Shortcut("cypher_sets_for_rows")
_TOP = Shortcut("cypher_first_by_index")
_BREADTH_FIRST = Shortcut("cypher_paths_breadth_first")
_REACHABILITY = Shortcut("cypher_path_ends_by_reachability")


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


class Portions(Enum):
    """How the matches are shared out, so that a LIMIT need not wait for all of them."""

    WHOLE = ""
    SLICES = ", a slice of the nodes at a time"
    INDEX_ORDER = ", in the order of an index"


class Strategy(NamedTuple):
    look_ups: list[LookUp]  # tried first, in turn; the other fields are for where they all give up
    input: Input
    answer: Answer
    portions: Portions
    output: MatchOutput
    conditions: list[s.Expression]  # left to test on rows
    carried: frozenset[str]  # the earlier variables that go on
    counted: bool  # whether it matters how often a row occurs
    gathers: bool  # small batches of earlier rows are put together first
    unique: frozenset[str] | None  # as in `Facts`

    @property
    def name(self) -> str:
        return f"{self.answer.value}, {self.input.value}{self.portions.value}"

    def __str__(self) -> str:
        return "a look-up, or else " * bool(self.look_ups) + self.name


class PathStrategy(NamedTuple):
    selector: s.Selector | None
    step: (
        Lowering | None
    )  # of a breadth-first search, which leaves to a depth-first one the pairs that it cannot settle
    as_sets: bool  # reachability may give the ends, with no search

    def __str__(self) -> str:
        return "reachability, or else " * self.as_sets + ("breadth first" if self.step else "depth first")


def choose_strategy(lowering: Lowering, before: Facts, demand: Demand) -> Strategy:
    """The least work that gives the later stages what they demand."""
    own, bound = lowering.match.variables, before.bound & lowering.numbers.keys()
    counted = demand.counted or is_random(lowering.residual)
    source = _input(lowering, before, demand, counted)
    joins = source is Input.JOIN
    # A join finds equivalent values, among them null and NaN, so its equalities are tested again.
    conditions = sorted(lowering.residual + [key.condition for key in lowering.keys if joins], key=is_guard)
    used = demand.variables | variables_of(conditions)
    # Trails that are not asked for would all be counted before the first row came.
    output = MatchOutput(lowering, used | bound if joins else used, all_trails=demand.stops_early and counted)
    answer = _answer(output, counted, bool(conditions), demand.separately and not joins)
    portions = _portions(lowering, demand, answer) if source is Input.CONSTANTS and not bound else Portions.WHOLE
    runs_once = portions is not Portions.SLICES and (
        source is Input.CONSTANTS or (source is Input.RESTRICTION and not lowering.keys)
    )
    unique = frozenset(output.nodes) if answer is Answer.SETS and len(output.nodes) == 1 and runs_once else None
    look_ups = _look_ups(lowering, before, demand, answer in (Answer.SETS, Answer.EXISTENCE))
    gathers = source is not Input.CONSTANTS and not demand.stops_early
    return Strategy(look_ups, source, answer, portions, output, conditions, used - own, counted, gathers, unique)


def choose_path_strategy(environment: Environment, operation: FindPaths, before: Facts, demand: Demand) -> PathStrategy:
    """A breadth-first search needs every shortest walk to be a trail, and each condition in a step on one element."""
    search, segment, ends = (
        operation.search,
        operation.search.segments[0],
        (operation.search.start, operation.search.end),
    )
    only_ends = not (demand.variables & search.variables or demand.counted)
    selector = s.Selector(1, False) if only_ends else search.selector  # one path for each pair is then as good as all
    if selector is None or selector.count > 1 or len(search.segments) > 1 or segment.groups is None:
        return PathStrategy(selector, None, False)
    is_one_hop = segment.least <= 1 and len(segment.body.relationships) == 1 and segment.left != segment.right
    step = Lowering(environment, segment.body, search.needs) if is_one_hop and _BREADTH_FIRST.allowed else None
    if step is None or not step.is_plain:
        return PathStrategy(selector, None, False)
    differ = [s.Binary("<>", *map(s.Variable, pair)) for pair in (ends, ends[::-1])]
    are_apart = demand.separately or not demand.variables.issuperset(ends)
    is_untested = not search.conditions and all(condition in differ for condition in operation.conditions)
    as_sets = before.single and only_ends and are_apart and is_untested and _REACHABILITY.allowed
    return PathStrategy(selector, step, as_sets)


def _look_ups(lowering: Lowering, before: Facts, demand: Demand, as_sets: bool) -> list[LookUp]:
    """A walk starts from the nodes of the earlier rows, or for one row from those that an index gives."""
    bound, shape = {name: number for name, number in lowering.numbers.items() if name in before.bound}, lowering.shape
    if bound:
        anchors: list[int | None] = [None] if can_walk(shape, bound.values()) else []
    else:
        anchors = [number for number in lowering.indexed if before.single and can_walk(shape, [number])]
    if anchors and is_random(lowering.match.conditions):
        return []
    look_ups = (LookUp(lowering, bound, anchor, demand, as_sets) for anchor in anchors)
    return [look_up for look_up in look_ups if not look_up.lists_trails]


def _portions(lowering: Lowering, demand: Demand, answer: Answer) -> Portions:
    if demand.top is not None and _TOP.allowed:
        return Portions.INDEX_ORDER
    return (
        Portions.SLICES if demand.stops_early and answer is not Answer.EXISTENCE and lowering.scans else Portions.WHOLE
    )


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
