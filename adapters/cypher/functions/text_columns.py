"""String functions and operators on whole columns, through Arrow. Each gives None where Arrow would differ."""

import unicodedata
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from ....grammar_engine.base import buffers
from ....grammar_engine.values.pool import Pool
from ....grammar_engine.values.text import format_value
from ....grammar_engine.values.text_columns import format_array
from ..values.assemble import from_arrow, from_pool
from ..values.columns import Column, Constant, Numbers, Pooled

WHITESPACE = (
    "".join(map(chr, [*range(9, 14), *range(28, 33), 0x1680, *range(0x2000, 0x2007), *range(0x2008, 0x200B)]))
    + "\u2028\u2029\u205f\u3000"
)
"""What Java counts as white space."""

MATCHERS = {"STARTS WITH": "starts_with", "ENDS WITH": "ends_with", "CONTAINS": "match_substring"}


def per_string(column: Column, kind: str, kernel: Callable[[pa.Array], pa.Array | None]) -> Column | None:
    """An Arrow kernel's results of `kind`, from the fewest strings that cover the rows."""
    if not isinstance(column, Pooled) or column.kind != "string":
        return None
    pool, positions = column.pool, column.positions
    if column.is_ranked() and len(pool.ranking.distinct) <= len(column):
        pool, positions = pool.ranking.distinct, np.where(positions < 0, -1, column.ranks())
    if len(pool) > len(column):
        results = kernel(column.to_arrow())
        return None if results is None else from_arrow(kind, results)
    results = kernel(pool.values)
    return None if results is None else from_pool(Pool(kind, results), positions)


def arrow_argument(column: Column) -> Any:
    """What `toString` gives, for an Arrow kernel."""
    if isinstance(column, Constant):
        return buffers.strings_of([format_value(column.value)])[0]
    if isinstance(column, Numbers):
        return format_array(column.kind, buffers.arrow_of(column.values, column.nulls()))
    assert isinstance(column, Pooled)
    return column.to_arrow() if column.kind == "string" else format_array(column.kind, column.to_arrow())


def matching(symbol: str, texts: pa.Array, part: str) -> pa.Array:
    """One of MATCHERS, for each of `texts`."""
    return buffers.call(MATCHERS[symbol], texts, options=buffers.options("MatchSubstring", part))


def match(symbol: str, texts: Column, part: Column) -> Column | None:
    if not isinstance(part, Constant) or part.kind != "string":
        return None
    return per_string(texts, "boolean", lambda values: matching(symbol, values, part.value))


def change_case(function: str, texts: Column) -> Column | None:
    """Arrow maps one character to one, where Java does not, so only ASCII goes through it."""
    return ascii_apart(texts, partial(buffers.call, f"ascii_{function}"), getattr(str, function))


def normalize(texts: Column, form: Column | None = None) -> Column | None:
    if form is not None and not isinstance(form, Constant):
        return None
    return ascii_apart(texts, lambda values: values, partial(unicodedata.normalize, form.value if form else "NFC"))


def is_normalized(texts: Column, form: Column) -> Column | None:
    normal = normalize(texts, form)
    if not isinstance(texts, Pooled) or not isinstance(normal, Pooled):
        return None if texts.kind == "string" else Constant(None, len(texts))
    return from_arrow("boolean", buffers.call("equal", texts.to_arrow(), normal.to_arrow()))


def ascii_apart(texts: Column, on_ascii: Callable[[pa.Array], pa.Array], exact: Callable[[str], str]) -> Column | None:
    """Strings from a kernel that is right for ASCII, and from `exact` for all other texts."""

    def kernel(values: pa.Array) -> pa.Array:
        changed = on_ascii(values)
        others = ~buffers.numpy_of(buffers.call("string_is_ascii", values), np.bool_)
        if (nulls := buffers.nulls_of(values)) is not None:
            others &= ~nulls
        if not others.any():
            return changed
        rest = list(map(exact, buffers.take(values, others.nonzero()[0]).to_pylist()))
        return buffers.call("replace_with_mask", changed, buffers.arrow_of(others), buffers.strings_of(rest))

    return per_string(texts, "string", kernel)


def trim(function: str, texts: Column, characters: Column | None = None) -> Column | None:
    if characters is not None and not isinstance(characters, Constant):
        return None
    options = buffers.options("Trim", WHITESPACE if characters is None else characters.value)
    return per_string(texts, "string", lambda values: buffers.call(function, values, options=options))


def lengths(texts: Column) -> Column | None:
    return per_string(texts, "integer", lambda values: buffers.call("utf8_length", values))


def reverse(texts: Column) -> Column | None:
    return per_string(texts, "string", lambda values: buffers.call("utf8_reverse", values))


def substring(texts: Column, start: Column, length: Column | None = None) -> Column | None:
    bounds = _counts(start) if length is None else _counts(start, length)
    return None if bounds is None else _sliced(texts, bounds[0], None if length is None else sum(bounds))


def left(texts: Column, length: Column) -> Column | None:
    return substring(texts, Constant(0, len(texts)), length)


def right(texts: Column, length: Column) -> Column | None:
    bounds = _counts(length)
    return None if bounds is None else _sliced(texts, -bounds[0], None if bounds[0] else 0)


def replace(texts: Column, old: Column, new: Column) -> Column | None:
    if not (isinstance(old, Constant) and old.value and isinstance(new, Constant)):
        return None
    options = buffers.options("ReplaceSubstring", old.value, new.value)
    return per_string(texts, "string", lambda values: buffers.call("replace_substring", values, options=options))


def split(texts: Column, separator: Column) -> Column | None:
    if not (isinstance(separator, Constant) and separator.kind == "string" and separator.value):
        return None
    options = buffers.options("SplitPattern", separator.value)

    def kernel(values: pa.Array) -> pa.Array:
        return buffers.call("split_pattern", values, options=options).cast(pa.large_list(buffers.TEXT))

    return per_string(texts, "string[]", kernel)


def _counts(*columns: Column) -> list[int] | None:
    values = [column.value for column in columns if isinstance(column, Constant) and column.kind == "integer"]
    return values if len(values) == len(columns) and all(0 <= value < 2**30 for value in values) else None


def _sliced(texts: Column, start: int, stop: int | None) -> Column | None:
    options = buffers.options("Slice", start, 2**40 if stop is None else stop)
    return per_string(texts, "string", lambda values: buffers.call("utf8_slice_codeunits", values, options=options))
