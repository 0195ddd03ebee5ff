"""How kernels are compiled."""

import os
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.core.compiler_lock import global_compiler_lock
from numba.core.types.misc import unliteral
from numba.extending import intrinsic

from tuplerank.arrays import Array
from tuplerank.walk.firstuse import substitute
from tuplerank.walk.interpreter import stand_in, wrapped
from tuplerank.walk.kernelcache import KernelCache, lock_file

AHEAD = 12  # rows, by which a `prefetch` comes early; so many take about as long as the fetch does
Function = TypeVar("Function", bound=Callable[..., Any])

if hasattr(os, "register_at_fork"):  # a child would inherit the lock of a thread that is compiling, and never get it
    _unlock = global_compiler_lock.release
    os.register_at_fork(before=global_compiler_lock.acquire, after_in_parent=_unlock, after_in_child=_unlock)


def kernel(function: Function, *, nogil: bool = True) -> Function:
    """Compile a serial kernel that releases the GIL, which is safe under threads and after fork."""
    compiled = _compiled(function, nogil=nogil)
    with suppress(RuntimeError, OSError, AttributeError, TypeError):  # no folder is writable, or numba has changed
        compiled._cache = KernelCache(function)
    with suppress(AttributeError):
        compiled._compile_for_args = partial(_for_new_types, compiled, compiled._compile_for_args)
    return cast(Function, compiled)


def _for_new_types(compiled: Any, load_or_compile: Callable[..., Any], *arguments: Any) -> Any:
    """numba asks for this when it has no code for some arguments, and calls whatever it gets."""
    cache, is_kept = compiled._cache, isinstance(compiled._cache, KernelCache)
    # In a complete folder a kernel is missing only for a rare kind of query, and takes a second or two.
    if is_kept and (cache.is_complete or cache.holds(tuple(map(compiled.typeof_pyval, arguments)), compiled.targetctx)):
        return load_or_compile(*arguments)
    return substitute(compiled, arguments, lock_file() if is_kept else None) or load_or_compile(*arguments)


def brief_kernel(function: Function) -> Function:
    """Compile one that keeps the GIL, since it usually ends before another thread could be woken to take it.

    It is not for one that may pass over the whole graph, which would stall an event loop.
    """
    return kernel(function, nogil=False)


def subroutine(function: Function) -> Function:
    """Compile one that only kernels call, which is quicker since it needs no wrapper for Python."""
    return cast(Function, _compiled(function, no_cpython_wrapper=True))


def inlined(function: Function) -> Function:
    """Compile a helper into its callers. It may make no array, since it counts no references.

    Each count is an atomic instruction, which keeps cache misses from overlapping and makes threads wait on each other.
    """
    return cast(Function, _compiled(function, no_cpython_wrapper=True, forceinline=True, _nrt=False))


def _compiled(function: Function, **options: bool) -> Any:
    """numba would compile a function once more for each constant that a kernel passes to it."""
    compiled = numba.njit(error_model="numpy", no_cfunc_wrapper=True, **options)(function)
    with suppress(AttributeError):
        template_for = compiled.get_call_template
        compiled.get_call_template = lambda given, named: template_for(tuple(map(unliteral, given)), named)
    return compiled


# Unsigned values mixed with signed ones would become floats, and `int` keeps them unsigned.
signed = cast(Callable[[Any], int], np.int64)
unsigned = cast(Callable[[Any], int], np.uint64)  # as an index, it is not checked for counting from the end
stand_in(signed, wrapped)


def _bit_counter(instruction: str) -> Callable[[int], int]:
    def count(typing_context: Any, word: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            is_never_zero = [context.get_constant(numba.boolean, True)] * (instruction != "ctpop")
            return getattr(builder, instruction)(arguments[0], *is_never_zero)

        return numba.int64(numba.int64), generate

    return cast(Callable[[int], int], intrinsic(count))


leading_zeros = _bit_counter("ctlz")
trailing_zeros = _bit_counter("cttz")
count_bits = _bit_counter("ctpop")
stand_in(leading_zeros, lambda word: 64 - (word % 2**64).bit_length())
stand_in(trailing_zeros, lambda word: (word & -word).bit_length() - 1)
stand_in(count_bits, lambda word: (word % 2**64).bit_count())


def _prefetch(typing_context: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        place = builder.gep(data, [context.cast(builder, arguments[1], index, numba.int64)])
        byte, word = context.get_value_type(numba.types.voidptr), context.get_value_type(numba.int32)
        kind = ir.FunctionType(ir.VoidType(), [byte, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [builder.bitcast(place, byte), word(0), word(3), word(1)])  # read, keep, data

    return numba.void(array, index), generate


prefetch = cast(Callable[[Array, int], None], intrinsic(_prefetch))
stand_in(prefetch, lambda array, index: None)


@kernel
def place_of(ascending: Array, value: int) -> int:
    """np.searchsorted for kernels. Loading numba's own imports SciPy, which slows a command's start."""
    low, high = 0, len(ascending)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if ascending[middle] < value else (low, middle)
    return low
