"""Java's SimpleDateFormat, in English, for whole columns of milliseconds since 1970."""

import re
import time
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa

from .....grammar_engine.base import buffers
from .....grammar_engine.base.arrays import Longs
from .....grammar_engine.values import calendar as civil
from .....grammar_engine.values.calendar import DAY
from .....grammar_engine.values.calendar_columns import UnusualError, at_instants
from .....grammar_engine.values.text import format_offset
from ...values.scalars import EvaluationError, UnsupportedValueError
from ...values.temporal import CALENDAR_FIELDS

_TOKEN = re.compile(r"([a-zA-Z])\1*|'((?:[^']|'')+)'|''|[^a-zA-Z']|(')")
_MONTHS = ["January", "February", "March", "April", "May", "June"]
_MONTHS += ["July", "August", "September", "October", "November", "December"]
_WEEKDAYS = ["Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"]
_CALENDAR = {"y": "year", "M": "month", "d": "day", "D": "ordinalday", "u": "dayofweek", "E": "dayofweek"}
_CLOCK = {"H": (3_600_000, 24), "K": (3_600_000, 12), "m": (60_000, 60), "s": (1000, 60), "S": (1, 1000)}
_UTC = ("", "UTC")
# Before these, Java has the Julian calendar, and other offsets than the time zone database.
_FIRST_SECOND, _FIRST_IN_A_ZONE = civil.days_of(1582, 10, 16) * DAY, civil.days_of(1900, 1, 2) * DAY
_LAST_SECOND = civil.days_of(30_000) * DAY


def format_times(milliseconds: Longs, pattern: str, zone: str) -> pa.Array:
    offsets = offsets_at(milliseconds // 1000, zone)
    days, clock = np.divmod(milliseconds + 1000 * offsets, 1000 * DAY)
    pieces = [buffers.take(buffers.strings_of([""]), np.zeros(len(days), np.int32))]
    for letter, text in _tokens(pattern):
        width = len(text)
        if not letter:
            pieces.append(buffers.strings_of([text])[0])
        elif letter == "E" or (letter == "M" and width > 2):
            names = [name if width > 3 else name[:3] for name in (_MONTHS if letter == "M" else _WEEKDAYS)]
            pieces.append(buffers.take(buffers.strings_of(names), _number(letter, days, clock) - 1))
        elif letter == "a":
            pieces.append(buffers.take(buffers.strings_of(["AM", "PM"]), clock // (500 * DAY)))
        elif letter in "ZX" or (letter == "z" and width < 4 and zone in _UTC):
            distinct, places = np.unique(offsets, return_inverse=True)
            pieces.append(buffers.take(buffers.strings_of([_offset_text(text, o) for o in distinct.tolist()]), places))
        else:
            numbers = _number(letter, days, clock)
            digits = buffers.arrow_of(numbers % 100 if text == "yy" else numbers).cast(buffers.TEXT)
            pieces.append(buffers.call("ascii_lpad", digits, options=buffers.options("Pad", width, "0")))
    return buffers.call("binary_join_element_wise", *pieces, *buffers.strings_of([""]))


def parse_times(texts: pa.Array, pattern: str, zone: str, lenient: bool) -> Longs:
    """Text after the last field is ignored, and if `lenient`, a day that the month lacks carries over.

    Otherwise it becomes the month's last, and two digits mean a year from 2000 on, as in Java's DateTimeFormatter.
    """
    first_year = time.gmtime().tm_year - 79 if lenient else 2000
    tokens = _tokens(pattern)
    forms = [_form(*token, following) for token, following in zip(tokens, [*tokens[1:], ("", "")], strict=True)]
    spelled = "".join(f"(?P<f{place}>{form})" for place, form in enumerate(forms))
    parts = buffers.call("extract_regex", texts, options=buffers.options("ExtractRegex", rf"\A(?P<start>){spelled}"))
    if (failed := buffers.nulls_of(parts)) is not None:
        raise EvaluationError(f"{texts[int(failed.argmax())].as_py()!r} does not fit the pattern {pattern!r}")
    fields = {
        letter: _field(letter, text, buffers.call("ascii_ltrim_whitespace", parts.field(f"f{place}")), first_year)
        for place, (letter, text) in enumerate(tokens)
        if letter and letter != "E"
    }
    if ("D" in fields and fields.keys() & set("Md")) or ("d" not in fields and "E" in dict(tokens)):
        raise UnsupportedValueError(f"parsing with the pattern {pattern!r} is not supported")
    months = np.zeros(len(texts), np.int64) + 12 * fields.get("y", 1970) + fields.get("M", 1) - 1
    days = civil.month_start(months) + fields.get("d", fields.get("D", 1)) - 1
    if not lenient and "D" not in fields:
        days = np.minimum(days, civil.month_start(months + 1) - 1)
    hours = fields["H"] if "H" in fields else fields.get("h", fields.get("K", 0)) + 12 * fields.get("a", 0)
    local = days * DAY + 3600 * hours + 60 * fields.get("m", 0) + fields.get("s", 0)
    offsets = next((fields[letter] for letter in "ZXz" if letter in fields), None)
    if offsets is None:  # of a time that a zone has twice, Java takes the later
        before, after = offsets_at(local - DAY, zone), offsets_at(local + DAY, zone)
        offsets = np.where(offsets_at(local - after, zone) == after, after, before)
    offsets_at(local, "")
    found: Longs = 1000 * (local - offsets) + fields.get("S", 0)
    return found


def offsets_at(seconds: Longs, zone: str) -> Longs:
    """A zone's offset at each instant."""
    fixed = 0 if zone in (*_UTC, "GMT", "Z") else civil.fixed_offset(zone[3:]) if zone.startswith("GMT") else None
    first = _FIRST_IN_A_ZONE if fixed is None else _FIRST_SECOND
    if np.any((seconds < first) | (seconds > _LAST_SECOND)):
        raise UnsupportedValueError("apoc.date is supported from 1583 (in a named zone, 1900) to the year 30,000")
    if fixed is not None:
        return np.full(len(seconds), fixed)
    try:
        civil.zone_rules("?" if zone.startswith("UT") else zone)
    except ValueError as error:  # Java would silently take GMT, or an old abbreviation's zone
        raise UnsupportedValueError(
            f"the time zone {zone!r} is not supported; name one such as Europe/Paris"
        ) from error
    with suppress(UnusualError):
        return np.asarray(at_instants(seconds, seconds, zone).offset)
    return np.array([civil.at_instant(second, 0, zone).offset for second in seconds.tolist()], np.int64)


def _tokens(pattern: str) -> list[tuple[str, str]]:
    """Each field's letter and its run of letters, or no letter and a literal text."""
    found = list(_TOKEN.finditer(pattern))
    if any(token[3] for token in found):
        raise EvaluationError(f"the pattern {pattern!r} has a quote that is not closed")
    return [(token[1] or "", (token[2] or token[0]).replace("''", "'")) for token in found]


def _unsupported(letters: str) -> EvaluationError:
    return UnsupportedValueError(f"{letters} in a date pattern is not supported")


def _number(letter: str, days: Longs, clock: Longs) -> Any:
    if letter in _CALENDAR:
        return CALENDAR_FIELDS[_CALENDAR[letter]](days)
    if letter in "hk":
        return (clock // 3_600_000 - 1) % (12 if letter == "h" else 24) + 1
    if letter not in _CLOCK:
        raise _unsupported(letter)
    return clock // _CLOCK[letter][0] % _CLOCK[letter][1]


def _offset_text(letters: str, offset: int) -> str:
    if letters[0] == "z":
        return "UTC"
    if not offset:
        return "+0000" if letters[0] == "Z" else "Z"
    text = format_offset(offset)[:6]
    return text if letters == "XXX" else text[:3] if letters == "X" else text.replace(":", "")


def _is_number(letter: str, text: str) -> bool:
    return bool(letter) and letter in "yMdDHhKmsS" and not (letter == "M" and len(text) > 2)


def _form(letter: str, text: str, following: tuple[str, str]) -> str:
    if not letter:
        return "".join(f"\\x{{{ord(character):x}}}" for character in text)
    if _is_number(letter, text):  # only before another number does the pattern's width count
        return rf"[ \t]*\d{{1,{len(text)}}}" if _is_number(*following) else r"[ \t]*\d{1,9}"
    names = {"M": _MONTHS, "E": _WEEKDAYS, "a": ["AM", "PM"]}.get(letter)
    if names is not None:
        return rf"[ \t]*(?i:{'|'.join([*names, *(name[:3] for name in names)])})"
    if letter == "X":
        return "Z|[+-]" + {1: r"\d\d", 2: r"\d{4}"}.get(len(text), r"\d\d:\d\d")
    if letter not in "Zz":
        raise _unsupported(text)
    return r"[ \t]*(?:[+-]\d{4}|GMT[+-]\d\d:\d\d|[A-Za-z]+)"


def _field(letter: str, text: str, found: pa.Array, first_year: int) -> Any:
    if not _is_number(letter, text):
        encoded = buffers.call("dictionary_encode", found)
        values = np.array([_named(letter, name.upper()) for name in encoded.dictionary.to_pylist()], np.int64)
        return values.take(buffers.numpy_of(encoded.indices, np.int32))
    numbers = buffers.numpy_of(found.cast(pa.int64()), np.int64)
    if letter == "y" and len(text) <= 2:
        is_short = buffers.numpy_of(buffers.call("binary_length", found), np.int64) == 2
        return np.where(is_short, first_year + (numbers - first_year) % 100, numbers)
    return np.where(numbers == 12, 0, numbers) if letter == "h" else numbers


def _named(letter: str, name: str) -> int:
    if letter in "Ma":
        return int(name == "PM") if letter == "a" else [month[:3].upper() for month in _MONTHS].index(name[:3]) + 1
    offset = 0 if name in ("UTC", "GMT") else civil.fixed_offset(name.removeprefix("GMT"))
    if offset is None:
        raise UnsupportedValueError(f"the time zone {name!r} in a text is not supported")
    return offset
