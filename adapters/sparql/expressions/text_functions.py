"""The functions that give text, on whole columns. Their arguments after the first are constants, except in CONCAT."""

import re
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from ....grammar_engine.base.arrays import Ints, Mask, as_ints
from ....grammar_engine.base.buffers import call, numpy_of, options, strings_of
from ....grammar_engine.graph.plain import Ids
from ..syntax.algebra import Call
from ..terms.literals import INTEGER, EvaluationError
from ..terms.terms import BLANK, IRI, STRING, Term, folded
from . import regexes
from .functions import attempt


class Texts(NamedTuple):
    """A result for each row. It counts only where `sure`; the scalar code decides the others."""

    terms: Ids
    sure: Mask


def has_column_form(expression: Call) -> bool:
    """Whether `on_columns` may take this call."""
    subject, *rest = expression.arguments or [None]
    is_fixed = all(isinstance(argument, Term) for argument in rest) and not isinstance(subject, Term)
    return subject is not None and (expression.name == "concat" or (expression.name in _FUNCTIONS and is_fixed))


def on_columns(expression: Call, column_of: Callable[[Any], Ids]) -> Texts | None:
    """The call's results, given the terms of any argument in each row. Where one is unbound its text is null."""
    if expression.name == "concat":
        return _concatenated(list(map(column_of, expression.arguments)))
    subject, *constants = expression.arguments
    try:
        return _FUNCTIONS[expression.name](column_of(subject), *constants)
    except EvaluationError:
        return None


def _having(terms: Ids, test: Callable[[str], bool]) -> Mask:
    flags = np.array([*map(test, terms.spaces), False], np.bool_)
    return flags[terms.space]


def _is_text(terms: Ids) -> Mask:
    return _having(terms, lambda space: space == STRING or space.startswith("@"))


def _matching(texts: pa.Array, pattern: str) -> Mask:
    return numpy_of(call("match_substring_regex", texts, options=options("MatchSubstring", pattern)), np.bool_)


def _in_space(texts: pa.Array, space: str) -> Ids:
    return Ids(texts, (space,), np.zeros(len(texts), np.int32))


def _changed(terms: Ids, texts: pa.Array, sure: Mask | bool = True, keeps_tag: Mask | bool = True) -> Texts:
    """New texts for the rows that hold a string, with or without a language tag."""
    spaces: Ints = as_ints(np.where(keeps_tag, terms.space, len(terms.spaces)))
    return Texts(Ids(texts, (*terms.spaces, STRING), spaces), _is_text(terms) & sure)


def _str(terms: Ids) -> Texts:
    return Texts(_in_space(terms.values, STRING), _having(terms, lambda space: space != BLANK))


def _cased(function: str, terms: Ids) -> Texts:
    """Arrow's case rules are simpler than Unicode's, so it gets only ASCII."""
    return _changed(terms, call(function, terms.values), numpy_of(call("string_is_ascii", terms.values), np.bool_))


def _substring(terms: Ids, *bounds: Term) -> Texts | None:
    if not all(bound.space == INTEGER and re.fullmatch(r"0*[1-9]\d{0,8}", bound.text, re.ASCII) for bound in bounds):
        return None
    start = int(bounds[0].text) - 1
    span = options("Slice", start, start + int(bounds[1].text) if bounds[1:] else 2**40)
    return _changed(terms, call("utf8_slice_codeunits", terms.values, options=span))


def _beside(form: str, terms: Ids, part: Term) -> Texts | None:
    """STRBEFORE or STRAFTER. A text without the part gives an empty string with no tag."""
    if part.space != STRING or not part.text:
        return None
    found = call("match_substring", terms.values, options=options("MatchSubstring", part.text))
    kept = options("ReplaceSubstring", rf"(?s)\A{form.format(regexes.quoted(part.text))}\z", r"\1")
    texts = call("if_else", found, call("replace_substring_regex", terms.values, options=kept), strings_of([""])[0])
    return _changed(terms, texts, keeps_tag=numpy_of(found, np.bool_))


def _replaced(terms: Ids, *constants: Term) -> Texts | None:
    if any(constant.space != STRING for constant in constants):
        return None
    pattern, replacement, flags = [*(constant.text for constant in constants), ""][:3]
    return _changed(terms, regexes.replaced(terms.values, pattern, replacement, flags))


def _encoded(terms: Ids) -> Texts:
    spaces = options("ReplaceSubstring", " ", "%20")
    texts = call("replace_substring", terms.values, options=spaces)
    return _changed(terms, texts, _matching(terms.values, r"\A[\w.~ -]*\z"), keeps_tag=False)


def _iri(terms: Ids, base: Term) -> Texts:
    is_absolute = _having(terms, STRING.__eq__) & _matching(terms.values, r"\A[A-Za-z][A-Za-z0-9+.-]*:")
    return Texts(_in_space(terms.values, IRI), is_absolute | _having(terms, IRI.__eq__))


def _marked(name: str, terms: Ids, mark: Term) -> Texts | None:
    """STRLANG or STRDT."""
    sample = attempt(Call(name, (Term("", STRING), mark)), {})
    return sample and Texts(_in_space(terms.values, sample.space), _having(terms, STRING.__eq__))


def _concatenated(parts: Sequence[Ids]) -> Texts:
    texts = call("binary_join_element_wise", *(part.values for part in parts), strings_of([""])[0])
    codes: dict[str, int] = {}
    tags = [
        as_ints([*(codes.setdefault(folded(space), len(codes)) for space in part.spaces), -1])[part.space]
        for part in parts
    ]
    same_tag = np.all(np.equal(tags, tags[0]), axis=0)
    return _changed(parts[0], texts, np.all(list(map(_is_text, parts)), axis=0), same_tag)


_FUNCTIONS: dict[str, Callable[..., Texts | None]] = {
    "str": _str,
    "lcase": partial(_cased, "ascii_lower"),
    "ucase": partial(_cased, "ascii_upper"),
    "substr": _substring,
    "strbefore": partial(_beside, "(.*?){}.*"),
    "strafter": partial(_beside, ".*?{}(.*)"),
    "replace": _replaced,
    "encode_for_uri": _encoded,
    "iri": _iri,
    "strlang": partial(_marked, "strlang"),
    "strdt": partial(_marked, "strdt"),
}
