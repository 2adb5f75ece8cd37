"""Puts a check before each SKIP or LIMIT that may have to choose among rows with no order."""

from ..binder.logical import BuildPath, CheckCut, Filter, Group, Operation, OrderLimit, Project, Unwind, is_random
from ..binder.simplify import has_subquery
from ..syntax import tree as s

_KEEP_ORDER = (Project, Filter, BuildPath, OrderLimit, CheckCut)


def with_checked_cuts(operations: list[Operation], bound: frozenset[str]) -> list[Operation]:
    """The same operations. Where a cut is checked, one row beyond it is kept until then.

    The first rows in some order need no check even if they tie, but pages of them do.
    """
    checked: list[Operation] = []
    for operation in operations:
        if isinstance(operation, OrderLimit) and (operation.skip or operation.limit not in (None, s.Literal(0))):
            order, skip, limit = operation
            keys = order or _order_of(checked, past_distinct=skip is None)
            is_listed = not (bound or keys) and all(map(_reads_no_rows, checked))
            if (skip or not keys) and not is_listed and not is_random(keys):
                checked += [OrderLimit(order, None, limit and _beyond(skip, limit))] if order or limit else []
                checked.append(CheckCut(OrderLimit(keys, skip, limit), (skip or limit or s.Literal(0)).at))
                operation = OrderLimit((), skip, limit)
        checked.append(operation)
    return checked


def _order_of(operations: list[Operation], past_distinct: bool) -> tuple[s.SortKey, ...]:
    """The keys of an ORDER BY since which no row has been added or merged.

    DISTINCT keeps the order, but not the keys, so past it no cut can be checked.
    """
    for operation in reversed(operations):
        is_distinct = isinstance(operation, Group) and not operation.aggregates
        if not isinstance(operation, _KEEP_ORDER) and not (is_distinct and past_distinct):
            break
        if isinstance(operation, OrderLimit) and operation.order:
            return operation.order
    return ()


def _reads_no_rows(operation: Operation) -> bool:
    """Whether it takes no order from the graph. A list in the text or in a parameter has its own."""
    if isinstance(operation, Unwind | Project):
        return not any(
            map(has_subquery, [operation.source] if isinstance(operation, Unwind) else operation.values.values())
        )
    return isinstance(operation, Filter | OrderLimit)


def _beyond(skip: s.Expression | None, limit: s.Expression) -> s.Expression:
    total: s.Expression = s.Literal(1)
    for part in filter(None, [skip, limit]):
        if isinstance(total, s.Literal) and isinstance(part, s.Literal):
            total = s.Literal(int(total.value or 0) + int(part.value or 0))
        else:
            total = s.Binary("+", part, total, at=part.at)
    return total
