"""`points` for whole columns of alike rows. None leaves a case to the scalar rule."""

from functools import partial, reduce
from typing import Any

import numpy as np

from ....grammar_engine.base.buffers import numpy_of
from ....grammar_engine.values.calendar_columns import records_of
from ....grammar_engine.values.kinds import Point
from ....grammar_engine.values.text import CRS_NAMES
from ..values import points
from ..values.alike import by_alike_rows, first_value
from ..values.assemble import Piece, from_arrow, spelled_out
from ..values.columns import Column, Constant, Maps, Numbers, Pooled, either
from ..values.compare import NUMERIC
from .rules import numbers_in

_AXES = ("x", "y", "z", "longitude", "latitude", "height")
POINT_KEYS = (*_AXES, "crs", "srid")


def point_column(maps: Column) -> Column | list[Piece] | None:
    """`point()`"""
    if not isinstance(maps, Maps):
        return None
    fields = {key.lower(): field for key, field in maps.fields.items()}
    names = [name for name in POINT_KEYS if name in fields]
    axes = sum(name in _AXES for name in names)
    if not names or any(fields[name].kind not in NUMERIC for name in names[:axes]):
        return None
    nulls = reduce(either, [field.nulls() for field in maps.fields.values()], maps.nulls())
    given = [fields[name] if nulls is None else fields[name].without(nulls) for name in names]
    pieces = by_alike_rows(partial(_points, names), *map(spelled_out, given), fixed=range(axes, len(names)))
    if pieces is None or nulls is None or not nulls.any():
        return pieces
    return [*pieces, (np.flatnonzero(nulls), Constant(None, int(nulls.sum())))]


def _points(names: list[str], *columns: Column) -> Column | None:
    """A point whose coordinates are 1, 2, 3 and so on shows which field goes where."""
    fields = {
        name: c.value if isinstance(c, Constant) else i
        for i, (name, c) in enumerate(zip(names, columns, strict=True), 1)
    }
    sample: Any = points.point_of(fields)
    places = {name: int(place) - 1 for name in "xyz" if (place := getattr(sample, name)) is not None}
    axes = {name: numbers_in(columns[place]).astype(np.float64) for name, place in places.items()}
    if not all(np.isfinite(axis).all() for axis in axes.values()):
        return None
    if CRS_NAMES[sample.srid].startswith("wgs"):
        if np.abs(axes["y"]).max() > 90:
            return None
        turns = np.maximum(np.ceil((np.abs(axes["x"]) - 180) / 360), 0)
        axes["x"] = np.where(turns > 0, axes["x"] - np.copysign(360 * turns, axes["x"]), axes["x"])
    return from_arrow("point", records_of("point", **axes, srid=sample.srid))


def field_column(key: str, column: Column) -> Column:
    """`point.key`"""
    found = points.point_field(_point_of_arrays(column), key)
    return Numbers(found) if isinstance(found, np.ndarray) else Constant(found, len(column))


def distances(*columns: Column) -> Column | None:
    """`point.distance()`"""
    found = _in_one_system(columns)
    return found and Numbers(points.distance_between(*found))


def within_boxes(*columns: Column) -> Column | None:
    """`point.withinBBox()`"""
    found = _in_one_system(columns)
    return found and Numbers(points.is_in_box(*found))


def _in_one_system(columns: tuple[Column, ...]) -> Any:
    if any(column.kind != "point" for column in columns):
        return None
    found = list(map(_point_of_arrays, columns))
    return found if len({point.srid for point in found}) == 1 else None


def _point_of_arrays(column: Column) -> Point:
    sample: Point = first_value(column)
    if not isinstance(column, Pooled):
        return sample
    axes: list[Any] = [
        numpy_of(column.pool.values.field(name), np.float64).take(column.positions)
        for name in ("xy" if sample.z is None else "xyz")
    ]
    return Point(sample.srid, *axes)
