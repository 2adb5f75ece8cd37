"""Where arrays that are derived from a graph are kept. Here that is memory; a large store keeps them in files."""

from collections.abc import Callable, Mapping
from typing import Any, Generic, Self, TypeVar, overload

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

T = TypeVar("T")
Made = Mapping[str, NDArray[Any]]


class Arrays:
    """Arrays that were made together, by name. None of them may be changed."""

    def __init__(self, made: Made) -> None:
        self._made = made

    def __contains__(self, name: str) -> bool:
        return name in self._made

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self._made[name]

    def partly(self, name: str, start: int, end: int) -> NDArray[Any]:
        """A whole array, for a caller that reads only its bytes from `start` up to `end`."""
        return self._made[name]


class ArrayCache:
    """Keeps nothing: each array is made when it is asked for."""

    def arrays(self, name: str, make: Callable[[], Made]) -> Arrays:
        """What `make` gives, which must be the same each time for one `name`."""
        return Arrays(make())

    def below(self, name: str) -> "ArrayCache":
        """A cache with names of its own."""
        return self


IN_MEMORY = ArrayCache()


class lazy(Generic[T]):
    """`functools.cached_property` without the lock that it has in Python 3.11, which all instances share.

    A query that waits for that lock cannot be stopped. Two threads may both do the work; the first result is kept.
    """

    def __init__(self, compute: Callable[[Any], T]) -> None:
        self._compute, self.__doc__ = compute, compute.__doc__

    @overload
    def __get__(self, instance: None, owner: type) -> Self: ...
    @overload
    def __get__(self, instance: object, owner: type) -> T: ...
    def __get__(self, instance: object, owner: type) -> Any:
        if instance is None:
            return self
        return instance.__dict__.setdefault(self._compute.__name__, self._compute(instance))


def bytes_of(values: pa.Array) -> NDArray[np.uint8]:
    """An Arrow array in the form that an array cache takes."""
    batch = pa.RecordBatch.from_arrays([values], ["values"])

    def write(sink: pa.NativeFile) -> int:
        with pa.ipc.new_stream(sink, batch.schema) as writer:
            writer.write_batch(batch)
        return int(sink.tell())

    data = np.empty(write(pa.MockOutputStream()), np.uint8)
    write(pa.FixedSizeBufferWriter(pa.py_buffer(data)))
    return data


def array_in(data: NDArray[np.uint8]) -> pa.Array:
    """The inverse of `bytes_of`. It copies nothing, and reads none of the values."""
    return pa.ipc.open_stream(pa.py_buffer(data)).read_next_batch().column(0)
