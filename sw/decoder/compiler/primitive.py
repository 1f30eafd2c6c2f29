"""Teach numba a function by the LLVM instructions that it stands for, and write those that reach arrays."""

from collections.abc import Callable
from functools import reduce
from itertools import accumulate
from typing import Any, NamedTuple

from numba.core import cgutils, types
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import lower_builtin


class Code(NamedTuple):
    """numba's target, LLVM's builder at the call, and the type of the call's result."""

    context: Any
    builder: Any
    result: Any


class Argument(NamedTuple):
    """numba's type, and LLVM's value."""

    kind: Any
    value: Any


Emit = Callable[..., Any]


def teach(function: Any, result: Callable[..., Any], emit: Emit, *patterns: tuple[Any, ...]) -> None:
    """``result`` maps the arguments' types to the result's, or to ``None`` if they are not ours."""

    class Template(AbstractTemplate):
        key = function

        def generic(self, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
            kind = result(*arguments)
            return None if kind is None else signature(kind, *arguments)

    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        value = emit(Code(context, builder, call.return_type), *map(Argument, call.args, values))
        return context.get_dummy_value() if call.return_type == types.none else value

    infer_global(function, types.Function(Template))
    for pattern in patterns:
        lower_builtin(function, *pattern)(lower)


def primitive(result: Any) -> Callable[[Emit], Callable[..., Any]]:
    """Compiled code calls the decorated function without its first argument, and gets the type ``result``."""

    def decorate(emit: Emit) -> Emit:
        of_types = (lambda *_: result) if isinstance(result, types.Type) else result
        teach(emit, of_types, emit, (types.VarArg(types.Any),))
        return emit

    return decorate


def integers(code: Code, given: Argument) -> list[Any]:
    """An integer, or those of a tuple, at the machine's width."""
    if not hasattr(given.kind, "types"):
        return [code.context.cast(code.builder, given.value, given.kind, types.intp)]
    items = (Argument(kind, code.builder.extract_value(given.value, k)) for k, kind in enumerate(given.kind))
    return [integers(code, item)[0] for item in items]


def field(code: Code, array: Argument, name: str) -> Any:
    """One of the members of numba's record of an array."""
    place = code.context.data_model_manager[array.kind].get_field_position(name)
    return code.builder.extract_value(array.value, place)


def address(code: Code, array: Argument, index: Argument, count: int) -> Any:
    """Of ``count`` elements of a contiguous array. A build with bounds checks makes sure of both ends.

    An index is a tuple, whose missing last members are zero, or else an integer that counts through the whole
    array. No index counts from the end.
    """
    context, builder, places = code.context, code.builder, integers(code, index)
    if array.kind.layout != "C":
        raise TypeError("packs need a contiguous array")
    if isinstance(index.kind, types.BaseTuple):
        sizes = cgutils.unpack_tuple(builder, field(code, array, "shape"))
    else:
        sizes = [field(code, array, "nitems")]
    places += [cgutils.intp_t(0)] * (len(sizes) - len(places))
    offset = places[0]
    for place, size in zip(places[1:], sizes[1:], strict=True):
        offset = builder.add(builder.mul(offset, size), place)
    if context.enable_boundscheck:
        last = builder.add(places[-1], cgutils.intp_t(count - 1))
        for place, size in (*zip(places, sizes, strict=True), (last, sizes[-1])):
            with cgutils.if_unlikely(builder, builder.icmp_unsigned(">=", place, size)):
                context.call_conv.return_user_exc(builder, IndexError, ("an index is out of bounds",))
    return builder.gep(field(code, array, "data"), [offset], inbounds=True)


def item_size(code: Code) -> Any:
    """The bytes of an element of the array that is the call's result."""
    return cgutils.sizeof(code.builder, code.context.get_data_type(code.result.dtype).as_pointer())


def contiguous(code: Code, data: Any, sizes: list[Any], owner: Any, parent: Any) -> Any:
    """That array, as numba's record of it. ``owner`` counts its users, and ``parent`` is its object."""
    builder, layout = code.builder, code.context.get_value_type(code.result).elements
    strides = list(accumulate([item_size(code), *sizes[:0:-1]], builder.mul))[::-1]
    owner, data = builder.bitcast(owner, layout[0]), builder.bitcast(data, layout[4])
    members = owner, parent, reduce(builder.mul, sizes), strides[-1], data
    axes = cgutils.pack_array(builder, sizes), cgutils.pack_array(builder, strides)
    return cgutils.make_anonymous_struct(builder, members + axes)
