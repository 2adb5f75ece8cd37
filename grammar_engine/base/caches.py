"""Remembers results within bounds. Arrays that are derived from a graph go to an `ArrayCache` instead.

`functools.lru_cache` alone is right only where every entry is small, whatever the user sends.
"""

from collections.abc import Callable, Hashable
from functools import lru_cache, wraps
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])
Key = TypeVar("Key", bound=Hashable)
Value = TypeVar("Value")

_MOST_BYTES = 8 << 20


def text_bytes(*arguments: Any, per_character: int = 1) -> int:
    """About what an entry takes that grows with the text among its arguments."""
    return per_character * sum(len(argument) for argument in arguments if isinstance(argument, str | bytes))


def cached(
    entries: int, size: int = _MOST_BYTES, size_of: Callable[..., int] = text_bytes
) -> Callable[[Function], Function]:
    """`lru_cache`, which also keeps at most twice `size` bytes beside its newest entry.

    `size_of` estimates an entry's bytes from the function's arguments. A hit costs what it does in `lru_cache`.
    """

    def decorate(function: Function) -> Function:
        large_bytes = 0  # the number of entries bounds the small ones

        @lru_cache(entries)
        @wraps(function)
        def remembering(*arguments: Any) -> Any:
            nonlocal large_bytes
            result = function(*arguments)
            if (taken := size_of(*arguments)) > size // entries:
                large_bytes += taken
                if large_bytes > size:
                    remembering.cache_clear()
                    large_bytes = taken
            return result

        return cast(Function, remembering)

    return decorate


class BoundedDict(dict[Key, Value]):
    """A dictionary that starts afresh when `put` finds it full. With `make`, a missing key is filled in by that."""

    def __init__(self, entries: int, size: int = _MOST_BYTES, make: Callable[[Key], Value] | None = None) -> None:
        self._entries, self._size, self._make, self._taken = entries, size, make, 0

    def put(self, key: Key, value: Value, size: int = 0) -> Value:
        """Keep and return a value that takes about `size` bytes with its key. One that can never fit is not kept."""
        if size <= self._size:
            if len(self) >= self._entries or self._taken + size > self._size:
                self.clear()
                self._taken = 0
            self[key] = value
            self._taken += size
        return value

    def __missing__(self, key: Key) -> Value:
        if self._make is None:
            raise KeyError(key)
        return self.put(key, self._make(key))
