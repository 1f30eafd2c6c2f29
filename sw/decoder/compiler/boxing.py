"""Convert a kernel's arguments and result, without the allocations that numba's own way makes."""

from functools import reduce
from typing import Any

import numpy as np
from numba.core import boxing, cgutils, pythonapi, types

# numba's type hints lack their attributes.
_TUPLE: Any = types.BaseTuple
_NAMED_TUPLE: Any = types.BaseNamedTuple


class Borrowing(pythonapi.PythonAPI):
    """Converts a kernel's arguments and result, without the allocations that numba's own way makes."""

    def to_native_value(self, kind: Any, value: Any) -> Any:
        """Faults are looked for once, at the end. A branch for each field would make far more code."""
        faults: list[Any] = []
        native = self._native(kind, value, faults)
        failed = reduce(self.builder.or_, faults, self.c_api_error())
        with cgutils.if_unlikely(self.builder, failed):
            self.err_set_string("PyExc_TypeError", "a kernel was given another type than it was compiled for")
        return pythonapi.NativeValue(native, is_error=failed)

    def _native(self, kind: Any, value: Any, faults: list[Any]) -> Any:
        context, builder = self.context, self.builder
        if kind == types.float64:
            return self.float_as_double(value)
        if isinstance(kind, _TUPLE):
            items = (self.tuple_getitem(value, k) for k in range(len(kind)))
            present = (
                builder.select(cgutils.is_null(builder, item), self.borrow_none(), item) for item in items
            )
            fields = [
                self._native(each, item, faults) for each, item in zip(kind.types, present, strict=True)
            ]
            return context.make_tuple(builder, kind, fields)
        if isinstance(kind, types.Array):
            fields = context.make_array(kind)(context, builder)
            uncounted = pythonapi.PythonAPI(context.subtarget(enable_nrt=False), builder)
            status = uncounted.numba_array_adaptor(value, builder.bitcast(fields._getpointer(), self.voidptr))
            size = fields.itemsize.type(context.get_abi_sizeof(context.get_data_type(kind.dtype)))
            faults += [cgutils.is_not_null(builder, status), builder.icmp_signed("!=", fields.itemsize, size)]
            fields.meminfo = cgutils.get_null_value(fields.meminfo.type)
            return fields._getvalue()
        return super().to_native_value(kind, value).value

    def from_native_value(self, kind: Any, value: Any, env_manager: Any = None) -> Any:
        self._constants = env_manager
        if not isinstance(kind, _NAMED_TUPLE):
            return super().from_native_value(kind, value, env_manager)
        new, named = self._constant(tuple.__new__), self._constant(kind.instance_class)
        items = boxing.box_tuple(
            kind, value, pythonapi._BoxContext(self.context, self.builder, self, env_manager)
        )
        made = self.call_function_objargs(new, [named, items])
        self.decref(items)
        return made

    def serialize_object(self, value: Any) -> Any:
        """numba would unpickle the class of each array that it returns, in every call."""
        return value if value is np.ndarray else super().serialize_object(value)

    def unserialize(self, value: Any) -> Any:
        return self._constant(value) if value is np.ndarray else super().unserialize(value)

    def _constant(self, value: object) -> Any:
        return self._constants.read_const(self._constants.add_const(value))
