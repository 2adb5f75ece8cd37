"""Counts the bytes of the values that a query computes.

Columns are counted where they are made, so no function escapes. One whose result can be many times its input, such as
`replace`, also asks before it starts.
"""

from collections import Counter
from typing import Any

import pyarrow as pa

from ....grammar_engine.base.context import require_memory, running_query
from ....grammar_engine.values.pool import ValuePool

_SMALL_BYTES = 1 << 14
_COPIES = 3  # a value is joined to others, hashed or encoded while it still exists
_ITEM_BYTES = 8


def computed_pool(kind: str, values: pa.Array) -> ValuePool:
    """A pool of new values, which count against the query's memory for as long as it is in use."""
    pool = ValuePool(kind, values)
    if values.get_total_buffer_size() > _SMALL_BYTES:
        running_query().hold(pool, _COPIES * values.nbytes)
    return pool


def require_text(size: int) -> None:
    """Refuse to make `size` bytes of text that would not fit."""
    if size > _SMALL_BYTES:
        require_memory(_COPIES * size, "this text")


def shallow_size(value: Any) -> int:
    """About the bytes of a value without those of the values inside it."""
    kind = type(value)
    return len(value) if kind is str else _ITEM_BYTES * (len(value) + 4) if kind is list or kind is dict else 0


def require_value(size: int) -> None:
    """Refuse to go on with single values of `size` bytes if the next step, which may double them, would not fit."""
    if size > _SMALL_BYTES:
        require_memory(_COPIES * size, "this value")


def nested_size(value: Any) -> int:
    """About the bytes of a value once it is written out, in which a list that it holds twice counts twice."""
    level, repeats, size = {id(value): value}, Counter({id(value): 1}), 0
    while level:
        running_query().check()
        below, below_repeats = {}, Counter[int]()
        for address, held in level.items():
            size += repeats[address] * shallow_size(held)
            for item in held.values() if type(held) is dict else held if type(held) is list else ():
                if type(item) is list or type(item) is dict:
                    below[id(item)] = item
                    below_repeats[id(item)] += repeats[address]
                elif type(item) is str:
                    size += repeats[address] * len(item)
        level, repeats = below, below_repeats
    return size
