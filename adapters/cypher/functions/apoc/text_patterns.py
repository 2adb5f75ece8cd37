"""The functions of `apoc.text` that search with a regular expression."""

import re
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from .....grammar_engine.base import buffers
from .....grammar_engine.base.arrays import offsets_of
from .....grammar_engine.base.caches import cached, text_bytes
from ...values.columns import Column, Constant, Lists, Numbers
from ...values.scalars import EvaluationError
from ...values.sizes import require_text
from ..regex import Regex, java_regex
from ..rules import Rule, with_options
from ..text_columns import lengths, per_string
from .base import declare

_MOST_PARTS = 64
_TEMPLATE = re.compile(r"\\(.)|\$(\d+)|\$\{(\w+)\}|([^\\$])|(.)", re.DOTALL)


@cached(256, size_of=partial(text_bytes, per_character=8))
def _template(regex: Regex, replacement: str) -> list[str | int]:
    """The replacement's characters, and the numbers of the groups that it names."""
    parts: list[str | int] = []
    for escaped, digits, name, character, stray in _TEMPLATE.findall(replacement):
        if digits:  # Java takes as many digits as still name a group
            groups = regex.backtracking.groups
            width = max([1, *(width for width in range(1, min(len(digits), 9) + 1) if int(digits[:width]) <= groups)])
            parts += [int(digits[:width]), *digits[width:]]
            stray = int(digits[:width]) > groups
        elif name:
            parts.append(regex.backtracking.groupindex.get(name, 0))
            stray = not parts[-1]
        else:
            parts.append(escaped or character)
        if stray:
            raise EvaluationError(f"the replacement {replacement!r} names no group; write \\$ for $ and \\\\ for \\")
    return parts


def _replace(text: str, pattern: str, replacement: str) -> str:
    regex, pieces, done = java_regex(pattern, False), [], 0
    matches = regex.spans(text)
    require_text(len(matches) * len(replacement) * 3)
    for spans in matches:
        pieces.append(text[done : spans[0][0]])
        pieces += [p if isinstance(p, str) else text[slice(*spans[p])] for p in _template(regex, replacement)]
        done = spans[0][1]
    return "".join(pieces) + text[done:]


def _replace_all(texts: Column, pattern: Constant, replacement: Constant) -> Column | None:
    regex = java_regex(pattern.value, False)
    try:
        parts = _template(regex, replacement.value)
    except EvaluationError:  # which it is only where something matches
        return None
    if len(parts) > _MOST_PARTS:  # the other way counts the bytes of each result before it makes the next
        return None
    if regex.may_be_empty or any(isinstance(part, int) and part > 9 for part in parts):
        return None  # RE2 finds no empty match right after another
    rewrite = "".join(f"\\{part}" if isinstance(part, int) or part == "\\" else part for part in parts)

    def linear(re2: str, values: pa.Array) -> pa.Array:
        options = buffers.options("ReplaceSubstring", re2, rewrite)
        return buffers.call("replace_substring_regex", values, options=options)

    def others(rest: list[str]) -> pa.Array:
        return buffers.strings_of([_replace(text, pattern.value, replacement.value) for text in rest])

    return per_string(texts, "string", lambda values: regex.each(values, linear, others))


def _split(text: str, pattern: str, limit: int = 0) -> list[str]:
    cuts = [spans[0] for spans in java_regex(pattern, False).spans(text) if spans[0][1]]
    cuts = cuts[: limit - 1] if limit > 0 else cuts
    starts, ends = [0, *(end for _, end in cuts)], [*(start for start, _ in cuts), len(text)]
    pieces = [text[start:end] for start, end in zip(starts, ends, strict=True)]
    while cuts and not limit and pieces and not pieces[-1]:
        pieces.pop()
    return pieces


def _split_all(texts: Column, pattern: Constant, limit: Constant | None = None) -> Column | None:
    regex, most = java_regex(pattern.value, False), 0 if limit is None else limit.value
    if regex.re2 is None or regex.may_be_empty or regex.has_anchors or most > 2**31:
        return None
    options = buffers.options("SplitPattern", regex.re2, max_splits=most - 1 if most > 0 else None)

    def kernel(values: pa.Array) -> pa.Array:
        return buffers.call("split_pattern_regex", values, options=options).cast(pa.large_list(buffers.TEXT))

    lists = per_string(texts, "string[]", kernel)
    if most or not isinstance(lists, Lists) or not isinstance(sizes := lengths(lists.flat()), Numbers):
        return lists
    # Empty pieces at the end are dropped, unless nothing was cut.
    filled, kept = np.flatnonzero(sizes.values), (lists.lengths == 1).astype(np.int64)
    rows = lists.rows().take(filled)
    kept[rows] = filled - offsets_of(lists.lengths).take(rows) + 1
    return Lists(lists.starts, kept, lists.items, lists.nulls())


def _groups(text: str | None, pattern: str | None) -> list[Any]:
    if text is None or pattern is None:
        return []
    matches = java_regex(pattern, False).spans(text)
    return [[None if start < 0 else text[start:end] for start, end in spans] for spans in matches]


declare("text.replace text.regreplace", "string string string -> string", with_options(_replace, _replace_all))
declare("text.split", "string string integer? -> list", with_options(_split, _split_all))
declare("text.regexGroups", "string string -> list", Rule(_groups, sees_nulls=True))
