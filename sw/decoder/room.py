"""New arrays for compiled code, of floats unless a type is given. numpy's own take seconds to compile."""

from collections.abc import Callable
from functools import reduce
from typing import Any, cast

from numba.core import cgutils, types
from numba.np.arrayobj import populate_array

from starfold.decoder.compiler.primitive import Argument, Code, Emit, integers, primitive
from starfold.support.arrays import Array

#: In bytes: a line of the cache.
_ALIGNMENT = 64
_maker = cast(Callable[[Any], Callable[[Emit], Callable[..., Array]]], primitive)


def _kind(shape: Any, dtype: Any = None) -> Any:
    dimensions = len(shape) if isinstance(shape, types.BaseTuple) else 1
    return types.Array(types.float64 if dtype is None else dtype.dtype, dimensions, "C")


def _array(code: Code, shape: Argument, allocate: Emit, is_zeroed: bool) -> Any:
    context, builder, sizes = code.context, code.builder, integers(code, shape)
    element = context.get_data_type(code.result.dtype)
    item = context.get_constant(types.intp, context.get_abi_sizeof(element))
    strides = [reduce(builder.mul, sizes[axis:], item) for axis in range(len(sizes) + 1)]
    owner, data = allocate(code, strides[0])
    if is_zeroed:
        cgutils.memset(builder, data, strides[0], 0)
    array = context.make_array(code.result)(context, builder)
    populate_array(array, builder.bitcast(data, element.as_pointer()), sizes, strides[1:], item, owner)
    return array._getvalue()


def _on_heap(code: Code, size: Any) -> tuple[Any, Any]:
    owner = code.context.nrt.meminfo_alloc_aligned(code.builder, size, _ALIGNMENT)
    return owner, code.context.nrt.meminfo_data(code.builder, owner)


def _on_stack(code: Code, size: Any) -> tuple[Any, Any]:
    data = code.builder.alloca(cgutils.int8_t, size)
    data.align = _ALIGNMENT
    return None, data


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
    context, builder = code.context, code.builder
    source = context.make_array(array.kind)(context, builder, array.value)
    made = _array(code, Argument(types.UniTuple(types.intp, array.kind.ndim), source.shape), _on_heap, False)
    target = context.make_array(code.result)(context, builder, made)
    cgutils.raw_memcpy(builder, target.data, source.data, source.nitems, source.itemsize)
    return made
