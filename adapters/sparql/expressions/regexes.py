"""XPath's regular expressions, run by Arrow's RE2, whose time is linear in the text."""

import re
from functools import lru_cache

import pyarrow as pa
import pyarrow.compute as pc

from ....grammar_engine.base.buffers import strings_of
from ....grammar_engine.base.errors import UnsupportedError
from ..terms.literals import EvaluationError

_PIECE = re.compile(r"\\[pP]\{[^}]*\}|\\.|.", re.DOTALL)
_CLASSES = {r"\w": r"\p{L}\p{N}\p{M}_", r"\d": r"\p{Nd}", r"\i": r"\p{L}_:", r"\c": r"\p{L}\p{N}\p{M}_:.\-"}
_UNSUPPORTED = re.compile(r"\\[1-9]|\\[pP]\{Is.*")


def matches(texts: pa.Array, pattern: str, flags: str) -> pa.Array:
    """Whether the pattern occurs in each text. Raises EvaluationError for an ill-formed pattern."""
    try:
        return pc.match_substring_regex(texts, _for_re2(pattern, flags))
    except pa.ArrowInvalid:
        raise EvaluationError from None


def replaced(texts: pa.Array, pattern: str, replacement: str, flags: str) -> pa.Array:
    """`texts` with each match replaced; `$1` in the replacement stands for a group."""
    if _matches_nothing(pattern, flags):
        raise EvaluationError
    rewrite = replacement.replace("\\", "\\\\") if "q" in flags else re.sub(r"\\.?|\$\d?", _rewritten, replacement)
    for groups in range(10):  # XPath reads a group that the pattern lacks as empty, where RE2 refuses it
        try:
            padded = f"(?:{_for_re2(pattern, flags)}){'()' * groups}"
            return pc.replace_substring_regex(texts, padded, rewrite)
        except pa.ArrowInvalid:
            continue
    raise EvaluationError


def quoted(text: str) -> str:
    """The pattern for RE2 that stands for just this text."""
    return "".join(letter if letter.isalnum() else f"\\x{{{ord(letter):x}}}" for letter in text)


@lru_cache(maxsize=256)
def _matches_nothing(pattern: str, flags: str) -> bool:
    return bool(matches(strings_of([""]), pattern, flags)[0].as_py())


def _rewritten(found: re.Match[str]) -> str:
    piece = found.group()
    if piece[1:].isdigit() and piece[0] == "$":
        return f"\\{piece[1]}"
    if piece not in (r"\$", "\\\\"):
        raise EvaluationError
    return "$" if piece == r"\$" else piece


@lru_cache(maxsize=256)
def _for_re2(pattern: str, flags: str) -> str:
    if set(flags) - set("smixq"):
        raise EvaluationError
    modes = "".join(f"(?{flag})" for flag in "smi" if flag in flags)
    if "q" in flags:
        return modes + quoted(pattern)
    pieces: list[str] = []
    in_class = False
    for piece in _PIECE.findall(pattern):
        is_subtraction = in_class and piece == "[" and pieces[-1] == "-"
        is_lookaround = not in_class and pieces[-2:] == ["(", "?"] and piece in "=!"
        if _UNSUPPORTED.fullmatch(piece) or is_subtraction or is_lookaround:
            raise UnsupportedError(
                f"the regular expression {pattern!r} is not supported: it has a back-reference, a look-ahead, "
                "a Unicode block or a class subtraction"
            )
        in_class = piece != "]" if in_class else piece == "["
        if piece in _CLASSES:
            piece = _CLASSES[piece] if in_class else f"[{_CLASSES[piece]}]"
        elif piece.lower() in _CLASSES and not in_class:
            piece = f"[^{_CLASSES[piece.lower()]}]"
        elif piece == "." and not in_class and "s" not in flags:
            piece = r"[^\n\r]"
        if in_class or "x" not in flags or piece not in " \t\r\n":
            pieces.append(piece)
    return modes + "".join(pieces)
