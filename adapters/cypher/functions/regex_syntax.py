"""Reads a regular expression as Java does, and writes it for RE2 and for the `regex` package.

Every character, class and dot becomes an explicit set of code points, so that no flag is left to an engine.
"""

import re
import sys
from typing import NamedTuple

from ..values.scalars import EvaluationError, UnsupportedValueError
from .regex_classes import (
    LINE_ENDS,
    UNICODE_CLASSES,
    Ranges,
    class_text,
    complement,
    escaped_class,
    named_class,
    with_other_cases,
)

_CONTROLS = {"t": "\t", "n": "\n", "r": "\r", "f": "\f", "a": "\a", "e": "\x1b"}
_CODE = re.compile(r"x([0-9a-fA-F]{2})|x\{([0-9a-fA-F]{1,6})\}|u([0-9a-fA-F]{4})")
_QUANTIFIER = re.compile(r"([*+?]|\{\d+(?:,\d*)?\})([?+]?)")
_QUOTED = re.compile(r"\\Q(.*?)(?:\\E|\Z)|\\.", re.DOTALL)
_NOT_BETWEEN_CR_LF = r"(?!(?<=\r)\n)"
_BASE = r"[\p{L}\p{Nd}]"  # a mark belongs to a word if it follows one of these
_MOST_COPIES = 50_000  # the `regex` package writes out counted repetitions


class _Assertion(NamedTuple):
    """Matches no characters. RE2's form is right only in printable ASCII."""

    backtracking: str
    re2: str


class Rewritten(NamedTuple):
    backtracking: str
    re2: str | None  # None where RE2 lacks a feature
    needs_ascii: bool  # RE2's form is right only for texts in printable ASCII
    bare: str  # RE2's form without its anchors
    has_boundary: bool


def rewritten(pattern: str, whole: bool) -> Rewritten:
    """`whole` says that it will have to match whole strings. Raises EvaluationError for what cannot be rewritten."""
    rewriter = _Rewriter(pattern, whole)
    pieces = rewriter.pieces()

    def written(spelling: str, form: int | None) -> str:
        return "".join(
            ("(?:)" if form is None else piece[form])
            if isinstance(piece, _Assertion)
            else (piece if isinstance(piece, str) else class_text(piece, spelling))
            for piece in pieces
        )

    return Rewritten(
        written("\\U{:08x}", 0),
        None if rewriter.backtracks else written("\\x{{{:x}}}", 1),
        any(isinstance(piece, _Assertion) and piece.backtracking != piece.re2 for piece in pieces),
        written("\\x{{{:x}}}", None),
        any(isinstance(piece, _Assertion) and piece.re2 in (r"\b", r"\B") for piece in pieces),
    )


def invalid(pattern: str, reason: str) -> EvaluationError:
    return EvaluationError(f"invalid regular expression {pattern!r}: {reason}")


class _Rewriter:
    def __init__(self, pattern: str, whole: bool) -> None:
        self.original, self.whole, self.at, self.backtracks = pattern, whole, 0, False
        self.text = _QUOTED.sub(
            lambda q: q[0] if q[1] is None else "".join(f"\\x{{{ord(c):x}}}" for c in q[1]), pattern
        )
        self.flags = [frozenset[str]()]  # for each open group

    def invalid(self, reason: str) -> EvaluationError:
        return invalid(self.original, reason)

    def unsupported(self, what: str) -> EvaluationError:
        return UnsupportedValueError(f"{what} is not supported in a regular expression")

    def pieces(self) -> list[str | Ranges | _Assertion]:
        found: list[str | Ranges | _Assertion] = []
        sizes, last = [0], 0  # of each open group and of the last piece, with repetitions written out
        while self.at < len(self.text):
            if "x" in self.flags[-1] and self._read(r"[ \t-\r]+|#[^\n]*"):
                continue
            if quantifier := self._read(_QUANTIFIER):
                self.backtracks |= quantifier[2] == "+"
                found.append(quantifier[0])
                sizes[-1] += last * max(int(quantifier[1].strip("{}*+?").partition(",")[0][:9] or 1) - 1, 0)
            else:
                found.append(self._piece(first=not any(found)))
                last = sizes.pop() if len(self.flags) < len(sizes) else 1
                sizes[-1] += last
                sizes += [0] * (len(self.flags) - len(sizes))
            if sizes[-1] > _MOST_COPIES:
                raise self.unsupported(f"a length of over {_MOST_COPIES:,} with its repetitions written out")
        return found

    def _read(self, pattern: str | re.Pattern[str]) -> re.Match[str] | None:
        found = re.compile(pattern).match(self.text, self.at)
        self.at = found.end() if found else self.at
        return found

    def _next(self) -> str:
        if self.at >= len(self.text):
            raise self.invalid("it ends too early")
        self.at += 1
        return self.text[self.at - 1]

    def _needs_backtracking(self, text: str) -> str:
        self.backtracks = True
        return text

    def _piece(self, first: bool) -> str | Ranges | _Assertion:
        if anchor := self._read(r"[$^]|\\[AbBZz]"):
            return self._anchor(anchor[0], first)
        if reference := self._read(r"\\([1-9])(?!\d)|\\k<(\w+)>"):
            if "i" in self.flags[-1]:
                raise self.unsupported("a back-reference that ignores case")
            return self._needs_backtracking(f"(?:\\{reference[1]})" if reference[1] else f"(?P={reference[2]})")
        if self._read(r"\\R"):
            return "(?:\r\n|[\n-\r\x85\u2028\u2029])"
        character = self._next()
        if character == "(":
            return self._group()
        if character == ")" and len(self.flags) > 1:
            self.flags.pop()
        elif character == ")":
            raise self.invalid("a ) closes no group")
        if character in ")|":
            return character
        if character == "{":
            raise self.invalid("a { starts no repetition")
        if character == ".":
            return complement([] if "s" in self.flags[-1] else LINE_ENDS)
        return self._class() if character == "[" else self._set(self._escape() if character == "\\" else ord(character))

    def _anchor(self, anchor: str, first: bool) -> str | _Assertion:
        is_last = anchor in ("$", "\\z", "\\Z") and self.at == len(self.text)
        if self.whole and (is_last or (first and anchor == "\\A")):
            return ""  # a match of the whole string starts and ends there anyway
        lines, end = "m" in self.flags[-1], "[\n\r\x85\u2028\u2029]"
        if anchor == "^" and lines:
            return self._needs_backtracking(rf"(?:(?:\A|(?<={end})){_NOT_BETWEEN_CR_LF}(?!\Z))")
        if anchor in ("^", "\\A"):
            return _Assertion(r"\A", r"\A")
        if anchor in ("\\b", "\\B"):
            before, after = rf"_|{_BASE}\p{{Mn}}*", rf"_|{_BASE}|(?<={_BASE}\p{{Mn}}*)\p{{Mn}}"
            if "U" in self.flags[-1]:
                before = after = UNICODE_CLASSES["Word"]
            boundary = f"(?<={before})(?!{after})|(?<!{before})(?={after})"
            return _Assertion(f"(?:{boundary})" if anchor == "\\b" else f"(?!{boundary})", anchor)
        if anchor == "\\z":
            return _Assertion(r"\Z", r"\z")
        rest = rf"{end}|\Z" if lines and anchor == "$" else rf"(?:\r\n|{end})?\Z"
        return _Assertion(rf"(?:{_NOT_BETWEEN_CR_LF}(?={rest}))", r"\z")

    def _group(self) -> str:
        if flags := self._read(r"\?([a-zA-Z]*)(?:-([a-zA-Z]*))?([:)])"):
            if unknown := set(flags[1]) - set("imsuxU"):
                raise self.unsupported(f"the flag {min(unknown)}")
            changed = (self.flags[-1] | set(flags[1].replace("U", "Uu"))) - set((flags[2] or "").replace("U", "Uu"))
            self.flags[-1:] = [changed] if flags[3] == ")" else [self.flags[-1], changed]
            return "" if flags[3] == ")" else "(?:"
        self.flags.append(self.flags[-1])
        if special := self._read(r"\?(?:<?[=!]|>)"):
            return self._needs_backtracking(f"({special[0]}")
        if named := self._read(r"\?<([a-zA-Z][a-zA-Z0-9]*)>"):
            return f"(?P<{named[1]}>"
        if self._read(r"\?"):
            raise self.invalid("an unknown kind of group")
        return "("

    def _class(self) -> Ranges:
        """What follows a `[`."""
        negated, start = self._read(r"\^"), self.at
        members: Ranges = []
        excluded: Ranges = []
        while self.at == start or not self._read(r"\]"):
            if "x" in self.flags[-1] and self._read(r"[ \t-\r#]"):
                raise self.unsupported("white space in a class under the flag x")
            if self._read("&&"):
                if not members or self._read(r"[&\]]"):
                    raise self.unsupported("an intersection with nothing")
                excluded, members = excluded + complement(members), []
            elif self._read(r"\["):
                members += self._class()
            else:
                members += self._range()
        outside = excluded + complement(members)
        return complement(complement(outside) if negated else outside)

    def _range(self) -> Ranges:
        low = self._member()
        if not isinstance(low, int) or not self._read(r"-(?![\[\]])"):
            return self._set(low)
        high = self._member()
        if not isinstance(high, int) or high < low:
            raise self.invalid("a range of characters runs backward")
        return self._folded([(low, high)])

    def _member(self) -> int | Ranges:
        character = self._next()
        return self._escape() if character == "\\" else ord(character)

    def _set(self, member: int | Ranges) -> Ranges:
        return self._folded([(member, member)]) if isinstance(member, int) else member

    def _escape(self) -> int | Ranges:
        """What follows a backslash."""
        if code := self._read(_CODE):
            number = int(code[1] or code[2] or code[3], 16)
            if 0xD800 <= number < 0xE000 or number > sys.maxunicode:
                raise self.unsupported(f"the escape \\{code[0]}")
            return number
        if octal := self._read("0([0-3][0-7][0-7]|[0-7][0-7]?)"):
            return int(octal[1], 8)
        if named := self._read(r"([pP])(?:\{([^}]*)\}|(\w))"):
            members = named_class(name := named[2] or named[3] or "", self.flags[-1])
            if members is None:
                raise self.unsupported(f"the class \\p{{{name}}}")
            return members if named[1] == "p" else complement(members)
        letter = self._next()
        if letter in "dwsvhDWSVH":
            members = escaped_class(letter.lower(), self.flags[-1])
            return members if letter.islower() else complement(members)
        if letter.isascii() and letter.isalnum() and letter not in _CONTROLS:
            raise self.unsupported(f"the escape \\{letter}")
        return ord(_CONTROLS.get(letter, letter))

    def _folded(self, members: Ranges) -> Ranges:
        flags = self.flags[-1]
        return with_other_cases(members, "u" in flags) if "i" in flags else members
