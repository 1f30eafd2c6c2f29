"""What ``min``, ``max`` and ``int`` stand for. numba compiles a function for each mix of their types."""

import operator
from functools import reduce
from typing import Any

from numba.core import ir, types
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.registry import cpu_target
from numba.core.typing.templates import signature

from starfold.decoder.compiler.primitive import Argument, Code, primitive


def _common(*kinds: Any) -> Any:
    """The type that holds all of these numbers."""
    if all(isinstance(kind, (types.Number, types.Boolean)) for kind in kinds):
        return cpu_target.typing_context.unify_types(*map(types.unliteral, kinds))
    return None


def _extreme(beats: Any) -> Any:
    @primitive(_common)
    def extreme(code: Code, *arguments: Argument) -> Any:
        context, builder, kind = code
        values = [context.cast(builder, each.value, each.kind, kind) for each in arguments]
        compare = context.get_function(beats, signature(types.boolean, kind, kind))
        return reduce(lambda best, new: builder.select(compare(builder, (new, best)), new, best), values)

    return extreme


@primitive(types.int64)
def _whole_part(code: Code, number: Argument) -> Any:
    return code.context.cast(code.builder, number.value, number.kind, types.int64)


STAND_INS = {"min": _extreme(operator.lt), "max": _extreme(operator.gt), "int": _whole_part}


@register_pass(mutates_CFG=False, analysis_only=False)
class OwnBuiltins(FunctionPass):
    """Put the stand-ins in place of the builtins."""

    _name = "starfold_own_builtins"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        for block in state.func_ir.blocks.values():
            for assignment in block.find_insts(ir.Assign):
                named = assignment.value
                if isinstance(named, ir.Global) and named.name in STAND_INS:
                    named.value = STAND_INS[named.name]
        return True
