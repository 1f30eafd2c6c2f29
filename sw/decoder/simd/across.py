"""What combines or reorders the members of a pack."""

from functools import partial
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types

from starfold.decoder.compiler.primitive import Argument, Code, Emit, integers, primitive
from starfold.decoder.simd.pack import PACK, WIDTH, choose, shuffled


def reduced(code: Code, value: Any, combine: Emit) -> Any:
    """A vector's members combined into one double."""
    for distance in (4, 2, 1):
        value = combine(
            code.builder, value, shuffled(code, value, value, [k ^ distance for k in range(WIDTH)])
        )
    return code.builder.fpext(code.builder.extract_element(value, ir.IntType(32)(0)), ir.DoubleType())


@primitive(types.float64)
def total(code: Code, pack: Argument) -> Any:
    return reduced(code, pack.value, ir.IRBuilder.fadd)


@primitive(types.float64)
def highest(code: Code, pack: Argument) -> Any:
    return reduced(code, pack.value, partial(choose, ">"))


@primitive(types.int64)
def bits(code: Code, mask: Argument) -> Any:
    """A mask as an integer, with its first member in the lowest bit."""
    return code.builder.zext(code.builder.bitcast(mask.value, ir.IntType(WIDTH)), ir.IntType(64))


@primitive(types.int64)
def lowest_bit(code: Code, number: Argument) -> Any:
    """The place of an integer's lowest set bit."""
    return code.builder.cttz(number.value, cgutils.false_bit)


@primitive(PACK)
def picked(code: Code, pack: Argument, order: Argument) -> Any:
    """The members of a pack at eight places, which should be constant."""
    result = pack.value
    for k, place in enumerate(integers(code, order)):
        result = code.builder.insert_element(
            result, code.builder.extract_element(pack.value, place), place.type(k)
        )
    return result


@primitive(types.UniTuple(PACK, 2))
def interleaved(code: Code, even: Argument, odd: Argument) -> Any:
    """The members of two packs in turn."""
    order = [k // 2 + WIDTH * (k % 2) for k in range(2 * WIDTH)]
    halves = [shuffled(code, even.value, odd.value, half) for half in (order[:WIDTH], order[WIDTH:])]
    return code.context.make_tuple(code.builder, code.result, halves)
