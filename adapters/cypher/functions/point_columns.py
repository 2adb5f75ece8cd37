"""`points` for whole columns of alike rows. None leaves a case to the scalar rule."""

from typing import Any

import numpy as np

from ....grammar_engine.base.buffers import numpy_of
from ....grammar_engine.values.calendar_columns import records_of
from ....grammar_engine.values.kinds import Point
from ..values import points
from ..values.alike import first_value
from ..values.assemble import from_arrow
from ..values.columns import Column, Constant, Maps, Numbers, Pooled
from ..values.compare import NUMERIC
from .rules import numbers_in

_FORMS = (("x", "y"), ("x", "y", "z"), ("longitude", "latitude"), ("longitude", "latitude", "height"))


def point_column(maps: Column) -> Column | None:
    """`point()`"""
    fields = maps.fields if isinstance(maps, Maps) else {}
    form = next((form for form in _FORMS if fields.keys() == set(form)), None)
    if form is None or any(field.kind not in NUMERIC for field in fields.values()):
        return None
    axes = np.array([np.broadcast_to(numbers_in(fields[name]), len(maps)) for name in form], np.float64)
    if not np.isfinite(axes).all() or ("x" not in form and (np.abs(axes[:2]).max(axis=1) > (180, 90)).any()):
        return None
    sample: Any = points.point_of(dict.fromkeys(form, 0))
    return from_arrow("point", records_of("point", **dict(zip("xyz", axes, strict=False)), srid=sample.srid))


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
