"""What combines or reorders the members of a pack."""

from functools import partial
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types

from starfold.decoder.compiler.primitive import Argument, Code, Emit, integers, primitive
from starfold.decoder.simd.pack import PACK, WIDTH, choose, shuffled

#: The two steps that transpose each half of four packs, as the members that each takes of a pair. The
#: processor has an instruction for each, and for the same two members further on.
SIDE_BY_SIDE = (0, 8, 1, 9, 4, 12, 5, 13), (0, 1, 8, 9, 4, 5, 12, 13)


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


@primitive(lambda *packs: types.UniTuple(types.float64, len(packs)))
def totals(code: Code, *packs: Argument) -> Any:
    """The ``total`` of each of several packs. Adding them up side by side takes fewer instructions."""
    builder, sums = code.builder, []
    for start in range(0, len(packs), 4):
        rows = [packs[min(start + k, len(packs) - 1)].value for k in range(4)]
        for left in SIDE_BY_SIDE:
            halves = list(left), [k + 2 for k in left]
            pairs = zip(rows[::2], rows[1::2], strict=True)
            rows = [builder.fadd(*(shuffled(code, *pair, half) for half in halves)) for pair in pairs]
        four = builder.fadd(*(shuffled(code, rows[0], rows[0], list(range(k, k + 4))) for k in (0, 4)))
        four = builder.fpext(four, ir.VectorType(ir.DoubleType(), 4))
        sums += [builder.extract_element(four, cgutils.int32_t(k)) for k in range(4)]
    return code.context.make_tuple(builder, code.result, sums[: len(packs)])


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
