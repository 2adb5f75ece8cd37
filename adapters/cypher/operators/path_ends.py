"""The pairs of nodes between which paths are sought."""

from typing import NamedTuple

import numpy as np

from ....grammar_engine.base.arrays import AnyInts, Ints
from ....grammar_engine.base.bitset import Bitset
from ..binder.logical import PathSearch
from ..catalog import Catalog
from ..values.columns import Column, Nodes, Numbers
from ..values.frame import Frame

PAIR = " pair"
"""The column that holds a row's position among some pairs."""


class Ends(NamedTuple):
    """`starts[i]` with `ends[i]`, no pair twice; or, where the two `sets` are given, each with each."""

    starts: Ints
    ends: Ints
    sets: tuple[Bitset, Bitset] | None = None

    @staticmethod
    def of_sets(starts: Bitset, ends: Bitset) -> "Ends":
        return Ends(starts.indices(), ends.indices(), (starts, ends))

    def take(self, pairs: AnyInts) -> "Ends":
        return Ends(self.starts.take(pairs), self.ends.take(pairs))

    def loops(self) -> "Ends":
        """The pairs of a node with itself."""
        if self.sets is None:
            return self.take((self.starts == self.ends).nonzero()[0])
        few, many = (self.starts, self.sets[1]) if len(self.starts) < len(self.ends) else (self.ends, self.sets[0])
        shared = few[many.contains(few)]
        return Ends(shared, shared)

    def frame(self, search: PathSearch, catalog: Catalog) -> Frame:
        """A row for each pair."""
        columns: dict[str, Column] = {search.start: Nodes(catalog, self.starts), search.end: Nodes(catalog, self.ends)}
        return Frame(columns | {PAIR: Numbers(np.arange(len(self.starts)))}, len(self.starts))
