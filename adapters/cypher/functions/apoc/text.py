"""`apoc.text`. Positions and lengths count UTF-16 units, as Java's do."""

import base64
import re
from collections.abc import Callable
from decimal import ROUND_HALF_UP, Context, Decimal
from functools import partial
from typing import Any
from urllib.parse import quote_plus, unquote_plus

import numpy as np

from .....grammar_engine.base import buffers
from .....grammar_engine.base.relational import group_rows
from .....grammar_engine.values.text_distance import distances, units_of
from ...values.alike import first_value
from ...values.assemble import as_lists, column_of, merge, spelled_out
from ...values.columns import Column, Constant, Numbers, either
from ...values.scalars import EvaluationError, UnsupportedValueError, mismatch
from ...values.sizes import require_text
from ..rules import Rule, with_options
from ..text_columns import ascii_apart, joined, per_string
from .base import declare, java_text, on_columns

_ASTRAL = re.compile("[\U00010000-\U0010ffff]")
_SPECIFIER = re.compile(r"%(?:(\d+)\$)?([-+0,]*)(\d{0,6})(?:\.(\d{1,3}))?(.?)", re.DOTALL)


def _units(text: str) -> str:
    """With a character for each UTF-16 unit."""
    if text.isascii():
        return text
    return _ASTRAL.sub(lambda found: "".join(map(chr, memoryview(found[0].encode("utf-16")[2:]).cast("H"))), text)


def _pad(is_left: bool, text: str, width: int, padding: str = " ") -> str:
    if not padding:
        raise EvaluationError("the padding cannot be empty")
    filler = _repeat(padding[0], width - len(_units(text)))
    return filler + text if is_left else text + filler


def _pad_all(is_left: bool, texts: Column, width: Constant, padding: Constant | None = None) -> Column | None:
    character = " " if padding is None else padding.value[:1]
    if not (character and character.isascii() and 0 <= width.value < 1000):
        return None
    options, name = buffers.options("Pad", width.value, character), "ascii_lpad" if is_left else "ascii_rpad"
    exact = partial(_pad, is_left, width=width.value, padding=character)
    return ascii_apart(texts, partial(buffers.call, name, options=options), exact)


def _repeat(text: str, count: int) -> str:
    require_text(len(text) * count)
    return text * count


def _index_of(text: str | None, part: str | None, start: int | None = 0, end: int | None = -1) -> int | None:
    if text is None or start is None or end is None:
        return None
    if part is None or (end != -1 and end <= start):
        return -1
    text = _units(text) if end == -1 else _units(text)[:end]
    return text.find(_units(part), min(max(start, 0), len(text)))


def _first_places(texts: Column, part: Column, *bounds: Column) -> Column | None:
    def kernel(values: Any) -> Any:
        if not buffers.call("all", buffers.call("string_is_ascii", values)).as_py():
            return None
        return buffers.call("find_substring", values, options=buffers.options("MatchSubstring", first_value(part)))

    is_usual = not bounds and isinstance(part, Constant) and part.value and len(texts)
    return per_string(texts, "integer", kernel) if is_usual else None


def _indexes_of(text: str | None, part: str | None, start: int | None = 0, end: int | None = -1) -> list[int] | None:
    if text is None or start is None or end is None:
        return None
    if part == "":
        raise EvaluationError("the text to look for cannot be empty")
    found, text, part = list[int](), _units(text), _units(part or "")
    while part and 0 <= (start := text.find(part, max(start, 0))) < (len(text) if end == -1 else end):
        found.append(start)
        start += 1
    return found


def _char_at(text: str, index: int) -> int | None:
    return ord(units[index]) if 0 <= index < len(units := _units(text)) else None


def _code(code: int) -> str | None:
    if 0xD800 <= code < 0xE000:
        raise UnsupportedValueError("half of a surrogate pair is not supported")
    return chr(code) if 0 <= code <= 0xFFFF else None


def _hex_value(number: int) -> str:
    return f"{number:016X}" if number > 0xFFFFFFFF else f"{number & 0xFFFFFFFF:0{8 if number > 0xFFFF else 4}X}"


def _decoded(alphabet: bytes | None, text: str) -> str:
    return base64.b64decode(text + "=" * (-len(text) % 4), alphabet, validate=True).decode(errors="replace")


def _url_encoded(text: str) -> str:
    return quote_plus(text, "*").replace("~", "%7E")


def _format(template: str | None, values: list[Any] | None, language: str | None = "en") -> str | None:
    if template is None or values is None:
        return template
    if language != "en":
        raise UnsupportedValueError("a language other than en is not supported")
    pending = iter(values)

    def formatted(found: re.Match[str]) -> str:
        place, flags, width, precision, letter = found.groups()
        if letter in ("%", "n"):
            return "%" if letter == "%" else "\n"
        value = next(iter(values[int(place) - 1 :]) if place else pending, found)
        if value is found:
            raise EvaluationError(f"{found[0]} has no value to format")
        text, size = _converted(value, flags, precision, letter), int(width or 0)
        if "0" in flags and value is not None:
            return text.zfill(size)
        filler = " " * (size - len(_units(text)))
        return text + filler if "-" in flags else filler + text

    return _SPECIFIER.sub(formatted, template)


def _converted(value: Any, flags: str, precision: str | None, letter: str) -> str:
    if letter not in tuple("sSbdxXf"):
        raise UnsupportedValueError(f"the format %{letter} is not supported")
    if letter in "sSb" or value is None:
        text = java_text(value is not None and value is not False) if letter == "b" else java_text(value)
        return (text.upper() if letter.isupper() else text)[: int(precision) if precision else None]
    if type(value) is not (float if letter == "f" else int):
        raise mismatch(f"{'a float' if letter == 'f' else 'an integer'} for %{letter}", value)
    options = "+" * ("+" in flags) + "," * ("," in flags)
    if letter != "f":
        return format(value, options) if letter == "d" else format(value % 2**64, letter)
    if not np.isfinite(value):
        return java_text(value)
    rounded = Decimal(repr(value)).quantize(Decimal(f"1e-{precision or 6}"), ROUND_HALF_UP, Context(2000))
    return format(rounded, f"{options}f")


def _join_all(lists: Column, separator: Constant) -> Column:
    return joined(as_lists(spelled_out(lists)), separator.value)


def _measured(measure: str, result: Callable[..., Any], first: Column, second: Column) -> Column:
    nulls = either(first.nulls(), second.nulls())
    rows = np.arange(len(first)) if nulls is None else np.flatnonzero(~nulls)
    found = Numbers(result(*distances(measure, first.take(rows).to_python(), second.take(rows).to_python())))
    return merge([(rows, found)], len(first))


def _similarity(distance: Any, left: Any, right: Any) -> Any:
    longest = np.maximum(np.maximum(left, right), 1)
    return (longest - distance) / longest


def _is_near(distance: Any, left: Any, right: Any) -> Any:
    return distance <= (left >= 3).astype(np.int64) + (left >= 5)


def _dice(first: Column, second: Column) -> Column:
    """Twice the share of the pairs of neighbouring letters that both have."""
    nulls = either(first.nulls(), second.nulls())
    rows = np.arange(len(first)) if nulls is None else np.flatnonzero(~nulls)
    texts = list(map(str.upper, first.take(rows).to_python() + second.take(rows).to_python()))
    units, offsets = units_of(texts)
    owners = np.arange(len(texts)).repeat(np.diff(offsets))
    is_letter = (units != 32) & ((units < 9) | (units > 13))
    at = np.flatnonzero(is_letter[:-1] & is_letter[1:] & (owners[:-1] == owners[1:]))
    is_second, places = np.divmod(owners.take(at), max(len(rows), 1))
    pairs, samples = group_rows([places, units.take(at), units.take(at + 1)])
    counts = [np.bincount(pairs[is_second == side], minlength=len(samples)) for side in (0, 1)]
    shared, totals = (
        np.bincount(places.take(samples), np.minimum(*counts), len(rows)),
        np.bincount(places, None, len(rows)),
    )
    found = 2 * shared / np.maximum(totals, 1)
    for place in np.flatnonzero(totals == 0).tolist():
        found[place] = 1.0 if texts[place].split() == texts[len(rows) + place].split() else np.nan
    return merge([(rows, Numbers(found))], len(first))


_TO_TEXT: dict[str, Callable[[str], str]] = {
    "urlencode": _url_encoded,
    "urldecode": unquote_plus,
    "base64Encode": lambda text: base64.b64encode(text.encode()).decode(),
    "base64UrlEncode": lambda text: base64.urlsafe_b64encode(text.encode()).decode(),
    "base64Decode": partial(_decoded, None),
    "base64UrlDecode": partial(_decoded, b"-_"),
}
_DISTANCES: dict[str, tuple[str, str, Callable[..., Any]]] = {
    "distance text.levenshteinDistance": ("levenshtein", "integer", lambda found, *_: found.astype(np.int64)),
    "levenshteinSimilarity": ("levenshtein", "float", _similarity),
    "fuzzyMatch": ("levenshtein", "boolean", _is_near),
    "hammingDistance": ("hamming", "integer", lambda found, *_: found.astype(np.int64)),
    "jaroWinklerDistance": ("jaro_winkler", "float", lambda found, *_: found),
}

for _name, _function in _TO_TEXT.items():
    declare(f"text.{_name}", "string -> string", Rule(_function))
for _name, (_measure, _kind, _result) in _DISTANCES.items():
    declare(f"text.{_name}", f"string string -> {_kind}", on_columns(partial(_measured, _measure, _result)))
for _name, _is_left in (("lpad", True), ("rpad", False)):
    _padding = with_options(partial(_pad, _is_left), partial(_pad_all, _is_left))
    declare(f"text.{_name}", "string integer string? -> string", _padding)
_JOIN = with_options(lambda items, text: _join_all(column_of([items]), Constant(text, 1)).to_python()[0], _join_all)
declare("text.join", "list string -> string", _JOIN)
declare("text.repeat", "string integer -> string", Rule(_repeat))
declare("text.indexOf", "string string integer? integer? -> integer", Rule(_index_of, _first_places, sees_nulls=True))
declare("text.indexesOf", "string string integer? integer? -> list", Rule(_indexes_of, sees_nulls=True))
declare("text.charAt", "string integer -> integer", Rule(_char_at))
declare("text.code", "integer -> string", Rule(_code))
declare("text.hexValue", "integer -> string", Rule(_hex_value))
declare("text.format", "string list string? -> string", Rule(_format, sees_nulls=True))
declare("text.sorensenDiceSimilarity", "string string -> float", on_columns(_dice))
