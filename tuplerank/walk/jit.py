"""How kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import intrinsic
from numpy.typing import NDArray

Array = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile a serial kernel that releases the GIL, which is safe under threads and after fork."""
    options = {"nogil": True, "error_model": "numpy"}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no cache folder is writable
        return cast(Function, numba.njit(**options)(function))


def inlined(function: Function) -> Function:
    """Compile a helper into its callers, so that passing arrays costs no reference counting."""
    return cast(Function, numba.njit(inline="always", error_model="numpy")(function))


def frozen(array: Array) -> Array:
    """A read-only view. Mapped and computed arrays then share one compiled signature."""
    view = array.view()
    view.flags.writeable = False
    return view


# Unsigned values mixed with signed ones would become floats, and `int` keeps them unsigned.
signed = cast(Callable[[Any], int], np.int64)


def _bit_counter(instruction: str) -> Callable[[int], int]:
    def count(typing_context: Any, word: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return getattr(builder, instruction)(arguments[0], context.get_constant(numba.boolean, True))

        return numba.int64(numba.int64), generate

    return cast(Callable[[int], int], intrinsic(count))


leading_zeros = _bit_counter("ctlz")
trailing_zeros = _bit_counter("cttz")
