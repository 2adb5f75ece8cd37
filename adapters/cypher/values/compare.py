"""Equality, comparison and order of single values, as Neo4j has them. None is the third truth value."""

import operator
from collections.abc import Callable, Iterable
from typing import Any

from ....grammar_engine.base.context import check_query
from ....grammar_engine.values.calendar import DAY, MONTH
from ....grammar_engine.values.kinds import Duration, Point, Vector
from ....grammar_engine.values.pool import TEMPORAL_KEYS, number_key
from .identity import id_of
from .scalars import Node, Path, Relationship, mismatch, type_of

OPERATORS: dict[str, Callable[[Any, Any], Any]] = {
    "=": operator.eq,
    "<>": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
MIRRORED = {"=": "=", "<>": "<>", "<": ">", "<=": ">=", ">": "<", ">=": "<="}
NUMERIC = ("integer", "float")

_ASCENDING = (
    "map node relationship list bytes path vector point datetime localdatetime date time localtime duration "
    "string boolean integer null"
)
KIND_ORDER = {kind: place for place, kind in enumerate(_ASCENDING.split())}
KIND_ORDER["float"] = KIND_ORDER["integer"]


def compare(symbol: str, left: Any, right: Any) -> bool | None:
    """`left symbol right`, for one of OPERATORS."""
    if symbol in ("=", "<>"):
        same = equals(left, right)
        return None if same is None else same == (symbol == "=")
    if type(left) in (int, float) and type(right) in (int, float) and (left != left or right != right):
        return False
    if type(left) in (Duration, Point, Vector) and symbol in ("<", ">"):
        return None
    sign = _sign(left, right)
    return None if sign is None else OPERATORS[symbol](sign, 0)


def equals(left: Any, right: Any) -> bool | None:
    """`left = right`"""
    if left is None or right is None:
        return None
    left, right = as_list_if_bytes(left), as_list_if_bytes(right)
    if KIND_ORDER[type_of(left)] != KIND_ORDER[type_of(right)]:
        return False
    if type(left) is list:
        check_query()
        return len(left) == len(right) and all_of(map(equals, left, right))
    if type(left) is dict:
        check_query()
        return left.keys() == right.keys() and all_of(equals(value, right[key]) for key, value in left.items())
    if isinstance(left, Node | Relationship) and (left.catalog.is_virtual or right.catalog.is_virtual):
        return left.catalog is right.catalog and left == right
    return bool(left == right)


def is_in(value: Any, collection: Any) -> bool | None:
    """`value IN collection`"""
    if collection is None:
        return None
    answers = [equals(value, item) for item in as_list(collection)]
    return True if True in answers else None if None in answers else False


def all_of(answers: Iterable[bool | None]) -> bool | None:
    """AND over any number of truth values."""
    found = set(answers)
    return False if False in found else None if None in found else True


def truth_of(value: Any) -> bool | None:
    """A value as a condition. A list holds if it has items."""
    if type(value) is list:
        return bool(value)
    if value is None or type(value) is bool:
        return value
    raise mismatch("a boolean", value)


def order_key(value: Any) -> tuple[Any, ...]:
    """A key that sorts any values as ORDER BY does."""
    place = KIND_ORDER[type_of(value)]
    match value:
        case None:
            return (place,)
        case int() | float():
            return (place, True) if value != value else (place, False, *number_key(value))
        case list() | bytes():
            check_query()
            return place, [order_key(item) for item in as_list(value)]
        case dict():
            check_query()
            keys = sorted(value)
            return place, len(keys), keys, [order_key(value[key]) for key in keys]
        case Node() | Relationship():
            return place, id_of(value)
        case Path():
            return place, id_of(value.nodes[0]), [id_of(step) for step in value.relationships]
        case Duration():
            seconds = value.months * MONTH + value.days * DAY + value.seconds
            return place, seconds, value.nanoseconds, value.months, value.days
        case Point():
            return place, value.srid, *[number_key(coordinate or 0.0) for coordinate in (value.x, value.y, value.z)]
        case Vector():
            return place, value.element, value.data
    return (place, value) if type(value) is str else (place, *TEMPORAL_KEYS[type(value)](value))


def as_list(value: Any) -> list[Any]:
    """A list as it is, and any other value as a list of itself."""
    value = as_list_if_bytes(value)
    return value if type(value) is list else [value]


def as_list_if_bytes(value: Any) -> Any:
    """To Neo4j, bytes are a list of integers from -128 to 127."""
    return memoryview(value).cast("b").tolist() if type(value) is bytes else value


def _sign(left: Any, right: Any) -> int | None:
    """Below, at or above 0 as `left` is to `right`; None where they cannot be compared."""
    left, right = as_list_if_bytes(left), as_list_if_bytes(right)
    if left is None or KIND_ORDER[type_of(left)] != KIND_ORDER[type_of(right)]:
        return None
    check_query()
    if type(left) is list:
        return _first_difference(map(_sign, left, right), len(left) - len(right))
    if type(left) is dict:
        keys, others = (len(left), sorted(left)), (len(right), sorted(right))
        if keys != others:
            return -1 if keys < others else 1
        return _first_difference((_sign(left[key], right[key]) for key in keys[1]), 0)
    if type(left) in (Duration, Point, Vector):
        return 0 if left == right else None
    if left != left or right != right:
        return None
    first, second = order_key(left), order_key(right)
    return (first > second) - (first < second)


def _first_difference(signs: Iterable[int | None], otherwise: int) -> int | None:
    return next((sign for sign in signs if sign != 0), otherwise)
