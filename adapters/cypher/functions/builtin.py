"""Cypher's own functions, apart from those on strings."""

import math
import os
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from ....grammar_engine.base import buffers
from ....grammar_engine.base.arrays import AnyInts, offsets_of, spread
from ....grammar_engine.base.context import require_memory, running_query
from ....grammar_engine.values.calendar import NANOS
from ..values import points, temporal, types
from ..values import temporal_constructors as constructors
from ..values.alike import by_alike_rows
from ..values.assemble import Piece, from_arrow, spelled_out
from ..values.columns import Column, Constant, Entities, Lists, Maps, Numbers, either
from ..values.compare import NUMERIC, as_list, as_list_if_bytes, equals
from ..values.frame import Execution
from ..values.identity import element_ids, ids
from ..values.scalars import LARGEST, SMALLEST, EvaluationError, whole_number
from . import access, conversions, point_columns, temporal_columns, text_columns, vectors
from . import temporal_column_constructors as column_constructors
from .predicates import COMPARISONS, truth
from .rules import Rule, Types, applied, numbers_in, with_options
from .table import ENTITY, FUNCTIONS, LIST, MAP_LIKE, TEXT, Reads, define
from .type_columns import by_type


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


def _supplied(value: Callable[[Execution], Any]) -> Callable[[int, Execution], Column]:
    return lambda count, run: Constant(value(run), count)


def _range(start: Any, end: Any, step: Any = 1) -> list[int]:
    start, end, step = map(whole_number, (start, end, step))
    if not step:
        raise EvaluationError("the step of a range cannot be 0")
    require_memory(64 * ((end - start) // step), "this range")
    return list(range(start, end + (1 if step > 0 else -1), step))


def _range_columns(start: Column, end: Column, step: Column | None = None) -> Column | None:
    columns = [start, end, Constant(1, len(start)) if step is None else step]
    if any(column.kind != "integer" or column.nulls() is not None for column in columns):
        return None
    first, last, steps = np.broadcast_arrays(*map(numbers_in, columns))
    if not len(first) or not steps.all() or np.abs(np.array([first, last, steps], np.float64)).max() > 2**61:
        return None
    lengths = np.maximum((last - first) // steps + 1, 0)
    require_memory(32 * int(lengths.sum(dtype=np.float64)), "these ranges")
    places = spread(np.zeros(len(first), np.int64), lengths)
    return Lists.of(offsets_of(lengths), Numbers(first.repeat(lengths) + places * steps.repeat(lengths)))


def _null_if(values: Column, others: Column) -> Column:
    same, _ = truth(applied(COMPARISONS["="], values, others), Execution({}, running_query()))
    return spelled_out(values).without(same)


def _random_uuids(count: int, run: Execution) -> Column:
    """Of version 4, which fixes six of the bits."""
    data = np.frombuffer(bytearray(os.urandom(16 * count)), np.uint8).reshape(count, 16)
    data[:, 6], data[:, 8] = data[:, 6] & 0x0F | 0x40, data[:, 8] & 0x3F | 0x80
    digits = np.frombuffer(data.tobytes().hex().encode(), np.uint8).reshape(count, 32)
    parts = [
        None,
        pa.py_buffer(36 * np.arange(count + 1)),
        pa.py_buffer(np.insert(digits, [8, 12, 16, 20], 45, 1).tobytes()),
    ]
    return from_arrow("string", pa.Array.from_buffers(buffers.TEXT, count, parts))


def _sizes(column: Column) -> Column | None:
    return Numbers(column.lengths, column.nulls()) if isinstance(column, Lists) else text_columns.lengths(column)


def _emptiness(column: Column) -> Column | None:
    if isinstance(column, Maps):
        return Numbers(np.full(len(column), not column.fields), column.nulls())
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
    blind = partial(add, reads=Reads.NOTHING)
    blind("id", [ENTITY], "integer", by_column(ids))
    blind("elementId", [ENTITY], "string", by_column(element_ids))
    blind("labels", [("node",)], "list", by_column(access.labels))
    blind("type", [("relationship",)], "string", by_column(access.types))
    blind("startNode", [("relationship",)], "node", by_column(partial(access.end_nodes, 0)))
    blind("endNode", [("relationship",)], "node", by_column(partial(access.end_nodes, 1)))
    add("properties", [MAP_LIKE], "map", access.PROPERTIES)
    add("keys", [MAP_LIKE], "list", by_column(partial(access.property_maps, build=_keys)))
    blind("nodes", [("path",)], "list", by_column(lambda paths: paths.nodes))
    blind("relationships", [("path",)], "list", by_column(lambda paths: paths.relationships))
    for name, is_all in (("has all labels", True), ("has any label", False)):
        add(name, [(*ENTITY, "null"), None], "boolean", access.dynamic_label_test(is_all))
    blind("length", [("path",)], "integer", by_column(lambda paths: _sizes(paths.relationships)))


def _define_list_functions() -> None:
    add = partial(define, "List")
    blind = partial(add, reads=Reads.NOTHING)

    def tails(lists: Column) -> Column | None:
        return access.slice_column(lists, Constant(1, len(lists)), Constant(LARGEST, len(lists)))

    def reverse(column: Column) -> Column | None:
        return column.reversed() if isinstance(column, Lists) else text_columns.reverse(column)

    blind("size", [(*LIST, "string")], "integer", Rule(len, _sizes))
    blind("isEmpty", [(*LIST, "string", "map")], "boolean", Rule(lambda value: not value, _emptiness))
    blind("head", [LIST], None, _item_at(0))
    blind("last", [LIST], None, _item_at(-1))
    blind("tail", [None], "list", Rule(lambda items: as_list(items)[1:], tails))
    blind("reverse", [(*LIST, "string")], None, Rule(lambda value: as_list_if_bytes(value)[::-1], reverse))
    add("range", [NUMERIC] * 3, "list", Rule(_range, _range_columns, sees_nulls=True), optional=1)
    # Neo4j refuses what it knows to be a float, yet cuts the fraction off one that it meets in the data.
    FUNCTIONS["range"] = FUNCTIONS["range"]._replace(parameters=(("integer",),) * 3)
    blind("nullIf", [None, None], None, Rule(lambda a, b: None if equals(a, b) else a, _null_if, sees_nulls=True))


def _define_type_functions() -> None:
    blind = partial(define, "Scalar", reads=Reads.NOTHING)

    def typed(column: Column, wanted: Column) -> Column | None:
        if not isinstance(wanted, Constant):
            return None
        return by_type(partial(types.covers, types.parse_type(wanted.value)), column)

    is_typed = Rule(lambda value, text: types.covers(types.parse_type(text), types.exact_type(value)), typed, True)
    blind("is typed", [None, TEXT], "boolean", is_typed)
    value_type = Rule(lambda value: types.spelled(types.exact_type(value)), partial(by_type, types.spelled), True)
    blind("valueType", [None], "string", value_type)


def _define_conversions() -> None:
    add = partial(define, "Conversion")
    for target, (convert, takes) in conversions.CONVERSIONS.items():
        columnar = partial(conversions.convert_column, target)
        add(f"to{target.title()}", [takes], target, Rule(convert, columnar))
        or_null = Rule(partial(conversions.or_null, target), partial(conversions.column_or_null, target))
        add(f"to{target.title()}OrNull", [None], target, or_null)
        each = Rule(partial(conversions.each_or_null, target), partial(conversions.each_item, or_null))
        add(f"to{target.title()}List", [LIST], "list", each)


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
    rounded = with_options(conversions.rounded, conversions.rounded_column)
    add("round", [NUMERIC, NUMERIC, TEXT], "float", rounded, optional=2)
    for measure in ("cosine", "euclidean"):
        similarity = Rule(partial(vectors.similarity, measure), partial(vectors.similarities, measure))
        define("Vector", f"vector.similarity.{measure}", [("list",)] * 2, "float", similarity)


def _define_point_functions() -> None:
    add = partial(define, "Spatial")

    def point(fields: Any) -> Any:
        return points.point_of(access.PROPERTIES.scalar(fields))

    def point_column(source: Column) -> Column | list[Piece] | None:
        if not isinstance(source, Entities):
            return point_columns.point_column(source)
        return access.property_maps(source, lambda maps, rows: applied(rule, maps), point_columns.POINT_KEYS)

    rule = Rule(point, point_column)
    add("point", [MAP_LIKE], "point", rule)
    add("point.distance", [None, None], "float", _on_alike_rows(points.distance, point_columns.distances))
    add("point.withinBBox", [None] * 3, "boolean", _on_alike_rows(points.within_box, point_columns.within_boxes))


def _define_temporal_functions() -> None:
    add = partial(define, "Temporal")
    now, realtime = _supplied(lambda run: run.now), _supplied(lambda run: run.context.clock() // 1000 * 1000)
    kinds = temporal.TEMPORAL_KINDS
    for kind in kinds:
        by_default = Reads.CLOCK_BY_DEFAULT | (Reads.ZONE if kind in ("time", "datetime") else Reads.NOTHING)
        rule = Rule(partial(constructors.construct, kind), partial(column_constructors.construct, kind))
        add(kind, [("string", "map", *kinds)], kind, rule, optional=1, supplied=now, reads=by_default)
        current = Rule(partial(constructors.current, kind))
        add(f"{kind}.statement, {kind}.transaction", [TEXT], kind, current, optional=1, supplied=now, reads=Reads.CLOCK)
        add(f"{kind}.realtime", [TEXT], kind, current, optional=1, supplied=realtime, reads=Reads.CLOCK)
        truncate = _on_alike_rows(partial(constructors.truncate, kind), partial(column_constructors.truncate, kind))
        takes: list[Types] = [TEXT, kinds, ("map", "null")]
        add(f"{kind}.truncate", takes, kind, truncate._replace(sees_nulls=True), optional=1, reads=by_default)
    from_epoch = _on_alike_rows(
        lambda seconds, nanoseconds: temporal.at_instant(seconds * NANOS + nanoseconds, 0),
        column_constructors.from_epoch,
    )
    add("datetime.fromepoch", [("integer",)] * 2, "datetime", from_epoch)
    from_milliseconds = _on_alike_rows(
        lambda count: temporal.at_instant(count * 10**6, 0), column_constructors.from_epoch_milliseconds
    )
    add("datetime.fromepochmillis", [("integer",)], "datetime", from_milliseconds)
    duration = Rule(constructors.make_duration, column_constructors.make_duration)
    add("duration", [("string", "map")], "duration", duration)
    for name, unit in (("between", "all"), ("inMonths", "months"), ("inDays", "days"), ("inSeconds", "seconds")):
        between = _on_alike_rows(partial(temporal.between, unit), partial(temporal_columns.between, unit))
        add(f"duration.{name}", [kinds, kinds], "duration", between)


def _define_functions_without_arguments() -> None:
    add = partial(define, "Scalar")
    suppliers: dict[str, tuple[str, Callable[[int, Execution], Column]]] = {
        "pi": ("float", _supplied(lambda run: math.pi)),
        "e": ("float", _supplied(lambda run: math.e)),
        "timestamp": ("integer", _supplied(lambda run: run.now // 10**6)),
        "file": ("string", _supplied(lambda run: None)),  # both are null outside LOAD CSV
        "linenumber": ("integer", _supplied(lambda run: None)),
        "rand": ("float", lambda count, run: Numbers(np.random.default_rng().random(count))),
        "randomUUID": ("string", _random_uuids),
    }
    reads = {"timestamp": Reads.CLOCK, "rand": Reads.CHANCE, "randomUUID": Reads.CHANCE}
    for name, (result, supplied) in suppliers.items():
        rule = Rule(lambda value: value, lambda column: column)
        add(name, [], result, rule, supplied=supplied, reads=reads.get(name))


_define_graph_functions()
_define_list_functions()
_define_conversions()
_define_type_functions()
_define_number_functions()
_define_point_functions()
_define_temporal_functions()
_define_functions_without_arguments()
