"""Points: their construction, fields and distances."""

import math
from typing import Any

from ....grammar_engine.value_text import CRS_NAMES, make_point
from ....grammar_engine.values import Point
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
    """`point.distance()`: a straight line, or metres along the globe."""
    if not (type(first) is type(second) is Point and first.srid == second.srid):
        return None
    rise = (first.z or 0.0) - (second.z or 0.0)
    if not _is_geographic(first):
        return math.sqrt((first.x - second.x) ** 2 + (first.y - second.y) ** 2 + rise**2)
    x1, y1, x2, y2 = map(math.radians, (first.x, first.y, second.x, second.y))
    share = math.sin((y2 - y1) / 2) ** 2 + math.cos(y1) * math.cos(y2) * math.sin((x2 - x1) / 2) ** 2
    angle = 2 * math.atan2(math.sqrt(share), math.sqrt(max(1 - share, 0.0)))
    along = (_EARTH_RADIUS + ((first.z or 0.0) + (second.z or 0.0)) / 2) * angle
    return along if first.z is None else math.sqrt(along**2 + rise**2)


def within_box(point: Any, low: Any, high: Any) -> bool | None:
    """`point.withinBBox()`. A geographic box may cross the 180th meridian."""
    if not (type(point) is type(low) is type(high) is Point and point.srid == low.srid == high.srid):
        return None
    wraps = _is_geographic(point) and low.x > high.x
    across = point.x >= low.x or point.x <= high.x if wraps else low.x <= point.x <= high.x
    return bool(across and low.y <= point.y <= high.y and (low.z or 0) <= (point.z or 0) <= (high.z or 0))


def _is_geographic(point: Point) -> bool:
    return CRS_NAMES.get(point.srid, "").startswith("wgs")
