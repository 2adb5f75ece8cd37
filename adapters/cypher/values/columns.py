"""A value for each row, held so that whole columns can be worked on at once. Columns are never changed."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ....grammar_engine.base import buffers
from ....grammar_engine.base.arrays import AnyInts, Ints, Longs, Mask, offsets_of, spread
from ....grammar_engine.base.context import require_memory
from ....grammar_engine.values.kinds import to_python
from ....grammar_engine.values.pool import RANKED_KINDS, ValuePool
from ..catalog import Catalog
from .scalars import Node, Path, Relationship, type_of

_PYTHON_BYTES = 64  # of a small value as a Python object


class Column:
    """Abstract, but not an ABC, on which `isinstance` would cost a Python call."""

    __slots__ = ()

    @abstractmethod
    def __len__(self) -> int: ...

    @property
    @abstractmethod
    def kind(self) -> str:
        """The type of every value that is not null, or `mixed`."""

    @abstractmethod
    def take(self, rows: AnyInts) -> "Column":
        """The values at `rows`, which may repeat."""

    @abstractmethod
    def nulls(self) -> Mask | None:
        """Which rows are null. None means that none is."""

    @abstractmethod
    def without(self, rows: Mask) -> "Column":
        """The same values, but null where `rows` is true."""

    @abstractmethod
    def to_python(self) -> list[Any]:
        """The values as the scalar rules take them."""

    def take_or_null(self, rows: AnyInts) -> "Column":
        """The values at `rows`, and null for -1."""
        missing = any_of(rows < 0)
        if missing is None:
            return self.take(rows)
        return self.take(rows).without(missing) if len(self) else Constant(None, len(rows))


class Constant(Column):
    """The same value in every row."""

    __slots__ = ("count", "value")

    def __init__(self, value: Any, count: int) -> None:
        self.value, self.count = value, count

    def __len__(self) -> int:
        return self.count

    @property
    def kind(self) -> str:
        return type_of(self.value)

    def take(self, rows: AnyInts) -> Column:
        return Constant(self.value, len(rows))

    def nulls(self) -> Mask | None:
        return np.ones(self.count, np.bool_) if self.value is None else None

    def without(self, rows: Mask) -> Column:
        return self if self.value is None else Mixed([self], -rows.astype(np.int32), np.arange(self.count))

    def to_python(self) -> list[Any]:
        return [self.value] * self.count


class Numbers(Column):
    """Integers (int64), floats (float64) or booleans. What stands in a null's place is arbitrary."""

    __slots__ = ("_bound", "_nulls", "values")
    _KINDS: ClassVar = {"i": "integer", "f": "float", "b": "boolean"}

    def __init__(self, values: NDArray[Any], nulls: Mask | None = None, bound: int | None = None) -> None:
        self.values, self._nulls, self._bound = values, nulls, bound

    def __len__(self) -> int:
        return len(self.values)

    @property
    def kind(self) -> str:
        return self._KINDS[self.values.dtype.kind]

    @property
    def bound(self) -> int:
        """For integers: a number that no magnitude exceeds, which shows cheaply that nothing can overflow."""
        if self._bound is None:
            self._bound = max(int(self.values.max(initial=0)), -int(self.values.min(initial=0)))
        return self._bound

    def take(self, rows: AnyInts) -> "Numbers":
        return Numbers(self.values.take(rows), taken(self._nulls, rows), self._bound)

    def nulls(self) -> Mask | None:
        return self._nulls

    def without(self, rows: Mask) -> Column:
        return Numbers(self.values, either(self._nulls, rows), self._bound)

    def to_python(self) -> list[Any]:
        return _blanked(self.values.tolist(), self._nulls)


class Pooled(Column):
    """Strings, temporal values and the like, as positions in a pool that is usually a property's own; -1 for null."""

    __slots__ = ("pool", "positions")

    def __init__(self, pool: ValuePool, positions: AnyInts) -> None:
        self.pool, self.positions = pool, positions

    def __len__(self) -> int:
        return len(self.positions)

    @property
    def kind(self) -> str:
        return self.pool.kind

    def take(self, rows: AnyInts) -> "Pooled":
        return Pooled(self.pool, self.positions.take(rows))

    def nulls(self) -> Mask | None:
        return any_of(self.positions < 0)

    def without(self, rows: Mask) -> Column:
        return Pooled(self.pool, np.where(rows, -1, self.positions))

    def is_ranked(self) -> bool:
        """Whether `ranks` comes from a ranking that is kept, and so costs little."""
        return self.pool.kind in RANKED_KINDS and self.pool.is_worth_ranking(len(self))

    def ranks(self) -> AnyInts:
        """Each value's place in the pool's ranking; arbitrary for null."""
        return self.pool.ranking.ranks.take(self.positions)

    def to_arrow(self) -> pa.Array:
        """The values in their stored type."""
        return buffers.take(self.pool.values, self.positions)

    def to_python(self) -> list[Any]:
        return to_python(self.pool.kind, self.to_arrow())


class Entities(Column):
    """Nodes or relationships by number; -1 for null."""

    __slots__ = ("catalog", "numbers")
    scalar: ClassVar[type[Node] | type[Relationship]]

    def __init__(self, catalog: Catalog, numbers: Ints) -> None:
        self.catalog, self.numbers = catalog, numbers

    def __len__(self) -> int:
        return len(self.numbers)

    def take(self, rows: AnyInts) -> Self:
        return type(self)(self.catalog, self.numbers.take(rows))

    def nulls(self) -> Mask | None:
        return any_of(self.numbers < 0)

    def without(self, rows: Mask) -> Column:
        return type(self)(self.catalog, np.where(rows, -1, self.numbers))

    def to_python(self) -> list[Any]:
        return [None if number < 0 else self.scalar(self.catalog, number) for number in self.numbers.tolist()]


class Nodes(Entities):
    __slots__ = ()
    kind, scalar = "node", Node


class Relationships(Entities):
    __slots__ = ()
    kind, scalar = "relationship", Relationship


class Lists(Column):
    """Row `i` is `lengths[i]` of `items` from `starts[i]` on. Rows may share items, which makes repeats free."""

    __slots__ = ("_nulls", "is_stored", "items", "lengths", "starts")
    kind = "list"

    def __init__(
        self, starts: Longs, lengths: Longs, items: Column, nulls: Mask | None = None, is_stored: bool = False
    ) -> None:
        self.starts, self.items, self._nulls = starts, items, nulls
        self.is_stored = is_stored  # they are a property's own, which APOC sees as arrays and not as lists
        self.lengths = lengths if nulls is None else np.where(nulls, 0, lengths)

    @staticmethod
    def of(offsets: Longs, items: Column, nulls: Mask | None = None) -> "Lists":
        """Row `i` is the items from `offsets[i]` up to `offsets[i + 1]`."""
        return Lists(offsets[:-1], offsets[1:] - offsets[:-1], items, nulls)

    def __len__(self) -> int:
        return len(self.starts)

    def take(self, rows: AnyInts) -> "Lists":
        return Lists(
            self.starts.take(rows), self.lengths.take(rows), self.items, taken(self._nulls, rows), self.is_stored
        )

    def nulls(self) -> Mask | None:
        return self._nulls

    def without(self, rows: Mask) -> "Lists":
        return Lists(self.starts, self.lengths, self.items, either(self._nulls, rows), self.is_stored)

    def flat(self) -> Column:
        """The items of every row, one row after the other."""
        require_memory(32 * int(self.lengths.sum()), "the items of these lists")
        return self.items.take(spread(self.starts, self.lengths))

    def rows(self) -> Longs:
        """The row of each item of `flat`."""
        require_memory(32 * int(self.lengths.sum()), "the items of these lists")
        return np.arange(len(self)).repeat(self.lengths)

    def reversed(self) -> "Lists":
        """Each list back to front."""
        offsets, flat = offsets_of(self.lengths), self.flat()
        return Lists(len(flat) - offsets[1:], self.lengths, flat.take(np.arange(len(flat))[::-1]), self._nulls)

    def to_python(self) -> list[Any]:
        if len(self.items) <= self.lengths.sum():
            items, starts = self.items.to_python(), self.starts
        else:
            items, starts = self.flat().to_python(), offsets_of(self.lengths)[:-1]
        require_memory(_PYTHON_BYTES * len(items), "the items of these lists")
        spans = list(zip(starts.tolist(), (starts + self.lengths).tolist(), strict=True))
        lists = {span: items[span[0] : span[1]] for span in set(spans)}
        return _blanked([lists[span] for span in spans], self._nulls)


class Maps(Column):
    """Maps that all have the same keys."""

    __slots__ = ("_nulls", "count", "fields")
    kind = "map"

    def __init__(self, fields: dict[str, Column], count: int, nulls: Mask | None = None) -> None:
        self.fields, self.count, self._nulls = fields, count, nulls

    def __len__(self) -> int:
        return self.count

    def take(self, rows: AnyInts) -> Column:
        return Maps({key: field.take(rows) for key, field in self.fields.items()}, len(rows), taken(self._nulls, rows))

    def nulls(self) -> Mask | None:
        return self._nulls

    def without(self, rows: Mask) -> Column:
        return Maps(self.fields, self.count, either(self._nulls, rows))

    def to_python(self) -> list[Any]:
        fields = {key: field.to_python() for key, field in self.fields.items()}
        maps = [{key: values[row] for key, values in fields.items()} for row in range(self.count)]
        return _blanked(maps, self._nulls)


class Paths(Column):
    """Each path's nodes and its relationships. Both are null in the same rows."""

    __slots__ = ("nodes", "relationships")
    kind = "path"

    def __init__(self, nodes: Lists, relationships: Lists) -> None:
        self.nodes, self.relationships = nodes, relationships

    def __len__(self) -> int:
        return len(self.nodes)

    def take(self, rows: AnyInts) -> Column:
        return Paths(self.nodes.take(rows), self.relationships.take(rows))

    def nulls(self) -> Mask | None:
        return self.nodes.nulls()

    def without(self, rows: Mask) -> Column:
        return Paths(self.nodes.without(rows), self.relationships.without(rows))

    def to_python(self) -> list[Any]:
        both = zip(self.nodes.to_python(), self.relationships.to_python(), strict=True)
        return [nodes and Path(tuple(nodes), tuple(relationships)) for nodes, relationships in both]


class Mixed(Column):
    """Row `i` is row `positions[i]` of `parts[which[i]]`, or null where `which[i]` is -1.

    No part is itself mixed, and no row points at a null.
    """

    __slots__ = ("parts", "positions", "which")
    kind = "mixed"

    def __init__(self, parts: Sequence[Column], which: Ints, positions: AnyInts) -> None:
        self.parts, self.which, self.positions = parts, which, positions

    def __len__(self) -> int:
        return len(self.which)

    def take(self, rows: AnyInts) -> Column:
        return Mixed(self.parts, self.which.take(rows), self.positions.take(rows))

    def nulls(self) -> Mask | None:
        return any_of(self.which < 0)

    def without(self, rows: Mask) -> Column:
        return Mixed(self.parts, np.where(rows, -1, self.which), self.positions)

    def pieces(self) -> list[tuple[AnyInts, Column]]:
        """For each part in use, its rows and their values."""
        located = [(np.flatnonzero(self.which == number), part) for number, part in enumerate(self.parts)]
        return [(rows, part.take(self.positions.take(rows))) for rows, part in located if len(rows)]

    def to_python(self) -> list[Any]:
        values: list[Any] = [None] * len(self)
        for rows, piece in self.pieces():
            for row, value in zip(rows.tolist(), piece.to_python(), strict=True):
                values[row] = value
        return values


def any_of(mask: Mask) -> Mask | None:
    """`mask`, or None if it is false throughout."""
    return mask if np.count_nonzero(mask) else None


def either(left: Mask | None, right: Mask | None) -> Mask | None:
    """The union of two masks, of which None is the empty one."""
    return right if left is None else left if right is None else left | right


def taken(mask: Mask | None, rows: AnyInts) -> Mask | None:
    """A mask's values at `rows`."""
    return None if mask is None else any_of(mask.take(rows))


def _blanked(values: list[Any], nulls: Mask | None) -> list[Any]:
    if nulls is not None:
        for row in np.flatnonzero(nulls).tolist():
            values[row] = None
    return values
