"""Reaching into values: properties, keys, list items, labels and types."""

from collections.abc import Callable, Collection, Sequence
from functools import partial
from typing import Any

import numpy as np

from ....grammar_engine.base import buffers
from ....grammar_engine.base.arrays import AnyInts, Mask, as_ints, offsets_of
from ....grammar_engine.base.relational import group_rows, order_by_group
from ....grammar_engine.values.kinds import Duration, Point
from ....grammar_engine.values.pool import ValuePool
from ..catalog import Catalog
from ..syntax.tree import Labels
from ..values.alike import by_alike_rows
from ..values.assemble import Piece, as_lists, column_of, from_pool, merge, spelled_out
from ..values.columns import Column, Constant, Entities, Lists, Maps, Nodes, Numbers, Pooled, Relationships, either
from ..values.compare import as_list, as_list_if_bytes
from ..values.keys import group
from ..values.points import point_field
from ..values.scalars import EvaluationError, Node, Relationship, mismatch, type_of, whole_number
from ..values.temporal import TEMPORAL_KINDS, duration_field, temporal_field
from . import point_columns, temporal_columns
from .rules import Rule, applied, numbers_in

_MOST_KEYS = 1000


def lookup(key: str) -> Rule:
    """`subject.key`"""
    return Rule(partial(_value_under, key), partial(_column_under, key))


def property_column(entities: Entities, key: str) -> Column:
    """Each node's or relationship's value under `key`."""
    catalog = entities.catalog
    found = catalog.node_property(key) if type(entities) is Nodes else catalog.edge_property(key)
    if (
        found is not None
        and "string" not in found.kinds
        and (numbers := found.numbers_of(entities.numbers)) is not None
    ):
        return Numbers(*numbers)
    parts = found.parts_for(entities.numbers) if found is not None else ()
    if len(parts) == 1:
        part = parts[0]
        return (Pooled if part.kind == "string" else from_pool)(part.pool, part.positions(entities.numbers))
    pieces = []
    for part in parts:
        positions = part.positions(entities.numbers)
        rows = (positions >= 0).nonzero()[0]
        if len(rows):
            pieces.append((rows, from_pool(part.pool, positions.take(rows))))
    return merge(pieces, len(entities))


def present_properties(entities: Entities, only: Collection[str] | None = None) -> dict[str, Column]:
    """A column for each key that at least one of them has, in order of the keys. `only` is in lower case."""
    catalog, numbers, is_nodes = entities.catalog, entities.numbers, isinstance(entities, Nodes)
    keys: Collection[str] = catalog.node_keys() if is_nodes else catalog.edge_keys()
    keys = keys if only is None else [key for key in keys if key.lower() in only]
    if not len(held := numbers[numbers >= 0]):
        return {}
    span, named = range(held.min(), held.max() + 1), catalog.node_property if is_nodes else catalog.edge_property
    keys = [key for key in keys if (found := named(key)) is not None and found.reaches(span)]
    columns = {key: property_column(entities, key) for key in sorted(keys)}
    return {key: column for key, column in columns.items() if (nulls := column.nulls()) is None or not nulls.all()}


def property_maps(
    subjects: Column,
    build: Callable[[Maps, AnyInts], Column] = lambda maps, rows: maps,
    only: Collection[str] | None = None,
) -> Column | None:
    """`properties()`, or what `build` makes of each set of maps that have the same keys, and of their rows."""
    if not isinstance(subjects, Entities):
        return build(subjects, np.arange(len(subjects))) if isinstance(subjects, Maps) else None
    columns = present_properties(subjects, only)
    absent = {key: nulls for key, column in columns.items() if (nulls := column.nulls()) is not None}
    masks: list[Any] = [subjects.numbers < 0, *absent.values()]
    groups, first = group_rows(masks)
    order, offsets = order_by_group(groups, len(first))
    pieces = []
    for number, sample in enumerate(first.tolist()):
        rows = order[offsets[number] : offsets[number + 1]]
        fields = {
            key: column.take(rows) for key, column in columns.items() if not (key in absent and absent[key][sample])
        }
        if subjects.numbers[sample] >= 0:
            pieces.append((rows, build(Maps(fields, len(rows)), rows)))
    return merge(pieces, len(subjects))


def by_column(function: Callable[[Any], Column | None]) -> Rule:
    """A rule on nodes, relationships or paths, which have no simpler form than a column of one."""

    def scalar(value: Any) -> Any:
        found = function(column_of([value]))
        assert found is not None
        return found.to_python()[0]

    return Rule(scalar, function)


def labels(nodes: Entities) -> Column:
    """`labels()`"""
    label_sets = nodes.catalog.graph.label_sets_of(nodes.numbers)
    return from_pool(_names(nodes.catalog)["labels"], label_sets)


def types(relationships: Entities) -> Column:
    """`type()`"""
    return from_pool(
        _names(relationships.catalog)["types"], relationships.catalog.graph.runs.types_of(relationships.numbers)
    )


def end_nodes(end: int, relationships: Entities) -> Nodes:
    """The sources (0) or the targets (1)."""
    numbers, present = np.full(len(relationships), -1, np.int32), relationships.numbers >= 0
    numbers[present] = relationships.catalog.graph.runs.ends_of(relationships.numbers[present])[end]
    return Nodes(relationships.catalog, numbers)


def label_test(catalog: Catalog, wanted: Labels) -> Rule:
    """`subject:A|B`"""
    label_sets, edge_types = (np.append(m, False) for m in (catalog.label_set_mask(wanted), catalog.type_mask(wanted)))

    def test(subjects: Column) -> Column | None:
        if isinstance(subjects, Entities) and subjects.catalog.is_virtual and subjects.catalog is not catalog:
            return applied(label_test(subjects.catalog, wanted), subjects)
        if isinstance(subjects, Nodes):
            return Numbers(label_sets.take(catalog.graph.label_sets_of(subjects.numbers)), subjects.nulls())
        if isinstance(subjects, Relationships):
            return Numbers(edge_types.take(catalog.graph.runs.types_of(subjects.numbers)), subjects.nulls())
        return None

    def scalar(subject: Any) -> Any:
        if not isinstance(subject, Node | Relationship):
            raise mismatch("a node or a relationship", subject)
        return by_column(test).scalar(subject)

    return Rule(scalar, test)


def dynamic_label_test(is_all: bool) -> Rule:
    """`subject:$all(names)` or `subject:$any(names)`"""

    def test(subjects: Column, names: Column) -> Column:
        subjects, lists = spelled_out(subjects), as_lists(spelled_out(names))
        items, rows = spelled_out(lists.flat()), lists.rows()
        if any(found is not None and found.any() for found in (lists.nulls(), items.nulls())) or (
            len(items) and items.kind != "string"
        ):
            raise EvaluationError("a dynamic label or type must be a string or a list of strings")
        if not isinstance(subjects, Entities):
            return subjects
        catalog, (codes, first), hits = subjects.catalog, group([items]), np.zeros(len(items), np.bool_)
        is_node = isinstance(subjects, Nodes)
        own = (catalog.graph.label_sets_of if is_node else catalog.graph.runs.types_of)(subjects.numbers).take(rows)
        order, offsets = order_by_group(codes, len(first))
        for code, name in enumerate(items.take(first).to_python()):
            if not name or "\0" in name:
                raise EvaluationError("a label or type cannot be empty or hold a null character")
            at = order[offsets[code] : offsets[code + 1]]
            hits[at] = np.isin(own[at], (catalog.label_sets_with if is_node else catalog.types_named)(name))
        counts = np.bincount(rows[hits], minlength=len(subjects))
        return Numbers(counts == lists.lengths if is_all else counts > 0, subjects.nulls())

    return Rule(lambda *values: test(*[column_of([value]) for value in values]).to_python()[0], test, sees_nulls=True)


def map_projection(keys: Sequence[str], all_properties: bool) -> Rule:
    """`subject {.*, key: value}`, from the subject and the values."""

    def scalar(subject: Any, *values: Any) -> Any:
        if subject is None:
            return None
        if type_of(subject) not in ("map", "node", "relationship"):
            raise mismatch("a map, a node or a relationship", subject)
        own = PROPERTIES.scalar(subject) if all_properties else {}
        return own | dict(zip(keys, values, strict=True))

    def columnar(subjects: Column, *values: Column) -> Column | None:
        entries = dict(zip(keys, values, strict=True))

        def extended(maps: Maps, rows: AnyInts) -> Column:
            return Maps(
                maps.fields | {key: value.take(rows) for key, value in entries.items()}, len(rows), maps.nulls()
            )

        if all_properties:
            return property_maps(subjects, extended)
        return Maps(entries, len(subjects), subjects.nulls()) if isinstance(subjects, Entities | Maps) else None

    return Rule(scalar, columnar, sees_nulls=True)


def _names(catalog: Catalog) -> dict[str, ValuePool]:
    """The versions of a graph share these, until one has further label sets or types, or its labels another order."""
    graph = catalog.graph
    state = graph.label_sets, graph.edge_types, graph.metadata.get("label_order")
    known, pools = graph.shared.get((_names, type(catalog).__name__), (None, {}))
    if known != state:
        sets = [catalog.labels_of(number) for number in range(len(graph.label_sets))]
        names = buffers.strings_of([name for found in sets for name in found])
        lists = buffers.lists_of(offsets_of(as_ints([len(found) for found in sets])), names)
        type_names = buffers.strings_of([catalog.type_name(number) for number in range(len(graph.edge_types))])
        pools = {"labels": ValuePool("string[]", lists, True), "types": ValuePool("string", type_names, True)}
        graph.shared[_names, type(catalog).__name__] = state, pools
    return pools  # type: ignore[no-any-return]


def _value_under(key: str, subject: Any) -> Any:
    if type(subject) is dict:
        return subject.get(key)
    if isinstance(subject, Node | Relationship):
        return by_column(partial(property_column, key=key)).scalar(subject)
    if type_of(subject) in TEMPORAL_KINDS:
        return temporal_field(subject, key)
    if isinstance(subject, Duration | Point):
        return duration_field(subject, key) if isinstance(subject, Duration) else point_field(subject, key)
    raise mismatch("a map, a node or a relationship", subject)


def _column_under(key: str, subjects: Column) -> Column | list[Piece] | None:
    if isinstance(subjects, Entities):
        return property_column(subjects, key)
    if subjects.kind in (*TEMPORAL_KINDS, "duration", "point"):
        columns = point_columns if subjects.kind == "point" else temporal_columns
        return by_alike_rows(partial(columns.field_column, key), subjects)
    if not isinstance(subjects, Maps):
        return None
    field, nulls = subjects.fields.get(key, Constant(None, len(subjects))), subjects.nulls()
    return field if nulls is None else field.without(nulls)


def _item(subject: Any, index: Any) -> Any:
    subject = as_list_if_bytes(subject)
    if type(subject) is not list:
        if type(index) is not str:
            raise mismatch("a string as a key", index) if type(subject) is dict else mismatch("a list", subject)
        return _value_under(index, subject)
    if type(index) is not int:
        raise mismatch("an integer as an index", index)
    return subject[index] if -len(subject) <= index < len(subject) else None


def item_column(subjects: Column, index: Column) -> Column | list[Piece] | None:
    """`subject[index]`"""
    if isinstance(index, Constant) and index.kind == "string":
        return _column_under(index.value, subjects)
    if index.kind == "string":
        return None if isinstance(subjects, Constant) else _under_each_key(subjects, index)
    if isinstance(subjects, Constant) and subjects.kind == "list":
        subjects = spelled_out(subjects)
    if not isinstance(subjects, Lists) or index.kind != "integer":
        return None
    places = numbers_in(index)
    places = np.where(places < 0, places + subjects.lengths, places)
    outside: Mask | None = either((places < 0) | (places >= subjects.lengths), index.nulls())
    return subjects.items.take_or_null(np.where(outside, -1, subjects.starts + places))  # type: ignore[arg-type]


def _under_each_key(subjects: Column, keys: Column) -> list[Piece] | None:
    numbers, first = group([keys])
    if len(first) > _MOST_KEYS:
        return None
    order, offsets = order_by_group(numbers, len(first))
    return [
        (rows, applied(INDEX, subjects.take(rows), Constant(key, len(rows))))
        for key, rows in zip(keys.take(first).to_python(), np.split(order, offsets[1:-1]), strict=False)
    ]


def _slice(subject: Any, start: Any, end: Any) -> Any:
    return as_list(subject)[whole_number(start) : whole_number(end)]


def slice_column(subjects: Column, start: Column, end: Column) -> Column | None:
    """`subject[start..end]`"""
    if isinstance(subjects, Constant) and subjects.kind == "list":
        subjects = spelled_out(subjects)
    if not isinstance(subjects, Lists) or not start.kind == end.kind == "integer":
        return None
    sizes = subjects.lengths
    first, last = (np.clip(np.where(at < 0, at + sizes, at), 0, sizes) for at in (numbers_in(start), numbers_in(end)))
    nulls = either(subjects.nulls(), either(start.nulls(), end.nulls()))
    return Lists(subjects.starts + first, np.maximum(last - first, 0), subjects.items, nulls)


PROPERTIES = by_column(property_maps)
INDEX = Rule(_item, item_column)
SLICE = Rule(_slice, slice_column)
