"""Takes the write locks of a batch's nodes, in the order of their ids, before anything is read from them."""

from collections.abc import Callable
from typing import Any

from ...grammar_engine.base.arrays import Longs, Mask
from .statements import SEEK
from .target import Batch

# Adding an empty map takes the node's write lock and changes nothing: no property key is created, and no commit made.
_LOCK = f"{SEEK} SET n += {{}} WITH i, n"


class Locks:
    """The nodes at the ascending `ids`. A dry run takes no locks."""

    def __init__(self, batch: Batch, ids: Longs) -> None:
        self._batch, self._ids, self._are_held = batch, ids, batch.dry_run or not len(ids)

    def take(self) -> None:
        if not self._are_held:
            self._batch.rows(f"{_LOCK} RETURN count(*)", ids=self._ids.tolist())
            self._are_held = True

    def reader(self, chosen: Mask) -> Callable[..., list[list[Any]]]:
        """A function that gives the rows of some clauses about `n`, the `i`-th of the chosen nodes, under the locks."""

        def read(clauses: str, **params: Any) -> list[list[Any]]:
            if not chosen.all():
                self.take()
            seek = f"{SEEK} WITH i, n" if self._are_held else _LOCK  # one statement can both lock and read
            rows = self._batch.rows(f"{seek} {clauses}", ids=self._ids[chosen].tolist(), **params)
            self._are_held = True
            return rows

        return read
