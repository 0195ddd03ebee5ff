"""Running a kernel's own source as Python, with the arithmetic that it has when it is compiled.

numba computes in 64 bits whatever an array holds, while NumPy's scalars stay narrow, and are slow too. So the source is
rewritten to read Python's numbers from arrays. Unsigned 64-bit values stay NumPy's, so that hashes wrap around.
A signed result wraps only in a shift, so a kernel must pass any other that may overflow through `signed`. It must also
store only what its array can hold.
"""

import ast
import inspect
from collections.abc import Callable, Iterable
from functools import cache
from types import ModuleType, SimpleNamespace
from typing import Any, TypeGuard

import numpy as np
from numpy import generic, ndarray, uint64

AnyFunction = Callable[..., Any]


def interpreted(kernel: Any) -> AnyFunction:
    def call(*arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            return _plain(_rewritten(kernel)(*map(_plain, arguments)))

    return call


def stand_in(instruction: object, function: AnyFunction) -> None:
    """For what has no source."""
    _stand_ins[id(instruction)] = function


def wrapped(value: Any) -> int:
    """As a signed integer of 64 bits."""
    return (int(value) + 0x8000000000000000 & 0xFFFFFFFFFFFFFFFF) - 0x8000000000000000


_stand_ins: dict[int, AnyFunction] = {}


@cache
def _rewritten(kernel: Any) -> AnyFunction:
    function = kernel.py_func
    lines, first_line = inspect.getsourcelines(function)
    tree = _Rewriter().visit(ast.increment_lineno(ast.parse("".join(lines)), first_line - 1))
    used = function.__code__.co_names
    scope = {name: _uncompiled(value, used) if name in used else value for name, value in function.__globals__.items()}
    scope |= {each.__name__: each for each in (_readable, _divided, wrapped)}
    scope["enumerate"] = lambda values: enumerate(_readable(values))
    exec(compile(ast.fix_missing_locations(tree), inspect.getfile(function), "exec"), scope)
    rewritten: AnyFunction = scope[function.__name__]
    return rewritten


def _uncompiled(value: Any, used: tuple[str, ...]) -> Any:
    if isinstance(value, ModuleType) and value.__name__.startswith("tuplerank."):
        return SimpleNamespace(**{name: _uncompiled(own, ()) for name, own in vars(value).items() if name in used})
    return _rewritten(value) if hasattr(value, "py_func") else _stand_ins.get(id(value), value)


class _Rewriter(ast.NodeTransformer):
    """A variable that a loop indexes gets a twin, made at each assignment, from which reading is quick."""

    def visit_FunctionDef(self, node: ast.FunctionDef) -> ast.AST:
        loops = [each for each in ast.walk(node) if isinstance(each, ast.For | ast.While)]
        reads = [each.value for loop in loops for each in ast.walk(loop) if _reads_one_item(each)]
        self._twinned = {each.id for each in reads if isinstance(each, ast.Name)}
        node.decorator_list, node.returns = [], None
        self.generic_visit(node)
        node.body[:0] = self._twins(each.arg for each in node.args.args)
        return node

    def visit_Assign(self, node: ast.Assign) -> list[ast.AST]:
        return [self.generic_visit(node), *self._twins(_assigned(node))]

    def visit_For(self, node: ast.For) -> ast.AST:
        self.generic_visit(node)
        node.iter, node.body[:0] = _call(_readable, node.iter), self._twins(_assigned(node.target))
        return node

    def visit_Subscript(self, node: ast.Subscript) -> ast.AST:
        self.generic_visit(node)
        if not _reads_one_item(node):
            return node
        if isinstance(node.value, ast.Name) and node.value.id in self._twinned:
            return ast.Subscript(ast.Name(f"{node.value.id}_twin", ast.Load()), node.slice, ast.Load())
        return ast.Subscript(_call(_readable, node.value), node.slice, ast.Load())

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        if isinstance(node.op, ast.Div):
            return _call(_divided, node.left, node.right)
        return _call(wrapped, node) if isinstance(node.op, ast.LShift) else node

    def _twins(self, names: Iterable[str]) -> list[ast.stmt]:
        return [ast.parse(f"{name}_twin = _readable({name})").body[0] for name in names if name in self._twinned]


def _reads_one_item(node: ast.AST) -> TypeGuard[ast.Subscript]:
    if not isinstance(node, ast.Subscript) or not isinstance(node.ctx, ast.Load):
        return False
    return not any(isinstance(each, ast.Slice) for each in ast.walk(node.slice))


def _assigned(node: ast.AST) -> list[str]:
    return [each.id for each in ast.walk(node) if isinstance(each, ast.Name) and isinstance(each.ctx, ast.Store)]


def _call(function: AnyFunction, *arguments: ast.expr) -> ast.Call:
    return ast.Call(ast.Name(function.__name__, ast.Load()), list(arguments), [])


def _readable(values: Any) -> Any:
    """A memoryview gives Python's numbers. Arrays of two dimensions hold 64 bits, and so may stay as they are."""
    return values.data if type(values) is ndarray and values.ndim == 1 and values.dtype.type is not uint64 else values


def _divided(top: Any, bottom: Any) -> Any:
    return top / bottom if bottom else float(np.float64(top) / bottom)


def _plain(value: Any) -> Any:
    if isinstance(value, tuple):
        return getattr(value, "_make", tuple)(map(_plain, value))
    return value.item() if isinstance(value, generic) and type(value) is not uint64 else value
