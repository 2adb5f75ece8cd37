"""Remembers, between runs, what has been written from one snapshot to its database.

A store never changes, so the journal is kept in the user's state folder. It holds names and digests, never values.
Without it, earlier writes look like somebody else's, and more nodes are skipped.
"""

import hashlib
import json
import os
import shutil
import threading
import time
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ...grammar_engine.base.arrays import Words, sorted_set
from ...grammar_engine.base.errors import warn

_KEPT_SECONDS = 180 * 86_400


class Journal:
    """The journal of one pull. A dry run's is read but not `kept`."""

    def __init__(self, pull_id: str, kept: bool) -> None:
        self._folder = _folder_of(pull_id)
        self._kept, self._lock = kept, threading.Lock()
        self.notes = _read_notes(self._folder)
        self.names: set[str] = set()  # the labels taken off and the properties set or taken off, as facts are named
        self.marks = np.zeros(0, np.uint64)  # sorted; one for each value that was put in the place of the snapshot's
        self._load()
        if kept:
            self._forget_old_journals()

    def note(self, **notes: Any) -> None:
        """Add to `notes`, and save them."""
        with self._lock:
            self.notes |= notes
            self._save("notes.json", json.dumps(self.notes).encode())

    def record(self, names: set[str], marks: Words) -> None:
        """Add to `names` and `marks`, before the values are written. Files are only added, so writers lose nothing."""
        marks = np.setdiff1d(marks, self.marks)
        if len(marks) or not names <= self.names:
            self._save(f"{uuid.uuid4().hex}.altered", json.dumps(sorted(names)).encode() + b"\n" + marks.tobytes())
        self.names, self.marks = self.names | names, np.union1d(self.marks, marks)

    def log_values(self, slots: Words, values: Words) -> None:
        """Take note of committed values: `slots` say which property of which node, and `values` are digests."""
        if self._kept:
            with self._saving(), (self._folder / "values").open("ab", buffering=0) as log:
                log.write(np.column_stack([slots, values]).tobytes())

    def last_values(self, slots: Words, defaults: Words) -> Words:
        """What earlier runs last logged for each slot, or else its default."""
        known, values = self._logged
        if not len(known):
            return defaults
        places = np.searchsorted(known, slots).clip(max=len(known) - 1)
        return np.where(known[places] == slots, values[places], defaults)

    @cached_property
    def _logged(self) -> tuple[Words, Words]:
        log = b""
        with suppress(OSError):
            log = (self._folder / "values").read_bytes()
        latest_first = np.frombuffer(log, np.uint64, len(log) // 16 * 2).reshape(-1, 2)[::-1]
        slots, places = np.unique(latest_first[:, 0], return_index=True)
        return slots, latest_first[places, 1]

    def _load(self) -> None:
        found = [self.marks]
        with suppress(OSError):
            for path in self._folder.glob("*.altered"):
                with suppress(ValueError, TypeError):
                    names, _, marks = path.read_bytes().partition(b"\n")
                    self.names.update(json.loads(names))
                    found.append(np.frombuffer(marks, np.uint64))
        self.marks = sorted_set(np.concatenate(found))

    def _save(self, name: str, content: bytes) -> None:
        if self._kept:
            with self._saving():
                draft = self._folder / f"{uuid.uuid4().hex}.draft"
                draft.write_bytes(content)
                draft.replace(self._folder / name)

    @contextmanager
    def _saving(self) -> Iterator[None]:
        with suppress(OSError):  # the write that follows fails too
            self._folder.mkdir(parents=True, exist_ok=True, mode=0o700)
        try:
            yield
        except OSError as error:
            self._kept = False
            warn(
                f"cannot keep a journal in {self._folder} ({error.strerror}), so the next write from this snapshot "
                "may skip nodes that this one changes; set XDG_STATE_HOME to a folder that can be written"
            )

    def _forget_old_journals(self) -> None:
        with suppress(OSError):
            for folder in self._folder.parent.iterdir():
                if folder != self._folder and folder.stat().st_mtime < time.time() - _KEPT_SECONDS:
                    shutil.rmtree(folder)


def with_last_write(source: Mapping[str, Any]) -> dict[str, Any]:
    """What a store says of its Neo4j source, and the bookmark of the last commit from that snapshot."""
    return {**source, "write_bookmark": _read_notes(_folder_of(source["pull_id"])).get("write_bookmark")}


def _folder_of(pull_id: str) -> Path:
    home = Path(os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state"))
    # Hashed, because the id comes from a store that anybody may have written.
    return home / "gramsim" / "writes" / hashlib.sha256(pull_id.encode()).hexdigest()[:32]


def _read_notes(folder: Path) -> dict[str, Any]:
    try:
        return dict(json.loads((folder / "notes.json").read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}
