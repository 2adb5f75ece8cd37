"""`apoc.coll`, on whole columns of lists. Items are the same where DISTINCT takes them for one."""

from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .....grammar_engine.base.arrays import AnyInts, Ints, Longs, Mask, as_ints, offsets_of, spread
from ...values.alike import by_alike_rows
from ...values.assemble import as_lists, column_of, concat, join_lists, lists_by_row, merge, pieces_of, spelled_out
from ...values.columns import Column, Constant, Lists, Maps, Numbers, any_of, either
from ...values.keys import group, sort_key
from ...values.scalars import LARGEST, EvaluationError, UnsupportedValueError
from .. import access
from ..predicates import PREDICATES
from ..reducers import AGGREGATES, floats_in, present
from ..rules import Rule, applied
from ..table import FUNCTIONS
from .base import declare, on_columns


def _lists(column: Column) -> Lists:
    return as_lists(spelled_out(column))


def _is_null(column: Column) -> Mask:
    nulls = column.nulls()
    return np.zeros(len(column), np.bool_) if nulls is None else nulls


def _integers(column: Column) -> Longs:
    column = spelled_out(column)
    return column.values if isinstance(column, Numbers) else np.zeros(len(column), np.int64)


def _holds(column: Column) -> Mask:
    return _integers(column).astype(np.bool_) & ~_is_null(column)


def _choose(chosen: Mask, first: Column, second: Column) -> Column:
    """`first` where `chosen` is true, and else `second`."""
    sides = (np.flatnonzero(chosen), first), (np.flatnonzero(~chosen), second)
    return merge([(rows, column.take(rows)) for rows, column in sides if len(rows)], len(chosen))


def _kept(lists: Lists, chosen: Mask) -> Lists:
    """The lists with only the chosen items. A null list becomes empty."""
    return lists_by_row(lists.rows()[chosen], lists.flat().take(np.flatnonzero(chosen)), len(lists))


def _places(lists: Lists) -> Longs:
    return spread(np.zeros(len(lists), np.int64), lists.lengths)


def _classes(lists: Lists) -> tuple[Ints, Mask, Longs]:
    """For each item: its class of equal items in its list, whether it is the first of it, and the class's size."""
    classes, first = group([Numbers(lists.rows()), lists.flat()])
    return classes, first.take(classes) == np.arange(len(classes)), np.bincount(classes).take(classes)


def _counts_in(lists: Lists, others: Lists) -> Longs:
    """For each item of `lists`, how often the same row of `others` has it."""
    rows, own = Numbers(np.concatenate([lists.rows(), others.rows()])), int(lists.lengths.sum())
    classes, first = group([rows, concat([lists.flat(), others.flat()])])
    return np.bincount(classes[own:], minlength=len(first)).take(classes[:own])


def _per_row(lists: Lists, chosen: Mask) -> Longs:
    return np.bincount(lists.rows()[chosen], minlength=len(lists))


def _equal_to(lists: Lists, values: Column) -> Mask:
    return _counts_in(lists, Lists.of(np.arange(len(lists) + 1), spelled_out(values))) * ~_is_null(lists.flat()) > 0


def _without_nulls(lists: Lists) -> Column:
    if _is_null(items := lists.flat()).any():
        raise EvaluationError("the list cannot hold null")
    return items


def _total(is_mean: bool, lists: Lists) -> Column:
    sums = np.bincount(lists.rows(), floats_in(_without_nulls(lists)), len(lists)).astype(np.float64)
    return Numbers(sums / np.maximum(lists.lengths, 1) if is_mean else sums, any_of(lists.lengths == 0))


def _sum_longs(lists: Lists) -> Column:
    floats_in(items := _without_nulls(lists))
    running = offsets_of(_integers(applied(FUNCTIONS["tointeger"].rule, items)))
    return Numbers(np.diff(running.take(offsets_of(lists.lengths))), lists.nulls())


def _extreme(name: str, lists: Lists) -> Column:
    """APOC compares with `<` or `>`, and so passes over what does not compare with the first item."""
    lists = _kept(lists, ~_is_null(lists.flat()))
    rows, items = lists.rows(), lists.flat()
    beats = applied(PREDICATES["<" if name == "min" else ">"], items, items.take(lists.starts.take(rows)))
    lists = _kept(lists, _holds(beats) | (_places(lists) == 0))
    return AGGREGATES[name].finish(len(lists), present(as_ints(lists.rows()), lists.flat(), None))


def _to_set(lists: Lists) -> Column:
    return _kept(lists, _classes(lists)[1]).without(_is_null(lists))


def _contains(lists: Column, values: Column) -> Column:
    return Numbers(_holds(applied(PREDICATES["IN"], values, lists)))


def _index_of(column: Column, values: Column) -> Column:
    lists, found = _lists(column), np.full(len(column), -1)
    hits = np.flatnonzero(_equal_to(lists, values))[::-1]
    found[lists.rows()[hits]] = _places(lists)[hits]  # the last assignment stays
    return Numbers(found)


def _contains_all(lists: Lists, wanted: Lists) -> Column:
    return Numbers((_per_row(wanted, _counts_in(wanted, lists) == 0) == 0) & (lists.lengths > 0) & ~_is_null(wanted))


def _is_equal_collection(lists: Lists, others: Lists) -> Column:
    differ = _per_row(lists, _counts_in(lists, others) != _classes(lists)[2]) > 0
    return Numbers(~differ & (lists.lengths == others.lengths) & (_is_null(lists) == _is_null(others)))


def _or_the_other(combine: Callable[[Lists, Lists], Column], first: Lists, second: Lists) -> Column:
    """Beside a null, a list stays as it is."""
    return _choose(_is_null(first), second, _choose(_is_null(second), first, combine(first, second)))


def _intersection(first: Lists, second: Lists) -> Column:
    return _kept(first, _classes(first)[1] & (_counts_in(first, second) > 0))


def _difference(first: Lists, second: Lists) -> Lists:
    return _kept(first, _classes(first)[1] & (_counts_in(first, second) == 0))


def _subtract(first: Lists, second: Lists) -> Column:
    return _choose(_is_null(first) | _is_null(second), first, _difference(first, second))


def _duplicates(lists: Lists) -> Column:
    """In the order in which each item is met for the second time."""
    later = _kept(lists, ~_classes(lists)[1])
    return _to_set(later)


def _frequencies(least: int, lists: Lists) -> Column:
    _, is_first, sizes = _classes(lists)
    counted = Maps({"item": lists.flat(), "count": Numbers(sizes)}, len(sizes))
    return _kept(Lists.of(offsets_of(lists.lengths), counted), is_first & (sizes >= least))


def _frequencies_as_map(items: list[Any] | None) -> dict[str, int]:
    if not set(map(type, items or ())) <= {str, int}:
        raise UnsupportedValueError("frequenciesAsMap() is supported for strings and integers")
    return dict(Counter(map(str, items or ())))


def _drop_neighbours(lists: Lists) -> Column:
    classes = _classes(lists)[0]
    repeats = np.where(_places(lists) == 0, _is_null(lists.flat()), classes == np.roll(classes, 1))
    return _kept(lists, ~repeats).without(_is_null(lists))


def _sorted(lists: Lists, keys: list[AnyInts]) -> Lists:
    return Lists.of(offsets_of(lists.lengths), lists.flat().take(np.lexsort([*keys[::-1], lists.rows()])))


def _sort_by(column: Column, *fields: str) -> Lists:
    """Descending, unless a field starts with ^. A missing value is the least."""
    lists, keys = _lists(column), list[Any]()
    for field in fields:
        values = applied(access.lookup(field.removeprefix("^")), lists.flat())
        keys += [key if field.startswith("^") else ~key for key in (~_is_null(values), sort_key(values))]
    return _sorted(lists, keys)


def _sort_maps(lists: Column, field: Constant) -> Column:
    return _sort_by(lists, field.value)


def _sort_multi(lists: Column, *options: Constant) -> Column:
    given = [option.value for option in options]
    fields, limit, skip = given + [[], -1, 0][len(given) :]
    if any(type(field) is not str for field in fields):
        raise EvaluationError("the fields to sort by must be strings")
    end = LARGEST if limit < 0 else min(max(skip, 0) + limit, LARGEST)
    return _sliced(_sort_by(lists, *fields), max(skip, 0), end)


def _sliced(lists: Lists, start: Any, end: Any) -> Lists:
    first, last = (np.clip(place, 0, lists.lengths) for place in (start, end))
    return Lists(lists.starts + first, np.maximum(last - first, 0), lists.items, lists.nulls())


def _flatten(column: Column, recursive: Column | None = None) -> Column:
    lists = _lists(column)
    inner = as_lists(_without_nulls(lists))
    flat = Lists.of(offsets_of(inner.lengths).take(offsets_of(lists.lengths)), inner.flat())
    if recursive is None or not any(piece.kind == "list" for _, piece in pieces_of(flat.items)):
        return flat
    deeper = _holds(recursive)
    return _choose(deeper, _flatten(flat.without(~deeper), recursive), flat)


def _zipped(first: Lists, second: Lists) -> Lists:
    """Each item of `first` with the one in its place in `second`, or null."""
    rows, places = first.rows(), _places(first)
    partners = np.where(places < second.lengths[rows], second.starts[rows] + places, -1)
    both = concat([first.flat(), second.items.take_or_null(partners)])
    pairs = Lists.of(2 * np.arange(len(rows) + 1), both.take(np.arange(2 * len(rows)).reshape(2, -1).T.ravel()))
    return Lists.of(offsets_of(first.lengths), pairs, either(first.nulls(), second.nulls()))


def _zip(first: Lists, second: Lists) -> Lists:
    return _zipped(_sliced(first, 0, LARGEST * (second.lengths > 0)), second)


def _different(lists: Lists) -> Column:
    return Numbers((_per_row(lists, ~_classes(lists)[1]) == 0) & ~_is_null(lists))


def _partition(column: Column, sizes: Column) -> Column:
    lists, size = _lists(column), _integers(sizes)
    if np.any((size < 1) & ~_is_null(sizes) & (lists.lengths > 0)):
        raise EvaluationError("the size of a part must be at least 1")
    size = np.clip(size, 1, 2**31)
    counts = -(-lists.lengths // size)
    rows, nth = np.arange(len(lists)).repeat(counts), spread(np.zeros(len(lists), np.int64), counts)
    parts = _sliced(lists.take(rows), nth * size[rows], (nth + 1) * size[rows])
    return Lists.of(offsets_of(counts), parts).without(_is_null(sizes))


def _spliced(lists: Lists, index: Column, removed: Any, added: Lists, applies: Mask) -> Column:
    """With `added` in place of some items from `index` on. A list that has no such place stays as it is."""
    at = _integers(index)
    rest = np.clip(at, 0, 2**31) + np.clip(removed, 0, 2**31)
    changed = join_lists([_sliced(lists, 0, at), added, _sliced(lists, rest, LARGEST)])
    applies = applies & (at >= 0) & (at + (removed > 0) <= lists.lengths)
    return _choose(applies, changed, lists).without(_is_null(index))


def _put(removed: int, lists: Column, index: Column, values: Column) -> Column:
    added = Lists.of(np.arange(len(lists) + 1), spelled_out(values))
    return _spliced(_lists(lists), index, removed, added, ~_is_null(values))


def _insert_all(lists: Column, index: Column, values: Column) -> Column:
    return _spliced(_lists(lists), index, 0, _lists(values), ~_is_null(values))


def _remove(lists: Column, index: Column, length: Column | None = None) -> Column:
    length, nothing = length or Constant(1, len(lists)), _lists(Constant([], len(lists)))
    return _spliced(_lists(lists), index, _integers(length), nothing, _integers(length) > 0).without(_is_null(length))


def _on_lists(function: Callable[..., Column]) -> Rule:
    return on_columns(lambda *columns: function(*map(_lists, columns)), sees_nulls=True)


def _with_options(function: Callable[..., Column]) -> Rule:
    """For a function of a list, which counts as empty if it is null, and of options that it takes as constants."""

    def columnar(column: Column, *options: Column) -> Any:
        lists = _lists(column)
        return by_alike_rows(
            function, Lists(lists.starts, lists.lengths, lists.items), *options, fixed=range(1, len(options) + 1)
        )

    def scalar(items: Any, *options: Any) -> Any:
        constants = [Constant(option, 1) for option in options]
        return None if None in options else function(column_of([items or []]), *constants).to_python()[0]

    return Rule(scalar, columnar, sees_nulls=True)


_OF_LISTS: dict[str, tuple[str, Callable[..., Column]]] = {
    "sum": ("list -> float", partial(_total, False)),
    "avg": ("list -> float", partial(_total, True)),
    "sumLongs": ("list -> integer", _sum_longs),
    "min": ("list -> any", partial(_extreme, "min")),
    "max": ("list -> any", partial(_extreme, "max")),
    "toSet": ("list -> list", _to_set),
    "sort": ("list -> list", lambda lists: _sorted(lists, [sort_key(lists.flat())])),
    "duplicates": ("list -> list", _duplicates),
    "duplicatesWithCount": ("list -> list", partial(_frequencies, 2)),
    "frequencies": ("list -> list", partial(_frequencies, 1)),
    "containsDuplicates": ("list -> boolean", lambda lists: Numbers(_per_row(lists, ~_classes(lists)[1]) > 0)),
    "different": ("list -> boolean", _different),
    "dropDuplicateNeighbors": ("list -> list", _drop_neighbours),
    "pairs": ("list -> list", lambda lists: _zip(lists, _sliced(lists, 1, LARGEST))),
    "pairsMin": (
        "list -> list",
        lambda lists: _zipped(_sliced(lists, 0, lists.lengths - 1), _sliced(lists, 1, LARGEST)),
    ),
    "zip": (
        "list list -> list",
        _zip,
    ),
    "containsAll": ("list list -> boolean", _contains_all),
    "isEqualCollection": ("list list -> boolean", _is_equal_collection),
    "unionAll": ("list list -> list", partial(_or_the_other, lambda *both: join_lists(both))),
    "union": ("list list -> list", partial(_or_the_other, lambda *both: _to_set(join_lists(both)))),
    "disjunction": (
        "list list -> list",
        partial(_or_the_other, lambda one, other: join_lists([_difference(one, other), _difference(other, one)])),
    ),
    "intersection": ("list list -> list", _intersection),
    "subtract": ("list list -> list", _subtract),
    "removeAll": (
        "list list -> list",
        lambda one, other: _kept(one, _counts_in(one, other) == 0).without(_is_null(one)),
    ),
}
_OF_COLUMNS: dict[str, tuple[str, Callable[..., Column]]] = {
    "contains": ("list any -> boolean", _contains),
    "indexOf": ("list any -> integer", _index_of),
    "occurrences": ("list any -> integer", lambda c, item: Numbers(_per_row(_lists(c), _equal_to(_lists(c), item)))),
    "flatten": ("list boolean? -> list", _flatten),
    "partition": ("list integer -> list", _partition),
    "insert": ("list integer any -> list", partial(_put, 0)),
    "set": ("list integer any -> list", partial(_put, 1)),
    "insertAll": ("list integer list -> list", _insert_all),
    "remove": ("list integer integer? -> list", _remove),
}

for _name, (_signature, _function) in _OF_LISTS.items():
    declare(f"coll.{_name}", _signature, _on_lists(_function))
for _name, (_signature, _function) in _OF_COLUMNS.items():
    declare(f"coll.{_name}", _signature, on_columns(_function, sees_nulls=True))
declare("coll.sortMaps coll.sortNodes", "list string -> list", _with_options(_sort_maps))
declare("coll.sortMulti", "list list? integer? integer? -> list", _with_options(_sort_multi))
declare("coll.frequenciesAsMap", "list -> map", Rule(_frequencies_as_map, sees_nulls=True))
