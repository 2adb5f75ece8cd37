"""What each file of a load became, so that the user can see a misreading."""

from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

import numpy as np

from ...grammar_engine.base.arrays import Ints, Mask


@dataclass(frozen=True)
class Reading:
    """The nodes, the edges or the triples that one file gave. A mapping may make several readings of a file."""

    source: str
    became: str  # "nodes", "edges" or "triples"
    names: tuple[str, ...] = ()  # the label sets or the types, the commonest first
    columns: str = ""  # those of the id, or of the ends
    spaces: tuple[str, ...] = ()  # each ID space, or pair of them; none where all are unnamed
    rows: int | None = None  # without those that were left out


_collected: ContextVar[list[Reading] | None] = ContextVar("readings", default=None)


@contextmanager
def collecting() -> Iterator[list[Reading]]:
    """A list that gets the readings of the loads inside this context."""
    readings: list[Reading] = []
    token = _collected.set(readings)
    try:
        yield readings
    finally:
        _collected.reset(token)


def publish(readings: Iterable[Reading]) -> None:
    """Hand the readings of a finished load to whoever collects them."""
    if (collected := _collected.get()) is not None:
        collected.extend(readings)


@dataclass
class _Count:
    columns: str
    codes: Counter[int] = field(default_factory=Counter)
    spaces: dict[tuple[str, ...], None] = field(default_factory=dict)
    edges: list[slice] = field(default_factory=list)


class Tally:
    """Counts the rows that a builder takes from each file."""

    def __init__(self) -> None:
        self.columns: dict[str, str] = {}  # for nodes and for edges, what names them in the table now being read
        self._pass = 0
        self._counts: dict[tuple[int, str, str], _Count] = {}

    def begin(self, columns: dict[str, str]) -> None:
        """Say that another table or document follows."""
        self.columns, self._pass = columns, self._pass + 1

    def add(self, source: str, side: str, spaces: Iterable[str], codes: Ints, edges: slice | None = None) -> None:
        """Count rows with these label sets or types. `edges` are their numbers, since some may yet be left out."""
        count = self._counts.setdefault((self._pass, source, side), _Count(self.columns.get(side, "")))
        found = np.bincount(codes)
        count.codes.update(dict(zip(np.flatnonzero(found).tolist(), found[found > 0].tolist(), strict=True)))
        count.spaces |= {tuple(spaces): None} if len(codes) else {}
        count.edges += [edges] if edges else []

    def readings(self, names: dict[str, list[str]], kept_edges: Mask | None) -> Iterator[Reading]:
        """`names` has, for nodes and for edges, what each code stands for."""
        for (_, source, side), count in self._counts.items():
            lost = 0 if kept_edges is None else sum(int((~kept_edges[part]).sum()) for part in count.edges)
            found = tuple(filter(None, (names[side][code] for code, _ in count.codes.most_common())))
            spaces = (" -> ".join(space or "(unnamed)" for space in one) for one in count.spaces if any(one))
            yield Reading(source, side, found, count.columns, tuple(spaces), count.codes.total() - lost)
