"""Cypher's own functions."""

import math
import re
import time
import unicodedata
import uuid
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ....grammar_engine.base.arrays import AnyInts, offsets_of, spread
from ....grammar_engine.base.context import require_memory
from ....grammar_engine.values.calendar import NANOS
from ..values import points, temporal, types
from ..values import temporal_constructors as constructors
from ..values.alike import by_alike_rows
from ..values.assemble import Piece, column_of, spelled_out
from ..values.columns import Column, Constant, Lists, Maps, Numbers, either
from ..values.compare import NUMERIC, as_list, as_list_if_bytes, equals
from ..values.frame import Run
from ..values.identity import element_ids, ids
from ..values.scalars import LARGEST, SMALLEST, EvaluationError, whole_number
from . import access, conversions, point_columns, temporal_columns, text_columns, vectors
from . import temporal_column_constructors as column_constructors
from .rules import Rule, numbers_in
from .table import ENTITY, FUNCTIONS, LIST, MAP_LIKE, TEXT, define
from .type_columns import by_type

_SIDES = {"BOTH": "", "LEADING": "l", "TRAILING": "r"}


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


def _trimmed(*arguments: str) -> str:
    """`trim(text)`, `trim(side, text)` or `trim(side, character, text)`."""
    *options, text = arguments
    side, characters = options[0] if options else "BOTH", _one_character(*options[1:])
    return text if side not in _SIDES else str(getattr(text, _SIDES[side] + "strip")(characters))


def _trimmed_column(*arguments: Column) -> Column | None:
    *options, texts = arguments
    values = [option.value for option in options if isinstance(option, Constant)]
    if len(values) < len(options) or (values and values[0] not in _SIDES) or any(len(v) != 1 for v in values[1:]):
        return None
    return text_columns.trim(f"utf8_{_SIDES[values[0]] if values else ''}trim", texts, *options[1:])


def _one_character(*given: str) -> str:
    if given and len(given[0]) != 1:
        raise EvaluationError("trim() takes one character; for several, use btrim(), ltrim() or rtrim()")
    return given[0] if given else text_columns.WHITESPACE


def _normalized(text: str, form: Any = "NFC") -> str:
    return unicodedata.normalize(form, text)


def _is_normalized(text: Any, form: Any) -> bool | None:
    return unicodedata.is_normalized(form, text) if type(text) is str else None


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
    add = partial(define, "Graph")
    by_column = access.by_column
    add("id", [ENTITY], "integer", by_column(ids))
    add("elementId", [ENTITY], "string", by_column(element_ids))
    add("labels", [("node",)], "list", by_column(access.labels))
    add("type", [("relationship",)], "string", by_column(access.types))
    add("startNode", [("relationship",)], "node", by_column(partial(access.end_nodes, 0)))
    add("endNode", [("relationship",)], "node", by_column(partial(access.end_nodes, 1)))
    add("properties", [MAP_LIKE], "map", by_column(access.property_maps))
    add("keys", [MAP_LIKE], "list", by_column(partial(access.property_maps, build=_keys)))
    add("nodes", [("path",)], "list", by_column(lambda paths: paths.nodes))
    add("relationships", [("path",)], "list", by_column(lambda paths: paths.relationships))
    for name, is_all in (("has all labels", True), ("has any label", False)):
        add(name, [(*ENTITY, "null"), None], "boolean", access.dynamic_label_test(is_all))
    add("length", [("path",)], "integer", by_column(lambda paths: _sizes(paths.relationships)))


def _define_list_functions() -> None:
    add = partial(define, "List")

    def tails(lists: Column) -> Column | None:
        return access.slice_column(lists, Constant(1, len(lists)), Constant(LARGEST, len(lists)))

    def reverse(column: Column) -> Column | None:
        return column.reversed() if isinstance(column, Lists) else text_columns.reverse(column)

    add("size", [(*LIST, "string")], "integer", Rule(len, _sizes))
    add("isEmpty", [(*LIST, "string", "map")], "boolean", Rule(lambda value: not value, _emptiness))
    add("head", [LIST], None, _item_at(0))
    add("last", [LIST], None, _item_at(-1))
    add("tail", [None], "list", Rule(lambda items: as_list(items)[1:], tails))
    add("reverse", [(*LIST, "string")], None, Rule(lambda value: as_list_if_bytes(value)[::-1], reverse))
    add("range", [NUMERIC] * 3, "list", Rule(_range, _range_columns, sees_nulls=True), optional=1)
    # Neo4j refuses what it knows to be a float, yet cuts the fraction off one that it meets in the data.
    FUNCTIONS["range"] = FUNCTIONS["range"]._replace(parameters=(("integer",),) * 3)
    add("nullIf", [None, None], None, Rule(lambda a, b: None if equals(a, b) else a, sees_nulls=True))


def _define_string_functions() -> None:
    add = partial(define, "String")

    def trim(strip: Callable[[str, str], str], text: str, characters: str = text_columns.WHITESPACE) -> str:
        return strip(text, characters)

    def left(text: str, length: Any) -> str:
        return _substring(text, 0, length)

    def right(text: str, length: Any) -> str:
        return text[max(len(text) - _count(length, "a length"), 0) :]

    for names, case in (("toLower, lower", "lower"), ("toUpper, upper", "upper")):
        add(names, [TEXT], "string", Rule(getattr(str, case), partial(text_columns.change_case, case)))
    for name, strip, kernel in (
        ("btrim", str.strip, "trim"),
        ("ltrim", str.lstrip, "ltrim"),
        ("rtrim", str.rstrip, "rtrim"),
    ):
        rule = Rule(partial(trim, strip), partial(text_columns.trim, f"utf8_{kernel}"))
        add(name, [TEXT, TEXT], "string", rule, optional=1)
    add("trim", [TEXT] * 3, "string", Rule(_trimmed, _trimmed_column), optional=2)
    add("char_length, character_length", [TEXT], "integer", Rule(len, text_columns.lengths))
    substring = _with_options(_substring, text_columns.substring)
    add("substring", [TEXT, NUMERIC, NUMERIC], "string", substring, optional=1)
    add("left", [TEXT, NUMERIC], "string", _with_options(left, text_columns.left))
    add("right", [TEXT, NUMERIC], "string", _with_options(right, text_columns.right))
    add("replace", [TEXT] * 3, "string", Rule(str.replace, text_columns.replace))
    add("split", [TEXT, ("string", "list")], "list", Rule(_split, text_columns.split))
    add("normalize", [TEXT, TEXT], "string", Rule(_normalized, text_columns.normalize), optional=1)
    is_normalized = Rule(_is_normalized, text_columns.is_normalized)
    add("is normalized", [None, TEXT], "boolean", is_normalized)
    add("trim character", [TEXT] * 3, "string", FUNCTIONS["trim"].rule)


def _define_type_functions() -> None:
    add = partial(define, "Scalar")

    def typed(column: Column, wanted: Column) -> Column | None:
        if not isinstance(wanted, Constant):
            return None
        return by_type(partial(types.covers, types.parse_type(wanted.value)), column)

    is_typed = Rule(lambda value, text: types.covers(types.parse_type(text), types.exact_type(value)), typed, True)
    add("is typed", [None, TEXT], "boolean", is_typed)
    value_type = Rule(lambda value: types.spelled(types.exact_type(value)), partial(by_type, types.spelled), True)
    add("valueType", [None], "string", value_type)
    for target, (convert, takes) in conversions.CONVERSIONS.items():
        columnar = partial(conversions.convert_column, target)
        add(f"to{target.title()}", [takes], target, Rule(convert, columnar))
        add(f"to{target.title()}OrNull", [None], target, Rule(partial(conversions.or_null, target), columnar))
        add(f"to{target.title()}List", [LIST], "list", Rule(partial(conversions.each_or_null, target)))


def _define_number_functions() -> None:
    add = partial(define, "Numeric")

    def signs(numbers: Any) -> Any:
        return (numbers > 0).astype(np.int64) - (numbers < 0)

    operations: dict[str, Callable[[Any], Any]] = {
        **{name: getattr(np, name) for name in ("ceil", "floor", "sqrt", "exp", "log", "log10", "sin", "cos", "tan")},
        **{name: getattr(np, name) for name in ("asin", "acos", "atan", "degrees", "radians")},
        "cot": lambda angle: 1 / np.tan(angle),
        "haversin": lambda angle: (1 - np.cos(angle)) / 2,
    }
    for name, operation in operations.items():
        add(name, [NUMERIC], "float", _on_floats(operation))
    add("atan2", [NUMERIC, NUMERIC], "float", _on_floats(np.arctan2))
    add("abs", [NUMERIC], None, _on_numbers(lambda n: n if n == SMALLEST and type(n) is int else abs(n), np.abs))
    add("sign", [NUMERIC], "integer", _on_numbers(lambda n: (n > 0) - (n < 0), signs))
    add("isNaN", [NUMERIC], "boolean", _on_numbers(math.isnan, np.isnan))
    rounded = Rule(conversions.rounded, conversions.rounded_column)
    add("round", [NUMERIC, NUMERIC, TEXT], "float", rounded, optional=2)
    for measure in ("cosine", "euclidean"):
        similarity = Rule(partial(vectors.similarity, measure), partial(vectors.similarities, measure))
        define("Vector", f"vector.similarity.{measure}", [("list",)] * 2, "float", similarity)


def _define_point_functions() -> None:
    add = partial(define, "Spatial")

    def point(fields: Any) -> Any:
        return points.point_of(FUNCTIONS["properties"].rule.scalar(fields))

    add("point", [MAP_LIKE], "point", _on_alike_rows(point, point_columns.point_column))
    add("point.distance", [None, None], "float", _on_alike_rows(points.distance, point_columns.distances))
    add("point.withinBBox", [None] * 3, "boolean", _on_alike_rows(points.within_box, point_columns.within_boxes))


def _define_temporal_functions() -> None:
    add = partial(define, "Temporal")
    now, realtime = _supplied(lambda run: run.now), _supplied(lambda run: time.time_ns() // 1000 * 1000)
    kinds = temporal.TEMPORAL_KINDS
    for kind in kinds:
        rule = Rule(partial(constructors.construct, kind), partial(column_constructors.construct, kind))
        add(kind, [("string", "map", *kinds)], kind, rule, optional=1, supplied=now)
        current = Rule(partial(constructors.current, kind))
        add(f"{kind}.statement, {kind}.transaction", [TEXT], kind, current, optional=1, supplied=now)
        add(f"{kind}.realtime", [TEXT], kind, current, optional=1, supplied=realtime)
        truncate = _on_alike_rows(partial(constructors.truncate, kind), partial(column_constructors.truncate, kind))
        add(f"{kind}.truncate", [TEXT, kinds, ("map", "null")], kind, truncate._replace(sees_nulls=True), optional=1)
    from_epoch = Rule(lambda seconds, nanoseconds: temporal.at_instant(seconds * NANOS + nanoseconds, 0))
    add("datetime.fromepoch", [("integer",)] * 2, "datetime", from_epoch)
    from_milliseconds = _on_alike_rows(
        lambda count: temporal.at_instant(count * 10**6, 0), column_constructors.from_epoch_milliseconds
    )
    add("datetime.fromepochmillis", [("integer",)], "datetime", from_milliseconds)
    duration = _on_alike_rows(constructors.make_duration, column_constructors.make_duration)
    add("duration", [("string", "map")], "duration", duration)
    for name, unit in (("between", "all"), ("inMonths", "months"), ("inDays", "days"), ("inSeconds", "seconds")):
        between = _on_alike_rows(partial(temporal.between, unit), partial(temporal_columns.between, unit))
        add(f"duration.{name}", [kinds, kinds], "duration", between)


def _define_functions_without_arguments() -> None:
    add = partial(define, "Scalar")
    suppliers: dict[str, tuple[str, Callable[[int, Run], Column]]] = {
        "pi": ("float", _supplied(lambda run: math.pi)),
        "e": ("float", _supplied(lambda run: math.e)),
        "timestamp": ("integer", _supplied(lambda run: run.now // 10**6)),
        "file": ("string", _supplied(lambda run: None)),  # both are null outside LOAD CSV
        "linenumber": ("integer", _supplied(lambda run: None)),
        "rand": ("float", lambda count, run: Numbers(np.random.default_rng().random(count))),
        "randomUUID": ("string", lambda count, run: column_of([str(uuid.uuid4()) for _ in range(count)])),
    }
    for name, (result, supplied) in suppliers.items():
        add(name, [], result, Rule(lambda value: value, lambda column: column), supplied=supplied)


_define_graph_functions()
_define_list_functions()
_define_string_functions()
_define_type_functions()
_define_number_functions()
_define_point_functions()
_define_temporal_functions()
_define_functions_without_arguments()
