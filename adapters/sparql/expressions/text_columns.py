"""The functions of text, on whole columns."""

import hashlib
import os
import string
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from ....grammar_engine.base.arrays import AnyInts, Longs, Mask, as_ints, offsets_of
from ....grammar_engine.base.buffers import call, numpy_of, options, strings_of, take
from ....grammar_engine.base.context import require_memory
from ....grammar_engine.base.relational import group_rows, order_by_group
from ..terms import kinds as k
from ..terms.iris import resolve
from ..terms.literals import EvaluationError
from ..terms.terms import BLANK, IRI, STRING, folded
from . import regexes
from .functions import DIGESTS, LANGUAGE_TAG
from .vectors import Numeric, Textual, Vector, between, fitting, joined, letters_of, patched, tag_codes, texts_of

_HEX = np.frombuffer(bytes(range(256)).hex().encode(), np.uint16)
_ESCAPES = np.frombuffer("".join(f"%{byte:02X}" for byte in range(256)).encode(), np.uint8).reshape(256, 3)
_IS_UNRESERVED = np.isin(np.arange(256), list(f"{string.ascii_letters}{string.digits}-_.~".encode()))
_TESTS: dict[str, tuple[str, Any]] = {
    "contains": ("match_substring", bytes.__contains__),
    "strstarts": ("starts_with", bytes.startswith),
    "strends": ("ends_with", bytes.endswith),
}
_IN_IRI = r"(?:[\pL\pN._~!$&'()*+,;=:@/?-]|%[0-9A-Fa-f]{2})"
_PLAINLY_VALID_IRI = rf"[A-Za-z][A-Za-z0-9+.-]*:(?://[\w.-]*(?::\d+)?(?:/{_IN_IRI}*)?|\w{_IN_IRI}*)(?:#{_IN_IRI}*)?"


def fresh(name: str, count: int) -> Vector:
    """UUID(), STRUUID() or BNODE() for some rows."""
    data = np.frombuffer(bytearray(os.urandom(16 * count)), np.uint8).reshape(count, 16)
    data[:, 6], data[:, 8] = data[:, 6] & 0x0F | 0x40, data[:, 8] & 0x3F | 0x80  # version 4
    letters = _HEX[data].view(np.uint8)
    letters = letters if name == "bnode" else np.insert(letters, [8, 12, 16, 20], ord("-"), axis=1)
    prefix, space = {"uuid": ("urn:uuid:", IRI), "struuid": ("", STRING), "bnode": ("n", BLANK)}[name]
    texts = joined(strings_of([prefix])[0], texts_of(letters.shape[1] * np.arange(count + 1), letters))
    return Textual(texts, space, np.ones(count, np.bool_))


def _is_text(vector: Vector) -> Mask:
    return vector.having(lambda space: space == STRING or space.startswith("@"))


def _is_string(vector: Vector) -> Mask:
    return vector.having(STRING.__eq__)


def _are_compatible(whole: Vector, part: Vector) -> Mask:
    if part.constant and part.constant.space == STRING:
        return _is_text(whole)
    return _is_text(whole) & (_is_string(part) | np.equal(*tag_codes(whole, part)))


def _changed(vector: Vector, texts: pa.Array, sure: Mask, keeps_tag: Mask | bool = True) -> Vector:
    spaces, places = vector.spaces()
    return Textual(texts, ((*spaces, STRING), as_ints(np.where(keeps_tag, places, len(spaces)))), sure)


def _bytes(vector: Vector) -> list[bytes]:
    return list(vector.texts.view(pa.large_binary()).to_numpy(zero_copy_only=False))


def _lengths(texts: pa.Array) -> Longs:
    return numpy_of(call("utf8_length", texts), np.int64)


def _str(vector: Vector) -> Vector:
    return Textual(vector.texts, STRING, vector.having(BLANK.__ne__))


def _strlen(vector: Vector) -> Vector:
    return Numeric(k.INTEGER, _lengths(vector.texts).astype(np.float64), _is_text(vector))


def _cased(case: str, vector: Vector) -> Vector:
    """Arrow's case rules are simpler than Unicode's, so it gets only ASCII."""
    texts = call(f"ascii_{case}", vector.texts)
    if len(rows := np.flatnonzero(~numpy_of(call("string_is_ascii", texts), np.bool_))):
        texts = patched(texts, rows, strings_of(list(map(getattr(str, case), take(vector.texts, rows).to_pylist()))))
    return _changed(vector, texts, _is_text(vector))


def _substring(vector: Vector, *bounds: Vector) -> Vector:
    (offsets, letters), lengths = letters_of(vector.texts), _lengths(vector.texts)
    with np.errstate(invalid="ignore"):
        first = np.floor(bounds[0].typed.values + 0.5) - 1
        end = first + np.floor(bounds[1].typed.values + 0.5) if bounds[1:] else np.inf
        is_empty = ~(np.maximum(first, 0) < end)
    places = [np.where(is_empty, 0, np.clip(place, 0, lengths)).astype(np.int64) for place in (first, end)]
    before = offsets_of(lengths)
    if before[-1] == offsets[-1] - offsets[0]:
        starts, ends = (offsets[:-1] + place for place in places)
    else:  # in UTF-8, the bytes 10xxxxxx continue a character
        own = letters[offsets[0] : offsets[-1]]
        characters = offsets[0] + np.append(np.flatnonzero(own & 0xC0 != 0x80), len(own))
        starts, ends = (characters[before[:-1] + place] for place in places)
    kinds = [bound.typed.kinds for bound in bounds]
    result = _changed(
        vector, between(letters, starts, ends), _is_text(vector) & np.all(list(map(k.is_number, kinds)), 0)
    )
    result.unsure = np.any(np.equal(kinds, k.OTHER), axis=0)
    return result


def _tested(name: str, whole: Vector, part: Vector) -> Vector:
    on_column, on_bytes = _TESTS[name]
    if part.constant:
        holds = numpy_of(call(on_column, whole.texts, options=options("MatchSubstring", part.constant.text)), np.bool_)
    else:
        holds = np.fromiter(map(on_bytes, _bytes(whole), _bytes(part)), np.bool_)
    return Numeric(k.BOOLEAN, holds.astype(np.float64), _are_compatible(whole, part))


def _beside(is_after: bool, whole: Vector, part: Vector) -> Vector:
    """STRBEFORE or STRAFTER. A text without the part gives an empty string with no tag."""
    offsets, letters = letters_of(whole.texts)
    if part.constant:
        at = numpy_of(
            call("find_substring", whole.texts, options=options("MatchSubstring", part.constant.text)), np.int64
        )
    else:
        at = np.fromiter(map(bytes.find, _bytes(whole), _bytes(part)), np.int64)
    if is_after:
        size = len(part.constant.text.encode()) if part.constant else np.diff(letters_of(part.texts)[0])
        texts = between(letters, np.where(at < 0, offsets[1:], offsets[:-1] + at + size), offsets[1:])
    else:
        texts = between(letters, offsets[:-1], offsets[:-1] + np.maximum(at, 0))
    return _changed(whole, texts, _are_compatible(whole, part), at >= 0)


def _alike(vectors: tuple[Vector, ...], sure: Mask) -> Iterator[tuple[AnyInts, list[str]]]:
    """The sure rows in groups that have the same text in each vector, and those texts."""
    rows = np.flatnonzero(sure)
    varying = [call("dictionary_encode", vector.texts) for vector in vectors if not vector.constant]
    keys = [numpy_of(texts.indices, np.int32)[rows] for texts in varying]
    if keys:
        groups, first = group_rows(keys)
        order, offsets = order_by_group(groups, len(first))
    for chosen in np.split(rows[order], offsets[1:-1]) if keys else [rows]:
        if len(chosen):
            yield chosen, [v.constant.text if v.constant else v.texts[int(chosen[0])].as_py() for v in vectors]


def _by_pattern(
    work: Callable[..., pa.Array], vector: Vector, rest: tuple[Vector, ...], arity: int
) -> tuple[Any, Mask]:
    """The results of a regular expression's function, once for each distinct pattern, and where there is one."""
    sure, count = _is_text(vector) & np.all(list(map(_is_string, rest)), axis=0), 0
    results, order = [], np.zeros(len(sure), np.int64)
    for rows, arguments in _alike(rest, sure):
        try:
            results.append(
                work(vector.texts if len(rows) == len(sure) else take(vector.texts, rows), *[*arguments, ""][:arity])
            )
            order[rows], count = np.arange(count, count + len(rows)), count + len(rows)
        except EvaluationError:
            sure[rows] = False
    return take(pa.concat_arrays(results), order) if results else None, sure


def _regex(vector: Vector, *rest: Vector) -> Vector:
    holds, sure = _by_pattern(regexes.matches, vector, rest, 2)
    return Numeric(k.BOOLEAN, (sure if holds is None else numpy_of(holds, np.bool_)).astype(np.float64), sure)


def _replaced(vector: Vector, *rest: Vector) -> Vector:
    texts, sure = _by_pattern(regexes.replaced, vector, rest, 3)
    return _changed(vector, vector.texts if texts is None else texts, sure)


def _encoded(vector: Vector) -> Vector:
    offsets, letters = letters_of(vector.texts)
    letters = letters[offsets[0] : offsets[-1]]
    places = np.flatnonzero(~_IS_UNRESERVED[letters])
    is_kept, escaped = np.ones(len(letters) + 2 * len(places), np.bool_), places + 2 * np.arange(len(places))
    is_kept[escaped + 1] = is_kept[escaped + 2] = False
    encoded = np.empty(len(is_kept), np.uint8)
    encoded[is_kept] = letters
    encoded[escaped[:, None] + np.arange(3)] = _ESCAPES[letters[places]]
    offsets = offsets - offsets[0]
    return Textual(texts_of(offsets + 2 * places.searchsorted(offsets), encoded), STRING, _is_text(vector))


def _iri(vector: Vector, base: Vector) -> Vector:
    texts, is_string = vector.texts, _is_string(vector)
    if base.constant and base.constant.text:
        is_name = is_string & fitting(texts, r"(?s)[^./?#:][^/:]*")  # it just takes the place of the base's last part
        rows, folder = np.flatnonzero(is_name), strings_of([resolve("x", base.constant.text)[:-1]])[0]
        texts = patched(texts, rows, joined(folder, take(texts, rows)))
    is_valid = is_string & fitting(texts, _PLAINLY_VALID_IRI)
    return Textual(texts, IRI, is_valid | vector.having(IRI.__eq__), is_string & ~is_valid)


def _marked(prefix: str, vector: Vector, mark: Vector) -> Vector:
    """STRLANG or STRDT."""
    is_mark = _is_string(mark) if prefix == "@" else mark.having(IRI.__eq__)
    spaces, places = [STRING], np.full(len(is_mark), -1, np.int32)
    for rows, (text,) in _alike((mark,), _is_string(vector) & is_mark):
        if prefix != "@" or LANGUAGE_TAG.fullmatch(text):
            places[rows] = len(spaces)
            spaces.append(folded(prefix + text))
    return Textual(vector.texts, (tuple(spaces), places), places >= 0)


def _concatenated(*parts: Vector) -> Vector:
    require_memory(2 * sum(part.texts.nbytes for part in parts), "CONCAT")
    tags, sure = tag_codes(*parts), np.all(list(map(_is_text, parts)), axis=0)
    return _changed(parts[0], joined(*(part.texts for part in parts)), sure, np.all(np.equal(tags, tags[0]), axis=0))


def _digest(name: str, vector: Vector) -> Vector:
    empty = hashlib.new(name, usedforsecurity=False)

    def digest(text: bytes) -> bytes:
        state = empty.copy()  # much cheaper than a new one
        state.update(text)
        return state.digest()

    letters = _HEX[np.frombuffer(b"".join(map(digest, _bytes(vector))), np.uint8)].view(np.uint8)
    return Textual(texts_of(np.arange(0, len(letters) + 1, 2 * empty.digest_size), letters), STRING, _is_string(vector))


def _labelled(label: Vector, seed: Vector) -> Vector:
    """BNODE(text)."""
    has_seed = seed.having(bool)
    return Textual(joined(seed.texts, _digest("sha1", label).texts), BLANK, _is_string(label) & has_seed, ~has_seed)


FUNCTIONS: dict[str, Callable[..., Vector]] = {
    **{name: partial(_tested, name) for name in _TESTS},
    **{name: partial(_digest, name) for name in DIGESTS},
    "str": _str,
    "strlen": _strlen,
    "lcase": partial(_cased, "lower"),
    "ucase": partial(_cased, "upper"),
    "substr": _substring,
    "strbefore": partial(_beside, False),
    "strafter": partial(_beside, True),
    "regex": _regex,
    "replace": _replaced,
    "encode_for_uri": _encoded,
    "iri": _iri,
    "strlang": partial(_marked, "@"),
    "strdt": partial(_marked, "^^"),
    "concat": _concatenated,
    "bnode": _labelled,
}
