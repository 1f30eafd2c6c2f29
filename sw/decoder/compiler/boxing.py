"""Convert a kernel's arguments and result without numba's allocations, and with few calls into Python."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, pythonapi, types
from numba.np.numpy_support import as_dtype

from starfold.decoder.compiler.primitive import Code, contiguous

# numba's type hints lack their attributes.
_TUPLE: Any = types.BaseTuple
_NAMED_TUPLE: Any = types.BaseNamedTuple
_INT, _WORD, _POINTER = cgutils.int32_t, cgutils.intp_t, cgutils.voidptr_t
#: Every object starts with a header, which ends with its class. numpy's binary interface fixes what follows:
#: an array's data, axes, shape, strides, base, dtype and flags, and a dtype's class, letters and number.
_HEADER = object.__basicsize__
_ARRAY = ir.LiteralStructType([_POINTER, _INT, _WORD.as_pointer(), _POINTER, _POINTER, _POINTER, _INT])
_DTYPE = ir.LiteralStructType([_POINTER, _INT, _INT])
_CONTIGUOUS = 1


class Borrowing(pythonapi.PythonAPI):
    """Reads each member where it lies, so that one that the kernel does not use costs next to nothing."""

    def get_env_manager(self, *environment: Any) -> Any:
        self._constants = super().get_env_manager(*environment)
        self._ndarray = self._constant(np.ndarray)
        return self._constants

    def to_native_value(self, kind: Any, value: Any) -> Any:
        self._refusal = self.builder.append_basic_block("refusal")
        native = self._native(kind, value)
        self._require(self.builder.not_(self.c_api_error()))
        with self.builder.goto_block(self._refusal):
            self.err_set_string("PyExc_TypeError", "a kernel was given another type than it was compiled for")
            self.builder.ret(self.get_null_object())
        return pythonapi.NativeValue(native)

    def from_native_value(self, kind: Any, value: Any, env_manager: Any = None) -> Any:
        if not isinstance(kind, _NAMED_TUPLE):
            return super().from_native_value(kind, value, env_manager)
        new = self._get_function(ir.FunctionType(_POINTER, [_POINTER, _WORD]), "PyType_GenericAlloc")
        made = self.builder.call(new, [self._constant(kind.instance_class), _WORD(len(kind))])
        for k, each in enumerate(kind):
            item = self.from_native_value(each, self.builder.extract_value(value, k), env_manager)
            self.tuple_setitem(made, k, item)
        return made

    def serialize_object(self, value: Any) -> Any:
        """numba would unpickle the class of each array that it returns, in every call."""
        return value if value is np.ndarray else super().serialize_object(value)

    def unserialize(self, value: Any) -> Any:
        return self._ndarray if value is np.ndarray else super().unserialize(value)

    def _constant(self, value: object) -> Any:
        return self._constants.read_const(self._constants.add_const(value))

    def _native(self, kind: Any, value: Any) -> Any:
        if kind == types.float64:
            return self._float(value)
        if isinstance(kind, _TUPLE):
            self._require(self._is(self.tuple_size(value), len(kind)))
            items = self._read(value, tuple.__basicsize__, ir.ArrayType(_POINTER, len(kind)))
            return self.context.make_tuple(self.builder, kind, list(map(self._native, kind, items)))
        if isinstance(kind, types.Array):
            return self._array(kind, value)
        return super().to_native_value(kind, value).value

    def _float(self, value: Any) -> Any:
        builder, result = self.builder, cgutils.alloca_once(self.builder, self.double)
        is_float = self._is_of(value, self.get_c_object("PyFloat_Type"))
        with builder.if_else(is_float, likely=True) as (plain, other):
            with plain:
                builder.store(*self._read(value, _HEADER, ir.ArrayType(self.double, 1)), result)
            with other:
                builder.store(self.float_as_double(value), result)
        return builder.load(result)

    def _array(self, kind: Any, value: Any) -> Any:
        builder = self.builder
        self._require(self._is_of(value, self._ndarray))
        data, dimensions, shape, _, _, dtype, flags = self._read(value, _HEADER, _ARRAY)
        self._require(self._is(dimensions, kind.ndim))
        self._require(self._is(builder.and_(flags, _INT(_CONTIGUOUS)), _CONTIGUOUS))
        self._require(self._is(self._read(dtype, _HEADER, _DTYPE)[2], as_dtype(kind.dtype).num))
        sizes = self._read(shape, 0, ir.ArrayType(_WORD, kind.ndim))
        return contiguous(Code(self.context, builder, kind), data, sizes, _POINTER(None), value)

    def _is_of(self, value: Any, wanted: Any) -> Any:
        (its_class,) = self._read(value, _HEADER - np.intp().nbytes, ir.ArrayType(_POINTER, 1))
        return self.builder.icmp_unsigned("==", its_class, wanted)

    def _read(self, start: Any, offset: int, layout: Any) -> list[Any]:
        pointer = cgutils.pointer_add(self.builder, start, offset, layout.as_pointer())
        return list(cgutils.unpack_tuple(self.builder, self.builder.load(pointer), len(layout.elements)))

    def _is(self, value: Any, number: int) -> Any:
        return self.builder.icmp_signed("==", value, value.type(number))

    def _require(self, truth: Any) -> None:
        onward = self.builder.append_basic_block()
        self.builder.cbranch(truth, onward, self._refusal).set_weights([99, 1])
        self.builder.position_at_end(onward)
