"""Java's regular expressions, rewritten for Python's `re` and, where it can run them, for Arrow's RE2.

Every character, class and dot becomes an explicit set of code points, so that no flag is left to an engine.
"""

import re
import sys
import unicodedata
from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import groupby

import pyarrow as pa

from ....grammar_engine.base import buffers
from ..values.scalars import EvaluationError, UnsupportedValueError

Ranges = list[tuple[int, int]]


def _ranges(ends: str) -> Ranges:
    return [(ord(low), ord(high)) for low, high in zip(ends[::2], ends[1::2], strict=True)]


_LINE_ENDS = "\n\n\r\r\x85\x85\u2028\u2029"
_CLASSES = {
    "d": "09",
    "w": "09AZ__az",
    "s": "\t\r  ",
    "v": "\n\r\x85\x85\u2028\u2029",
    "h": "\t\t  \xa0\xa0\u1680\u1680\u180e\u180e\u2000\u200a\u202f\u202f\u205f\u205f\u3000\u3000",
}
_POSIX = {
    "Lower": "az",
    "Upper": "AZ",
    "Alpha": "AZaz",
    "Digit": "09",
    "Alnum": "09AZaz",
    "XDigit": "09AFaf",
    "Punct": "!/:@[`{~",
    "Graph": "!~",
    "Print": " ~",
    "Blank": "\t\t  ",
    "Space": "\t\r  ",
    "ASCII": "\0\x7f",
    "Cntrl": "\0\x1f\x7f\x7f",
}
_CONTROLS = {"t": "\t", "n": "\n", "r": "\r", "f": "\f", "a": "\a", "e": "\x1b"}
_CODE = re.compile(r"x([0-9a-fA-F]{2})|x\{([0-9a-fA-F]{1,6})\}|u([0-9a-fA-F]{4})")
_QUANTIFIER = re.compile(r"([*+?]|\{\d+(?:,\d*)?\})([?+]?)")
_QUOTED = re.compile(r"\\Q(.*?)(?:\\E|\Z)|\\.", re.DOTALL)
_NOT_BETWEEN_CR_LF = r"(?!(?<=\r)\n)"


@dataclass(frozen=True)
class Regex:
    """A pattern that must match a whole string."""

    python: re.Pattern[str]
    re2: str | None  # None where it needs backtracking

    def matches(self, text: str) -> bool:
        return self.python.fullmatch(text) is not None if self.re2 is None else self._matches_in_linear_time(text)

    def match_all(self, texts: pa.Array) -> pa.Array | None:
        """Which of `texts` match; None where Arrow cannot tell."""
        if self.re2 is None:
            return None
        return buffers.call("match_substring_regex", texts, options=buffers.options("MatchSubstring", self.re2))

    def _matches_in_linear_time(self, text: str) -> bool:
        found = self.match_all(buffers.strings_of([text]))
        return found is not None and bool(found[0].as_py())


@lru_cache(256)
def java_regex(pattern: str) -> Regex:
    """The pattern as Java reads it. Raises EvaluationError if it is invalid or uses what cannot be rewritten."""
    rewriter = _Rewriter(pattern)
    try:
        pieces = rewriter.pieces()
        python = re.compile("".join(p if isinstance(p, str) else _class_text(p, "\\U{:08x}") for p in pieces))
    except (re.error, OverflowError, RecursionError) as error:
        if "look-behind" in str(error):
            raise rewriter.unsupported("a look-behind of varying length") from None
        raise rewriter.invalid(getattr(error, "msg", "it is too large")) from None
    body = "".join(piece if isinstance(piece, str) else _class_text(piece, "\\x{{{:x}}}") for piece in pieces)
    regex = Regex(python, None if rewriter.backtracks else rf"\A(?:{body})\z")
    try:
        regex.match_all(buffers.strings_of([""]))
    except pa.ArrowInvalid:  # beyond RE2's limits on size
        return Regex(python, None)
    return regex


class _Rewriter:
    def __init__(self, pattern: str) -> None:
        self.original, self.at, self.backtracks = pattern, 0, False
        self.text = _QUOTED.sub(
            lambda q: q[0] if q[1] is None else "".join(f"\\x{{{ord(c):x}}}" for c in q[1]), pattern
        )
        self.flags = [frozenset[str]()]  # for each open group

    def invalid(self, reason: str) -> EvaluationError:
        return EvaluationError(f"invalid regular expression {self.original!r}: {reason}")

    def unsupported(self, what: str) -> EvaluationError:
        return UnsupportedValueError(f"{what} is not supported in a regular expression")

    def pieces(self) -> list[str | Ranges]:
        found: list[str | Ranges] = []
        while self.at < len(self.text):
            if "x" in self.flags[-1] and self._read(r"[ \t-\r]+|#[^\n]*"):
                continue
            if quantifier := self._read(_QUANTIFIER):
                self.backtracks |= quantifier[2] == "+"
                found.append(quantifier[0])
            else:
                found.append(self._piece(first=not any(found)))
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

    def _needs_python(self, text: str) -> str:
        self.backtracks = True
        return text

    def _piece(self, first: bool) -> str | Ranges:
        if anchor := self._read(r"[$^]|\\[AbBZz]"):
            return self._anchor(anchor[0], first)
        if reference := self._read(r"\\([1-9])(?!\d)|\\k<(\w+)>"):
            if "i" in self.flags[-1]:
                raise self.unsupported("a back-reference that ignores case")
            return self._needs_python(f"(?:\\{reference[1]})" if reference[1] else f"(?P={reference[2]})")
        character = self._next()
        if character == "(":
            return self._group()
        if character == ")" and len(self.flags) > 1:
            self.flags.pop()
        if character in ")|":
            return character
        if character == "{":
            raise self.invalid("a { starts no repetition")
        if character == ".":
            return _complement([] if "s" in self.flags[-1] else _ranges(_LINE_ENDS))
        return self._class() if character == "[" else self._set(self._escape() if character == "\\" else ord(character))

    def _anchor(self, anchor: str, first: bool) -> str:
        if (first and anchor == "\\A") or (anchor in ("$", "\\z", "\\Z") and self.at == len(self.text)):
            return ""  # a match of the whole string starts and ends there anyway
        lines, end = "m" in self.flags[-1], "[\n\r\x85\u2028\u2029]"
        if anchor == "^" and lines:
            return self._needs_python(rf"(?:(?:\A|(?<={end})){_NOT_BETWEEN_CR_LF}(?!\Z))")
        if anchor in ("^", "\\A"):
            return r"\A"
        if anchor in ("\\b", "\\B"):
            return self._needs_python(r"\b" if anchor == "\\b" else r"(?!\b)")
        if anchor == "\\z":
            return self._needs_python(r"\Z")
        rest = rf"{end}|\Z" if lines and anchor == "$" else rf"(?:\r\n|{end})?\Z"
        return self._needs_python(rf"(?:{_NOT_BETWEEN_CR_LF}(?={rest}))")

    def _group(self) -> str:
        if flags := self._read(r"\?([a-zA-Z]*)(?:-([a-zA-Z]*))?([:)])"):
            if unknown := set(flags[1]) - set("imsux"):
                raise self.unsupported(f"the flag {min(unknown)}")
            changed = (self.flags[-1] | set(flags[1])) - set(flags[2] or "")
            self.flags[-1:] = [changed] if flags[3] == ")" else [self.flags[-1], changed]
            return "" if flags[3] == ")" else "(?:"
        self.flags.append(self.flags[-1])
        if special := self._read(r"\?(?:<?[=!]|>)"):
            return self._needs_python(f"({special[0]}")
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
                excluded, members = excluded + _complement(members), []
            elif self._read(r"\["):
                members += self._class()
            else:
                members += self._range()
        outside = excluded + _complement(members)
        return _complement(_complement(outside) if negated else outside)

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
            members = self._named_class(named[2] or named[3] or "")
            return members if named[1] == "p" else _complement(members)
        letter = self._next()
        if letter in "dwsvhDWSVH":
            members = _ranges(_CLASSES[letter.lower()])
            return members if letter.islower() else _complement(members)
        if letter.isascii() and letter.isalnum() and letter not in _CONTROLS:
            raise self.unsupported(f"the escape \\{letter}")
        return ord(_CONTROLS.get(letter, letter))

    def _named_class(self, name: str) -> Ranges:
        ignores_case = "i" in self.flags[-1]
        if name in _POSIX:
            return _ranges(_POSIX["Alpha" if ignores_case and name in ("Lower", "Upper") else name])
        category, cased = name.removeprefix("Is"), ("Lu", "Ll", "Lt")
        wanted = cased if ignores_case and category in cased else (category,)
        members = [span for found, span in _categories() if category and found.startswith(wanted)]
        if not members:
            raise self.unsupported(f"the class \\p{{{name}}}")
        return members

    def _folded(self, members: Ranges) -> Ranges:
        """With the other cases of its letters where case is ignored: of ASCII letters only, unless `u` is set."""
        if "i" not in self.flags[-1]:
            return members
        families = _case_families() if "u" in self.flags[-1] else [(code, code + 32) for code in range(65, 91)]
        touched = [family for family in families if any(low <= c <= high for c in family for low, high in members)]
        return members + [(code, code) for family in touched for code in family]


def _complement(members: Ranges) -> Ranges:
    gaps, start = [], 0
    for low, high in sorted(members):
        if low > start:
            gaps.append((start, low - 1))
        start = max(start, high + 1)
    return gaps + [(start, sys.maxunicode)] * (start <= sys.maxunicode)


def _class_text(members: Ranges, spelling: str) -> str:
    spans = "".join(f"{spelling.format(low)}-{spelling.format(high)}" for low, high in members or _complement([]))
    return f"[{spans}]" if members else f"[^{spans}]"


@cache
def _categories() -> list[tuple[str, tuple[int, int]]]:
    found, start = [], 0
    for category, run in groupby(map(unicodedata.category, map(chr, range(sys.maxunicode + 1)))):
        length = len(list(run))
        found.append((category, (start, start + length - 1)))
        start += length
    return found


@cache
def _case_families() -> list[tuple[int, ...]]:
    """Sets of characters that Java takes for one another when it ignores case."""
    families: dict[str, list[int]] = {}
    for code in range(0x1F000):
        upper = chr(code).upper()
        families.setdefault((upper if len(upper) == 1 else chr(code)).lower()[0], []).append(code)
    return [tuple(family) for family in families.values() if len(family) > 1]
