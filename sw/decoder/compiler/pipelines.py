"""The steps from a function to its code: only those of numba's that the decoder needs."""

import copy
from functools import partial
from typing import Any

from numba.core import compiler, typed_passes, untyped_passes
from numba.core.compiler_machinery import PassManager

from starfold.decoder.compiler import libraries, scalars
from starfold.decoder.compiler.boxing import Borrowing
from starfold.decoder.compiler.inference import resolve_call
from starfold.decoder.compiler.lowering import Counting, Lowering

_PASSES = (
    untyped_passes.TranslateByteCode,
    untyped_passes.FixupArgs,
    untyped_passes.IRProcessing,
    scalars.OwnBuiltins,
    untyped_passes.GenericRewrites,
    untyped_passes.ReconstructSSA,
    typed_passes.NopythonTypeInference,
    typed_passes.PreLowerStripPhis,
    typed_passes.IRLegalization,
    Lowering,
    typed_passes.NoPythonBackend,
)


class _Pipeline(compiler.Compiler):
    LIBRARY: Any

    def define_pipelines(self) -> list[Any]:
        manager = PassManager("starfold")
        for each in _PASSES:
            manager.add_pass(each)
        manager.finalize()
        return [manager]

    def compile_extra(self, function: Any) -> Any:
        state = self.state
        state.library = self.LIBRARY(state.targetctx.codegen(), function.__qualname__)
        state.library.enable_object_caching()
        context = state.targetctx = state.targetctx.subtarget()
        context.nrt = Counting(context, context.enable_nrt)
        context.get_python_api = partial(Borrowing, context)
        state.typingctx = copy.copy(state.typingctx)
        state.typingctx.resolve_function_type = resolve_call
        return super().compile_extra(function)


class LinkOnly(_Pipeline):
    """For a function that only compiled code calls."""

    LIBRARY = libraries.Unfinished


class QuickCall(_Pipeline):
    """For a kernel. It borrows its arrays, so it may return one of them, but never a view of one."""

    LIBRARY = libraries.Closed
