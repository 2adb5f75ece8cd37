"""Turns the property maps that the driver returns into Arrow columns, with every value exact.

The driver's temporal classes lose offsets, zones and far years. So once one of them turns up, the server is asked to
take such values apart into maps of numbers, whose fields are those of the value's Arrow type.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import chain
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pyarrow as pa
from neo4j.exceptions import BrokenRecordError
from neo4j.vector import Vector

from ...grammar_engine.base.arrays import Longs
from ...grammar_engine.values.kinds import ARROW_TYPES
from .dialect import Dialect
from .names import quote

_PLAIN_KINDS = {bool: "boolean", int: "integer", float: "float", str: "string", bytes: "bytes", bytearray: "bytes"}
_CLOCK = "nanoseconds: ((v.hour * 60 + v.minute) * 60 + v.second) * 1000000000 + v.nanosecond"
# Not `epochSeconds`, which rounds toward zero before 1970 and overflows in far years.
_SINCE = "seconds: duration.inSeconds(%s('1970-01-01T00:00%s'), v).seconds, nanoseconds: v.nanosecond"
_FIELDS = {
    "ZONED DATETIME": f"kind: 'datetime', {_SINCE % ('datetime', 'Z')}, offset: v.offsetSeconds, "
    "zone: CASE WHEN v.timezone <> v.offset THEN v.timezone END",
    "DATE": "kind: 'date', days: duration.inDays(date('1970-01-01'), v).days",
    "LOCAL DATETIME": f"kind: 'localdatetime', {_SINCE % ('localdatetime', '')}",
    "POINT": "kind: 'point', srid: v.srid, x: v.x, y: v.y, z: CASE WHEN v.srid IN [4979, 9157] THEN v.z END",
    "DURATION": "kind: 'duration', months: v.months, days: v.days, seconds: v.seconds, "
    "nanoseconds: v.nanosecondsOfSecond",
    "LOCAL TIME": f"kind: 'localtime', {_CLOCK}",
    "ZONED TIME": f"kind: 'time', {_CLOCK}, offset: v.offsetSeconds",
}


class Piece(NamedTuple):
    """The values of one kind under one key, and which of the maps each came from."""

    key: str
    kind: str | None  # None for values of a type that gramsim does not know; `values` is then all null
    rows: Longs
    values: pa.Array


Split = Callable[[list[Any]], list[Piece]]
Result = TypeVar("Result")


class _NeedsExactForm(Exception):
    """The maps hold a value that the driver may have altered."""


class PropertyReader:
    """Asks for the chosen properties of one variable in the quick form, until a value needs the exact one."""

    def __init__(self, dialect: Dialect, variable: str, keys: Sequence[str] | None = None) -> None:
        chosen = ", ".join(f".{quote(key)}" for key in keys or ())
        self._quick = f"properties({variable})" if keys is None else f"{variable} {{{chosen}}}" if chosen else "{}"
        self._exact = f"[p IN [{self._quick}] | [k IN keys(p) | [k, [v IN [p[k]] | {_exact_value(dialect)}][0]]]][0]"
        self._needs_exact = False

    def read(self, fetch: Callable[[str, Split], Result]) -> Result:
        """What `fetch` makes of the properties' Cypher expression and the function that splits its values."""
        if not self._needs_exact:
            try:
                return fetch(self._quick, partial(split_maps, exact=False))
            except (_NeedsExactForm, BrokenRecordError):
                self._needs_exact = True
        return fetch(self._exact, partial(split_maps, exact=True))


def _exact_value(dialect: Dialect) -> str:
    """The expression for the property value `v`, taken apart where the driver could alter it."""
    plain, is_list = dialect.type_test("PLAIN"), dialect.type_test("LIST<ANY>")
    apart = " ".join(f"WHEN {dialect.type_test(name)} THEN {{{fields}}}" for name, fields in _FIELDS.items())
    items = f"CASE WHEN all(v IN v[..1] WHERE {plain}) THEN v ELSE [v IN v | CASE {apart} END] END"
    return f"CASE WHEN v IS NULL OR {plain} THEN v {apart} WHEN {is_list} THEN {items} ELSE v END"


def split_maps(maps: list[Any], exact: bool) -> list[Piece]:
    """The values of `maps` by key and kind."""
    if not any(maps):
        return []
    maps = list(map(dict, maps)) if exact else maps
    rows = np.repeat(np.arange(len(maps)), np.fromiter(map(len, maps), np.int64, len(maps)))
    keys = pa.array(list(chain.from_iterable(maps)), pa.large_string()).dictionary_encode()
    values = np.fromiter(chain.from_iterable(map(dict.values, maps)), object, len(rows))
    pieces = []
    for places in _groups(keys.indices.to_numpy()):
        key = keys[int(places[0])].as_py()
        for kind, found in _by_kind(values[places]):
            if not exact and kind is None:
                raise _NeedsExactForm
            pieces.append(Piece(key, kind, rows[places[found]], _column(kind, values[places[found]].tolist())))
    return pieces


def _groups(codes: Any) -> list[Longs]:
    """The positions of each distinct code."""
    order = np.argsort(codes, kind="stable")
    ordered = codes[order]
    return np.split(order, np.flatnonzero(ordered[1:] != ordered[:-1]) + 1)


def _by_kind(values: Any) -> Iterator[tuple[str | None, Any]]:
    """Each kind among `values`, with what selects them. A column of one plain class is not looked at value by value."""
    classes = set(map(type, values))
    if len(classes) == 1 and (kind := _PLAIN_KINDS.get(classes.pop())):
        yield kind, slice(None)
        return
    kinds = pa.array(list(map(_kind_of, values)), pa.string()).dictionary_encode()
    for found in _groups(kinds.indices.to_numpy()):
        if (kind := kinds[int(found[0])].as_py()) != "absent":
            yield kind or None, found


def _kind_of(value: Any) -> str:
    """The value's kind; "" where it has none, and "absent" for null."""
    python = type(value)
    if python in _PLAIN_KINDS:
        return _PLAIN_KINDS[python]
    if python is list:
        item = _kind_of(value[0]) if value else "string"
        return f"{item}[]" if item in ARROW_TYPES else ""
    if python is dict:
        return str(value.get("kind", ""))
    return "vector" if python is Vector else "absent" if value is None else ""


def _column(kind: str | None, values: list[Any]) -> pa.Array:
    if kind is None:
        return pa.nulls(len(values))
    if kind == "vector":
        values = [{"element": str(vector.dtype.value), "data": vector.raw()} for vector in values]
    return pa.array(values, ARROW_TYPES[kind])
