"""Which database a session is on, and whether anything has been committed to it since an earlier look."""

import re
from dataclasses import dataclass

import neo4j

from .bookmarks import commits_between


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
    commits = commits_between(earlier, later)
    return commits is not None and 0 <= commits <= count
