"""A pack is eight numbers in single precision, which the processor works on at once.

In the decoder's compiled code, packs take the arithmetic operators, ``abs``, ``min``, ``max`` and
``math.sqrt``, and a plain number stands for eight of itself. Comparing them gives a mask, which takes ``&``,
``|`` and ``~``.
"""

import math
import operator
from functools import partial
from typing import Any, TypeAlias

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import models, register_model

from starfold.decoder.compiler.primitive import Argument, Code, Emit, primitive, teach
from starfold.decoder.compiler.scalars import STAND_INS

WIDTH = 8
#: For annotations: neither exists outside compiled code.
Pack: TypeAlias = Any
Mask: TypeAlias = Any


class _Packed(types.Type):
    """numba's type for either."""


PACK, MASK = _Packed("Pack"), _Packed("Mask")
VECTOR = ir.VectorType(ir.FloatType(), WIDTH)


@register_model(_Packed)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Packed) -> None:
        super().__init__(manager, kind, VECTOR if kind == PACK else ir.VectorType(ir.IntType(1), WIDTH))


def shuffled(code: Code, one: Any, two: Any, order: list[int]) -> Any:
    return code.builder.shuffle_vector(
        one, two, ir.Constant(ir.VectorType(cgutils.int32_t, len(order)), order)
    )


def vector(code: Code, given: Argument) -> Any:
    """A pack or a mask as it is, and a number or a truth eight times over."""
    if isinstance(given.kind, _Packed):
        return given.value
    value = given.value
    if not isinstance(given.kind, types.Boolean):
        value = code.context.cast(code.builder, value, given.kind, types.float32)
    first = code.builder.insert_element(
        ir.VectorType(value.type, WIDTH)(ir.Undefined), value, cgutils.int32_t(0)
    )
    return shuffled(code, first, first, [0] * WIDTH)


def choose(comparison: str, builder: Any, one: Any, two: Any) -> Any:
    """As the processor's own minimum and maximum: the second, if either is NaN."""
    return builder.select(builder.fcmp_ordered(comparison, one, two), one, two)


def _call(name: str, builder: Any, value: Any) -> Any:
    kind = ir.FunctionType(VECTOR, [VECTOR])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v8f32"), [value])


def _compare(comparison: str, builder: Any, one: Any, two: Any) -> Any:
    return builder.fcmp_ordered(comparison, one, two)


def _operation(function: Any, given: _Packed, result: _Packed, count: int, instruction: Emit) -> None:
    plain = types.Number if given == PACK else types.Boolean

    def result_of(*kinds: Any) -> _Packed | None:
        fits = len(kinds) == count and all(kind == given or isinstance(kind, plain) for kind in kinds)
        return result if fits and given in kinds else None

    def emit(code: Code, *arguments: Argument) -> Any:
        return instruction(code.builder, *(vector(code, each) for each in arguments))

    mixed = [(_Packed, plain), (plain, _Packed)] if count == 2 else []
    teach(function, result_of, emit, (_Packed,) * count, *mixed)


for _name, _kind, _instruction in (
    *((name, PACK, f"f{name.removeprefix('true')}") for name in ("add", "sub", "mul", "truediv")),
    *((name, MASK, f"{name}_") for name in ("and", "or")),
):
    for _function in (f"__{_name}__", f"__i{_name}__"):
        _operation(getattr(operator, _function), _kind, _kind, 2, getattr(ir.IRBuilder, _instruction))
for _name, _sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">="}.items():
    _operation(getattr(operator, _name), PACK, MASK, 2, partial(_compare, _sign))
_operation(STAND_INS["min"], PACK, PACK, 2, partial(choose, "<"))
_operation(STAND_INS["max"], PACK, PACK, 2, partial(choose, ">"))
_operation(abs, PACK, PACK, 1, partial(_call, "fabs"))
_operation(math.sqrt, PACK, PACK, 1, partial(_call, "sqrt"))
_operation(operator.neg, PACK, PACK, 1, ir.IRBuilder.fneg)
_operation(operator.invert, MASK, MASK, 1, ir.IRBuilder.not_)


@primitive(PACK)
def filled(code: Code, number: Argument) -> Any:
    """A pack of one number."""
    return vector(code, number)


@primitive(PACK)
def rough_log2(code: Code, pack: Argument) -> Any:
    """A positive float's bits, read as an integer, are its logarithm to within 0.09."""
    builder = code.builder
    words = builder.sitofp(builder.bitcast(pack.value, ir.VectorType(cgutils.int32_t, WIDTH)), VECTOR)
    return builder.fsub(builder.fmul(words, VECTOR([2.0**-23] * WIDTH)), VECTOR([127.0] * WIDTH))


@primitive(lambda mask, *_: PACK if mask == MASK else types.float64)
def where(code: Code, mask: Argument, one: Argument, two: Argument) -> Any:
    """As ``numpy.where``. With a plain truth it chooses between two floats, so one formula can serve both."""
    if code.result != PACK:
        return code.builder.select(mask.value, one.value, two.value)
    return code.builder.select(mask.value, vector(code, one), vector(code, two))
