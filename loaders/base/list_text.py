"""Reads a list that another program has written as text."""

import json
import re

_BRACKETED = re.compile(r"\[(.*)\]|\{(.*)\}|\((['\"].*)\)|(?:frozen)?set\((?:\{(.*)\})?\)", re.DOTALL)
_ITEM = re.compile(r"""\s*(?:"((?:[^"\\]|\\.)*)"|'((?:[^'\\]|\\.)*)'|([^,]+))\s*,?""", re.DOTALL)


def list_in(text: str) -> list[str] | None:
    """The items of `["A","B"]`, `['A']`, `[A, B]` or `{A,B}`; None for text that has no such brackets."""
    found = _BRACKETED.fullmatch(text.strip())
    if not found:
        return None
    inner = next((group for group in found.groups() if group), "").strip()
    return [_item(item) for item in _ITEM.finditer(inner)]


def labels_in(text: str, delimiter: str) -> list[str]:
    """The labels in a list as `list_in` reads it, in `:A:B`, or with `delimiter` between them."""
    listed = list_in(text)
    if listed is not None:
        return listed
    return text.replace(":", delimiter).split(delimiter) if text.startswith(":") else text.split(delimiter)


def _item(found: re.Match[str]) -> str:
    if found[3] is not None:
        return found[3].strip()
    quoted = found[1] or found[2] or ""
    if "\\" not in quoted:
        return quoted
    try:
        return str(json.loads(f'"{quoted}"')).encode().decode()
    except ValueError:
        return re.sub(r"""\\(['"\\])""", r"\1", quoted)
