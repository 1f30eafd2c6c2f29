"""New arrays for compiled code, of floats unless a type is given. numpy's own take seconds to compile."""

from collections.abc import Callable
from functools import reduce
from typing import Any, cast

from numba.core import cgutils, types

from starfold.decoder.compiler.primitive import (
    Argument,
    Code,
    Emit,
    contiguous,
    field,
    integers,
    item_size,
    primitive,
)
from starfold.support.arrays import Array

#: In bytes: a line of the cache.
_ALIGNMENT = 64
_NULL = cgutils.voidptr_t(None)
_maker = cast(Callable[[Any], Callable[[Emit], Callable[..., Array]]], primitive)


def _kind(shape: Any, dtype: Any = None) -> Any:
    dimensions = len(shape) if isinstance(shape, types.BaseTuple) else 1
    return types.Array(types.float64 if dtype is None else dtype.dtype, dimensions, "C")


def _array(code: Code, shape: Argument, allocate: Emit, is_zeroed: bool) -> Any:
    sizes = integers(code, shape)
    size = reduce(code.builder.mul, sizes, item_size(code))
    owner, data = allocate(code, size)
    if is_zeroed:
        cgutils.memset(code.builder, data, size, 0)
    return contiguous(code, data, sizes, owner, _NULL)


def _on_heap(code: Code, size: Any) -> tuple[Any, Any]:
    owner = code.context.nrt.meminfo_alloc_aligned(code.builder, size, _ALIGNMENT)
    return owner, code.context.nrt.meminfo_data(code.builder, owner)


def _on_stack(code: Code, size: Any) -> tuple[Any, Any]:
    data = code.builder.alloca(cgutils.int8_t, size)
    data.align = _ALIGNMENT
    return _NULL, data


@_maker(_kind)
def empty(code: Code, shape: Argument, dtype: Argument | None = None) -> Any:
    return _array(code, shape, _on_heap, False)


@_maker(_kind)
def zeros(code: Code, shape: Argument, dtype: Argument | None = None) -> Any:
    return _array(code, shape, _on_heap, True)


@_maker(_kind)
def local(code: Code, shape: Argument, dtype: Argument | None = None) -> Any:
    """Zeros on the stack, which even a ``routine`` may make: few, outside any loop, and never returned."""
    return _array(code, shape, _on_stack, True)


@_maker(lambda array: types.Array(array.dtype, array.ndim, "C") if array.layout == "C" else None)
def copied(code: Code, array: Argument) -> Any:
    shape = Argument(types.UniTuple(types.intp, array.kind.ndim), field(code, array, "shape"))
    made = Argument(code.result, _array(code, shape, _on_heap, False))
    target, source = (field(code, each, "data") for each in (made, array))
    cgutils.raw_memcpy(code.builder, target, source, field(code, array, "nitems"), item_size(code))
    return made.value
