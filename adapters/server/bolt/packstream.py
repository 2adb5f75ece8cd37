"""PackStream, the encoding of Bolt's messages, one value at a time. `records` encodes whole columns."""

import struct
from collections.abc import Callable
from typing import Any, NamedTuple
from uuid import UUID

NULL, FALSE, TRUE, FLOAT = b"\xc0", b"\xc2", b"\xc3", 0xC1

# The markers of each sized type: the one that holds a size below 16 itself, and the first of those followed by a size.
STRING, LIST, MAP, BYTES = (0x80, 0xD0), (0x90, 0xD4), (0xA0, 0xD8), (None, 0xCC)
Markers = tuple[int | None, int]

_UUID = 0xE0  # since Bolt 6.1
_MARKED_FLOAT = struct.Struct(">Bd").pack
_NUMBERS = {
    marker: struct.Struct(f">{code}")
    for marker, code in ((0xC1, "d"), (0xC8, "b"), (0xC9, "h"), (0xCA, "i"), (0xCB, "q"))
}
_CONSTANTS = {0xC0: None, 0xC2: False, 0xC3: True}
_SIZED = {first + step: (tiny, 1 << step) for tiny, first in (STRING, LIST, MAP, BYTES) for step in range(3)}


class ProtocolError(Exception):
    """Bytes or a message that Bolt does not allow. The text never repeats what the client sent."""


class Structure(NamedTuple):
    """A tagged tuple: a message, or a value such as a date."""

    tag: int
    fields: list[Any]


def header(markers: Markers, size: int) -> bytes:
    """What precedes a string, list, map or byte array of `size` bytes or items."""
    tiny, first = markers
    if size < 16 and tiny is not None:
        return bytes((tiny | size,))
    step = 0 if size < 1 << 8 else 1 if size < 1 << 16 else 2
    return bytes((first + step,)) + size.to_bytes(1 << step)


_SHORT_STRINGS = [header(STRING, size) for size in range(256)]


def pack(value: Any, other: Callable[[Any], bytes] | None = None) -> bytes:
    """A value's encoding. `other` encodes the types that PackStream itself does not have."""
    kind = type(value)
    if kind is str:
        data = str.encode(value)
        return (_SHORT_STRINGS[len(data)] if len(data) < 256 else header(STRING, len(data))) + data
    if kind is int:
        if -16 <= value < 128:
            return bytes((value & 0xFF,))
        bits = (~value if value < 0 else value).bit_length()
        step = 0 if bits < 8 else 1 if bits < 16 else 2 if bits < 32 else 3
        return bytes((0xC8 + step,)) + int.to_bytes(value, 1 << step, signed=True)
    if value is None:
        return NULL
    if kind is bool:
        return TRUE if value else FALSE
    if kind is float:
        return _MARKED_FLOAT(FLOAT, value)
    if kind is list:
        return header(LIST, len(value)) + b"".join([pack(item, other) for item in value])
    if kind is dict:
        return header(MAP, len(value)) + b"".join([pack(key) + pack(item, other) for key, item in value.items()])
    if kind is Structure:
        return bytes((0xB0 | len(value.fields), value.tag)) + b"".join([pack(item, other) for item in value.fields])
    if kind is bytes:
        return header(BYTES, len(value)) + bytes(value)
    if kind is UUID:
        return bytes((_UUID, *value.bytes))
    if other is None:
        raise TypeError(f"PackStream has no {kind.__name__}")
    return other(value)


def unpack(data: bytes, nesting: int, structure: Callable[[int, list[Any]], Any] = Structure) -> Structure:
    """The message in `data`. `structure` makes a value of each tag and its fields.

    Work and memory are bounded by the length of `data`, whatever sizes it claims.
    """
    if len(data) < 2 or data[0] & 0xF0 != 0xB0:
        raise ProtocolError("a message must be a structure")
    fields, at = [], 2
    for _ in range(data[0] & 0x0F):
        value, at = unpack_at(data, at, nesting, structure)
        fields.append(value)
    if at != len(data):
        raise ProtocolError("a message has bytes after its last field")
    return Structure(data[1], fields)


def unpack_at(
    data: bytes, at: int, nesting: int, structure: Callable[[int, list[Any]], Any] = Structure
) -> tuple[Any, int]:
    """The value that starts at `at`, and where it ends."""
    try:
        return _value(data, at, nesting, structure)
    except (IndexError, struct.error):
        raise ProtocolError("a message ends in the middle of a value") from None
    except UnicodeDecodeError:
        raise ProtocolError("a string is not valid UTF-8") from None
    except _TooDeep:
        raise ProtocolError(f"values are nested more than {nesting} deep") from None


class _TooDeep(Exception):
    pass


def _value(data: bytes, at: int, room: int, structure: Callable[[int, list[Any]], Any]) -> tuple[Any, int]:
    marker = data[at]
    at += 1
    kind: int | None
    if marker < 0x80:
        return marker, at
    if marker < 0xC0:
        kind, size = marker & 0xF0, marker & 0x0F
    elif marker >= 0xF0:
        return marker - 0x100, at
    elif marker in _NUMBERS:
        return _NUMBERS[marker].unpack_from(data, at)[0], at + _NUMBERS[marker].size
    elif marker in _CONSTANTS:
        return _CONSTANTS[marker], at
    elif marker in _SIZED:
        kind, width = _SIZED[marker]
        size, at = int.from_bytes(data[at : at + width]), at + width
    elif marker == _UUID:
        return UUID(bytes=struct.unpack_from("16s", data, at)[0]), at + 16
    else:
        raise ProtocolError(f"PackStream has no marker {marker:#04x}")

    if at + size > len(data):  # an item takes at least a byte, so this holds for lists and maps too
        raise IndexError
    if kind == 0x80:
        return data[at : at + size].decode(), at + size
    if kind is None:
        return data[at : at + size], at + size
    if not room:
        raise _TooDeep
    if kind == 0xA0:
        entries = {}
        for _ in range(size):
            key, at = _value(data, at, 0, structure)
            # Two readers could disagree on which of two entries counts, such as on who is logging in.
            if type(key) is not str or key in entries:
                raise ProtocolError("the keys of a map must be distinct strings")
            entries[key], at = _value(data, at, room - 1, structure)
        return entries, at
    tag, items = (data[at] if kind == 0xB0 else None), []
    at += kind == 0xB0
    for _ in range(size):
        item, at = _value(data, at, room - 1, structure)
        items.append(item)
    return (items if tag is None else structure(tag, items)), at
