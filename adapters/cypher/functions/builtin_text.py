"""Cypher's string functions."""

import re
import unicodedata
from collections.abc import Callable
from functools import partial
from typing import Any

from ..values.columns import Column, Constant
from ..values.compare import NUMERIC, as_list
from ..values.scalars import EvaluationError, whole_number
from ..values.sizes import require_text
from . import text_columns
from .rules import Rule
from .table import FUNCTIONS, TEXT, define

_BYTES_PER_PIECE = 24
_SIDES = {"BOTH": "", "LEADING": "l", "TRAILING": "r"}


def _count(number: Any, what: str) -> int:
    if not 0 <= whole_number(number) < 2**31:
        raise EvaluationError(f"{what} must be from 0 to {2**31 - 1}, not {number}")
    return whole_number(number)


def _substring(text: str, start: Any, *length: Any) -> str:
    rest = text[_count(start, "a start") :]
    return rest[: _count(length[0], "a length")] if length else rest


def _trimmed(*arguments: str) -> str:
    """`trim(text)`, `trim(side, text)` or `trim(side, character, text)`."""
    *options, text = arguments
    side, characters = options[0] if options else "BOTH", _one_character(*options[1:])
    return text if side not in _SIDES else str(getattr(text, _SIDES[side] + "strip")(characters))


def _trimmed_column(*arguments: Column) -> Column | None:
    *options, texts = arguments
    values = [option.value for option in options if isinstance(option, Constant)]
    if len(values) < len(options) or (values and values[0] not in _SIDES) or any(len(v) != 1 for v in values[1:]):
        return None
    return text_columns.trim(f"utf8_{_SIDES[values[0]] if values else ''}trim", texts, *options[1:])


def _one_character(*given: str) -> str:
    if given and len(given[0]) != 1:
        raise EvaluationError("trim() takes one character; for several, use btrim(), ltrim() or rtrim()")
    return given[0] if given else text_columns.WHITESPACE


def _normalized(text: str, form: Any = "NFC") -> str:
    return unicodedata.normalize(form, text)


def _is_normalized(text: Any, form: Any) -> bool | None:
    return unicodedata.is_normalized(form, text) if type(text) is str else None


def _replace(text: str, old: str, new: str) -> str:
    require_text(len(new) * text.count(old))
    return text.replace(old, new)


def _split(text: str, separators: Any) -> list[str]:
    listed = as_list(separators)
    if any(type(separator) is not str for separator in listed):
        raise EvaluationError("split() takes strings as separators")
    if not text or not listed:
        return [text]
    require_text(_BYTES_PER_PIECE * sum(map(text.count, listed)))
    pieces = re.split("|".join(re.escape(separator) for separator in listed if separator) or "(?!)", text)
    return [character for piece in pieces for character in piece] if "" in listed else pieces


def _define_string_functions() -> None:
    add = partial(define, "String")

    def trim(strip: Callable[[str, str], str], text: str, characters: str = text_columns.WHITESPACE) -> str:
        return strip(text, characters)

    def left(text: str, length: Any) -> str:
        return _substring(text, 0, length)

    def right(text: str, length: Any) -> str:
        return text[max(len(text) - _count(length, "a length"), 0) :]

    for names, case in (("toLower, lower", "lower"), ("toUpper, upper", "upper")):
        add(names, [TEXT], "string", Rule(getattr(str, case), partial(text_columns.change_case, case)))
    for name, strip, kernel in (
        ("btrim", str.strip, "trim"),
        ("ltrim", str.lstrip, "ltrim"),
        ("rtrim", str.rstrip, "rtrim"),
    ):
        rule = Rule(partial(trim, strip), partial(text_columns.trim, f"utf8_{kernel}"))
        add(name, [TEXT, TEXT], "string", rule, optional=1)
    add("trim", [TEXT] * 3, "string", Rule(_trimmed, _trimmed_column), optional=2)
    add("char_length, character_length", [TEXT], "integer", Rule(len, text_columns.lengths))
    substring = Rule(_substring, text_columns.substring)
    add("substring", [TEXT, NUMERIC, NUMERIC], "string", substring, optional=1)
    add("left", [TEXT, NUMERIC], "string", Rule(left, text_columns.left))
    add("right", [TEXT, NUMERIC], "string", Rule(right, text_columns.right))
    add("replace", [TEXT] * 3, "string", Rule(_replace, text_columns.replace))
    add("split", [TEXT, ("string", "list")], "list", Rule(_split, text_columns.split))
    add("normalize", [TEXT, TEXT], "string", Rule(_normalized, text_columns.normalize), optional=1)
    is_normalized = Rule(_is_normalized, text_columns.is_normalized)
    add("is normalized", [None, TEXT], "boolean", is_normalized)
    add("trim character", [TEXT] * 3, "string", FUNCTIONS["trim"].rule)


_define_string_functions()
