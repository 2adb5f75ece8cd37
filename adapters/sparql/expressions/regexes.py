r"""XPath's regular expressions, run by Arrow's RE2, whose time is linear in the text.

`\w`, `\d`, `\s` and `\b` follow Unicode, as in Oxigraph. RE2's own `\b` sees only ASCII. So for a pattern with one,
each character of any other text is wrapped in two marks, `0Ö1` for a letter and `<->` otherwise, and each step of the
pattern takes one wrapped character. A line end stays bare, for `^` and `$`.
"""

import re
import sys
from collections.abc import Callable
from functools import cache
from math import prod

import numpy as np
import pyarrow as pa

from ....grammar_engine.base.arrays import AnyInts, Mask
from ....grammar_engine.base.buffers import arrow_of, call, numpy_of, offsets_in, options, strings_of, take
from ....grammar_engine.base.caches import cached
from ....grammar_engine.base.context import running_query
from ....grammar_engine.base.errors import UnsupportedError
from ..terms.literals import EvaluationError

_ESCAPE = r"\\(?:[pPx]\{[^}]*\}|[pP].|x..|u[0-9A-Fa-f]{4}|.)"
_MEMBER = re.compile(rf"{_ESCAPE}|\[:\^?[a-z]+:\]|-\[|&&\[|.", re.DOTALL)
_PIECE = re.compile(
    rf"""(?P<syntax> \\[AzbB] | \(\?(?:<?[=!]|P?<\w+>|[a-zA-Z-]*[:)]) | \{{\d+(?:,\d*)?\}} | [()|*+?^$] )
       | {_ESCAPE} | \[\^?\]?(?:\\.|\[:\^?[a-z]+:\]|[^\]])*+\] | .""",
    re.DOTALL | re.VERBOSE,
)
_CLASSES = {
    r"\w": r"\p{L}\p{M}\p{Nd}\p{Nl}\p{Pc}\x{200c}\x{200d}\x{24b6}-\x{24e9}"
    r"\x{1f130}-\x{1f149}\x{1f150}-\x{1f169}\x{1f170}-\x{1f189}",
    r"\s": r"\t-\r\x{85}\p{Z}",
    r"\d": r"\p{Nd}",
    r"\i": r"\p{L}_:",
    r"\c": r"\p{L}\p{N}\p{M}_:.\-",
}
_REFUSED = {
    **dict.fromkeys(("(?=", "(?!"), "a look-ahead"),
    **dict.fromkeys(("(?<=", "(?<!"), "a look-behind"),
    **dict.fromkeys(("-[", "&&["), "a class subtraction"),
    **{f"\\{digit}": "a back-reference" for digit in range(1, 10)},
}
_BOUNDARIES = (r"\b", r"\B")
_WRAPPED = r"[0<]([^\n])[1>]"
_STEPS_BETWEEN_CHECKS = 1 << 25  # RE2 takes at most one for each byte of the text and each step of the pattern


def matches(texts: pa.Array, pattern: str, flags: str) -> pa.Array:
    """Whether the pattern occurs in each text. Raises EvaluationError for an ill-formed pattern."""

    def matching(part: pa.Array, is_wrapped: bool) -> pa.Array:
        if not is_wrapped:
            return _matching(part, _for_re2(pattern, flags))
        return _matching(_wrapped(part), rf"\A(?:\n|{_WRAPPED})*?(?:{_for_re2(pattern, flags, True)})")

    return _in_parts(texts, pattern, flags, matching)


def replaced(texts: pa.Array, pattern: str, replacement: str, flags: str) -> pa.Array:
    """`texts` with each match replaced; `$1` in the replacement stands for a group."""
    if _matches_nothing(_for_re2(pattern, flags), pattern):
        raise EvaluationError

    def replacing(part: pa.Array, is_wrapped: bool) -> pa.Array:
        # XPath reads a group that the pattern lacks as empty, where RE2 refuses it.
        padded = f"(?:{_for_re2(pattern, flags, is_wrapped)}){'()' * (9 if '$' in replacement else 0)}"
        rewrite = _rewrite(replacement, "q" in flags, is_wrapped)
        if not is_wrapped:
            return _replacing(part, padded, rewrite)
        if _matches_nothing(_without_boundaries(pattern, flags), pattern):
            raise _refusal(pattern, r"a \b that can match by itself, which REPLACE takes on ASCII text only")
        return _replacing(_replacing(_wrapped(part), padded, rewrite), _WRAPPED, r"\1")

    return _in_parts(texts, pattern, flags, replacing)


def _in_parts(texts: pa.Array, pattern: str, flags: str, work: Callable[[pa.Array, bool], pa.Array]) -> pa.Array:
    """The results of `work`, which gets so few texts at a time that a timeout is noticed."""
    has_boundary, most_bytes = _traits(pattern, flags)
    offsets, start, results = offsets_in(texts), 0, list[pa.Array]()
    while start < len(texts) or not results:
        running_query().check()
        end = max(start + 1, int(offsets.searchsorted(offsets[start] + most_bytes)))
        part, start = texts[start:end], end
        try:
            results.append(work(part, False))
            if has_boundary and len(rows := _to_wrap(part, pattern, flags)):
                order = np.arange(len(part))
                order[rows] = len(part) + np.arange(len(rows))
                results[-1] = take(pa.concat_arrays([results[-1], work(take(part, rows), True)]), order)
        except pa.ArrowInvalid as error:
            raise _failure(pattern, error) from None
    return results[0] if len(results) == 1 else pa.concat_arrays(results)


def _to_wrap(texts: pa.Array, pattern: str, flags: str) -> AnyInts:
    """The rows that are not ASCII, and that the pattern would match without its boundaries."""
    rows = np.flatnonzero(~numpy_of(call("string_is_ascii", texts), np.bool_))
    if not len(rows):
        return rows
    return rows.compress(numpy_of(_matching(take(texts, rows), _without_boundaries(pattern, flags)), np.bool_))


def _without_boundaries(pattern: str, flags: str) -> str:
    return "".join("(?:)" if piece in _BOUNDARIES else piece for piece, _ in _pieces(pattern, flags))


@cached(256)
def _traits(pattern: str, flags: str) -> tuple[bool, int]:
    """Whether the pattern has a word boundary, and how many bytes of text it may get at a time."""
    pieces = [piece for piece, _ in _pieces(pattern, flags)]
    counts = [int(re.findall(r"\d+", piece)[-1][:9]) for piece in pieces if re.fullmatch(r"\{\d+,?\d*\}", piece)]
    steps = len(pieces) * min(prod(count + 1 for count in counts), 1000)
    return any(piece in _BOUNDARIES for piece in pieces), _STEPS_BETWEEN_CHECKS // (steps + 1)


@cached(256)
def _for_re2(pattern: str, flags: str, is_wrapped: bool = False) -> str:
    def wrapped(step: str) -> str:
        or_line_end = r"|\n" if _has(f"(?s){step}", "\n") else ""
        return f"(?:[0<]{step}[1>]{or_line_end})"

    return "".join(wrapped(piece) if is_step and is_wrapped else piece for piece, is_step in _pieces(pattern, flags))


def _pieces(pattern: str, flags: str) -> list[tuple[str, bool]]:
    """The pattern in RE2's syntax, and for each piece whether it is a step, which takes one character."""
    if set(flags) - set("smixq"):
        raise EvaluationError
    pieces = [(f"(?{flag})", False) for flag in "smi" if flag in flags]
    if "q" in flags:
        return pieces + [(f"\\x{{{ord(letter):x}}}", True) for letter in pattern]
    for found in _PIECE.finditer(pattern):
        piece = found.group()
        if piece in _REFUSED:
            raise _refusal(pattern, _REFUSED[piece])
        if found.lastgroup:
            flags += piece if re.fullmatch(r"\(\?[a-z]+\)", piece) else ""
            pieces.append((piece, False))
        elif "x" not in flags or piece not in " \t\r\n":
            pieces.append((_step(piece, pattern, "s" in flags), True))
    return pieces


def _step(piece: str, pattern: str, dot_takes_all: bool) -> str:
    if piece == ".":
        return piece if dot_takes_all else r"[^\n\r]"
    if piece.lower() in _CLASSES:
        return f"[{'^' * piece.isupper()}{_CLASSES[piece.lower()]}]"
    return "".join(_member(member, pattern) for member in _MEMBER.findall(piece))


def _member(member: str, pattern: str) -> str:
    if member in _REFUSED:
        raise _refusal(pattern, _REFUSED[member])
    if member.lower() in _CLASSES:
        return _CLASSES.get(member) or _complement(member.lower())
    if member[:3] in (r"\p{", r"\P{"):
        try:
            _has(member, "")
        except pa.ArrowInvalid:
            raise _refusal(pattern, f"{member}, which is neither a general category nor a script") from None
    return f"\\x{{{member[2:]}}}" if member.startswith(r"\u") else member


@cache
def _complement(name: str) -> str:
    """The ranges outside a class. RE2 cannot negate a class within a class."""
    codes = np.r_[0:0xD800, 0xE000 : sys.maxunicode + 1].astype(np.uint32)
    offsets = np.concatenate([[0], np.cumsum(1 + np.searchsorted([0x80, 0x800, 0x10000], codes, "right"))])
    buffers = [None, arrow_of(offsets).buffers()[1], pa.py_buffer(codes.tobytes().decode("utf-32").encode())]
    letters = pa.Array.from_buffers(pa.large_string(), len(codes), buffers)
    is_outside: Mask = ~numpy_of(_matching(letters, f"[{_CLASSES[name]}]"), np.bool_)
    ends = np.flatnonzero(np.diff(is_outside, prepend=False, append=False)).reshape(-1, 2)
    return "".join(f"\\x{{{codes[start]:x}}}-\\x{{{codes[end - 1]:x}}}" for start, end in ends)


@cached(256)
def _rewrite(replacement: str, is_literal: bool, is_wrapped: bool) -> str:
    def rewritten(piece: str) -> str:
        if not is_literal and piece[0] in "$\\":
            if piece[0] == "$" and piece[1:]:
                return f"\\{piece[1]}"
            if piece not in (r"\$", "\\\\"):
                raise EvaluationError
        letter = piece[-1].replace("\\", "\\\\")
        return f"<{letter}>" if is_wrapped and letter != "\n" else letter

    return "".join(map(rewritten, replacement if is_literal else re.findall(r"(?s)\\.?|\$[0-9]?|.", replacement)))


def _wrapped(texts: pa.Array) -> pa.Array:
    letters = _CLASSES[r"\w"]
    return _replacing(_replacing(texts, r"[^\n]", r"<\0>"), f"<([{letters}])>", r"0\11")


@cached(256)
def _matches_nothing(for_re2: str, pattern: str) -> bool:
    try:
        return _has(for_re2, "")
    except pa.ArrowInvalid as error:
        raise _failure(pattern, error) from None


def _has(for_re2: str, text: str) -> bool:
    return bool(_matching(strings_of([text]), for_re2)[0].as_py())


def _matching(texts: pa.Array, for_re2: str) -> pa.Array:
    return call("match_substring_regex", texts, options=options("MatchSubstring", for_re2))


def _replacing(texts: pa.Array, for_re2: str, rewrite: str) -> pa.Array:
    return call("replace_substring_regex", texts, options=options("ReplaceSubstring", for_re2, rewrite))


def _failure(pattern: str, error: Exception) -> Exception:
    """An ill-formed pattern is a type error. A well-formed one beyond RE2's limits must not pass for that."""
    is_large = "too large" in str(error) or "repetition size" in str(error)
    return _refusal(pattern, "too many repetitions") if is_large else EvaluationError()


def _refusal(pattern: str, what: str) -> UnsupportedError:
    return UnsupportedError(f"the regular expression {pattern[:100]!r} is not supported: it has {what}")
