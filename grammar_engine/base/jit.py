"""How kernels are compiled: once per machine, cached on disk, and run without the GIL."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from .kernel_cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

_SUBROUTINE = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True, "error_model": "numpy"}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It checks no bounds, so its caller vouches for every index."""
    compiled = numba.njit(nogil=True, error_model="numpy")(function)
    compiled._cache = KernelCache(function)
    return cast(Function, compiled)


def subroutine(function: Function) -> Function:
    """Compile a function that only kernels call. It cannot allocate, and so pays for no reference counts."""
    return cast(Function, numba.njit(**_SUBROUTINE)(function))


def inlined(function: Function) -> Function:
    """A subroutine of an inner loop. Each array is seven arguments, so a real call would cost more than its work."""
    return cast(Function, numba.njit(**_SUBROUTINE, forceinline=True)(function))


def _bit_operation(emit: Callable[[Any, Any, Any], Any]) -> Callable[[Any], int]:
    def define(typing_context: Any, word: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return emit(builder, arguments[0], context.get_constant(numba.boolean, False))

        return numba.int64(numba.uint64), generate

    return cast(Callable[[Any], int], intrinsic(define))


count_ones = _bit_operation(lambda builder, word, false: builder.ctpop(word))
lowest_one = _bit_operation(lambda builder, word, false: builder.cttz(word, false))
leading_zeros = _bit_operation(lambda builder, word, false: builder.ctlz(word, false))


def _define_prefetch(typing_context: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        view = context.make_array(array)(context, builder, arguments[0])
        offset = builder.mul(
            context.cast(builder, arguments[1], index, numba.intp), builder.extract_value(view.strides, 0)
        )
        address = cgutils.pointer_add(builder, view.data, offset, cgutils.voidptr_t)
        options = [cgutils.int32_t(value) for value in (0, 3, 1)]  # to read, into every level, as data
        shape = ir.FunctionType(ir.VoidType(), [address.type, *(option.type for option in options)])
        builder.call(cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0"), [address, *options])

    return numba.void(array, index), generate


prefetch = cast(Callable[[Any, int], None], intrinsic(_define_prefetch))
"""Starts to bring `array[index]` into the processor's cache. Any index is safe."""


def _define_word_at(typing_context: Any, address: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        words = builder.inttoptr(arguments[0], ir.IntType(64).as_pointer())
        return builder.load(builder.gep(words, [arguments[1]]))

    return numba.int64(numba.int64, numba.int64), generate


word_at = cast(Callable[[int, int], int], intrinsic(_define_word_at))
"""A 64-bit word of the array at an address, so that a kernel can take any number of arrays. Keep that array alive."""

long = cast(Callable[[Any], int], np.int64)
"""Widens a constant or an int32, for which numba would otherwise compile a subroutine a second time."""
