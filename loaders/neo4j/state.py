"""Which database a session is on, and whether anything has been committed to it since an earlier look."""

import base64
import binascii
import re
from dataclasses import dataclass

import neo4j

# A bookmark of one database, in PackStream: its UUID, then the number of its last transaction.
_BOOKMARK = re.compile(rb"\x91\xcc\x10(.{16})(?:([\x00-\x7f])|\xc9(..)|\xca(.{4})|\xcb(.{8}))\x90?", re.DOTALL)


@dataclass(frozen=True)
class State:
    """A database at one moment. `bookmark` stays the same across reads and restarts, and changes with any commit."""

    database_id: str
    database: str
    bookmark: str


def version_of(agent: str) -> tuple[int, int]:
    """The version in a server's name for itself, such as Neo4j/5.26.0. A proxy may hide it."""
    told = re.search(r"Neo4j/(\d+)\.(\d+)", agent)
    return (int(told[1]), int(told[2])) if told else (5, 26)


def bookmark_of(session: neo4j.Session) -> str:
    """The bookmark of the session's last commit. It stands for the newest transaction of the whole database."""
    return max(session.last_bookmarks().raw_values, default="")


def at_most_commits(count: int, earlier: str, later: str) -> bool:
    """Whether it is certain that no more than `count` transactions were committed between two bookmarks."""
    if earlier and earlier == later:
        return True
    first, last = _position(earlier), _position(later)
    return first is not None and last is not None and first[0] == last[0] and 0 <= last[1] - first[1] <= count


def _position(bookmark: str) -> tuple[bytes, int] | None:
    """Neo4j does not promise this layout, so any other one counts as unknown."""
    try:
        found = _BOOKMARK.fullmatch(base64.b64decode(bookmark.removeprefix("FB:")))
    except binascii.Error:
        return None
    return (found[1], int.from_bytes(b"".join(filter(None, found.groups()[1:])))) if found else None
