"""Move packs to and from contiguous arrays, at an index of the kind that ``primitive.address`` takes."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types

from starfold.decoder.compiler.primitive import Argument, Code, address, primitive
from starfold.decoder.simd.across import SIDE_BY_SIDE, reduced
from starfold.decoder.simd.pack import PACK, VECTOR, WIDTH, shuffled, vector


def _pointer(code: Code, array: Argument, index: Argument, count: int) -> Any:
    """To ``count`` elements of an array, as one vector."""
    kind = ir.VectorType(code.context.get_data_type(array.kind.dtype), count)
    return code.builder.bitcast(address(code, array, index, count), kind.as_pointer())


@primitive(PACK)
def load(code: Code, array: Argument, index: Argument) -> Any:
    builder = code.builder
    value = builder.load(_pointer(code, array, index, WIDTH), align=1)
    convert = builder.sitofp if isinstance(array.kind.dtype, types.Integer) else builder.fptrunc
    return value if value.type == VECTOR else convert(value, VECTOR)


@primitive(types.none)
def store(code: Code, array: Argument, index: Argument, pack: Argument) -> None:
    """An array of integers takes the whole parts, which must fit in it."""
    builder, pointer = code.builder, _pointer(code, array, index, WIDTH)
    kind, value = ir.VectorType(code.context.get_data_type(array.kind.dtype), WIDTH), vector(code, pack)
    convert = builder.fptosi if isinstance(array.kind.dtype, types.Integer) else builder.fpext
    builder.store(value if kind == VECTOR else convert(value, kind), pointer, align=1)


@primitive(PACK)
def load_halves(code: Code, array: Argument, first: Argument, second: Argument) -> Any:
    """A pack from two runs of four."""
    one, two = (
        code.builder.load(_pointer(code, array, each, WIDTH // 2), align=1) for each in (first, second)
    )
    return shuffled(code, one, two, list(range(WIDTH)))


@primitive(types.none)
def add_halves(code: Code, array: Argument, first: Argument, second: Argument, pack: Argument) -> None:
    """Add a pack to two runs of four."""
    for start, index in ((0, first), (WIDTH // 2, second)):
        pointer = _pointer(code, array, index, WIDTH // 2)
        half = shuffled(code, pack.value, pack.value, list(range(start, start + WIDTH // 2)))
        code.builder.store(code.builder.fadd(code.builder.load(pointer, align=1), half), pointer, align=1)


@primitive(types.UniTuple(PACK, 4))
def load_columns(code: Code, table: Argument, rows: Argument, start: Argument) -> Any:
    """The four columns of a table, at the eight ``rows`` from ``start`` on. Row -1 reads as row 0."""
    builder, quartets, numbers = code.builder, [], address(code, rows, start, WIDTH)
    for k in range(WIDTH):
        row = builder.sext(builder.load(builder.gep(numbers, [cgutils.int32_t(k)])), ir.IntType(64))
        row = builder.select(builder.icmp_signed("<", row, row.type(0)), row.type(0), row)
        index = Argument(types.int64, builder.mul(row, row.type(4)))
        quartets.append(builder.load(_pointer(code, table, index, 4), align=1))
    columns = [shuffled(code, quartets[k], quartets[k + 4], list(range(WIDTH))) for k in range(4)]
    for left in SIDE_BY_SIDE:
        pairs = columns[:2], columns[2:]
        columns = [shuffled(code, a, b, [k + more for k in left]) for more in (0, 2) for a, b in pairs]
    columns = [columns[k] for k in (0, 2, 1, 3)]
    return code.context.make_tuple(builder, code.result, columns)


@primitive(types.float64)
def exact_dot(code: Code, table: Argument, one: Argument, two: Argument) -> Any:
    """The product of two rows of a table of doubles, whose length is whole packs, in double precision."""
    builder, kind = code.builder, types.UniTuple(types.int64, 2)
    length = builder.extract_value(
        code.context.make_array(table.kind)(code.context, builder, table.value).shape, 1
    )
    sums = cgutils.alloca_once_value(builder, ir.VectorType(ir.DoubleType(), WIDTH)(None))
    with cgutils.for_range_slice(builder, length.type(0), length, length.type(WIDTH)) as (start, _):
        places = (Argument(kind, cgutils.pack_array(builder, [row.value, start])) for row in (one, two))
        product = builder.fmul(
            *(builder.load(_pointer(code, table, each, WIDTH), align=1) for each in places)
        )
        builder.store(builder.fadd(builder.load(sums), product), sums)
    return reduced(code, builder.load(sums), ir.IRBuilder.fadd)


@primitive(types.none)
def prefetch(code: Code, array: Argument, index: Argument) -> None:
    """Start to fetch an element from memory, without waiting for it."""
    pointer = code.builder.bitcast(_pointer(code, array, index, 1), cgutils.voidptr_t)
    kind = ir.FunctionType(ir.VoidType(), [pointer.type, cgutils.int32_t, cgutils.int32_t, cgutils.int32_t])
    function = code.builder.module.declare_intrinsic("llvm.prefetch", [pointer.type], kind)
    code.builder.call(function, [pointer, cgutils.int32_t(0), cgutils.int32_t(3), cgutils.int32_t(1)])
