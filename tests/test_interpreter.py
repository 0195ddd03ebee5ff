"""Each kernel gives the same when it is interpreted as when it is compiled."""

import sys
from collections import Counter

import numpy as np
import pytest
from numba.core.registry import CPUDispatcher

from tuplerank import compiling
from tuplerank.walk import kernelcache, partner
from tuplerank.walk.interpreter import interpreted

CHECKED_CALLS = {1, 2, 3, 10, 30, 100, 300}  # of each kernel; the later ones meet boosts and edits
UNWRITTEN = 0xA5


def copied(value, copies):
    """An array that is given twice stays one array."""
    if isinstance(value, tuple):
        return getattr(value, "_make", tuple)(copied(each, copies) for each in value)
    return copies.setdefault(id(value), value.copy()) if isinstance(value, np.ndarray) else value


def marked_empty(shape, dtype=np.float64):
    array = np.zeros(shape, dtype)
    array.reshape(-1).view(np.uint8)[:] = UNWRITTEN
    return array


def assert_same(own, compiled, name):
    assert type(own) is type(compiled), name
    if isinstance(own, tuple):
        for pair in zip(own, compiled, strict=True):
            assert_same(*pair, name)
    elif isinstance(own, np.ndarray):
        assert (own.dtype, own.shape) == (compiled.dtype, compiled.shape), name
        written = (own != marked_empty(1, own.dtype)) | (own.dtype == np.bool_)
        np.testing.assert_array_equal(own[written], compiled[written], name)
    else:
        assert own == compiled, name


def test_every_kernel_agrees_with_its_compiled_form(monkeypatch):
    compiling.compile_kernels()  # a kernel could not be compiled while those that it calls are replaced
    modules = [module for name, module in sys.modules.items() if name.startswith("tuplerank.")]
    found = [(own, *each) for own in modules for each in vars(own).items() if isinstance(each[1], CPUDispatcher)]
    called = {kernel for _, _, kernel in found if isinstance(kernel._cache, kernelcache.KernelCache)}
    calls = Counter()

    def checked(kernel):
        def call(*arguments):
            calls[kernel] += 1
            if calls[kernel] not in CHECKED_CALLS:
                return kernel(*arguments)
            copies = copied(arguments, {})
            with pytest.MonkeyPatch.context() as patch:
                patch.setattr(np, "empty", marked_empty)
                own = interpreted(kernel)(*copies)
            assert_same((own, copies), (result := kernel(*arguments), arguments), kernel.__name__)
            return result

        call.py_func = kernel.py_func
        return call

    for module, name, kernel in found:
        if kernel in called:
            monkeypatch.setattr(module, name, checked(kernel))
    monkeypatch.setattr(partner._Partner, "keep_apart", lambda _: False)  # halves of one array are checked in turn
    compiling.compile_kernels()
    assert {kernel.__name__ for kernel in called - set(calls)} <= {"place_of", "standings", "_move"}
