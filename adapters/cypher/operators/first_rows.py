"""The top of each group: `ORDER BY n ... collect(x)[..3]` drops most rows before they are sorted."""

from collections.abc import Iterable, Iterator

import numpy as np

from ....grammar_engine.base.arrays import as_ints, as_longs
from ....grammar_engine.base.relational import among_the_least
from ..binder.logical import Group, KeepFirst, Operation, OrderLimit, Project, parts
from ..binder.simplify import substitute
from ..syntax import tree as s
from ..values.frame import Execution, Frame
from ..values.keys import group, sort_key
from .projecting import is_shareable, on_every_core
from .stage import Environment, Stage

_FEW_ROWS = 1 << 12
_MOST_KEPT = 100  # of a group; each new leader moves up to so many others


def with_first_rows(operations: list[Operation], used: frozenset[str]) -> list[Operation]:
    """The same operations, thinned before each ORDER BY whose rows only fill lists of which just the start is read."""
    changed: list[Operation] = []
    for place, operation in enumerate(operations):
        if isinstance(operation, OrderLimit) and operation.order and not (operation.skip or operation.limit):
            changed += _kept_for(operation.order[0], operations[place + 1 :], used)
        changed.append(operation)
    return changed


def first_rows_stage(environment: Environment, operation: KeepFirst, row: str | None) -> Stage:
    """Thins each batch by itself. In a subquery, `row` keeps the outer rows apart."""
    keys = [environment.evaluator(key) for key in (*operation.keys, *([s.Variable(row)] if row else ()))]
    order, count = environment.evaluator(operation.order.expression), operation.count

    def stage(frames: Iterable[Frame], run: Execution) -> Iterator[Frame]:
        pays = True
        for frame in frames:
            if pays and frame.count >= _FEW_ROWS:
                groups, first = group([key(frame, run) for key in keys])
                if pays := 2 * count * len(first) <= frame.count:
                    ranks = as_longs(sort_key(order(frame, run)))
                    ranks = np.invert(ranks) if operation.order.descending else ranks
                    frame = frame.keep(among_the_least(as_ints(groups), len(first), ranks, count))
            yield frame

    return on_every_core(stage, ())


def _kept_for(order: s.SortKey, later: list[Operation], used: frozenset[str]) -> list[KeepFirst]:
    place = next((place for place, operation in enumerate(later) if not isinstance(operation, Project)), 0)
    grouping = later[place] if later else None
    if not isinstance(grouping, Group) or not used.isdisjoint(grouping.aggregates):
        return []
    calls = grouping.aggregates.values()
    if not calls or any(call.name != "collect" or call.distinct or len(call.arguments) != 1 for call in calls):
        return []
    # A list skips nulls, so the rows that give one stand in nobody's way.
    keys = [*map(s.Variable, grouping.keys), *(s.Unary("IS NULL", call.arguments[0], at=call.at) for call in calls)]
    projections = [operation.values for operation in later[:place] if isinstance(operation, Project)]
    if not is_shareable([order.expression, *keys, *(value for values in projections for value in values.values())]):
        return []
    for values in reversed(projections):
        keys = [substitute(key, values) for key in keys]
    count = max(_items_read(name, later[place + 1 :]) for name in grouping.aggregates)
    return [KeepFirst(tuple(keys), order, count)] if count <= _MOST_KEPT else []


def _items_read(name: str, operations: list[Operation]) -> int:
    """How many of a list's first items the operations may read; more than are ever kept if they may read any."""
    whole, most, variable = 0, 1, s.Variable(name)
    for part in parts(operations):
        end = None
        match part:
            case s.Index(subject, s.Literal(int(index))) if subject == variable and index >= 0:
                end = index + 1
            case s.Slice(subject, None | s.Literal(int()) as start, s.Literal(int(index))) if subject == variable:
                end = index if index >= 0 and (start is None or start.value >= 0) else None  # type: ignore[operator]
            case s.Call("head", (subject,)) if subject == variable:
                end = 1
            case s.Variable() if part == variable:
                whole += 1
            case Group(keys) if name in keys:
                whole += 1
        if end is not None:
            whole, most = whole - 1, max(most, end)
    return _MOST_KEPT + 1 if whole else most
