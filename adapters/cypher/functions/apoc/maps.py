"""`apoc.map`.

Most of these functions only move values around. So they run once for a whole column, on a map whose values are columns.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

from ...values.alike import by_alike_rows, first_value
from ...values.assemble import Piece, list_of, merge, spelled_out
from ...values.columns import Column, Constant, Entities, Lists, Maps, Mixed, Pooled
from ...values.keys import group
from ...values.scalars import EvaluationError, Node, Relationship, mismatch
from .. import access
from ..access import PROPERTIES
from ..rules import Rule, applied
from .base import declare, java_text

Map = dict[str, Any]

_MOST_ITEMS = 64
_STORED = "\0stored"


class _VariesError(Exception):
    """A function has to look at a value that differs from row to row."""


def as_map(value: Any) -> Map:
    """A map as it is, the properties of a node or a relationship, and an empty map for null."""
    if isinstance(value, Node | Relationship):
        value = PROPERTIES.scalar(value)
    elif type(value := _seen(value)) is not dict and value is not None:
        raise mismatch("a map", value)
    return value or {}


def _seen(value: Any) -> Any:
    """A value that decides what a function does, and so must be the same in all rows."""
    if isinstance(value, Column):
        if value.kind != "string" or len(group([value])[1]) > 1:
            raise _VariesError
        return first_value(value)
    return value


def _items(value: Any) -> list[Any]:
    if type(value := _seen(value)) is not list and value is not None:
        raise mismatch("a list", value)
    return value or []


def _keys(value: Any) -> list[str]:
    return [java_text(_seen(key)) for key in _items(value)]


def _inner_map(value: Any) -> Map | None:
    if isinstance(value, Column) and value.kind in ("map", "mixed"):
        raise _VariesError
    return value if type(value) is dict else None


def _unpacked(column: Column) -> Any:
    """The rows as one value, with a column wherever they may differ."""
    if isinstance(column, Constant):
        return column.value
    if (nulls := column.nulls()) is not None and nulls.any():
        return column
    if isinstance(column, Maps):
        return {key: field if _is_stored(field) else _unpacked(field) for key, field in column.fields.items()}
    if isinstance(column, Lists) and column.lengths.min() == (width := int(column.lengths.max())) <= _MOST_ITEMS:
        return [_unpacked(spelled_out(column.items.take(column.starts + place))) for place in range(width)]
    return column


def _is_stored(column: Column) -> bool:
    return isinstance(column, Lists) and column.is_stored


def _packed(value: Any, count: int) -> Column:
    if type(value) is dict:
        return Maps({key: _packed(field, count) for key, field in value.items()}, count)
    if type(value) is list and value:
        return list_of([_packed(item, count) for item in value])
    return value if isinstance(value, Column) else Constant(value, count)


def _declare(
    names: str, signature: str, function: Callable[..., Any], on_columns: Callable[..., Column | None] | None = None
) -> None:
    words = signature.partition(" -> ")[0].replace("?", "").split()

    def columnar(*columns: Column) -> Column | list[Piece] | None:
        for place, column in enumerate(columns):
            if words[place] == "map" and isinstance(column, Entities):
                return applied(rule, *columns[:place], applied(PROPERTIES, column), *columns[place + 1 :])
        if on_columns is not None:
            return on_columns(*columns)
        try:
            count = len(columns[0])
            return _packed(function(*map(_unpacked, columns)), count) if count else None
        except _VariesError:
            keys = [place for place, word in enumerate(words) if word == "string" and type(columns[place]) is Pooled]
            return by_alike_rows(partial(applied, rule), *columns, fixed=keys) if keys else None

    rule = Rule(function, columnar, sees_nulls=True)
    declare(" ".join(f"map.{name}" for name in names.split()), signature, rule)


def _row_by_row(*columns: Column) -> None:
    """For a function that looks at the values themselves."""


def _from_pairs(pairs: Any) -> Map:
    return {java_text(_seen(pair[0])): (*pair, None)[1] for pair in map(_items, _items(pairs)) if pair}


def _from_lists(keys: Any, values: Any) -> Map:
    if len(_items(keys)) != len(_items(values)):
        raise EvaluationError("the lists of keys and values must have one length")
    return dict(zip(_keys(keys), _items(values), strict=True))


def _from_values(items: Any) -> Map:
    return _from_lists(_items(items)[::2], _items(items)[1::2])


def _merge(*maps: Any) -> Map:
    return {key: value for found in maps for key, value in as_map(found).items()}


def _remove_keys(given: Any, keys: Any, config: Any = None) -> Map:
    removed, is_recursive = set(_keys(keys)), bool(_seen(as_map(config).get("recursive")))
    kept = {key: value for key, value in as_map(given).items() if key not in removed}
    if not is_recursive:
        return kept

    def inside(value: Any) -> Any:
        return value if _inner_map(value) is None else _remove_keys(value, keys, config)

    found = {}
    for key, value in kept.items():
        is_list = type(_seen(value) if isinstance(value, Lists) else value) is list
        new = [item for item in map(inside, value) if item != {}] if is_list else inside(value)
        if new != {} and new != []:
            found[key] = new
    return found


def _remove_key(given: Any, key: Any, config: Any = None) -> Map:
    return _remove_keys(given, [key], config) if _seen(key) in as_map(given) else as_map(given)


def _get(given: Any, key: Any, default: Any = None, fails: Any = True) -> Any:
    fields, key = as_map(given), _seen(key)
    has_default = (
        key in fields or (isinstance(default, Column) and default.nulls() is None) or _seen(default) is not None
    )
    if not has_default and _seen(fails):
        raise EvaluationError(f"the map has no key {key}, and no default was given")
    return fields.get(key, default)


def _get_each(given: Any, keys: Any, defaults: Any = None, fails: Any = True) -> list[Any] | None:
    if _seen(given) is None or _seen(keys) is None:
        return None
    others = [*_items(defaults), *[None] * len(keys)]
    return [_get(given, key, default, fails) for key, default in zip(_keys(keys), others, strict=False)]


def _submap(given: Any, keys: Any, *options: Any) -> Map | None:
    values = _get_each(given, keys, *options)
    return None if values is None else _from_lists(keys, values)


def _values(given: Any, keys: Any = None, with_missing: Any = False) -> list[Any]:
    fields = as_map(given)
    return [fields.get(key) for key in _keys(keys) if key in fields or _seen(with_missing)]


def _flatten(given: Any, delimiter: Any = ".") -> Map:
    found, delimiter = {}, java_text(_seen(delimiter))
    for key, value in as_map(given).items():
        if _inner_map(value) is None:
            found[key] = value
        else:
            found |= {f"{key}{delimiter}{rest}": inner for rest, inner in _flatten(value, delimiter).items()}
    return found


def _sorted_properties(given: Any, ignores_case: Any = True) -> list[Any]:
    fields = as_map(given)
    return [[key, fields[key]] for key in sorted(fields, key=str.lower if _seen(ignores_case) else None)]


def _clean(given: Any, keys: Any, values: Any) -> Map:
    """A value goes if it is null or listed, or if its text is listed."""
    unwanted = _items(values)

    def is_unwanted(value: Any) -> bool:
        text = java_text(value) if type(value) in (int, float, bool) or value == [] else value
        return value is None or any(item == text or (type(item) is type(value) and item == value) for item in unwanted)

    kept = {key: value for key, value in _remove_keys(given, keys).items() if not is_unwanted(value)}
    return {key: value.get(_STORED, value) if type(value) is dict else value for key, value in kept.items()}


def _clean_stored_lists(maps: Column, keys: Column, values: Column) -> Column | None:
    """To APOC a stored list is an array, which equals none of `values`."""
    if not isinstance(maps, Maps) or not any(isinstance(f, Mixed) or _is_stored(f) for f in maps.fields.values()):
        return None
    hidden = {key: _hidden(field) for key, field in maps.fields.items()}
    return applied(Rule(_clean, sees_nulls=True), Maps(hidden, len(maps), maps.nulls()), keys, values)


def _hidden(column: Column) -> Column:
    """The same values, but each stored list inside a map that `_clean` knows by its key."""
    if isinstance(column, Mixed):
        return merge([(rows, _hidden(piece)) for rows, piece in column.pieces()], len(column))
    return Maps({_STORED: column}, len(column), column.nulls()) if _is_stored(column) else column


def _group_by_multi(items: Any, key: Any) -> dict[str, list[Any]]:
    found: dict[str, list[Any]] = {}
    for item in _items(items):
        if isinstance(item, dict | Node | Relationship) and (name := access.INDEX.scalar(item, key or "")) is not None:
            found.setdefault(java_text(name), []).append(item)
    return found


_declare("fromPairs", "list -> map", _from_pairs)
_declare("fromLists", "list list -> map", _from_lists)
_declare("fromValues", "list -> map", _from_values)
_declare("merge", "map map -> map", _merge)
_declare("mergeList", "list -> map", lambda maps: _merge(*_items(maps)))
_declare("setKey setEntry", "map string any -> map", lambda given, *pair: _merge(given, _from_pairs([list(pair)])))
_declare("setPairs", "map list -> map", lambda given, pairs: _merge(given, _from_pairs(pairs)))
_declare("setLists", "map list list -> map", lambda given, *lists: _merge(given, _from_lists(*lists)))
_declare("setValues", "map list -> map", lambda given, items: _merge(given, _from_values(items)))
_declare("removeKey", "map string map? -> map", _remove_key)
_declare("removeKeys", "map list map? -> map", _remove_keys)
_declare("get", "map string any? boolean? -> any", _get)
_declare("mget", "map list list? boolean? -> list", _get_each)
_declare("submap", "map list list? boolean? -> map", _submap)
_declare("values", "map list? boolean? -> list", _values)
_declare("flatten", "map string? -> map", _flatten)
_declare("sortedProperties", "map boolean? -> list", _sorted_properties)
_declare("clean", "map list list -> map", _clean, _clean_stored_lists)
_declare("groupByMulti", "list string -> map", _group_by_multi, on_columns=_row_by_row)
_declare(
    "groupBy",
    "list string -> map",
    lambda *given: {name: items[-1] for name, items in _group_by_multi(*given).items()},
    on_columns=_row_by_row,
)
