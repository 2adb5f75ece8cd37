"""Counts what a change does to a graph."""

from dataclasses import astuple, dataclass


@dataclass(frozen=True, kw_only=True)
class Tally:
    """A node is changed if its labels or properties are no longer what they were."""

    nodes_added: int = 0
    nodes_changed: int = 0
    nodes_removed: int = 0
    edges_added: int = 0
    edges_changed: int = 0
    edges_removed: int = 0

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(**{name: count + vars(other)[name] for name, count in vars(self).items()})

    @property
    def total(self) -> int:
        return int(sum(astuple(self)))
