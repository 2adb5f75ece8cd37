"""Reads and writes bookmarks. Neo4j does not promise their layout, so any other than the known one is unreadable.

A bookmark is `FB:` and base64 of PackStream: a count of databases, and for each its UUID and a transaction's id.
"""

import base64
import re
from collections.abc import Iterable, Mapping

from ...grammar_engine.base.caches import cached

Positions = Mapping[bytes, int]

_ENTRY = rb"\xcc\x10(.{16})([\x00-\x7f]|\xc9..|\xca.{4}|\xcb.{8})"
_ENTRIES, _WHOLE = re.compile(_ENTRY, re.DOTALL), re.compile(rb"[\x90-\x9f](?:%s)*\x90?" % _ENTRY, re.DOTALL)
_MOST_DATABASES = 15


@cached(1024)
def positions(bookmark: str) -> Positions | None:
    """The transaction id that a bookmark has for each database; None if it is unreadable."""
    try:
        data = base64.b64decode(bookmark[3:], validate=True)
    except ValueError:
        return None
    if not bookmark.startswith("FB:") or not _WHOLE.fullmatch(data):
        return None
    entries = _ENTRIES.findall(data)
    found = {database: int.from_bytes(number[1:] or number) for database, number in entries}
    return found if len(found) == len(entries) == data[0] & 0x0F else None


def position(bookmark: str) -> int | None:
    """The transaction id in a bookmark of one database."""
    found = positions(bookmark)
    return next(iter(found.values())) if found and len(found) == 1 else None


def moved(bookmark: str, transaction: int) -> str:
    """A readable bookmark of one database, with another transaction id."""
    return _written(dict.fromkeys(positions(bookmark) or (), transaction))


def covers(later: str, earlier: str) -> bool:
    """Whether a state with the bookmark `later` is certain to hold all that `earlier` says of the same databases."""
    if later == earlier:
        return True
    held, needed = positions(later), positions(earlier)
    if not held or needed is None:
        return False
    return all(needed.get(database, 0) <= transaction for database, transaction in held.items())


def merged(bookmarks: Iterable[str]) -> str | None:
    """One bookmark that stands for all of these; None if one is unreadable."""
    distinct, highest = dict.fromkeys(bookmarks), dict[bytes, int]()
    if len(distinct) == 1:
        return next(iter(distinct))
    for found in map(positions, distinct):
        if found is None:
            return None
        highest |= {database: max(number, highest.get(database, 0)) for database, number in found.items()}
    return _written(highest) if len(highest) <= _MOST_DATABASES else None


def commits_between(earlier: str, later: str) -> int | None:
    """The difference of two bookmarks; None unless both are readable, and of the same one database."""
    if earlier and earlier == later:
        return 0
    first, last = positions(earlier), positions(later)
    if not first or not last or len(first) > 1 or first.keys() != last.keys():
        return None
    return sum(last.values()) - sum(first.values())


def _written(found: Positions) -> str:
    entries = b"".join(b"\xcc\x10" + database + _integer(number) for database, number in found.items())
    return "FB:" + base64.b64encode(bytes([0x90 | len(found)]) + entries + b"\x90").decode()


def _integer(number: int) -> bytes:
    if number < 0x80:
        return bytes([number])
    marker, width = (0xC9, 2) if number < 1 << 15 else (0xCA, 4) if number < 1 << 31 else (0xCB, 8)
    return bytes([marker]) + number.to_bytes(width)
