"""Numbers of one to eight bytes at any position in an array of bytes, lowest byte first."""

from collections.abc import Callable
from typing import Any, cast

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from .arrays import Bytes
from .jit import inlined

SPARE_BYTES = 8
"""An array needs this many after its last number."""


def _define_load(typing_context: Any, array: Any, position: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        address = builder.gep(data, [context.cast(builder, arguments[1], position, numba.intp)])
        return builder.load(builder.bitcast(address, ir.IntType(64).as_pointer()), align=1)

    return numba.int64(array, position), generate


bytes_at = cast(Callable[[Bytes, int], int], intrinsic(_define_load))
"""The eight bytes from a position on, in one load. The caller masks off those of the next number."""


@inlined
def put_bytes(data: Bytes, position: int, width: int, number: int) -> None:
    """Write the lowest `width` bytes of `number`."""
    for i in range(width):
        data[np.uint64(position + i)] = number >> 8 * i & 255
