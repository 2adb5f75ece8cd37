"""numpy to Arrow and back through their buffers.

`pa.array` and `pa.scalar` inspect their input and import pandas, which costs more than a whole small query. So does
handing a numpy array or a Python value to an Arrow method, since that calls them.
"""

from collections.abc import Sequence
from itertools import accumulate
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import _compute

from .arrays import AnyInts, Mask
from .context import require_memory

TEXT = pa.large_string()
_ARROW_TYPES = {np.dtype(name): pa.type_for_alias(name) for name in ("bool", "int8", "int32", "int64", "float64")}
_FEW_VALUES = 64
_SAMPLED_VALUES = 4096


def arrow_of(values: NDArray[Any], nulls: Mask | None = None, arrow_type: pa.DataType | None = None) -> pa.Array:
    """Numbers or booleans as an Arrow array, null where `nulls` is true. `arrow_type` has the values' width."""
    data = np.packbits(values, bitorder="little") if values.dtype.kind == "b" else np.ascontiguousarray(values)
    buffers = [validity_of(nulls), pa.py_buffer(data)]
    return pa.Array.from_buffers(_ARROW_TYPES[values.dtype] if arrow_type is None else arrow_type, len(values), buffers)


def strings_of(texts: Sequence[str]) -> pa.Array:
    """Python strings as a large_string array."""
    encoded = [text.encode() for text in texts]
    offsets = np.fromiter(accumulate(map(len, encoded), initial=0), np.int64, len(encoded) + 1)
    return pa.Array.from_buffers(TEXT, len(encoded), [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))])


def lists_of(offsets: AnyInts, items: pa.Array, nulls: Mask | None = None) -> pa.Array:
    """A large_list array whose row `i` is `items[offsets[i]:offsets[i + 1]]`."""
    buffers = [validity_of(nulls), pa.py_buffer(np.ascontiguousarray(offsets, np.int64))]
    return pa.Array.from_buffers(pa.large_list(items.type), len(offsets) - 1, buffers, children=[items])


def structs_of(fields: dict[str, pa.Array], count: int, nulls: Mask | None = None) -> pa.Array:
    """A struct array of `count` rows."""
    struct = pa.struct([(name, values.type) for name, values in fields.items()])
    return pa.Array.from_buffers(struct, count, [validity_of(nulls)], children=list(fields.values()))


def validity_of(nulls: Mask | None) -> pa.Buffer | None:
    """Arrow's bitmap of the rows that are not null."""
    return None if nulls is None else pa.py_buffer(np.packbits(~nulls, bitorder="little"))


def numpy_of(values: pa.Array, dtype: type[np.generic]) -> NDArray[Any]:
    """The data of an array of fixed width, not to be changed. What stands in a null's place is arbitrary."""
    if not len(values):
        return np.empty(0, dtype)
    data = values.buffers()[1]
    if dtype is np.bool_:
        return _unpacked(data, values.offset, len(values))
    return np.frombuffer(data, dtype, values.offset + len(values))[values.offset :]


def nulls_of(values: pa.Array) -> Mask | None:
    """Which rows are null, or None where none is."""
    return ~_unpacked(values.buffers()[0], values.offset, len(values)) if values.null_count else None


def offsets_in(values: pa.Array) -> NDArray[np.int64]:
    """The offsets of a large_string or large_list array."""
    if not len(values):
        return np.zeros(1, np.int64)
    return np.frombuffer(values.buffers()[1], np.int64, values.offset + len(values) + 1)[values.offset :]


def take(values: pa.Array, positions: AnyInts) -> pa.Array:
    """The values at `positions`, and null for -1."""
    missing = positions < 0
    if len(positions) > _FEW_VALUES and values.type == TEXT:  # a long text may be taken any number of times
        require_memory(2 * text_bytes_at(values, positions), "these texts")
    return call("array_take", values, arrow_of(positions, missing if np.count_nonzero(missing) else None))


def text_bytes_at(texts: pa.Array, positions: AnyInts) -> int:
    """About the bytes of the strings at `positions`, of which some may be -1. Of very many, a sample is measured."""
    step, offsets = len(positions) // _SAMPLED_VALUES + 1, offsets_in(texts)
    sample = positions[::step]
    return step * int((offsets.take(sample + 1, mode="clip") - offsets.take(sample, mode="clip")).sum())


def call(function: str, *arguments: Any, options: Any = None) -> pa.Array:
    """An Arrow compute function's result, without the cost of importing and going through `pyarrow.compute`."""
    return _compute.call_function(function, arguments, options)


def options(name: str, *arguments: Any, **named: Any) -> Any:
    """Options for `call`, of the class that `pyarrow.compute` calls `name` + "Options"."""
    return getattr(_compute, f"{name}Options")(*arguments, **named)


def _unpacked(bits: pa.Buffer, offset: int, count: int) -> Mask:
    unpacked = np.unpackbits(np.frombuffer(bits, np.uint8), count=offset + count, bitorder="little")
    return unpacked[offset:].view(np.bool_)
