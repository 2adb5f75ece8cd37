"""What APOC's functions share: how they are declared, and Java's way of writing values."""

import re
from collections.abc import Callable
from typing import Any

from .....grammar_engine.values.text import format_value
from ...values.assemble import column_of
from ...values.columns import Column
from ...values.compare import NUMERIC
from ...values.scalars import UnsupportedValueError, described, type_of
from ..rules import Rule, Types
from ..table import ENTITY, MAP_LIKE, Reads, define

_KINDS: dict[str, Types] = {"any": None, "number": NUMERIC, "map": MAP_LIKE, "entity": ENTITY}
_CLOCK = re.compile(r"((?:^|T)\d\d:\d\d):(\d\d)(?:\.(\d+))?")


def declare(names: str, signature: str, rule: Rule, reads: Reads | None = None) -> None:
    """Add functions with a signature such as `list integer? -> list`, where a question mark makes one optional."""
    parameters, _, result = signature.partition(" -> ")
    kinds = [_KINDS.get(kind := word.removesuffix("?"), (kind,)) for word in parameters.split()]
    takes: list[Types] = [kind and (*kind, *["null"] * rule.sees_nulls) for kind in kinds]
    group = f"apoc.{names.partition('.')[0]}"
    spelled = ", ".join(f"apoc.{name}" for name in names.split())
    define(group, spelled, takes, None if result == "any" else result, rule, parameters.count("?"), reads=reads)


def on_columns(function: Callable[..., Column], sees_nulls: bool = False) -> Rule:
    """A rule that has no simpler form than its work on columns of one row."""
    return Rule(lambda *values: function(*[column_of([v]) for v in values]).to_python()[0], function, sees_nulls)


def java_text(value: Any) -> str:
    """What Java's `toString` gives for the object that APOC sees."""
    kind = type_of(value)
    if kind == "string":
        return str(value)
    if kind == "null":
        return "null"
    if kind == "list":
        return f"[{', '.join(map(java_text, value))}]"
    if kind in ("map", "node", "relationship", "path", "point", "bytes", "vector"):
        raise UnsupportedValueError(f"{described(kind)} as APOC's text is not supported")
    return _CLOCK.sub(_java_clock, format_value(value))


def _java_clock(found: re.Match[str]) -> str:
    """Without seconds that are zero, and with the digits of a fraction in threes."""
    if found[3]:
        return f"{found[0]}{'0' * (-len(found[3]) % 3)}"
    return found[1] if found[2] == "00" else found[0]
