"""The character classes of Java's regular expressions, as ranges of code points."""

import sys
from functools import cache, lru_cache

import numpy as np

Ranges = list[tuple[int, int]]


def _ranges(ends: str) -> Ranges:
    return [(ord(low), ord(high)) for low, high in zip(ends[::2], ends[1::2], strict=True)]


LINE_ENDS = _ranges("\n\n\r\r\x85\x85\u2028\u2029")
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
UNICODE_CLASSES = {
    "Lower": r"\p{Lowercase}",
    "Upper": r"\p{Uppercase}",
    "Alpha": r"\p{Alphabetic}",
    "Digit": r"\p{Nd}",
    "Alnum": r"[\p{Alphabetic}\p{Nd}]",
    "XDigit": r"[\p{Nd}\p{Hex_Digit}]",
    "Punct": r"\p{P}",
    "Graph": r"[^\p{Z}\p{Cc}\p{Cs}\p{Cn}]",
    "Print": r"[^\p{Zl}\p{Zp}\p{Cc}\p{Cs}\p{Cn}]",
    "Blank": r"[\p{Zs}\t]",
    "Space": r"\p{White_Space}",
    "Cntrl": r"\p{Cc}",
    "Word": r"[\p{Alphabetic}\p{M}\p{Nd}\p{Pc}\u200c\u200d]",
}
"""What the POSIX classes hold under the flag U, as the `regex` package writes it."""

_PROPERTIES = {name.lower(): members for name, members in UNICODE_CLASSES.items()} | {
    "lowercase": UNICODE_CLASSES["Lower"],
    "uppercase": UNICODE_CLASSES["Upper"],
    "titlecase": r"\p{Lt}",
    "alphabetic": UNICODE_CLASSES["Alpha"],
    "letter": r"\p{L}",
    "letterordigit": r"[\p{L}\p{Nd}]",
    "ideographic": r"\p{Ideographic}",
    "punctuation": UNICODE_CLASSES["Punct"],
    "control": UNICODE_CLASSES["Cntrl"],
    "whitespace": UNICODE_CLASSES["Space"],
    "hexdigit": UNICODE_CLASSES["XDigit"],
}
_JAVA_METHODS = ("LowerCase", "UpperCase", "TitleCase", "Alphabetic", "Letter", "LetterOrDigit", "Digit", "Ideographic")
_CASED = (UNICODE_CLASSES["Lower"], UNICODE_CLASSES["Upper"], r"\p{Lt}")


def escaped_class(letter: str, flags: frozenset[str]) -> Ranges:
    """What `\\d`, `\\w`, `\\s`, `\\v` or `\\h` holds."""
    name = {"d": "Digit", "w": "Word", "s": "Space"}.get(letter) if "U" in flags else None
    return (name and _members(UNICODE_CLASSES[name])) or _ranges(_CLASSES[letter])


def named_class(name: str, flags: frozenset[str]) -> Ranges | None:
    """What `\\p{name}` holds; None for a name that is not known."""
    ignores_case, (key, _, value) = "i" in flags, name.rpartition("=")
    if name in _POSIX and ("U" not in flags or name == "ASCII"):
        return _ranges(_POSIX["Alpha" if ignores_case and name in ("Lower", "Upper") else name])
    if not value.replace("_", "").replace(" ", "").replace("-", "").isalnum():
        return None
    category = value if key in ("gc", "general_category") else name.removeprefix("Is")
    if len(category) <= 2 and category[:1].isupper():
        return _members(r"\p{LC}" if ignores_case and category in ("Lu", "Ll", "Lt") else rf"\p{{gc={category}}}")
    is_property = name in _POSIX or name.startswith("Is") or name in [f"java{method}" for method in _JAVA_METHODS]
    found = _PROPERTIES.get(category.removeprefix("java").replace("_", "").lower()) if is_property else None
    if found is not None:
        return _members(f"[{''.join(_CASED)}]" if ignores_case and found in _CASED else found)
    if key in ("sc", "script", "blk", "block"):
        return _members(rf"\p{{{name}}}")
    kind = {"Is": "script", "In": "block"}.get(name[:2])
    return None if key or kind is None else _members(rf"\p{{{kind}={name[2:]}}}")


def with_other_cases(members: Ranges, beyond_ascii: bool) -> Ranges:
    families = _case_families() if beyond_ascii else [(code, code + 32) for code in range(65, 91)]
    touched = [family for family in families if any(low <= c <= high for c in family for low, high in members)]
    return members + [(code, code) for family in touched for code in family]


def complement(members: Ranges) -> Ranges:
    gaps, start = [], 0
    for low, high in sorted(members):
        if low > start:
            gaps.append((start, low - 1))
        start = max(start, high + 1)
    return gaps + [(start, sys.maxunicode)] * (start <= sys.maxunicode)


def class_text(members: Ranges, spelling: str) -> str:
    spans = "".join(f"{spelling.format(low)}-{spelling.format(high)}" for low, high in members or complement([]))
    return f"[{spans}]" if members else f"[^{spans}]"


@lru_cache(256)
def _members(spelled: str) -> Ranges | None:
    import regex

    everything = np.arange(sys.maxunicode + 1, dtype="<u4").tobytes().decode("utf-32-le", "surrogatepass")
    try:
        return [(run.start(), run.end() - 1) for run in regex.finditer(f"{spelled}++", everything)]
    except regex.error:
        return None


@cache
def _case_families() -> list[tuple[int, ...]]:
    """Sets of characters that Java takes for one another when it ignores case."""
    families: dict[str, list[int]] = {}
    for code in range(0x1F000):
        upper = chr(code).upper()
        families.setdefault((upper if len(upper) == 1 else chr(code)).lower()[0], []).append(code)
    return [tuple(family) for family in families.values() if len(family) > 1]
