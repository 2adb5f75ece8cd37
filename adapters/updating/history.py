"""What a changed store remembers: where it first came from, and which files it has taken since."""

import os
from collections.abc import Mapping
from typing import Any

from ...grammar_engine.base.errors import UsageError

CHANGED = "changed"
"""The kind of a changed store's source. Nothing that follows or writes to a Neo4j takes it for a copy of one."""


def origin_of(metadata: Mapping[str, Any]) -> Mapping[str, Any]:
    """What the store's build read."""
    source: Mapping[str, Any] = metadata.get("source") or {}
    return source["origin"] if source.get("kind") == CHANGED else source


class History:
    """The history of a store, while one change to it is worked out."""

    def __init__(self, metadata: Mapping[str, Any], *, again: bool = False) -> None:
        source = metadata.get("source") or {}
        self.origin, self._again = origin_of(metadata), again
        self.changes: int = source.get("changes", 0) + 1  # this one included
        self.since_layout: int = source.get("since_layout", 0)  # nodes and edges that came or went since then
        built = [{"path": path, "sha256": digest} for path, digest in self.origin.get("sha256", {}).items()]
        self._before: dict[str, list[dict[str, str]]] = {
            "added": source.get("added", built),
            "deleted": source.get("deleted", []),
        }
        self._now: dict[str, list[dict[str, str]]] = {"added": [], "deleted": []}
        self.left_out: list[str] = []
        self._not_added: set[str] = set()

    def has_added(self, path: str, digest: str, would_double: bool) -> bool:
        """Whether to leave out a source, which is otherwise noted as taken.

        Rows of nodes do no harm twice, and may undo a later change. So they are left out only while the very file
        stays as it was, as in a folder that grows.
        """
        known = self._has_content("added", digest) if would_double else self._has_file("added", path, digest)
        if known and not self._again:
            self._not_added.add(digest)
        return self._leaves_out("added", path, digest, known)

    def has_deleted(self, path: str, digest: str, _: bool) -> bool:
        """The same for a source of deletions. Where what a job adds is left out, deleting again would lose it."""
        is_rerun = bool(self._not_added) and self._has_content("deleted", digest)
        known = is_rerun or self._has_file("deleted", path, digest)
        return self._leaves_out("deleted", path, digest, known)

    def refuse_contradiction(self) -> None:
        """Deleting what a file names, and then leaving the same file out, would lose what it holds."""
        for one in self._now["deleted"]:
            if one["sha256"] in self._not_added:
                raise UsageError(f"{one['path']} is both to be deleted and to be added again; that needs --again")

    def source(self) -> dict[str, Any]:
        """The `source` of the changed store's metadata. What was deleted may be added again, and the reverse."""
        lists = {}
        for action, other in ("added", "deleted"), ("deleted", "added"):
            undone = {one["sha256"] for one in self._now[other]}
            kept = [one for one in self._before[action] if one["sha256"] not in undone and one not in self._now[action]]
            lists[action] = kept + self._now[action]
        counts = {"changes": self.changes, "since_layout": self.since_layout}
        return {"kind": CHANGED, "origin": self.origin, **counts, **lists}

    def _leaves_out(self, action: str, path: str, digest: str, known: bool) -> bool:
        if known and not self._again:
            relative = os.path.relpath(path) if os.path.isabs(path) else path
            self.left_out.append(path if relative.startswith("..") else relative)
            return True
        self._now[action].append({"path": path, "sha256": digest})
        return False

    def _has_content(self, action: str, digest: str) -> bool:
        return any(one["sha256"] == digest for one in self._before[action])

    def _has_file(self, action: str, path: str, digest: str) -> bool:
        """Whether this is what the file held when it was last taken."""
        return [one["sha256"] for one in self._before[action] if one["path"] == path][-1:] == [digest]
