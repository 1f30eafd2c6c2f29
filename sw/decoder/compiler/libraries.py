"""Optimise for size, and make machine code only of kernels, with their parts linked in."""

from types import SimpleNamespace
from typing import Any

from llvmlite import ir
from llvmlite.binding import Linkage, parse_assembly
from llvmlite.binding.newpassmanagers import PassBuilder, create_pass_builder, create_pipeline_tuning_options
from numba.core import cgutils, codegen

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

    def _optimize_functions(self, module: Any) -> None:
        for function in module.functions:
            if not function.is_declaration:
                self._optimise(function, PassBuilder.getFunctionPassManager)

    def _optimise(self, code: Any, usual_passes: Any) -> None:
        options = create_pipeline_tuning_options(speed_level=3)
        options.loop_vectorization = True
        builder = create_pass_builder(self._codegen._tm, options)
        passes = usual_passes(builder)
        passes.add_refprune_pass()
        passes.run(code, builder)


class Unfinished(_Compact):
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


class Closed(_Compact):
    """Only the wrapper is exported, so the fields that a function never reads are not passed to it."""

    def _optimize_final_module(self) -> None:
        self._final_module.link_in(parse_assembly(_counting(self._codegen._create_empty_module("counting"))))
        for function in self._final_module.functions:
            if function.name in _COUNTERS:
                function.linkage = Linkage.internal
            if not function.is_declaration and function.name.startswith("_ZN8starfold"):
                function.linkage = Linkage.internal
        self._optimise(self._final_module, PassBuilder.getModulePassManager)
