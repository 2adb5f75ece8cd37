"""Comparisons and IN, on whole columns. Each outcome is certain or UNSURE, which is left to the scalar code."""

from collections import defaultdict
from collections.abc import Hashable, Sequence

import numpy as np

from ....grammar_engine.base.buffers import call, numpy_of, strings_of
from ..terms import kinds as k
from ..terms.durations import Duration
from ..terms.lexicon import Numbering
from ..terms.literals import Number, promoted, value_of
from ..terms.moments import Moment
from ..terms.terms import Term
from .functions import COMPARISONS
from .number_columns import as_float
from .vectors import ERROR, FALSE, TRUE, UNSURE, Truths, Vector

_IN_ARROW = {"<": "less", "<=": "less_equal", ">": "greater", ">=": "greater_equal", "=": "equal", "!=": "not_equal"}


def compared(symbol: str, left: Vector, right: Vector, terms: Numbering) -> Truths:
    is_equality, test = symbol in ("=", "!="), COMPARISONS[symbol]
    (left_kinds, first), (right_kinds, second) = left.typed, right.typed
    family = _family(left_kinds)
    alike = family == _family(right_kinds)
    lower, upper = np.minimum(left_kinds, right_kinds), np.maximum(left_kinds, right_kinds)
    found = np.where(alike, np.int8(UNSURE), np.int8(symbol == "!=" if is_equality else ERROR))
    valued = alike & (family >= k.INTEGER) & (family <= k.ZONED)
    if valued.any():
        first, second = as_float(first, upper == k.FLOAT), as_float(second, upper == k.FLOAT)
        is_sure = (first != second) | ((upper != k.DECIMAL) & (np.abs(first) < k.EXACT_BELOW))
        if (is_tied := valued & ~is_sure & (upper <= k.DOUBLE)).any():
            is_sure |= is_tied & ((upper >= k.FLOAT) | (left.is_exact() & right.is_exact()))
        np.copyto(found, test(first, second), where=valued & is_sure)
    if (strings := alike & (family == k.STRING)).any():
        texts = strings_of([right.constant.text])[0] if right.constant else right.texts
        np.copyto(found, numpy_of(call(_IN_ARROW[symbol], left.texts, texts), np.bool_), where=strings)
    resources = alike & (family <= k.IRI) & (family != k.UNBOUND)
    if not is_equality:
        found[resources] = ERROR
    elif (by_identity := resources | (alike & (family == k.TAGGED))).any():
        np.copyto(found, test(left.numbers(terms), right.numbers(terms)), where=by_identity)
    found[(upper == k.OTHER) | ((lower == k.LOCAL) & (upper == k.ZONED))] = UNSURE
    found[lower == k.UNBOUND] = ERROR
    return found


class Options:
    """The constants of a long IN, indexed so that a term is compared with few of them."""

    def __init__(self, options: Sequence[Term]) -> None:
        self._options = options
        self._by_key: dict[Hashable, list[Term]] = defaultdict(list)
        for option in options:
            for key in _keys(option, is_sought=False):
                self._by_key[key].append(option)
        literals = [option for option in dict.fromkeys(options) if option.space.startswith("^^")]
        unknown = [option for option in literals if value_of(option) is None]
        self._has_unknown, self._spoilers = bool(unknown), unknown[:2] + literals[:2]  # these cause any error there is
        values = [float(value.value) for value in map(value_of, options) if isinstance(value, Number)]
        self._floats = as_float(np.array(values), np.asarray(True))

    def truths(self, vector: Vector, terms: Numbering) -> Truths:
        (kinds, values), found = vector.typed, np.isin(vector.numbers(terms), terms.numbers(self._options))
        is_plain = (kinds <= k.IRI) | (kinds == k.TAGGED)
        is_absent = k.is_number(kinds) & ~np.isin(as_float(values, np.asarray(True)), self._floats)
        is_absent |= (kinds == k.STRING) & ~found
        truths = np.where(found & (is_plain | (kinds == k.STRING)), np.int8(TRUE), np.int8(UNSURE))
        truths[is_plain & ~found] = FALSE
        truths[is_absent] = ERROR if self._has_unknown else FALSE
        truths[kinds == k.UNBOUND] = ERROR
        return truths

    def near(self, term: Term) -> list[Term]:
        """So many of the options that IN gives the same with them as with all."""
        return [*(found for key in _keys(term, is_sought=True) for found in self._by_key.get(key, ())), *self._spoilers]


def _keys(term: Term, is_sought: bool) -> list[Hashable]:
    """A term shares a key with each option that it may equal, and with each whose order to it is unknown."""
    value = value_of(term)
    if isinstance(value, Number):
        single = promoted(value.value, 2)
        if value.rank == 2:
            return [("any", single)] if is_sought else [("any", single), ("float", single)]
        return [("double", float(value.value)), ("float" if is_sought else "any", single)]
    if isinstance(value, Moment):
        return [("at", value.instant), (value.space, (value.offset is None) != is_sought)]
    return [value[1:] if isinstance(value, Duration) else value if isinstance(value, bool) else term]


def _family(kinds: k.Kinds) -> k.Kinds:
    return np.where(k.is_number(kinds), np.int8(k.INTEGER), kinds)
