"""Comparisons, IN and the string operators as rules, with their paths for whole columns."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ....grammar_engine.base import buffers
from ....grammar_engine.base.arrays import Longs, Mask
from ....grammar_engine.base.context import running_query
from ....grammar_engine.base.relational import group_rows
from ....grammar_engine.values.pool import RANKED_KINDS, Ranking
from ..values.assemble import Piece, as_lists, concat, from_arrow, list_of, spelled_out
from ..values.columns import Column, Constant, Entities, Lists, Maps, Numbers, Pooled, any_of, either
from ..values.compare import KIND_ORDER, MIRRORED, NUMERIC, OPERATORS, compare, is_in, truth_of
from ..values.frame import Execution
from ..values.identity import ids
from ..values.keys import group, sort_key
from ..values.scalars import mismatch, type_of
from . import text_columns
from .regex import java_regex
from .rules import Rule, applied, apply, numbers_in, with_options

_ARROW_NAMES = {"=": "equal", "<>": "not_equal", "<": "less", "<=": "less_equal", ">": "greater", ">=": "greater_equal"}
_EXACT_AS_FLOAT = 2**53
_FEW_ITEMS = 64
_SHORT_LIST = 8  # comparing a value with so many items costs less than hashing it
_COMPOSITE = ("list", "map", "bytes", "mixed")


def truth(column: Column, run: Execution) -> tuple[Mask, Mask | None]:
    """Where a condition is true, and where it is null."""
    if column.kind != "boolean":
        column = apply(_AS_CONDITION, [column], run)
    column = spelled_out(column)
    nulls = column.nulls()
    if not isinstance(column, Numbers):
        return np.zeros(len(column), np.bool_), nulls
    return column.values if nulls is None else column.values & ~nulls, nulls


def count_by_row(rows: Longs, chosen: Mask | None, count: int) -> Longs:
    """How many of each row's items are chosen."""
    return np.zeros(count, np.int64) if chosen is None else np.bincount(rows[chosen], minlength=count)


def rank_ranges(ranking: Ranking, symbol: str, value: Any) -> list[tuple[int, int]]:
    """The ranks whose values satisfy `symbol value`, for any comparison but `<>` and a comparable value."""
    if value != value:
        return []
    if symbol == "=":
        return [ranking.equal_to(value)]
    low, high = ranking.around(value)
    if symbol[0] == "<":
        return [(0, low if symbol == "<" else high)]
    return [(high if symbol == ">" else low, ranking.comparable)]


def _compare_columns(symbol: str, left: Column, right: Column) -> Column | list[Piece] | None:
    if isinstance(left, Constant):
        symbol, left, right = MIRRORED[symbol], right, left
    if KIND_ORDER[left.kind] != KIND_ORDER[right.kind]:
        if "bytes" in (left.kind, right.kind):
            return None
        if symbol not in ("=", "<>"):
            return Constant(None, len(left))
        return Numbers(np.full(len(left), symbol == "<>"), either(left.nulls(), right.nulls()))
    if isinstance(left, Numbers):
        return _compare_numbers(symbol, left, right)
    is_equality = symbol in ("=", "<>")
    if isinstance(left, Pooled) and (left.kind in RANKED_KINDS or (is_equality and left.kind in ("duration", "point"))):
        return _compare_pooled(symbol, left, right)
    if is_equality and isinstance(left, Lists) and isinstance(right := spelled_out(right), Lists):
        return _compare_lists(symbol, left, right)
    if is_equality and isinstance(left, Maps) and isinstance(right := spelled_out(right), Maps):
        return _compare_maps(symbol, left, right)
    if isinstance(left, Lists) and isinstance(right := spelled_out(right), Lists):
        return _order_lists(symbol, left, right)
    if isinstance(left, Entities) and isinstance(right := spelled_out(right), Entities):
        if left.catalog.is_virtual or right.catalog.is_virtual:
            return None
        first, second = [side.numbers if is_equality else ids(side).values for side in (left, right)]
        return Numbers(OPERATORS[symbol](first, second), either(left.nulls(), right.nulls()))
    return None


def _compare_numbers(symbol: str, left: Numbers, right: Column) -> Column:
    first, second, nulls = left.values, numbers_in(right), either(left.nulls(), right.nulls())
    if "float" not in (left.kind, right.kind):
        return Numbers(OPERATORS[symbol](first, second), nulls)
    found = OPERATORS[symbol](first, second)
    # Where the two are the same float, an integer may have been rounded, and Neo4j has -0.0 below 0.0.
    ties = (first == second) & ((first == 0) | (first >= _EXACT_AS_FLOAT) | (first <= -_EXACT_AS_FLOAT))
    if np.count_nonzero(ties):
        rows = ties.nonzero()[0]
        keys = sort_key(concat([left.take(rows), right.take(rows)])).reshape(2, -1)
        exact = OPERATORS[symbol](keys[0], keys[1])
        found[rows] = np.where(first[rows] == 0, found[rows], exact) if symbol in ("=", "<>") else exact
    return Numbers(found, nulls)


def _compare_pooled(symbol: str, left: Pooled, right: Column) -> Column | None:
    nulls = either(left.nulls(), right.nulls())
    if left.is_ranked() and isinstance(right, Constant):
        low, high = left.pool.ranking.around(right.value)
        if symbol in ("=", "<>"):
            return Numbers(OPERATORS[symbol](left.ranks(), low if low < high else -1), nulls)
        return Numbers(OPERATORS[symbol](left.ranks(), low if symbol in ("<", ">=") else high - 1), nulls)
    if left.is_ranked() and isinstance(right, Pooled) and right.pool is left.pool:
        return Numbers(OPERATORS[symbol](left.ranks(), right.ranks()), nulls)
    if left.kind != "string":
        keys = sort_key(concat([left, Constant(right.value, 1) if isinstance(right, Constant) else right]))
        return Numbers(OPERATORS[symbol](keys[: len(left)], keys[len(left) :]), nulls)
    other = text_columns.arrow_argument(right)
    if isinstance(right, Constant):
        return text_columns.per_string(left, "boolean", lambda texts: buffers.call(_ARROW_NAMES[symbol], texts, other))
    return from_arrow("boolean", buffers.call(_ARROW_NAMES[symbol], left.to_arrow(), other))


def _compare_lists(symbol: str, left: Lists, right: Lists) -> Column:
    """`=` or `<>`. One pair of items that differs decides, even beside a null."""
    differ = left.lengths != right.lengths
    rows, run = left.without(differ).rows(), Execution({}, running_query())
    items = [side.without(differ).flat() for side in (left, right)]
    unequal, unknown = truth(apply(COMPARISONS["<>"], items, run), run)
    differ |= count_by_row(rows, unequal, len(left)) > 0
    doubtful = any_of((count_by_row(rows, unknown, len(left)) > 0) & ~differ)
    return Numbers(differ if symbol == "<>" else ~differ, either(doubtful, either(left.nulls(), right.nulls())))


def _compare_maps(symbol: str, left: Maps, right: Maps) -> Column:
    """`=` or `<>`, as between the lists of their values."""
    nulls = either(left.nulls(), right.nulls())
    if left.fields.keys() != right.fields.keys() or not left.fields:
        return Numbers(np.full(len(left), (left.fields.keys() == right.fields.keys()) == (symbol == "=")), nulls)
    sides = [as_lists(spelled_out(list_of([side.fields[key] for key in left.fields]))) for side in (left, right)]
    return _compare_lists(symbol, *[side if nulls is None else side.without(nulls) for side in sides])


def _order_lists(symbol: str, left: Lists, right: Lists) -> list[Piece] | None:
    """`<` and its like, for the rows in which all items compare with one another."""
    both = as_lists(concat([left, right]))
    items = both.flat()
    if items.kind not in RANKED_KINDS:
        return None
    unordered = either(items.nulls(), items.values != items.values if isinstance(items, Numbers) else None)
    doubtful = count_by_row(both.rows(), unordered, len(both)) > 0
    if (nulls := both.nulls()) is not None:
        doubtful |= nulls
    rows, keys = np.flatnonzero(~doubtful.reshape(2, len(left)).any(axis=0)), sort_key(both).reshape(2, len(left))
    return [(rows, Numbers(OPERATORS[symbol](keys[0, rows], keys[1, rows])))]


def _in_columns(values: Column, collections: Column) -> Column | None:
    if collections.kind == "null":
        return collections
    if "bytes" in (values.kind, collections.kind):
        return None
    items = collections.value if isinstance(collections, Constant) else None
    if type(items) is list and len(items) <= _FEW_ITEMS and isinstance(values, Pooled) and values.is_ranked():
        return _in_few(values, items)
    lists = as_lists(spelled_out(collections))
    if values.kind in _COMPOSITE or lists.lengths.sum() <= max(_SHORT_LIST * len(lists), len(lists.items)):
        rows, items = lists.rows(), lists.flat()
        run = Execution({}, running_query())
        equal, unknown = truth(apply(COMPARISONS["="], [values.take(rows), items], run), run)
        found, doubtful = (count_by_row(rows, chosen, len(lists)) > 0 for chosen in (equal, unknown))
    else:
        found, doubtful = _in_long_lists(values, lists)
    return Numbers(found, either(any_of(doubtful & ~found), lists.nulls()))


def _in_few(values: Pooled, items: list[Any]) -> Column:
    ranking = values.pool.ranking
    flags = np.zeros(len(ranking.distinct), np.bool_)
    for item in items:
        if type_of(item) == values.kind:
            flags[slice(*ranking.around(item))] = True
    found = flags.take(values.ranks())
    return Numbers(found, either(values.nulls() if items else None, ~found if None in items else None))


def _in_long_lists(values: Column, lists: Lists) -> tuple[Mask, Mask]:
    """A hash join of (list, value) with (list, item), in which a list that rows share is read once."""
    list_of_row, first = group_rows([lists.starts, lists.lengths])
    distinct = lists.take(first)
    list_of_item, items = distinct.rows(), distinct.flat()
    both = Numbers(np.concatenate([list_of_item, list_of_row]))
    groups, _ = group([both, concat([items, values])])
    found = groups[len(items) :] <= groups[: len(items)].max()
    doubtful = (count_by_row(list_of_item, items.nulls(), len(first)) > 0).take(list_of_row)
    nulls = values.nulls()
    return (found, doubtful) if nulls is None else (found & ~nulls, doubtful | (nulls & (lists.lengths > 0)))


def _string_test(test: Callable[[str, str], bool], text: Any, part: Any) -> bool | None:
    return test(text, part) if type(text) is type(part) is str else None


def _test_strings(symbol: str, texts: Column, parts: Column) -> Column | None:
    if not texts.kind == parts.kind == "string":
        return Constant(None, len(texts))
    if not isinstance(parts, Constant):
        return applied(Rule(_STRING_TESTS[symbol]), texts, parts)
    return text_columns.per_string(texts, "boolean", lambda values: text_columns.matching(symbol, values, parts.value))


def _matches(text: Any, pattern: Any) -> bool | None:
    if type(text) is not str:
        return None
    if type(pattern) is not str:
        raise mismatch("a regular expression", pattern)
    return java_regex(pattern).matches(text)


def _match_columns(texts: Column, pattern: Column) -> Column | None:
    if not isinstance(pattern, Constant) or pattern.kind != "string":
        return None
    return text_columns.per_string(texts, "boolean", java_regex(pattern.value).match_all)


def are_comparable(left: str, right: str) -> bool:
    """Whether `<` can hold between two kinds that are not lists."""
    return left == right or (left in NUMERIC and right in NUMERIC)


_AS_CONDITION = Rule(truth_of, lambda column: column if column.kind == "boolean" else None)
_STRING_TESTS = {"STARTS WITH": str.startswith, "ENDS WITH": str.endswith, "CONTAINS": str.__contains__}

COMPARISONS = {symbol: Rule(partial(compare, symbol), partial(_compare_columns, symbol)) for symbol in OPERATORS}
PREDICATES = {
    **COMPARISONS,
    **{
        symbol: Rule(partial(_string_test, test), partial(_test_strings, symbol))
        for symbol, test in _STRING_TESTS.items()
    },
    "IN": Rule(is_in, _in_columns, sees_nulls=True),
    "=~": with_options(_matches, _match_columns),
}
