"""String functions and operators on whole columns, through Arrow. Each gives None where Arrow would differ."""

import unicodedata
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ....grammar_engine.base import buffers
from ....grammar_engine.base.arrays import Longs, offsets_of, spread
from ....grammar_engine.values.text import format_value
from ....grammar_engine.values.text_columns import format_array
from ..values.assemble import from_arrow, from_pool, spelled_out
from ..values.columns import Column, Constant, Lists, Numbers, Pooled, either
from ..values.scalars import EvaluationError, described
from ..values.sizes import computed_pool, require_text
from .rules import Rule, applied, numbers_in

WHITESPACE = (
    "".join(map(chr, [*range(9, 14), *range(28, 33), 0x1680, *range(0x2000, 0x2007), *range(0x2008, 0x200B)]))
    + "\u2028\u2029\u205f\u3000"
)
"""What Java counts as white space."""

_NO_END = 2**40
_SLIGHT_GROWTH = 4
_UNCOUNTED_GROWTH = 1 << 26  # characters; where `replace` may add more, each row is measured before it is made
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
    return None if results is None else from_pool(computed_pool(kind, results), positions)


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


def change_case(function: str, texts: Column) -> Column | None:
    """Arrow maps one character to one, where Java does not, so only ASCII goes through it."""
    return ascii_apart(texts, partial(buffers.call, f"ascii_{function}"), getattr(str, function))


def normalize(texts: Column, form: Column | None = None) -> Column | None:
    if form is not None and not (isinstance(form, Constant) and form.value in ("NFC", "NFD", "NFKC", "NFKD")):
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
        return applied(Rule(getattr(str, function.removeprefix("utf8_").replace("trim", "strip"))), texts, characters)
    options = buffers.options("Trim", WHITESPACE if characters is None else characters.value)
    return per_string(texts, "string", lambda values: buffers.call(function, values, options=options))


def lengths(texts: Column) -> Column | None:
    return per_string(texts, "integer", lambda values: buffers.call("utf8_length", values))


def reverse(texts: Column) -> Column | None:
    return per_string(texts, "string", lambda values: buffers.call("utf8_reverse", values))


def substring(texts: Column, start: Column, length: Column | None = None) -> Column | None:
    first, count = _counts(start), _NO_END if length is None else _counts(length)
    return None if first is None or count is None else _sliced(texts, first, first + count, start, length)


def left(texts: Column, length: Column) -> Column | None:
    return substring(texts, Constant(0, len(texts)), length)


def right(texts: Column, length: Column) -> Column | None:
    count = _counts(length)
    return None if count is None else _sliced(texts, -count, _NO_END * (count > 0), length)


def replace(texts: Column, old: Column, new: Column) -> Column | None:
    if not (isinstance(old, Constant) and old.value and isinstance(new, Constant)):
        sizes = [lengths(spelled_out(column)) for column in (texts, old, new)]
        text_size, old_size, new_size = (np.abs(s.values) + 0.0 if isinstance(s, Numbers) else np.inf for s in sizes)
        is_small = np.sum((text_size + 1) * new_size / np.clip(old_size, 1, _NO_END)) < _UNCOUNTED_GROWTH
        return applied(Rule(str.replace), texts, old, new) if is_small else None
    options = buffers.options("ReplaceSubstring", old.value, new.value)

    def kernel(values: pa.Array) -> pa.Array:
        if len(new.value) > _SLIGHT_GROWTH * len(old.value):
            counts = buffers.call("count_substring", values, options=buffers.options("MatchSubstring", old.value))
            require_text(len(new.value) * (buffers.call("sum", counts).as_py() or 0))
        return buffers.call("replace_substring", values, options=options)

    return per_string(texts, "string", kernel)


def split(texts: Column, separator: Column) -> Column | None:
    if not isinstance(separator, Constant):
        sizes = lengths(separator)
        is_usual = isinstance(sizes, Numbers) and sizes.values.all()
        return applied(Rule(str.split), texts, separator) if is_usual else None
    listed = separator.value if separator.kind == "list" else [separator.value]
    if listed == [""]:
        return per_string(texts, "string[]", _letters)
    if not listed or not all(type(item) is str and item for item in listed):
        return None
    pattern = "|".join("".join(f"\\x{{{ord(character):x}}}" for character in item) for item in listed)
    name, options = ("split_pattern", listed[0]) if len(listed) == 1 else ("split_pattern_regex", pattern)

    def kernel(values: pa.Array) -> pa.Array:
        found = buffers.call(name, values, options=buffers.options("SplitPattern", options))
        return found.cast(pa.large_list(buffers.TEXT))

    return per_string(texts, "string[]", kernel)


def joined(lists: Lists, separator: str) -> Column:
    """Each list of strings as one string, in which a null item is `null`."""
    items = spelled_out(lists.flat())
    if items.kind not in ("string", "null") and len(items):
        raise EvaluationError(f"expected a list of strings, not one with {described(items.kind)} item")
    require_text(len(separator) * len(items))
    between, null = buffers.strings_of([separator, "null"])
    texts = (
        items.to_arrow() if items.kind == "string" and isinstance(items, Pooled) else pa.nulls(len(items), buffers.TEXT)
    )
    filled = buffers.lists_of(offsets_of(lists.lengths), buffers.call("coalesce", texts, null), lists.nulls())
    return from_arrow("string", buffers.call("binary_join", filled, between))


def bytes_of(texts: pa.Array) -> tuple[Longs, NDArray[np.uint8]]:
    """Where each string starts, and the UTF-8 up to the end of the last."""
    offsets = buffers.offsets_in(texts)
    return offsets, np.frombuffer(texts.buffers()[2] or b"", np.uint8)[: offsets[-1]]


def _character_starts(data: NDArray[np.uint8]) -> Longs:
    return np.append(np.flatnonzero(data & 0xC0 != 0x80), len(data))


def _letters(texts: pa.Array) -> pa.Array:
    """Each string as a list of its characters, or of itself if it is empty."""
    offsets, data = bytes_of(texts)
    characters, is_empty = _character_starts(data), offsets[1:] == offsets[:-1]
    firsts = characters.searchsorted(offsets)
    cuts = np.insert(characters, firsts[:-1][is_empty], offsets[:-1][is_empty])
    letters = pa.Array.from_buffers(buffers.TEXT, len(cuts) - 1, [None, pa.py_buffer(cuts), pa.py_buffer(data)])
    return buffers.lists_of(firsts + offsets_of(is_empty.astype(np.int64)), letters, buffers.nulls_of(texts))


def _counts(column: Column) -> Any:
    """One count or an array of them; None if one is not an integer that Neo4j takes."""
    if column.kind != "integer":
        return None
    counts, nulls = numbers_in(column), column.nulls()
    counts = counts if nulls is None else np.where(nulls, 0, counts)
    return counts if np.all((counts >= 0) & (counts < 2**31)) else None


def _sliced(texts: Column, start: Any, stop: Any, *sources: Column | None) -> Column | None:
    """The bounds are numbers or arrays, and null where one of `sources` is."""
    if type(start) is type(stop) is int:
        options = buffers.options("Slice", start, stop)
        return per_string(texts, "string", lambda values: buffers.call("utf8_slice_codeunits", values, options=options))
    texts = spelled_out(texts)
    assert isinstance(texts, Pooled)
    values = texts.to_arrow()
    offsets, data = bytes_of(values)
    characters = _character_starts(data)
    firsts = characters.searchsorted(offsets)
    sizes = np.diff(firsts)
    low, high = (characters.take(firsts[:-1] + np.clip(at + sizes * (at < 0), 0, sizes)) for at in (start, stop))
    nulls = reduce(either, [source.nulls() for source in sources if source is not None], texts.nulls())
    parts = [
        buffers.validity_of(nulls),
        pa.py_buffer(offsets_of(high - low)),
        pa.py_buffer(data[spread(low, high - low)]),
    ]
    return from_arrow("string", pa.Array.from_buffers(buffers.TEXT, len(texts), parts))
