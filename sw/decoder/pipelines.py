"""Change how numba compiles, so that helpers cost less to build, and kernels less to call and to run.

None of the classes that are extended here is public. So pyproject.toml bounds numba's version, and tests
check that each change still acts.
"""

from functools import partial, reduce
from types import SimpleNamespace
from typing import Any

import numpy as np
from llvmlite import ir
from llvmlite.binding import Linkage, parse_assembly
from numba.core import boxing, cgutils, codegen, compiler, pythonapi, types

# numba's type hints lack their attributes.
_TUPLE: Any = types.BaseTuple
_NAMED_TUPLE: Any = types.BaseNamedTuple
_COUNTERS = {"NRT_incref": 1, "NRT_decref": -1}


def _counting(module: Any) -> str:
    """numba's reference counts without their locks. A kernel counts only arrays that it has made itself."""
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t])
    release = ir.Function(module, kind, "NRT_MemInfo_call_dtor")
    for name, change in _COUNTERS.items():
        function = ir.Function(module, kind, name)
        # numba drops pairs of these calls by their names.
        function.attributes.add("noinline")
        builder, (owner,) = ir.IRBuilder(function.append_basic_block()), function.args
        with builder.if_then(cgutils.is_not_null(builder, owner)):
            pointer = builder.bitcast(owner, cgutils.intp_t.as_pointer())
            count = builder.add(builder.load(pointer), cgutils.intp_t(change))
            builder.store(count, pointer)
            with builder.if_then(cgutils.is_null(builder, count)):
                builder.call(release, [owner])
        builder.ret_void()
    return str(module)


class _Compact(codegen.JITCodeLibrary):
    """A solve runs most of its code only a few times, so that fetching the code is much of the cost."""

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if not function.is_declaration:
                function.attributes.add("optsize")
        super().add_ir_module(module)


class _Unfinished(_Compact):
    """Code that is only ever linked into a kernel, and is optimised and assembled there."""

    @property
    def codegen(self) -> Any:
        return SimpleNamespace(set_env=lambda *_: None)

    def get_pointer_to_function(self, name: str) -> int:
        return 0

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Closed(_Compact):
    """Only the wrapper is exported, so the fields that a function never reads are not passed to it."""

    def _optimize_final_module(self) -> None:
        self._final_module.link_in(parse_assembly(_counting(self._codegen._create_empty_module("counting"))))
        for function in self._final_module.functions:
            if function.name in _COUNTERS:
                function.linkage = Linkage.internal
            if not function.is_declaration and function.name.startswith("_ZN8starfold"):
                function.linkage = Linkage.internal
        super()._optimize_final_module()


class _Borrowing(pythonapi.PythonAPI):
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


class _Pipeline(compiler.Compiler):
    LIBRARY: Any

    def compile_extra(self, function: Any) -> Any:
        self.state.library = self.LIBRARY(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class LinkOnly(_Pipeline):
    """For a function that only compiled code calls."""

    LIBRARY = _Unfinished


class QuickCall(_Pipeline):
    """For a kernel. It borrows its arrays, so it may return one of them, but never a view of one."""

    LIBRARY = _Closed

    def compile_extra(self, function: Any) -> Any:
        context = self.state.targetctx = self.state.targetctx.subtarget()
        context.get_python_api = partial(_Borrowing, context)
        return super().compile_extra(function)
