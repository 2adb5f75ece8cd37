"""Arrays by address, so that a kernel can take any number of them. Whoever takes an address keeps the array alive."""

from collections.abc import Callable
from typing import Any, cast

import numba
from numba.extending import intrinsic
from numpy.typing import NDArray


def address_of(array: NDArray[Any], first_index: int = 0) -> int:
    """The address at which an array's first item has this index."""
    return int(array.__array_interface__["data"][0]) - first_index * array.itemsize


def _pointer_to(item: Any) -> Callable[[int], Any]:
    def define(typing_context: Any, address: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.inttoptr(arguments[0], context.get_value_type(signature.return_type))

        return numba.types.CPointer(item)(numba.int64), generate

    return cast(Callable[[int], Any], intrinsic(define))


ints_at = _pointer_to(numba.int32)
words_at = _pointer_to(numba.uint64)
