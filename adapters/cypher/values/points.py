"""Points: their construction, fields and distances."""

from typing import Any

import numpy as np

from ....grammar_engine.values.kinds import Point
from ....grammar_engine.values.text import CRS_NAMES, make_point
from .scalars import EvaluationError, mismatch

_EARTH_RADIUS = 6_378_140.0  # metres, as in Neo4j
_GEOGRAPHIC = {"longitude": "x", "latitude": "y", "height": "z"}


def point_of(fields: dict[str, Any]) -> Point | None:
    """`point()`"""
    if None in fields.values():
        return None
    fields = {key.lower(): value for key, value in fields.items()}
    for key in (*"xyz", *_GEOGRAPHIC):
        if type(fields.get(key, 0)) not in (int, float):
            raise mismatch(f"a number as {key}", fields[key])
    return make_point(fields)


def point_field(point: Point, key: str) -> Any:
    """`point.key`"""
    name = key.lower()
    fields = {"x": point.x, "y": point.y, "z": point.z, "srid": point.srid, "crs": CRS_NAMES.get(point.srid)}
    found = fields.get(_GEOGRAPHIC.get(name, name) if _is_geographic(point) else name)
    if found is None:
        raise EvaluationError(f"this point has no field {key}")
    return found


def distance(first: Any, second: Any) -> float | None:
    """`point.distance()`"""
    return float(distance_between(first, second)) if _in_one_system(first, second) else None


def within_box(point: Any, low: Any, high: Any) -> bool | None:
    """`point.withinBBox()`"""
    return bool(is_in_box(point, low, high)) if _in_one_system(point, low, high) else None


def distance_between(first: Point, second: Point) -> Any:
    """A straight line, or metres along the globe. The coordinates may be arrays."""
    heights = [0.0 if point.z is None else point.z for point in (first, second)]
    with np.errstate(all="ignore"):
        rise = np.square(heights[0] - heights[1])
        if not _is_geographic(first):
            return np.sqrt(np.square(first.x - second.x) + np.square(first.y - second.y) + rise)
        x1, y1, x2, y2 = map(np.radians, (first.x, first.y, second.x, second.y))
        share = np.sin((y2 - y1) / 2) ** 2 + np.cos(y1) * np.cos(y2) * np.sin((x2 - x1) / 2) ** 2
        angle = 2 * np.arctan2(np.sqrt(share), np.sqrt(np.maximum(1 - share, 0.0)))
        along = (_EARTH_RADIUS + sum(heights) / 2) * angle
        return along if first.z is None else np.sqrt(along**2 + rise)


def is_in_box(point: Any, low: Any, high: Any) -> Any:
    """A geographic box may cross the 180th meridian. The coordinates may be arrays."""
    east, west = point.x >= low.x, point.x <= high.x
    inside = (east & west) | (_is_geographic(point) & (low.x > high.x) & (east | west))
    inside &= (low.y <= point.y) & (point.y <= high.y)
    return inside if point.z is None else inside & (low.z <= point.z) & (point.z <= high.z)


def _in_one_system(*values: Any) -> bool:
    return all(type(value) is Point and value.srid == values[0].srid for value in values)


def _is_geographic(point: Point) -> bool:
    return CRS_NAMES.get(point.srid, "").startswith("wgs")
