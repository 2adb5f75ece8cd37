"""The functions of `apoc.text` that change the case of words, or what stands between them.

Each has a form for one string of any script, and one for an array of ASCII strings.
"""

import re
import unicodedata
from collections.abc import Callable
from functools import partial

import numpy as np
import pyarrow as pa

from .....grammar_engine.base import buffers
from .....grammar_engine.base.context import running_query
from ...values.columns import Column, Constant, Numbers
from ...values.frame import Execution
from ..predicates import COMPARISONS, truth
from ..rules import Rule, applied, with_options
from ..text_columns import ascii_apart, bytes_of
from .base import declare, on_columns

_CONTROLS = "".join(map(chr, range(33)))
_UMLAUTS = str.maketrans({"ä": "ae", "ö": "oe", "ü": "ue", "Ä": "Ae", "Ö": "Oe", "Ü": "Ue", "ß": "ss"})


def _words(text: str, also: str = "") -> list[str]:
    """The runs of letters, digits 0 to 9 and `also`, with an empty one at an end where something else stands."""
    others = {character for character in set(text) if not (character.isalpha() or character in f"0123456789{also}")}
    return re.split("\0+", text.translate(dict.fromkeys(map(ord, others), "\0")))


def _capitalize(text: str) -> str:
    return text[:1].title() + text[1:] if len(text[:1].title()) == 1 else text


def _decapitalize(text: str) -> str:
    return text[:1].lower()[:1] + text[1:]


def _each_word(change: Callable[[str], str], text: str) -> str:
    return " ".join(map(change, text.strip(" ").split(" ")))


def _camel_case(first: Callable[[str], str], text: str) -> str:
    return first("".join(_capitalize(word.lower()) for word in _words(text)))


def _snake_case(text: str) -> str:
    if all(character.isupper() or character in "0123456789_" for character in text):
        text = text.lower().replace("_", " ")
    marked = "".join(c if c.islower() or c in "0123456789" else f"\0{c}" for c in text)
    return "-".join(filter(None, (part.strip(_CONTROLS) for part in marked.split("\0")))).lower().replace("--", "-")


def _swap_case(text: str) -> str:
    return "".join(other if len(other := character.swapcase()) == 1 else character for character in text)


def _clean(text: str) -> str:
    plain = unicodedata.normalize("NFD", text.translate(_UMLAUTS))
    return "".join(filter(str.isalnum, plain)).lower()


def _compare_cleaned(*both: Column) -> Column:
    same = applied(COMPARISONS["="], *[applied(_RULES["clean"], texts) for texts in both])
    return Numbers(truth(same, Execution({}, running_query()))[0])


def _slug(text: str, separator: str = "-") -> str:
    return separator.join(_words(text.strip(_CONTROLS), "_"))


def _slugs(texts: Column, separator: Constant | None = None) -> Column | None:
    by = "-" if separator is None else separator.value

    def on_ascii(values: pa.Array) -> pa.Array:
        return _replaced(_trimmed(values, _CONTROLS), r"\W+", by.replace("\\", "\\\\"))

    return ascii_apart(texts, on_ascii, partial(_slug, separator=by))


def _replaced(texts: pa.Array, pattern: str, replacement: str) -> pa.Array:
    return buffers.call(
        "replace_substring_regex", texts, options=buffers.options("ReplaceSubstring", pattern, replacement)
    )


def _trimmed(texts: pa.Array, characters: str) -> pa.Array:
    return buffers.call("ascii_trim", texts, options=buffers.options("Trim", characters))


def _initials(case: str, of_each_word: bool, texts: pa.Array) -> pa.Array:
    """With the first letter, of the text or of each word, in `upper` or `lower` case."""
    texts = _trimmed(texts, " " if of_each_word else "")
    offsets, data = bytes_of(texts)
    is_initial = np.append(False, data == ord(" ")) if of_each_word else np.zeros(len(data) + 1, np.bool_)
    is_initial[offsets] = True
    first = ord("a" if case == "upper" else "A")
    changed = data ^ (is_initial[:-1] & (data >= first) & (data < first + 26)) * np.uint8(32)
    parts = [buffers.validity_of(buffers.nulls_of(texts)), pa.py_buffer(offsets), pa.py_buffer(changed)]
    return pa.Array.from_buffers(buffers.TEXT, len(texts), parts)


def _camel_cases(case: str, texts: pa.Array) -> pa.Array:
    words = _initials("upper", True, _replaced(buffers.call("ascii_lower", texts), "[^a-z0-9 ]", " "))
    joined = buffers.call("replace_substring", words, options=buffers.options("ReplaceSubstring", " ", ""))
    return _initials(case, False, joined)


def _snake_cases(texts: pa.Array) -> pa.Array:
    is_upper = buffers.call(
        "match_substring_regex", texts, options=buffers.options("MatchSubstring", r"\A[A-Z0-9_]+\z")
    )
    texts = buffers.call("if_else", is_upper, _replaced(buffers.call("ascii_lower", texts), "_", " "), texts)
    words = _trimmed(_replaced(texts, r"[^a-z0-9\x00- ]", r" \0"), _CONTROLS)
    return _replaced(_replaced(buffers.call("ascii_lower", words), r"[\x00- ]+", "-"), "--", "-")


_FORMS: dict[str, tuple[Callable[[str], str], Callable[[pa.Array], pa.Array]]] = {
    "capitalize": (_capitalize, partial(_initials, "upper", False)),
    "capitalizeAll": (partial(_each_word, _capitalize), partial(_initials, "upper", True)),
    "decapitalize": (_decapitalize, partial(_initials, "lower", False)),
    "decapitalizeAll": (partial(_each_word, _decapitalize), partial(_initials, "lower", True)),
    "camelCase": (partial(_camel_case, _decapitalize), partial(_camel_cases, "lower")),
    "upperCamelCase": (partial(_camel_case, _capitalize), partial(_camel_cases, "upper")),
    "snakeCase": (_snake_case, _snake_cases),
    "swapCase": (_swap_case, partial(buffers.call, "ascii_swapcase")),
    "clean": (_clean, lambda texts: _replaced(buffers.call("ascii_lower", texts), "[^a-z0-9]+", "")),
}
_RULES = {name: Rule(one, partial(ascii_apart, on_ascii=many, exact=one)) for name, (one, many) in _FORMS.items()}

for _name, _rule in _RULES.items():
    declare(f"text.{_name}", "string -> string", _rule)
declare("text.compareCleaned", "string string -> boolean", on_columns(_compare_cleaned, sees_nulls=True))
declare("text.slug", "string string? -> string", with_options(_slug, _slugs))
