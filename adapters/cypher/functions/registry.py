"""The table of functions, by their names in lower case."""

import math
import re
import time
import unicodedata
import uuid
from collections.abc import Callable, Collection
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ....grammar_engine.base.arrays import AnyInts, offsets_of, spread
from ....grammar_engine.base.context import require_memory
from ....grammar_engine.values.calendar import NANOS
from ..values import points, temporal
from ..values import temporal_constructors as constructors
from ..values.alike import by_alike_rows
from ..values.assemble import Piece, column_of, spelled_out
from ..values.columns import Column, Constant, Lists, Maps, Numbers, either
from ..values.compare import NUMERIC, as_list, as_list_if_bytes, equals
from ..values.frame import Run
from ..values.identity import element_ids, ids
from ..values.scalars import LARGEST, SMALLEST, EvaluationError, described, type_of, whole_number
from . import access, conversions, point_columns, temporal_columns, text_columns
from . import temporal_column_constructors as column_constructors
from .rules import Rule, numbers_in

Types = Collection[str] | None
"""The types that a parameter takes; None for all."""

_TEXT, _LIST, _ENTITY = ("string",), ("list", "bytes"), ("node", "relationship")
_MAP_LIKE = ("map", *_ENTITY)


class Function(NamedTuple):
    rule: Rule
    parameters: tuple[Types, ...]
    result: str | None
    optional: int  # how many of the last parameters may be left out
    supplied: Callable[[int, Run], Column] | None  # a hidden first argument, from the number of rows


FUNCTIONS: dict[str, Function] = {}
UNSUPPORTED = ("valuetype", "file", "linenumber", "shortestpath", "allshortestpaths")


def _define(
    names: str,
    parameters: list[Types],
    result: str | None,
    rule: Rule,
    optional: int = 0,
    supplied: Callable[[int, Run], Column] | None = None,
) -> None:
    """Add a function under each of its names. Its rule only ever sees the types that its parameters take."""
    takes = [None] * bool(supplied) + parameters

    def scalar(name: str, *values: Any) -> Any:
        for value, allowed in zip(values, takes, strict=False):
            if allowed is not None and type_of(value) not in allowed:
                raise EvaluationError(f"{name}() does not take {described(type_of(value))}")
        return rule.scalar(*values)

    def columnar(*columns: Column) -> Column | list[Piece] | None:
        for column, allowed in zip(columns, takes, strict=False):
            if allowed is not None and column.kind not in allowed:
                return None
        return rule.columnar(*columns) if rule.columnar else None

    for name in names.split():
        checked = Rule(partial(scalar, name), columnar, rule.sees_nulls)
        FUNCTIONS[name] = Function(checked, tuple(parameters), result, optional, supplied)


def _on_floats(operation: Callable[..., Any]) -> Rule:
    def calculate(*numbers: Any) -> Any:
        with np.errstate(all="ignore"):
            return operation(*[np.asarray(number, np.float64) for number in numbers])

    def columnar(first: Column, *others: Column) -> Column:
        nulls = either(first.nulls(), others[0].nulls() if others else None)
        return Numbers(calculate(*map(numbers_in, (first, *others))), nulls)

    return Rule(lambda *numbers: float(calculate(*numbers)), columnar)


def _on_numbers(scalar: Callable[[Any], Any], operation: Callable[[Any], Any]) -> Rule:
    return Rule(scalar, lambda column: Numbers(operation(column.values), column.nulls()))


def _on_alike_rows(scalar: Callable[..., Any], function: Callable[..., Column | None]) -> Rule:
    return Rule(scalar, partial(by_alike_rows, function))


def _with_options(scalar: Callable[..., Any], function: Callable[..., Column | None]) -> Rule:
    """For a function that takes all but its first argument only as constants."""

    def columnar(subject: Column, *options: Column) -> Column | list[Piece] | None:
        if all(isinstance(option, Constant) for option in options):
            return function(subject, *options)
        return by_alike_rows(function, spelled_out(subject), *options, fixed=range(1, len(options) + 1))

    return Rule(scalar, columnar)


def _supplied(value: Callable[[Run], Any]) -> Callable[[int, Run], Column]:
    return lambda count, run: Constant(value(run), count)


def _count(number: Any, what: str) -> int:
    if not 0 <= whole_number(number) < 2**31:
        raise EvaluationError(f"{what} must be from 0 to {2**31 - 1}, not {number}")
    return whole_number(number)


def _substring(text: str, start: Any, *length: Any) -> str:
    rest = text[_count(start, "a start") :]
    return rest[: _count(length[0], "a length")] if length else rest


def _split(text: str, separators: Any) -> list[str]:
    listed = as_list(separators)
    if any(type(separator) is not str for separator in listed):
        raise EvaluationError("split() takes strings as separators")
    if not text or not listed:
        return [text]
    pieces = re.split("|".join(re.escape(separator) for separator in listed if separator) or "(?!)", text)
    return [character for piece in pieces for character in piece] if "" in listed else pieces


def _range(start: Any, end: Any, step: Any = 1) -> list[int]:
    start, end, step = map(whole_number, (start, end, step))
    if not step:
        raise EvaluationError("the step of a range cannot be 0")
    require_memory(64 * ((end - start) // step), "this range")
    return list(range(start, end + (1 if step > 0 else -1), step))


def _range_columns(start: Column, end: Column, *step: Column) -> Column | None:
    if step or any(column.kind != "integer" or column.nulls() is not None for column in (start, end)):
        return None
    first, last = np.broadcast_arrays(numbers_in(start), numbers_in(end))
    if not len(first) or max(np.abs(ends.astype(np.float64)).max() for ends in (first, last)) > 2**31:
        return None
    lengths = np.maximum(last - first + 1, 0)
    require_memory(32 * int(lengths.sum()), "these ranges")
    return Lists.of(offsets_of(lengths), Numbers(spread(first, lengths)))


def _sizes(column: Column) -> Column | None:
    return Numbers(column.lengths, column.nulls()) if isinstance(column, Lists) else text_columns.lengths(column)


def _emptiness(column: Column) -> Column | None:
    sizes = _sizes(column)
    return Numbers(sizes.values == 0, sizes.nulls()) if isinstance(sizes, Numbers) else None


def _keys(maps: Maps, rows: AnyInts) -> Column:
    keys, nulls = Constant(list(maps.fields), len(maps)), maps.nulls()
    return keys if nulls is None else keys.without(nulls)


def _item_at(place: int) -> Rule:
    return Rule(
        lambda items: access.INDEX.scalar(items, place),
        lambda lists: access.item_column(lists, Constant(place, len(lists))),
    )


def _define_graph_functions() -> None:
    by_column = access.by_column
    _define("id", [_ENTITY], "integer", by_column(ids))
    _define("elementid", [_ENTITY], "string", by_column(element_ids))
    _define("labels", [("node",)], "list", by_column(access.labels))
    _define("type", [("relationship",)], "string", by_column(access.types))
    _define("startnode", [("relationship",)], "node", by_column(partial(access.end_nodes, 0)))
    _define("endnode", [("relationship",)], "node", by_column(partial(access.end_nodes, 1)))
    _define("properties", [_MAP_LIKE], "map", by_column(access.property_maps))
    _define("keys", [_MAP_LIKE], "list", by_column(partial(access.property_maps, build=_keys)))
    _define("nodes", [("path",)], "list", by_column(lambda paths: paths.nodes))
    _define("relationships", [("path",)], "list", by_column(lambda paths: paths.relationships))
    _define("length", [("path",)], "integer", by_column(lambda paths: _sizes(paths.relationships)))


def _define_list_functions() -> None:
    def tails(lists: Column) -> Column | None:
        return access.slice_column(lists, Constant(1, len(lists)), Constant(LARGEST, len(lists)))

    def reverse(column: Column) -> Column | None:
        return column.reversed() if isinstance(column, Lists) else text_columns.reverse(column)

    _define("size", [(*_LIST, "string")], "integer", Rule(len, _sizes))
    _define("isempty", [(*_LIST, "string", "map")], "boolean", Rule(lambda value: not value, _emptiness))
    _define("head", [_LIST], None, _item_at(0))
    _define("last", [_LIST], None, _item_at(-1))
    _define("tail", [None], "list", Rule(lambda items: as_list(items)[1:], tails))
    _define("reverse", [(*_LIST, "string")], None, Rule(lambda value: as_list_if_bytes(value)[::-1], reverse))
    _define("range", [NUMERIC] * 3, "list", Rule(_range, _range_columns, sees_nulls=True), optional=1)
    # Neo4j refuses what it knows to be a float, yet cuts the fraction off one that it meets in the data.
    FUNCTIONS["range"] = FUNCTIONS["range"]._replace(parameters=(("integer",),) * 3)
    _define("nullif", [None, None], None, Rule(lambda a, b: None if equals(a, b) else a, sees_nulls=True))


def _define_string_functions() -> None:
    def trim(strip: Callable[[str, str], str], text: str, characters: str = text_columns.WHITESPACE) -> str:
        return strip(text, characters)

    def left(text: str, length: Any) -> str:
        return _substring(text, 0, length)

    def right(text: str, length: Any) -> str:
        return text[max(len(text) - _count(length, "a length"), 0) :]

    for names, case in (("tolower lower", "lower"), ("toupper upper", "upper")):
        _define(names, [_TEXT], "string", Rule(getattr(str, case), partial(text_columns.change_case, case)))
    for name, strip, kernel in (
        ("btrim", str.strip, "trim"),
        ("ltrim", str.lstrip, "ltrim"),
        ("rtrim", str.rstrip, "rtrim"),
    ):
        rule = Rule(partial(trim, strip), partial(text_columns.trim, f"utf8_{kernel}"))
        _define(name, [_TEXT, _TEXT], "string", rule, optional=1)
    _define("trim", [_TEXT], "string", FUNCTIONS["btrim"].rule)
    _define("char_length character_length", [_TEXT], "integer", Rule(len, text_columns.lengths))
    substring = _with_options(_substring, text_columns.substring)
    _define("substring", [_TEXT, NUMERIC, NUMERIC], "string", substring, optional=1)
    _define("left", [_TEXT, NUMERIC], "string", _with_options(left, text_columns.left))
    _define("right", [_TEXT, NUMERIC], "string", _with_options(right, text_columns.right))
    _define("replace", [_TEXT] * 3, "string", Rule(str.replace, text_columns.replace))
    _define("split", [_TEXT, ("string", "list")], "list", Rule(_split, text_columns.split))
    _define("normalize", [_TEXT], "string", Rule(partial(unicodedata.normalize, "NFC")))
    for target, (convert, takes) in conversions.CONVERSIONS.items():
        columnar = partial(conversions.convert_column, target)
        _define(f"to{target}", [takes], target, Rule(convert, columnar))
        _define(f"to{target}ornull", [None], target, Rule(partial(conversions.or_null, target), columnar))
        _define(f"to{target}list", [_LIST], "list", Rule(partial(conversions.each_or_null, target)))


def _define_number_functions() -> None:
    def signs(numbers: Any) -> Any:
        return (numbers > 0).astype(np.int64) - (numbers < 0)

    operations: dict[str, Callable[[Any], Any]] = {
        **{name: getattr(np, name) for name in ("ceil", "floor", "sqrt", "exp", "log", "log10", "sin", "cos", "tan")},
        **{name: getattr(np, name) for name in ("asin", "acos", "atan", "degrees", "radians")},
        "cot": lambda angle: 1 / np.tan(angle),
        "haversin": lambda angle: (1 - np.cos(angle)) / 2,
    }
    for name, operation in operations.items():
        _define(name, [NUMERIC], "float", _on_floats(operation))
    _define("atan2", [NUMERIC, NUMERIC], "float", _on_floats(np.arctan2))
    _define("abs", [NUMERIC], None, _on_numbers(lambda n: n if n == SMALLEST and type(n) is int else abs(n), np.abs))
    _define("sign", [NUMERIC], "integer", _on_numbers(lambda n: (n > 0) - (n < 0), signs))
    _define("isnan", [NUMERIC], "boolean", _on_numbers(math.isnan, np.isnan))
    rounded = Rule(conversions.rounded, conversions.rounded_column)
    _define("round", [NUMERIC, NUMERIC, _TEXT], "float", rounded, optional=2)


def _define_point_functions() -> None:
    def point(fields: Any) -> Any:
        return points.point_of(FUNCTIONS["properties"].rule.scalar(fields))

    _define("point", [_MAP_LIKE], "point", _on_alike_rows(point, point_columns.point_column))
    _define("point.distance", [None, None], "float", _on_alike_rows(points.distance, point_columns.distances))
    _define("point.withinbbox", [None] * 3, "boolean", _on_alike_rows(points.within_box, point_columns.within_boxes))


def _define_temporal_functions() -> None:
    now, realtime = _supplied(lambda run: run.now), _supplied(lambda run: time.time_ns() // 1000 * 1000)
    kinds = temporal.TEMPORAL_KINDS
    for kind in kinds:
        rule = Rule(partial(constructors.construct, kind), partial(column_constructors.construct, kind))
        _define(kind, [("string", "map", *kinds)], kind, rule, optional=1, supplied=now)
        current = Rule(partial(constructors.current, kind))
        _define(f"{kind}.statement {kind}.transaction", [_TEXT], kind, current, optional=1, supplied=now)
        _define(f"{kind}.realtime", [_TEXT], kind, current, optional=1, supplied=realtime)
        truncate = _on_alike_rows(partial(constructors.truncate, kind), partial(column_constructors.truncate, kind))
        _define(f"{kind}.truncate", [_TEXT, kinds, ("map",)], kind, truncate._replace(sees_nulls=True), optional=1)
    from_epoch = Rule(lambda seconds, nanoseconds: temporal.at_instant(seconds * NANOS + nanoseconds, 0))
    _define("datetime.fromepoch", [("integer",)] * 2, "datetime", from_epoch)
    from_milliseconds = _on_alike_rows(
        lambda count: temporal.at_instant(count * 10**6, 0), column_constructors.from_epoch_milliseconds
    )
    _define("datetime.fromepochmillis", [("integer",)], "datetime", from_milliseconds)
    duration = _on_alike_rows(constructors.make_duration, column_constructors.make_duration)
    _define("duration", [("string", "map")], "duration", duration)
    for name, unit in (("between", "all"), ("inmonths", "months"), ("indays", "days"), ("inseconds", "seconds")):
        between = _on_alike_rows(partial(temporal.between, unit), partial(temporal_columns.between, unit))
        _define(f"duration.{name}", [kinds, kinds], "duration", between)


def _define_functions_without_arguments() -> None:
    suppliers: dict[str, tuple[str, Callable[[int, Run], Column]]] = {
        "pi": ("float", _supplied(lambda run: math.pi)),
        "e": ("float", _supplied(lambda run: math.e)),
        "timestamp": ("integer", _supplied(lambda run: run.now // 10**6)),
        "rand": ("float", lambda count, run: Numbers(np.random.default_rng().random(count))),
        "randomuuid": ("string", lambda count, run: column_of([str(uuid.uuid4()) for _ in range(count)])),
    }
    for name, (result, supplied) in suppliers.items():
        _define(name, [], result, Rule(lambda value: value, lambda column: column), supplied=supplied)


_define_graph_functions()
_define_list_functions()
_define_string_functions()
_define_number_functions()
_define_point_functions()
_define_temporal_functions()
_define_functions_without_arguments()
