"""Turn typed code into fewer of LLVM's instructions than numba does, with the same meaning.

The one exception is the index of an element of a contiguous array, which never counts from the end.
"""

import operator
from functools import cache, reduce
from typing import Any

from numba.core import cgutils, ir, lowering, typed_passes, types
from numba.core.compiler_machinery import register_pass
from numba.core.datamodel.registry import default_manager
from numba.core.runtime.context import NRTContext
from numba.np.arrayobj import load_item, store_item

from starfold.decoder.compiler.inference import resolve_call
from starfold.decoder.compiler.primitive import Argument, Code, address


@cache
def _is_counted(kind: Any) -> bool:
    return bool(default_manager[kind].contains_nrt_meminfo())


class Counting(NRTContext):
    """Looks for the arrays of a tuple only among the members that hold any."""

    def get_meminfos(self, builder: Any, kind: Any, value: Any) -> list[Any]:
        model = default_manager[kind]
        if model.has_nrt_meminfo():
            return [(kind, model.get_nrt_meminfo(builder, value))]
        members = [(member, get(value)) for member, get in model.traverse(builder) if _is_counted(member)]
        return [each for member in members for each in self.get_meminfos(builder, *member)]


class _Lower(lowering.Lower):
    def lower_inst(self, statement: Any) -> None:
        if isinstance(statement, (ir.SetItem, ir.StaticSetItem)):
            index = statement.index if isinstance(statement, ir.SetItem) else statement.index_var
            if pointer := self._element(statement.target, index):
                array = self.typeof(statement.target.name)
                value = self._cast_var(statement.value, array.dtype)
                store_item(self.context, self.builder, array, value, pointer)
                return
        super().lower_inst(statement)

    def lower_expr(self, kind: Any, expression: Any) -> Any:
        if expression.op in ("getitem", "static_getitem"):
            index = expression.index if expression.op == "getitem" else expression.index_var
            if pointer := self._element(expression.value, index):
                array = self.typeof(expression.value.name)
                value = load_item(self.context, self.builder, array, pointer)
                return self.context.cast(self.builder, value, array.dtype, kind)
        elif expression.op == "getiter" and self.typeof(expression.value.name) == types.range_state64_type:
            return self._start_loop(self.loadvar(expression.value.name))
        elif expression.op == "iternext" and self.typeof(expression.value.name) == types.range_iter64_type:
            return self._next_turn(self.loadvar(expression.value.name))
        return super().lower_expr(kind, expression)

    def lower_binop(self, kind: Any, expression: Any, operation: Any) -> Any:
        """numba would work out the types again, and raise to a constant power in a loop."""
        context, call, power = self.context, self.fndesc.calltypes[expression], expression.static_rhs
        one, two = map(self._cast_var, (expression.lhs, expression.rhs), call.args)
        if operation is operator.pow and isinstance(power, int) and power > 0:
            one = context.cast(self.builder, one, call.args[0], call.return_type)
            times = context.get_function(operator.mul, call.return_type(call.return_type, call.return_type))
            value = reduce(lambda product, factor: times(self.builder, (product, factor)), [one] * power)
        else:
            function = context.typing_context.resolve_value_type(operation)
            emit = context.get_function(function, resolve_call(function, call.args, {}))
            value = emit(self.builder, (one, two))
        return context.cast(self.builder, value, call.return_type, kind)

    def delvar(self, name: str) -> None:
        """Only a counted array needs anything done after its last use."""
        if self.context.enable_nrt and _is_counted(self.typeof(name)):
            super().delvar(name)

    def alloca_lltype(self, name: str, lltype: Any, datamodel: Any = None) -> Any:
        """numba would also measure each variable for a debugger."""
        return cgutils.alloca_once(self.builder, lltype)

    def _element(self, array: Any, index: Any) -> Any:
        """The address, if this is one element of a contiguous array."""
        kind = self.typeof(array.name)
        if not (index and isinstance(kind, types.Array) and kind.layout == "C"):
            return None
        places = getattr(self.typeof(index.name), "types", [self.typeof(index.name)])
        if len(places) != kind.ndim or not all(isinstance(each, types.Integer) for each in places):
            return None
        whole, place = (Argument(self.typeof(each.name), self.loadvar(each.name)) for each in (array, index))
        return address(Code(self.context, self.builder, None), whole, place, 1)

    def _start_loop(self, span: Any) -> Any:
        """numba's record of a range's iterator, but for its count of the turns, which nothing here reads."""
        start, stop, step = cgutils.unpack_tuple(self.builder, span, 3)
        place = cgutils.alloca_once_value(self.builder, start)
        return cgutils.make_anonymous_struct(self.builder, (place, stop, step, place))

    def _next_turn(self, iterator: Any) -> Any:
        builder = self.builder
        place, stop, step = cgutils.unpack_tuple(builder, iterator, 3)
        value, is_rising = builder.load(place), builder.icmp_signed(">", step, step.type(0))
        builder.store(builder.add(value, step, flags=["nsw"]), place)
        is_within = builder.select(is_rising, *(builder.icmp_signed(sign, value, stop) for sign in "<>"))
        return cgutils.make_anonymous_struct(builder, (value, is_within))


@register_pass(mutates_CFG=True, analysis_only=False)
class Lowering(typed_passes.NativeLowering):
    _name = "starfold_lowering"
    lowering_class = _Lower
