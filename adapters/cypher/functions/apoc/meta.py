"""APOC's names for types."""

from functools import partial

from ...values.scalars import TYPE_NAMES
from ...values.types import ListOf, Type, exact_type
from ..rules import Rule
from ..type_columns import by_type
from .base import declare

META_TYPES = {kind: kind.upper() for kind in TYPE_NAMES.values()} | {
    "bytes": "LIST",
    "vector": "LIST",
    "datetime": "DATE_TIME",
    "localtime": "LOCAL_TIME",
    "localdatetime": "LOCAL_DATE_TIME",
}


def _type_name(members: Type) -> str:
    (member,) = members
    if isinstance(member, str):
        return META_TYPES[member]
    names = {"LIST" if isinstance(item, ListOf) else META_TYPES[item] for item in member.items}
    return f"LIST OF {names.pop() if len(names) == 1 else 'ANY'}"


declare(
    "meta.cypher.type", "any -> string", Rule(lambda v: _type_name(exact_type(v)), partial(by_type, _type_name), True)
)
