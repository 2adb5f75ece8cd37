"""Runs Java's regular expressions: on Arrow's RE2, in linear time, or else by backtracking, which can be stopped."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
import pyarrow as pa

from ....grammar_engine.base import buffers
from ....grammar_engine.base.caches import cached, text_bytes
from ....grammar_engine.base.context import running_query
from ....grammar_engine.base.stoppable import stoppable
from ..values.scalars import UnsupportedValueError
from .regex_backtracking import Spans, matching, search
from .regex_syntax import invalid, rewritten

_BYTES_PER_CHARACTER = 400  # of a pattern, once each is written as a set and compiled


class Regex:
    """A pattern, either for whole strings or for searching in them."""

    def __init__(self, pattern: str, whole: bool) -> None:
        self._pattern = pattern
        try:
            self._forms = rewritten(pattern, whole)
        except RecursionError:
            raise invalid(pattern, "it is nested too deeply") from None
        self.re2 = self._forms.re2 if self._forms.re2 is None or not whole else rf"\A(?:{self._forms.re2})\z"
        try:
            self.may_be_empty = self.re2 is None or _found(self._forms.bare, buffers.strings_of([""]))[0].as_py()
        except pa.ArrowInvalid:  # invalid, or beyond RE2's limits on size
            self.re2, self.may_be_empty = None, True
        if self.re2 is None:
            _ = self.backtracking

    @cached_property
    def backtracking(self) -> Any:
        """The pattern as the `regex` package has compiled it."""
        import regex

        try:
            return regex.compile(self._forms.backtracking, regex.VERSION0, cache_pattern=False)
        except (regex.error, OverflowError, RecursionError) as error:
            raise invalid(self._pattern, getattr(error, "msg", "it is too large")) from None

    @property
    def has_anchors(self) -> bool:
        return self._forms.bare != self._forms.re2

    def spans(self, text: str) -> list[Spans]:
        """For each match, where it and each of its groups starts and ends."""
        self._require_one_meaning([text])
        return search(self.backtracking, text)

    def matches(self, text: str) -> bool:
        return bool(self.match_all(buffers.strings_of([text]))[0].as_py())

    def match_all(self, texts: pa.Array) -> pa.Array:
        """Which of `texts` match as a whole."""

        def others(rest: list[str]) -> pa.Array:
            return buffers.arrow_of(np.array(matching(self.backtracking, rest) if rest else [], np.bool_))

        return self.each(texts, _found, others)

    def _require_one_meaning(self, texts: list[str]) -> None:
        """Whether `é` is a letter to a word boundary depends on the Java that an upstream runs on."""
        if self._forms.has_boundary and running_query().release and not all(map(str.isascii, texts)):
            raise UnsupportedValueError(
                "a word boundary beyond ASCII is not supported, since it depends on Neo4j's Java"
            )

    def each(
        self, texts: pa.Array, linear: Callable[[str, pa.Array], pa.Array], others: Callable[[list[str]], pa.Array]
    ) -> pa.Array:
        """A result for each text: from `linear`, with RE2's pattern, where that is right, and else from `others`."""
        re2, nulls = self.re2, buffers.nulls_of(texts)
        if re2 is not None and not self._forms.needs_ascii:
            return stoppable(lambda: linear(re2, texts), texts.nbytes)
        is_plain = np.zeros(len(texts), np.bool_)
        if re2 is not None:
            is_plain = buffers.numpy_of(buffers.call("ascii_is_printable", texts), np.bool_)
        plain, rest = (np.flatnonzero(mask if nulls is None else mask & ~nulls) for mask in (is_plain, ~is_plain))
        self._require_one_meaning(unusual := buffers.take(texts, rest).to_pylist())
        results = [others(unusual)]
        if re2 is not None:
            results.append(stoppable(lambda: linear(re2, buffers.take(texts, plain)), texts.nbytes))
        places = np.full(len(texts), -1)
        places[np.concatenate([rest, plain])] = np.arange(len(rest) + len(plain))
        return buffers.take(pa.concat_arrays(results), places)


@cached(256, size_of=partial(text_bytes, per_character=_BYTES_PER_CHARACTER))
def java_regex(pattern: str, whole: bool = True) -> Regex:
    """The pattern as Java reads it. Raises EvaluationError if it is invalid or uses what cannot be rewritten."""
    return Regex(pattern, whole)


def _found(re2: str, texts: pa.Array) -> pa.Array:
    return buffers.call("match_substring_regex", texts, options=buffers.options("MatchSubstring", re2))
