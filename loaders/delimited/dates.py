"""Rewrites dates and times in their everyday spellings as ISO 8601."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa

from .cells import Cells

_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:size]: n for n, name in enumerate(_MONTH_NAMES.split(), 1) for size in (3, 4, len(name))}
_MONTH = f"(?:{'|'.join(_MONTHS)})"
_DAY_OF_MONTH = r"\d\d?(?:st|nd|rd|th|\.)?"
_CLOCK = r"(\d\d?):(\d\d)(?::(\d\d)([.,]\d{1,9})?)?\s?([ap]\.?m\.?)?\s?(z|utc|gmt|[+-]\d\d(?::?\d\d)?)?(\[[^\]]+\])?"


def _day_pattern(year: str) -> str:
    return (
        rf"\d\d?[-/.] ?\d\d?[-/.] ?{year}|(?:[a-z]{{3,9}}, )?"
        rf"(?:{_DAY_OF_MONTH}[- /]{_MONTH}\.?,?[- /]{year}|{_MONTH}\.? {_DAY_OF_MONTH},? {year})"
    )


_DAY = r"\d{4}[-/.]\d\d?[-/.]\d\d?|" + _day_pattern(r"\d{4}")
MOMENT_PATTERN = rf"(?i:({_DAY})(?:(?:T|,? +){_CLOCK})?)"
"""For RE2 and for `re`: a date in any known spelling, with or without a time."""

SHORT_YEAR_PATTERN = "(?i:(?:" + _day_pattern(r"\d\d") + rf")(?:,? +{_CLOCK})?)"
_MOMENT, _TIME = re.compile(MOMENT_PATTERN, re.ASCII), re.compile(_CLOCK, re.ASCII | re.IGNORECASE)


def as_iso_moments(cells: Cells, order: str | None) -> Cells:
    """The cells with their dates rewritten; other text stays. Raises SourceError where 01/02/2024 could be either."""
    encoded = cells.text.dictionary_encode()
    texts = encoded.dictionary.to_pylist()
    matches = [_MOMENT.fullmatch(text.replace("\u202f", " ")) for text in texts]
    days = [found and re.findall(r"\d+|[a-z]{3,}", found[1].lower()) for found in matches]
    numeric = {at: parts for at, parts in enumerate(days) if parts and len(parts[0]) < 3 and "".join(parts).isdigit()}
    order = order or _order_of(numeric, texts, cells, encoded.indices)
    for at, (found, parts) in enumerate(zip(matches, days, strict=True)):
        if found and parts:
            texts[at] = _iso_day(parts, order) + (f"T{_iso_clock(*found.groups()[1:])}" if found[2] else "")
    return replace(cells, text=pa.array(texts, pa.large_string()).take(encoded.indices))


def as_iso_times(cells: Cells) -> Cells:
    """The cells with times such as 2:30 PM rewritten; other text stays."""
    encoded = cells.text.dictionary_encode()
    texts = encoded.dictionary.to_pylist()
    texts = [_iso_clock(*found.groups()) if (found := _TIME.fullmatch(text)) else text for text in texts]
    return replace(cells, text=pa.array(texts, pa.large_string()).take(encoded.indices))


def _order_of(numeric: dict[int, list[str]], texts: list[str], cells: Cells, codes: pa.Array) -> str:
    """Whether the day or the month comes first in dates that end with their year."""

    def first_row(code: int) -> int:
        return int(np.argmax(codes.to_numpy() == code))

    day_first = next((at for at, parts in numeric.items() if int(parts[0]) > 12), None)
    month_first = next((at for at, parts in numeric.items() if int(parts[1]) > 12), None)
    if day_first is not None and month_first is not None:
        reason = f"has its day and month the other way round than {texts[min(day_first, month_first)]!r}"
        raise cells.error(first_row(max(day_first, month_first)), reason)
    if day_first is None and month_first is None:
        for at, parts in numeric.items():
            if int(parts[0]) != int(parts[1]) and "." not in texts[at][:3]:  # dots always have the day first
                reason = "could have the day or the month first; give --date-order dmy or --date-order mdy"
                raise cells.error(first_row(at), reason)
    return "dmy" if month_first is None else "mdy"


def _iso_day(parts: list[str], order: str) -> str:
    first, second, third = parts[-3:]  # a weekday may come before them
    if first in _MONTHS or second in _MONTHS:
        year, month, day = (third, _MONTHS[first], second) if first in _MONTHS else (third, _MONTHS[second], first)
    elif len(first) == 4:
        year, month, day = first, int(second), third
    else:
        year, month, day = (third, int(second), first) if order == "dmy" else (third, int(first), second)
    return f"{year}-{month:02}-{int(day):02}"


def _iso_clock(*parts: str | None) -> str:
    hour, minute, second, fraction, half, offset, zone = (part or "" for part in parts)
    hours = int(hour) % 12 + 12 * (half[0] in "pP") if half and int(hour) <= 12 else int(hour)
    offset = "Z" if offset.isalpha() else offset
    return f"{hours:02}:{minute}:{second or '00'}{fraction.replace(',', '.')}{offset}{zone}"
