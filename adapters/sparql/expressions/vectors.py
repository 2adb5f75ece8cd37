"""An expression's value in each row of a table. A vector has one form at first, and works out the others on demand.

So a function of a function passes on texts or floats, and only the outermost result becomes term numbers.
"""

from collections.abc import Callable

import numpy as np
import pyarrow as pa

from ....grammar_engine.base.arrays import AnyInts, Ints, Longs, Mask, as_ints
from ....grammar_engine.base.buffers import TEXT, arrow_of, call, numpy_of, offsets_in, options, strings_of, take
from ....grammar_engine.base.caches import cached
from ....grammar_engine.base.relational import group_rows
from ....grammar_engine.graph.plain import Ids
from ..terms import kinds as k
from ..terms import literals
from ..terms.lexicon import Numbering
from ..terms.terms import Term, folded, rows_of

ERROR, FALSE, TRUE, UNSURE = -1, 0, 1, 2
Truths = k.Kinds

SURE_DIGITS = 15
"""Distinct decimals of this length have distinct floats."""

_SPACES = (*literals.NUMERIC, literals.BOOLEAN)  # of the kinds from INTEGER on
_FEW_TO_SPELL = 16


class Vector:
    """An error has the kind UNBOUND, the space -1 and the number -1. `unsure` rows are left to the scalar code."""

    unsure: Mask | None = None
    constant: Term | None = None
    _typed: k.Typed | None = None
    _ids: Ids | None = None

    @property
    def typed(self) -> k.Typed:
        if self._typed is None:
            self._typed = self._classified()
        return self._typed

    @property
    def ids(self) -> Ids:
        """No text is null."""
        if self._ids is None:
            self._ids = self._spelled()
        return self._ids

    @property
    def texts(self) -> pa.Array:
        return self.ids.values

    def spaces(self) -> tuple[tuple[str, ...], Ints]:
        return self.ids.spaces, self.ids.space

    def having(self, test: Callable[[str], bool]) -> Mask:
        """Where the term's space passes a test."""
        spaces, places = self.spaces()
        return np.array([*map(test, spaces), False], np.bool_).take(places)

    def is_exact(self) -> Mask:
        """Where a number's float tells its value."""
        kinds, values = self.typed
        found: Mask = (kinds != k.INTEGER) | (np.abs(values) < k.EXACT_BELOW)
        if (is_decimal := kinds == k.DECIMAL).any():
            found &= ~is_decimal | (np.diff(offsets_in(self.texts)) <= SURE_DIGITS)
        return found

    def numbers(self, terms: Numbering) -> AnyInts:
        ids, found = self.ids, np.full(len(self.ids.space), -1, np.int32)
        rows = np.flatnonzero(ids.space >= 0)
        found[rows] = terms.bulk_numbers(rows_of(ids, rows))
        return found

    def _classified(self) -> k.Typed:
        found = k.classify(self.ids)
        found.kinds[self.ids.space < 0] = k.UNBOUND
        return found

    def _spelled(self) -> Ids:
        raise NotImplementedError


class Stored(Vector):
    """Terms by their numbers."""

    def __init__(self, terms: Numbering, numbers: AnyInts) -> None:
        self._terms, self._numbers = terms, numbers

    def spaces(self) -> tuple[tuple[str, ...], Ints]:
        return super().spaces() if self._ids else self._terms.spaces(self._numbers)

    def numbers(self, terms: Numbering) -> AnyInts:
        return self._numbers

    def _classified(self) -> k.Typed:
        return self._terms.typed(self._numbers)

    def _spelled(self) -> Ids:
        texts = self._terms.texts(self._numbers)
        return Ids(call("coalesce", texts, strings_of([""])[0]) if texts.null_count else texts, *self.spaces())


class Constant(Vector):
    def __init__(self, term: Term, count: int) -> None:
        self.constant = self._term = term
        self._count = count

    def spaces(self) -> tuple[tuple[str, ...], Ints]:
        return (self._term.space,), np.zeros(self._count, np.int32)

    def numbers(self, terms: Numbering) -> AnyInts:
        return terms.numbers([self._term]).repeat(self._count)

    def _classified(self) -> k.Typed:
        kinds, values = _typed_term(self._term)
        return k.Typed(kinds.repeat(self._count), values.repeat(self._count))

    def _spelled(self) -> Ids:
        return Ids(pa.repeat(strings_of([self._term.text])[0], self._count), *self.spaces())


class Textual(Vector):
    """Computed terms. `sure` says where there is one; the other rows are errors, but for those that are `unsure`."""

    def __init__(
        self, texts: pa.Array, space: str | tuple[tuple[str, ...], Ints], sure: Mask, unsure: Mask | None = None
    ) -> None:
        spaces, places = ((space,), 0) if isinstance(space, str) else space
        self._ids, self.unsure = Ids(texts, spaces, as_ints(np.where(sure, places, -1))), unsure


class Numeric(Vector):
    """Computed numbers and booleans, each of which its float tells exactly."""

    def __init__(self, kinds: k.Kinds | int, values: k.Floats, sure: Mask, unsure: Mask | None = None) -> None:
        kinds = np.where(sure, kinds, k.UNBOUND).astype(np.int8, copy=False)
        values = np.where(sure, values, 0.0)
        np.add(values, 0.0, out=values, where=kinds <= k.DECIMAL)  # these have no negative zero
        self._typed, self.unsure = k.Typed(kinds, values), unsure

    def spaces(self) -> tuple[tuple[str, ...], Ints]:
        return _SPACES, as_ints(np.maximum(self.typed.kinds - k.INTEGER, -1))

    def is_exact(self) -> Mask:
        return np.ones(len(self.typed.kinds), np.bool_)

    def numbers(self, terms: Numbering) -> AnyInts:
        kinds, values = self.typed
        if len(kinds) <= _FEW_TO_SPELL:
            groups = first = np.arange(len(kinds), dtype=np.int32)
        elif kinds.min() == kinds.max() in (k.INTEGER, k.BOOLEAN) and np.abs(values).max() < 2**31:
            groups, first = group_rows([values.astype(np.int32)])
        else:
            groups, first = group_rows([kinds, values.view(np.int64)])
        distinct = Numeric(kinds[first], values[first], kinds[first] != k.UNBOUND)
        found = Vector.numbers(distinct, terms)
        terms.remember(found, distinct.typed)
        return found[groups]

    def _spelled(self) -> Ids:
        """As `literals.number_term` does. Arrow writes the same digits, as long as it uses no exponent."""
        kinds, values = self.typed
        if len(kinds) <= _FEW_TO_SPELL:
            return Ids(strings_of(list(map(_spelling, kinds.tolist(), values.tolist()))), *self.spaces())
        size, is_integer = np.abs(values), kinds <= k.INTEGER
        texts = arrow_of(np.where(is_integer, values, 0).astype(np.int64)).cast(TEXT)
        is_plain = (size == 0) | ((size > 1e-6) & (size < 1e9))
        for chosen, width in (((kinds == k.DECIMAL) | (kinds == k.DOUBLE), 64), (kinds == k.FLOAT, 32)):
            if len(rows := np.flatnonzero(chosen & is_plain)):
                floats = arrow_of(values[rows].astype(f"float{width}"), None, pa.type_for_alias(f"float{width}"))
                texts = patched(texts, rows, floats.cast(TEXT))
        if len(rows := np.flatnonzero(kinds == k.BOOLEAN)):
            texts = patched(texts, rows, arrow_of(values[rows] != 0).cast(TEXT))
        if len(rows := np.flatnonzero(~is_plain & ~is_integer)):
            texts = patched(texts, rows, strings_of(list(map(_spelling, kinds[rows].tolist(), values[rows].tolist()))))
        return Ids(texts, *self.spaces())


def truths_of(vector: Vector) -> Truths:
    """The effective boolean values."""
    kinds, values = vector.typed
    found = np.where((kinds >= k.INTEGER) & (kinds <= k.BOOLEAN), np.abs(values) > 0, np.int8(ERROR))
    if (is_text := (kinds == k.STRING) | (kinds == k.TAGGED)).any():
        np.copyto(found, np.diff(offsets_in(vector.texts)) > 0, where=is_text)
    found[(kinds == k.OTHER) | ((kinds == k.DECIMAL) & (values == 0))] = UNSURE
    return found


def tag_codes(*vectors: Vector) -> list[Ints]:
    """For each vector, integers that are equal where the spaces are, whatever the case of a language tag."""
    codes: dict[str, int] = {}
    return [
        as_ints([*(codes.setdefault(folded(space), len(codes)) for space in spaces), -1])[places]
        for spaces, places in (vector.spaces() for vector in vectors)
    ]


def patched(texts: pa.Array, rows: AnyInts, others: pa.Array) -> pa.Array:
    """`texts` with `others` in some ascending rows."""
    if len(rows) == len(texts):
        return others
    order = np.arange(len(texts))
    order[rows] = len(texts) + np.arange(len(rows))
    return take(pa.concat_arrays([texts, others]), order)


def letters_of(texts: pa.Array) -> tuple[Longs, k.Bytes]:
    """Where each text starts and the last one ends, and the UTF-8 bytes that those places refer to."""
    return offsets_in(texts), np.frombuffer(texts.buffers()[2] or b"", np.uint8)


def texts_of(offsets: AnyInts, letters: k.Bytes) -> pa.Array:
    """The inverse of `letters_of`."""
    buffers = [None, pa.py_buffer(np.ascontiguousarray(offsets, np.int64)), pa.py_buffer(np.ascontiguousarray(letters))]
    return pa.Array.from_buffers(TEXT, len(offsets) - 1, buffers)


def between(letters: k.Bytes, starts: AnyInts, ends: AnyInts) -> pa.Array:
    """The texts from each start to its end. They are in order, and do not overlap."""
    return take(texts_of(np.stack([starts, ends], axis=1).ravel(), letters), np.arange(0, 2 * len(starts), 2))


def joined(*texts: pa.Array) -> pa.Array:
    return call("binary_join_element_wise", *texts, strings_of([""])[0])


def fitting(texts: pa.Array, form: str) -> Mask:
    """Which texts a pattern for RE2 matches as a whole."""
    whole = options("MatchSubstring", rf"\A(?:{form})\z")
    return numpy_of(call("match_substring_regex", texts, options=whole), np.bool_)


def _spelling(kind: int, value: float) -> str:
    if kind in (k.UNBOUND, k.BOOLEAN):
        return literals.boolean(bool(value)).text
    if kind == k.INTEGER:
        return str(int(value))
    exact = kind == k.DECIMAL
    return literals.number_term(kind - k.INTEGER, literals.EXACT.create_decimal(repr(value)) if exact else value).text


@cached(1024, size_of=lambda term: len(term.text))
def _typed_term(term: Term) -> k.Typed:
    value = literals.value_of(term)
    if isinstance(value, literals.Number):
        return k.Typed(np.array([k.INTEGER + value.rank], np.int8), np.array([float(value.value)]))
    return k.classify(Ids(strings_of([term.text]), (term.space,), np.zeros(1, np.int32)))
