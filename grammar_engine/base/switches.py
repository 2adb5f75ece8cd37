"""Lets tests turn off each shortcut of the engine, to check that no answer depends on one."""

from collections.abc import Iterator
from contextlib import contextmanager

SHORTCUTS: dict[str, "Shortcut"] = {}
"""The shortcuts of the modules that have been imported, by name."""


class Shortcut:
    """A way to less work that the code can do without. Declare it beside that code, and test `allowed` there."""

    __slots__ = ("allowed", "name")

    def __init__(self, name: str) -> None:
        self.name, self.allowed = name, True
        SHORTCUTS[name] = self


@contextmanager
def forbidden(*names: str) -> Iterator[None]:
    """Turn shortcuts off in the whole process. A plan that was cached earlier keeps those that it chose."""
    shortcuts = [SHORTCUTS[name] for name in names]
    for shortcut in shortcuts:
        shortcut.allowed = False
    try:
        yield
    finally:
        for shortcut in shortcuts:
            shortcut.allowed = True
